"""FORM on the true model, inside the ask/tell loop.

FORM wants a function to call, and the loop has only its ledger. So FORM is replayed from the start
on the runs known, until it needs a new one, which the loop then asks for. Every call is thus
counted, capped, saved and reused, and may come from outside Python.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import openturns as ot

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.learning.analysis import Analysis
from otak.reliability import reasons
from otak.reliability.events.system import Component
from otak.reliability.strategy.situation import Move
from otak.runs.ledger import Ledger
from otak.runs.signals import is_interrupt, python_handles_interrupts

_STEP = 1e-6  # of an input's typical deviation


@dataclass(frozen=True, eq=False)
class Replay:
    """The (m, d) points that FORM needs next. With none it is over, and ``error`` says why if it failed."""

    missing: Array
    error: str | None = None


def search(analysis: Analysis, component: Component, initial_size: int) -> Move | None:
    """Ask for the points that FORM needs next; pass once it has converged."""
    known = analysis.ledger.Y[:initial_size][analysis.ledger.usable[:initial_size]]
    unit = float(np.median(np.abs(known - np.median(known)))) if len(known) else 0.0
    found = _replay(analysis.settings.form_solver, analysis.space, component, analysis.ledger, unit or 1.0)
    if found.error is not None:
        return Move(stop=f"{reasons.FORM_FAILED} ({found.error})")
    return Move([(x, None) for x in found.missing]) if len(found.missing) else None


def _replay(
    solver: ot.OptimizationAlgorithm, space: InputSpace, component: Component, ledger: Ledger, unit: float
) -> Replay:
    """Run FORM as far as the ledger allows. Outputs are divided by ``unit``, for the solver's tolerances."""
    missing: list[Array] = []

    def margins(X: Array) -> Array:
        if missing:
            raise LookupError
        if not np.isfinite(X).all() or space.outside_support(X).any():
            raise ValueError("the solver left the support of the inputs")
        rows = [ledger.find(x, space.scales) for x in X]
        missing.extend(x for x, row in zip(X, rows, strict=True) if row is None or not ledger.finished[row].all())
        if missing:
            raise LookupError
        if not ledger.usable[np.array(rows)].all():
            raise ValueError("the model gave NaN or an infinity")
        return component.margin(ledger.Y[np.array(rows)]) / unit

    def gradient(point: ot.Point) -> Array:
        x = np.array(point)
        steps = _STEP * space.scales * np.where(x > space.medians, -1, 1)  # inwards, to stay in the support
        values = margins(np.vstack([x, x + np.diag(steps)]))
        return (values[1:] - values[0]) / steps[:, None]

    function = ot.PythonFunction(space.dimension, 1, func_sample=lambda X: margins(np.array(X)), gradient=gradient)
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(space.distribution)), ot.Less(), 0.0)
    solver = ot.OptimizationAlgorithm(solver)
    if solver.getStartingPoint().getDimension() == 0:
        solver.setStartingPoint(space.medians)
    generator, shown, error = ot.RandomGenerator.GetState(), ot.Log.Flags(), None
    try:
        ot.Log.Show(ot.Log.NONE)  # every replay but the last ends in an exception, which would be logged
        analysis = ot.FORM(solver, event)
        with python_handles_interrupts():
            analysis.run()
    except Exception as failure:  # OpenTURNS 1.27 wraps what the function raises, and later versions do not
        if is_interrupt(failure):
            raise KeyboardInterrupt from failure
        error = (str(failure).strip() or type(failure).__name__).splitlines()[0]
    finally:
        ot.Log.Show(shown)
        ot.RandomGenerator.SetState(generator)  # a random solver must take the same path next time
    return Replay(np.reshape(missing, (-1, space.dimension)), None if missing else error)
