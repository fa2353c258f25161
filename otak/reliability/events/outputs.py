"""Random vectors that tell otak where a simulator runs, and what is cheap."""

from __future__ import annotations

import re
from typing import Any

import openturns as ot

from otak._arguments import as_count, as_distribution, holds_python
from otak.runs.formula import DECLARED, EXTERNAL, stages
from otak.runs.signals import python_handles_interrupts


def ExternalOutput(distribution: Any, dimension: int = 1) -> ot.CompositeRandomVector:
    """Stand for the output of a simulator that runs outside Python, for ``ask()`` and ``tell()``.

    Parameters
    ----------
    distribution : ot.Distribution or list of marginals
        The inputs.
    dimension : int
        The number of outputs.

    Returns
    -------
    ot.CompositeRandomVector
        Build events on it, or on its marginals, as usual. Its function is a placeholder that is never called.
    """
    law = as_distribution(distribution)
    outputs = [f"{EXTERNAL}{k}" for k in range(as_count(dimension, "dimension"))]
    program = "; ".join(f"{name} := 0/0" for name in outputs)
    placeholder = ot.SymbolicFunction([f"x{k}" for k in range(law.getDimension())], outputs, program)
    # Wrapped, its marginals still show that they come from one call.
    return ot.CompositeRandomVector(ot.MemoizeFunction(placeholder), ot.RandomVector(law))


def DerivedOutput(formula: Any, outputs: Any) -> ot.RandomVector:
    """Apply a cheap formula to a simulator's outputs, so that otak learns those and not the formula's value.

    A native formula around a simulator needs no such declaration.

    Parameters
    ----------
    formula : ot.Function
        It takes the k outputs, or the k outputs followed by the d inputs. It is called on millions of
        points, so give Python code as ``func_sample``.
    outputs : ot.RandomVector
        ``ot.CompositeRandomVector(simulator, inputs)``, or an :func:`ExternalOutput`.

    Returns
    -------
    ot.RandomVector
        An ordinary one, on which any OpenTURNS algorithm works.
    """
    if not isinstance(formula, ot.Function | ot.FunctionImplementation | ot.OpenTURNSPythonFunction):
        raise TypeError(f"The formula must be an ot.Function, such as an ot.PythonFunction; got {formula!r}.")
    if not isinstance(outputs, ot.RandomVector | ot.RandomVectorImplementation) or not outputs.isComposite():
        raise TypeError("The outputs must be ot.CompositeRandomVector(simulator, inputs), or an ExternalOutput.")
    formula, simulator = ot.Function(formula), outputs.getFunction()
    k, d = simulator.getOutputDimension(), simulator.getInputDimension()
    if formula.getInputDimension() not in (k, k + d):
        raise ValueError(
            f"The formula has input dimension {formula.getInputDimension()}: it must take the {k} outputs, "
            f"or those followed by the {d} inputs."
        )
    _check_runs(formula)
    marked = ot.AggregatedEvaluation([simulator, ot.IdentityFunction(d)][: 1 + (formula.getInputDimension() > k)])
    marked.setName(f"{DECLARED}{sum(map(holds_python, stages(formula)))}")
    whole = ot.ComposedFunction(formula, ot.Function(marked))
    return ot.RandomVector(ot.CompositeRandomVector(whole, outputs.getAntecedent()))


def _check_runs(formula: ot.Function) -> None:
    """Refuse a formula with a slip in its code. Other errors may only mean that these values do not suit it."""
    for value in (1.0, 0.0, 1e3):
        try:
            with python_handles_interrupts():
                formula(ot.Sample(2, [value] * formula.getInputDimension()))
            return
        except Exception as error:  # OpenTURNS wraps what the code raises, or from 1.28 on does not
            cause = f"{type(error).__name__}: {error}"
            if not re.search(r"(Index|Name|Attribute)Error|incorrect (size|dimension)", cause):
                return
    raise ValueError(f"The formula fails whatever the outputs are: mend it. {cause}")
