"""The final estimate on the surrogate: unbiased, and to a target coefficient of variation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otak._arguments import Array
from otak._interruption import poll
from otak.kriging.models import PLAUSIBLE
from otak.learning.resampling import systematic_sample
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.surrogates.interface import Surrogate

BLOCK_SIZE = 10_000  # points that are drawn and predicted at once
MAX_SAMPLE_SIZE = 20_000_000
FEWEST_BLOCKS = 6  # independent ones, for an estimate and its variance

_WORST_RELATIVE_VARIANCE = 300  # per point; beyond it the weights' own variance is not to be trusted


@dataclass(frozen=True, eq=False)
class Estimate:
    """A probability on the surrogate, from ``size`` points, of which ``sample`` keeps those that may fail."""

    probability: float
    variance: float
    size: int
    sample: Candidates

    @property
    def coefficient_of_variation(self) -> float:
        return float(np.sqrt(self.variance) / self.probability) if self.probability > 0 else np.inf

    def size_for(self, target: float) -> float:
        """Return how many such points would give this coefficient of variation."""
        return self.size * (self.coefficient_of_variation / target) ** 2


def plausible_sample(surrogate: Surrogate, subsets: SubsetSimulation, rng: np.random.Generator) -> Candidates:
    """Sample the domain where failure is plausible; if it is out of reach, the nearest level to it."""
    level = subsets.descend(surrogate.pessimistic, surrogate.space, rng)
    return Candidates(level.u, level.weights, surrogate.signed_u(level.u), level.sampling_variation)


def estimate(surrogate: Surrogate, subsets: SubsetSimulation, target: float, rng: np.random.Generator) -> Estimate:
    """Locate the failure domain by subset simulation, then measure it on fresh points.

    Importance sampling about the last level takes far fewer points than more chains would. Where no
    mixture suits the domain, independent subset simulations on fixed levels take over.
    """
    plausible = plausible_sample(surrogate, subsets, rng)
    failing = subsets.descend(surrogate.mean, surrogate.space, rng)
    if failing.estimate == 0:
        return Estimate(0.0, 0.0, subsets.size, plausible)
    mixture = adapted_mixture(
        surrogate, [plausible, Candidates(failing.u, failing.weights, surrogate.signed_u(failing.u))], rng
    )
    found = _by_importance(surrogate, mixture, target, rng)
    if found is None:  # round components are wasted on a thin domain
        pilot = Candidates(failing.u, failing.weights, failing.values)
        for _ in range(3):
            mixture = Mixture.fitted(pilot.u, pilot.weights * (pilot.signed_u < 0), is_round=False)
            pilot = drawn if (drawn := draw(surrogate, mixture, 2 * BLOCK_SIZE, rng)).probability else pilot
        found = _by_importance(surrogate, mixture, target, rng)
    # Subset simulation is noisy, but not by a factor of four: so low an estimate has missed mass.
    if found is not None and found.probability > failing.estimate / 4:
        return found
    return replace(_by_replicates(surrogate, subsets, failing.thresholds, target, rng), sample=plausible)


def draw(
    surrogate: Surrogate, mixture: Mixture, count: int, rng: np.random.Generator, only_plausible: bool = True
) -> Candidates:
    """Draw ``count`` weighted points from ``mixture``, and keep those where failure is plausible, or all."""
    u, ratios = mixture.draw(count, rng)
    poll()
    signed_u = surrogate.signed_u(u)
    matters = signed_u < PLAUSIBLE if only_plausible else np.ones(count, dtype=bool)
    return Candidates(u[matters], ratios[matters] * surrogate.space.ratios(u[matters]) / count, signed_u[matters])


def adapted_mixture(surrogate: Surrogate, pilots: list[Candidates], rng: np.random.Generator) -> Mixture:
    """Fit a density to the pilots, then again with what its wide part finds."""
    mixture = fitted_mixture(pilots)
    return fitted_mixture([*pilots, draw(surrogate, mixture, BLOCK_SIZE // 2, rng)])


def fitted_mixture(pilots: list[Candidates]) -> Mixture:
    """Fit a density to the points that fail, and those whose sign is in doubt."""
    pilot = Candidates.joined(pilots)
    return Mixture.fitted(pilot.u, pilot.weights * (pilot.signed_u < 0) + 5 * pilot.misclassified)


def _by_importance(surrogate: Surrogate, mixture: Mixture, target: float, rng: np.random.Generator) -> Estimate | None:
    fewest = BLOCK_SIZE * (2 if surrogate.space.is_weighted else FEWEST_BLOCKS)  # a density can be slow
    size, needed, total, squares = 0, float(fewest), 0.0, 0.0
    kept: list[Candidates] = []
    while size < min(needed, MAX_SAMPLE_SIZE):
        if sum(len(part.u) for part in kept) < BLOCK_SIZE:
            kept.append(block := draw(surrogate, mixture, BLOCK_SIZE, rng))
            ratios = block.weights[block.signed_u < 0] * BLOCK_SIZE
        else:  # the other points only count by their sign, which needs no standard deviation
            poll()
            u, ratios = mixture.draw(BLOCK_SIZE, rng)
            fails = surrogate.mean(u) < 0
            ratios = ratios[fails] * surrogate.space.ratios(u[fails])
        size, total, squares = size + BLOCK_SIZE, total + ratios.sum(), squares + ratios @ ratios
        relative_variance = size * squares / total**2 - 1 if total > 0 else np.inf
        if size >= fewest / 3 and relative_variance > _WORST_RELATIVE_VARIANCE:
            return None
        needed = max(fewest, relative_variance / target**2)
    probability = total / size
    variance = max(relative_variance, 0.0) * probability**2 / size
    return Estimate(min(probability, 1.0), variance, size, Candidates.joined(kept, 1 / len(kept)))


def _by_replicates(
    surrogate: Surrogate,
    subsets: SubsetSimulation,
    thresholds: Sequence[Sequence[float]],
    target: float,
    rng: np.random.Generator,
) -> Estimate:
    subsets = replace(subsets, size=max(subsets.size, BLOCK_SIZE))
    levels = [[threshold for threshold in stratum if threshold > 0] for stratum in thresholds]
    cost = subsets.size * sum(len(stratum) + 1 for stratum in levels)
    found: list[float] = []
    while True:
        level = subsets.descend(surrogate.mean, surrogate.space, rng, levels)
        found.append(level.estimate)
        if len(found) >= FEWEST_BLOCKS:
            mean, variance = float(np.mean(found)), float(np.var(found, ddof=1) / len(found))
            if variance <= (target * mean) ** 2 or cost * len(found) >= MAX_SAMPLE_SIZE:
                return Estimate(mean, variance, cost * len(found), Candidates(level.u, level.weights, level.values))


def failing_points(sample: Candidates, count: int) -> Array:
    """Return ``count`` equally likely failing points, or none if the sample has none."""
    if sample.probability == 0:
        return sample.u[:0]
    # Shuffled, or evenly spaced draws from chains that are stored step by step would all hit the same few chains.
    failing = sample.where(np.random.default_rng(0).permutation(np.flatnonzero(sample.signed_u < 0)))
    rows, repeats = systematic_sample(failing.weights, min(count, len(failing.u)))
    return np.repeat(failing.u[rows], repeats, axis=0)
