"""What samplers and the strategy see of a surrogate: margins, their doubt and their correlation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.learning.scores import standardized
from otak.reliability.surrogates.calibration import TrackRecord
from otak.runs.ledger import Ledger

# Beyond this many standard deviations a sign counts as known. The Gaussian tail of a Kriging error
# means little there, and it would swamp a probability of 1e-9.
PLAUSIBLE = 3.0


@dataclass(frozen=True, eq=False)
class Prediction:
    """The (m,) ``mean`` and ``std`` of the margin, and the (m,) ``model`` whose run would best settle its sign.

    ``correlation(rows, columns)`` is that of the errors between these points. A run would see the margin
    through ``noise_variance``. ``scatter`` (m,) is the share of the variance that is noise within the event itself.
    """

    mean: Array
    std: Array
    model: Array
    correlation: Callable[[Array, Array], Array]
    noise_variance: float = 0.0
    scatter: Array | float = 0.0


class Surrogate(ABC):
    """An immutable model of the *margin*, which is negative on failure and has no unit. ``u`` is (m, d), normal."""

    space: InputSpace
    sees_modes = False  # whether every run tells of every failure mode, and not only of the worst

    @property
    def record(self) -> TrackRecord:
        """How its predictions have fared."""
        return TrackRecord()

    @abstractmethod
    def predict(self, points: Points) -> Prediction:
        """Return the margin and its doubt."""

    @abstractmethod
    def outputs(self, points: Points) -> Array:
        """Return each component's (m, components) predicted output, in its own units."""

    @abstractmethod
    def has_seen(self, ledger: Ledger, side: float, rows: Array | None = None) -> bool:
        """Tell whether the runs, or the flagged ``rows``, have shown failure (side 1), or safety (side −1)."""

    @abstractmethod
    def states(self, ledger: Ledger, rows: Array) -> Array:
        """Return what these runs showed, by `missing_outputs.states`: −1 for failure, 1 for safety, or NaN."""

    @abstractmethod
    def rough(self, ledger: Ledger) -> Surrogate:
        """Return a second opinion, which trusts the same runs only nearby."""

    @abstractmethod
    def shortfalls(self, ledger: Ledger) -> Array:
        """Return what share of the margin that the others predict each of the (n,) runs lacks; over 1, it failed."""

    # The rest follows from `predict`. A model overrides what it can do faster, or better.

    def rivals(self, ledger: Ledger) -> Iterator[Surrogate]:
        """Yield other fits to the same runs, that owe nothing to this one; the most credible first."""
        return iter(())

    def deciding_part(self, points: Points) -> Array:
        """Label the (m,) points by the part of the surrogate that gives their margin: each has a scale of its own."""
        return np.zeros(len(points), dtype=int)

    def unknown(self, ledger: Ledger) -> Array:
        """Flag the (n,) failed runs that leave the state of the system unknown."""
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

    def score(self, u: Array) -> Array:
        """Return the (m,) signed U."""
        prediction = self.predict(self.space.locate(u))
        return standardized(prediction.mean, prediction.std)

    def pessimistic(self, u: Array) -> Array:
        """Return an (m,) margin that is negative wherever failure is plausible."""
        return self.shifted(self.space.locate(u), -PLAUSIBLE)


@dataclass(eq=False)
class Complement(Surrogate):
    """Another surrogate, with failure and safety swapped."""

    other: Surrogate

    def __post_init__(self) -> None:
        self.space, self.sees_modes = self.other.space, self.other.sees_modes

    @property
    def record(self) -> TrackRecord:
        return replace(self.other.record, tests=-self.other.record.tests)

    def predict(self, points: Points) -> Prediction:
        prediction = self.other.predict(points)
        return replace(prediction, mean=-prediction.mean)

    def outputs(self, points: Points) -> Array:
        return self.other.outputs(points)

    def has_seen(self, ledger: Ledger, side: float, rows: Array | None = None) -> bool:
        return self.other.has_seen(ledger, -side, rows)

    def rough(self, ledger: Ledger) -> Surrogate:
        return Complement(self.other.rough(ledger))

    def rivals(self, ledger: Ledger) -> Iterator[Surrogate]:
        return map(Complement, self.other.rivals(ledger))

    def shortfalls(self, ledger: Ledger) -> Array:
        return np.zeros(len(ledger))

    def states(self, ledger: Ledger, rows: Array) -> Array:
        return -self.other.states(ledger, rows)

    def central(self, points: Points) -> Array:
        return -self.other.central(points)

    def shifted(self, points: Points, deviations: float) -> Array:
        return -self.other.shifted(points, -deviations)
