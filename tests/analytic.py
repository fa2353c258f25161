"""Surrogates and situations written down in closed form, so that a part of the strategy can be tested alone."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import openturns as ot

from otak import UFunction
from otak.inputs.space import InputSpace
from otak.reliability.events.system import Component, System
from otak.reliability.sampling.samplers import Context, SubsetSampler
from otak.reliability.strategy.error_rule import ErrorRule
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.calibration import Calibration
from otak.reliability.surrogates.interface import Prediction, Surrogate
from otak.runs.ledger import Ledger

SYSTEM = System((Component(0, "Less", 0.0),), 0, ("y",))


@dataclass(eq=False)
class Analytic(Surrogate):
    """The margin is ``function(X)``, with one standard deviation everywhere and one correlation between any points."""

    space: InputSpace
    function: Callable
    std: float = 1e-6
    correlation: float = 1.0
    calibration: Calibration = field(default_factory=Calibration)

    def predict(self, points):
        def correlation(rows, columns):
            return np.where(rows[:, None] == columns, 1.0, self.correlation)

        mean = self.function(points.physical)
        return Prediction(mean, np.full(len(mean), self.std), np.zeros(len(mean), int), correlation)

    def outputs(self, points):
        return self.function(points.physical)[:, None]

    def has_seen(self, ledger, state, rows=None):
        return SYSTEM.has_seen(ledger.Y if rows is None else ledger.Y[rows], state)

    def states(self, ledger, rows):
        return SYSTEM.states(ledger.Y[rows])


def normal_space(dimension=2):
    return InputSpace(ot.Normal(dimension))


def ledger_of(X, y):
    X = np.array(X, dtype=float)
    ledger = Ledger.empty(X.shape[1], [0])
    for x, value in zip(X, y, strict=True):
        ledger.record(ledger.append(x), 0, np.array([value]))
    return ledger


def situation(surrogate, X, model=None, batch_size=1, **spent):
    """Return the situation after runs at ``X`` of the ``model``, which by default is what the surrogate believes."""
    X = np.array(X, dtype=float)
    ledger = ledger_of(X, (model or surrogate.function)(X))
    sampler, context = SubsetSampler(), Context(surrogate, 0.02, len(X), 0)
    sample, state = sampler.candidates(context, None)
    rules = ErrorRule(), UFunction(), batch_size, 0.03, 0.02
    return Situation(ledger, SYSTEM, sampler, context, *rules, sample, state, Counter(spent))
