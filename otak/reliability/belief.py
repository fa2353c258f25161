"""What the surrogates believe of the limit state, at standard normal points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from otak._arguments import Array
from otak.kriging.selection import Fit
from otak.learning import scores
from otak.learning.pool import Pool
from otak.learning.resampling import systematic_sample
from otak.learning.space import InputSpace, Points
from otak.reliability.system import System

# Beyond this many standard deviations a sign counts as known. The Gaussian tail of a Kriging error
# means little there, and it would swamp a probability of 1e-9.
PLAUSIBLE = 3.0
_LEAST_COHERENCE = 0.6


@dataclass(frozen=True, eq=False)
class Belief:
    """One fit per component, with the factor that calibrates its standard deviation.

    A *margin* is the warped output, shifted to be negative on failure and scaled by its spread.
    A *score* is the system's signed U. ``side`` is −1 to swap failure and safety.
    """

    space: InputSpace
    system: System
    fits: tuple[Fit, ...]
    inflation: tuple[float, ...]
    side: float = 1.0

    @cached_property
    def _scalings(self) -> list[tuple[float, float]]:
        """Each component's latent threshold, and the signed unit of its margin."""
        scalings = []
        for fit, component in zip(self.fits, self.system.components, strict=True):
            threshold = float(fit.warp(component.threshold))
            unit = float(fit.process.y.std()) or abs(fit.process.y[0] - threshold) or 1.0
            scalings.append((threshold, component.sign * unit))
        return scalings

    def mirrored(self) -> Belief:
        return replace(self, side=-self.side)

    def margins(self, points: Points) -> tuple[Array, Array]:
        """Return the (m, components) means and standard deviations."""
        means, stds = [], []
        for fit, (threshold, unit), inflation in zip(self.fits, self._scalings, self.inflation, strict=True):
            mean, std = fit.process.predict(points[fit.coordinates])
            means.append((mean - threshold) / unit)
            stds.append(np.sqrt(std * std + fit.process.resolution**2) * (inflation / abs(unit)))
        return np.column_stack(means), np.column_stack(stds)

    def mean(self, u: Array) -> Array:
        """Return the system's (m,) predicted margin; it costs less than `margins`."""
        points = self.space.locate(u)
        means = [
            (fit.process.mean(points[fit.coordinates]) - threshold) / unit
            for fit, (threshold, unit) in zip(self.fits, self._scalings, strict=True)
        ]
        return self.side * self.system.combine(np.column_stack(means))

    def pessimistic(self, u: Array) -> Array:
        """Return an (m,) margin that is negative wherever failure is plausible."""
        mean, std = self.margins(self.space.locate(u))
        return self.side * self.system.combine(mean - self.side * PLAUSIBLE * std)

    def score(self, u: Array) -> Array:
        return self.side * self.system.combine(scores.standardized(*self.margins(self.space.locate(u))))

    def deciding(self, points: Points) -> tuple[Array, Array, Array]:
        """Return the component that decides the system's state at each point, and its mean and deviation."""
        mean, std = self.margins(points)
        rows, decider = np.arange(len(mean)), self.system.decider(scores.standardized(mean, std))
        return decider, mean[rows, decider], std[rows, decider]

    def pool(self, points: Points, weights: Array) -> tuple[Pool, Array]:
        """Return the candidates as a learning function sees them, and each one's deciding component."""
        decider, mean, std = self.deciding(points)

        def correlation(rows: Array, columns: Array) -> Array:
            matrix = np.zeros((len(rows), len(columns)))
            for component in np.intersect1d(decider[rows], decider[columns]):
                fit, across, down = (
                    self.fits[component],
                    decider[rows] == component,
                    decider[columns] == component,
                )
                X = points[fit.coordinates]
                matrix[np.ix_(across, down)] = fit.process.correlation(X[rows[across]], X[columns[down]])
            return matrix

        noise = max(
            fit.process.noise_variance / unit**2 for fit, (_, unit) in zip(self.fits, self._scalings, strict=True)
        )
        return Pool(points.physical, mean, std, weights, correlation, self.space.distribution, noise), decider

    def coherence(self, sample: Candidates) -> float:
        """Return the share of the errors along the limit state that add up rather than cancel.

        It is the root of their mean correlation, with a floor for all that the model gets wrong.
        """
        weights = sample.weights * np.exp(-0.5 * np.minimum(sample.score**2, 1e3)) * (np.abs(sample.score) < PLAUSIBLE)
        if not weights.any():
            return 1.0
        rows, counts = systematic_sample(weights, 100)
        everyone = np.arange(len(rows))
        correlation = self.pool(self.space.locate(sample.u[rows]), counts)[0].correlation(everyone, everyone)
        return float(np.sqrt(max(counts @ correlation @ counts / counts.sum() ** 2, _LEAST_COHERENCE**2)))

    def error(self, sample: Candidates) -> float:
        """Return the root mean square error that the surrogate leaves on the probability."""
        # For a Gaussian error, the standard deviation is √(π/2) times the mean absolute value.
        return float(np.hypot(np.sqrt(np.pi / 2) * self.coherence(sample) * sample.doubt.sum(), sample.bias))


@dataclass(frozen=True, eq=False)
class Candidates:
    """Standard normal points ``u`` (m, d) and their (m,) scores.

    ``weights`` (m,) are probability masses: their sum over any part of the plausible failure
    domain estimates its probability. ``noise`` is the relative error that they all share.
    """

    u: Array
    weights: Array
    score: Array
    noise: float = 0.0

    @classmethod
    def joined(cls, samples: Sequence[Candidates], share: float = 1.0) -> Candidates:
        """Put samples together, each with ``share`` of its weight."""
        u, weights, score = (np.concatenate([getattr(s, name) for s in samples]) for name in ("u", "weights", "score"))
        return cls(u, share * weights, score)

    def where(self, kept: Array) -> Candidates:
        return Candidates(self.u[kept], self.weights[kept], self.score[kept], self.noise)

    def mass_below(self, score: float) -> float:
        return float(self.weights @ (self.score < score))

    @property
    def probability(self) -> float:
        return self.mass_below(0.0)

    @property
    def doubt(self) -> Array:
        """Each point's (m,) expected misclassified probability."""
        return self.weights * chance_of_error(self.score)

    @property
    def bias(self) -> float:
        """The probability that is expected to be missing from the failure domain, less that in excess."""
        return float(self.doubt @ np.where(self.score < 0, -1, 1))

    @property
    def relative_error(self) -> float:
        """The expected misclassified probability, over the probability of failure."""
        return float(self.doubt.sum() / self.probability) if self.probability > 0 else np.inf


def chance_of_error(score: Array) -> Array:
    u = np.abs(score)
    return ndtr(-u) * (u < PLAUSIBLE)
