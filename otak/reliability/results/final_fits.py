"""The surrogate behind a result: as the analysis left it, or fitted again from the result's runs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from otak._threads import own_threads
from otak.inputs.space import InputSpace
from otak.kriging import export
from otak.learning.analysis import Analysis
from otak.learning.settings import Settings
from otak.reliability.events.problem import Problem
from otak.reliability.events.system import System
from otak.reliability.observations.flags import HUGE
from otak.reliability.results.outcome import Outcome
from otak.reliability.surrogates.components import ComponentSurrogate
from otak.reliability.surrogates.formula import FormulaSurrogate
from otak.reliability.surrogates.training import OutputTraining, Training, train
from otak.runs.ledger import GIVEN, Ledger


@dataclass(frozen=True, eq=False)
class FinalFits:
    """The last ``training``, and whether the stopping rule took its standard deviation as ``calibrated``."""

    training: Training
    calibrated: bool = True

    @classmethod
    def of(cls, outcome: Outcome, space: InputSpace) -> FinalFits:
        """Return the outcome's cache, or else fit otak's default surrogate on its runs."""
        if outcome.fits.value is not None:
            return outcome.fits.value
        with own_threads():
            analysis = Analysis(space, _ledger(outcome), Settings())
            training = train(analysis, _problem(outcome), None) if outcome.has_surrogate else None
        if training is None:
            raise RuntimeError("This result holds no surrogate: too few runs succeeded.")
        return cls(training)

    def surrogate(self, outcome: Outcome, space: InputSpace) -> ComponentSurrogate | FormulaSurrogate:
        return self.training.surrogate(space, _problem(outcome), self.calibrated)

    def on_outputs(self, outcome: Outcome, space: InputSpace) -> FormulaSurrogate | None:
        """Return the model of the simulator's outputs, if there is one, even where a black box did better."""
        is_there = isinstance(self.training, OutputTraining)
        return self.training.on_outputs(space, _problem(outcome), self.calibrated) if is_there else None  # type: ignore[union-attr]


def metamodels(surrogate: ComponentSurrogate | FormulaSurrogate, system: System) -> list[ot.Function]:
    """Return each component's surrogate as a function from the physical inputs to its physical output."""
    space = surrogate.space
    return [
        export.finish(function, np.array(space.scales), space.names, [system.output_names[component.output]])
        for function, component in zip(surrogate.to_openturns(), system.components, strict=True)
    ]


def _problem(outcome: Outcome) -> Problem:
    return Problem(None, None, outcome.system, [0] * outcome.Y.shape[1], (), outcome.formula)


def _ledger(outcome: Outcome) -> Ledger:
    # An infinity in a run that did not fail is one that the user called valid.
    Y = np.where(outcome.crashed[:, None], outcome.Y, np.clip(outcome.Y, -HUGE, HUGE))
    outputs = outcome.outputs if outcome.outputs is not None and outcome.formula else Y[:, :0]
    zeros = np.zeros((len(Y), 1), dtype=int)
    empty = Ledger.empty(outcome.X.shape[1], [0] * Y.shape[1])
    return replace(
        empty, X=outcome.X, asked=outcome.X, Y=Y, outputs=outputs, status=zeros + GIVEN, raised=zeros, killed=zeros
    )
