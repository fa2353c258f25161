"""What samplers and the strategy see of a surrogate: margins, their standard deviation and their correlation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.kriging.models import PLAUSIBLE
from otak.learning.scores import standardized
from otak.reliability.surrogates.calibration import Calibration
from otak.runs.ledger import Ledger


class RunState(IntEnum):
    """The sign of a run's margin. A run that returned no output has *crashed*, and its state is NaN."""

    FAILING = -1
    SAFE = 1


@dataclass(frozen=True, eq=False)
class Prediction:
    """The (m,) ``mean`` and ``std`` of the margin, and the (m,) ``model`` whose run would best settle its sign.

    ``correlation(rows, columns)`` is that of the errors between these points. A run would see the margin
    through ``noise_variance``. ``noise_share`` (m,) is the share of the variance that is noise within the event itself.
    ``part`` (m,) labels the component, mode or branch that the mean is of.
    """

    mean: Array
    std: Array
    model: Array
    correlation: Callable[[Array, Array], Array]
    noise_variance: float = 0.0
    noise_share: Array | float = 0.0
    part: Array | int = 0


class Surrogate(ABC):
    """An immutable model of the *margin*, which is negative on failure and has no unit. ``u`` is (m, d), normal."""

    space: InputSpace
    calibration = Calibration()  # how its predictions of later runs have fared
    sees_modes = False  # whether every run tells of every failure mode, and not only of the worst

    @abstractmethod
    def predict(self, points: Points) -> Prediction:
        """Return the margin and its standard deviation."""

    @abstractmethod
    def outputs(self, points: Points) -> Array:
        """Return each component's (m, components) predicted output, in its own units."""

    @abstractmethod
    def has_seen(self, ledger: Ledger, state: RunState, rows: Array | None = None) -> bool:
        """Tell whether the runs, or the ``rows`` of a mask, have shown this state.

        In a system, each component may have shown it in another run.
        """

    @abstractmethod
    def states(self, ledger: Ledger, rows: Array) -> Array:
        """Return what these runs showed, by `missing_outputs.states`: each a `RunState`, or NaN."""

    # The rest follows from `predict`, or may be left out. A model overrides what it can do faster, or better.

    @property
    def is_discredited(self) -> bool:
        """Whether runs have shown that its standard deviation means nothing. Discrete inputs are run one by one."""
        return self.calibration.is_discredited and not self.space.is_discrete

    @property
    def has_unlike_modes(self) -> bool:
        """Whether it has found an output to hide modes in different units."""
        return False

    def relative_residuals(self, ledger: Ledger) -> Array:
        """Return the (n,) runs' `relative_residuals`."""
        return np.zeros(len(ledger))

    def deciding_part(self, points: Points) -> Array:
        """Label the (m,) points by the part of the surrogate that gives their margin: each has a scale of its own."""
        return np.zeros(len(points), dtype=int)

    def models_to_confirm(self, points: Points) -> list[set[int]]:
        """Return, for each point, the simulators whose runs would prove the state that is predicted there."""
        return [{0}] * len(points)

    def unknown(self, ledger: Ledger) -> Array:
        """Flag the (n,) crashed runs that leave the state of the system unknown."""
        unknown = ledger.crashed
        if unknown.any():
            unknown[ledger.crashed] = np.isnan(self.states(ledger, ledger.crashed))
        return unknown

    def shifted(self, points: Points, deviations: float) -> Array:
        """Return the (m,) margin, moved by this many standard deviations."""
        prediction = self.predict(points)
        return prediction.mean + deviations * prediction.std

    def central(self, points: Points) -> Array:
        return self.shifted(points, 0.0)

    def mean(self, u: Array) -> Array:
        return self.central(self.space.locate(u))

    def signed_u(self, u: Array) -> Array:
        """Return the (m,) signed U."""
        prediction = self.predict(self.space.locate(u))
        return standardized(prediction.mean, prediction.std)

    def pessimistic(self, u: Array) -> Array:
        """Return an (m,) margin that is negative wherever failure is plausible."""
        return self.shifted(self.space.locate(u), -PLAUSIBLE)


@dataclass(eq=False)
class Complement(Surrogate):
    """Another surrogate, with failure and safety swapped.

    It has no `relative_residuals` and no unlike modes: those are signs of missed failure, and it seeks missed safety.
    """

    other: Surrogate

    def __post_init__(self) -> None:
        self.space, self.sees_modes = self.other.space, self.other.sees_modes
        self.calibration = self.other.calibration

    def predict(self, points: Points) -> Prediction:
        prediction = self.other.predict(points)
        return replace(prediction, mean=-prediction.mean)

    def outputs(self, points: Points) -> Array:
        return self.other.outputs(points)

    def has_seen(self, ledger: Ledger, state: RunState, rows: Array | None = None) -> bool:
        return self.other.has_seen(ledger, RunState(-state), rows)

    def deciding_part(self, points: Points) -> Array:
        return self.other.deciding_part(points)

    def models_to_confirm(self, points: Points) -> list[set[int]]:
        return self.other.models_to_confirm(points)

    def states(self, ledger: Ledger, rows: Array) -> Array:
        return -self.other.states(ledger, rows)

    def central(self, points: Points) -> Array:
        return -self.other.central(points)

    def shifted(self, points: Points, deviations: float) -> Array:
        return -self.other.shifted(points, -deviations)


def relative_residuals(found: Array, expected: Array) -> Array:
    """Return the share of its leave-one-out margin that each run lacks, from the margins ``found`` and ``expected``.

    Near the limit state, it is a share of the mean margin instead. For a run that failed, it is the share of its depth
    that was not expected, which is over 1 if it was expected to hold. It is 0 for a run that was safer than expected.
    """
    wholes = np.where(found > 0, np.maximum(expected, np.maximum(found, 0).mean()), -found)
    return np.maximum(expected - found, 0) / (wholes + 1e-12 * np.abs(found).mean() + 1e-300)
