"""The samplers. They are all that AK-MCS, AK-IS and AK-SS differ in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from otak._arguments import Array
from otak.kriging.selection import RECHOICE_GROWTH
from otak.learning.settings import Settings
from otak.reliability.sampling import estimator
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.design_points import covers, find_modes
from otak.reliability.sampling.estimator import BLOCK_SIZE, MAX_SAMPLE_SIZE, Estimate
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.sampling.population import Population
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.surrogates.interface import Surrogate

FEWEST_FAILURES = 25  # in a population, for its estimate to be worth reading: a coefficient of variation of 0.2
_CLASSICAL_CHAINS_GROWTH = 1.5


@dataclass(frozen=True, eq=False)
class Chains:
    """The last level of a subset simulation, drawn when the design had ``drawn_at`` runs."""

    u: Array
    weights: Array
    sampling_variation: float
    drawn_at: int


# What a sampler carries from one iteration to the next.
State: TypeAlias = Population | Chains | None


@dataclass(frozen=True, eq=False)
class Context:
    """What a sampler works from: ``target`` is the coefficient of variation, ``runs`` the design's size."""

    surrogate: Surrogate
    target: float
    runs: int
    seed: int

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream, self.runs])


@dataclass(frozen=True)
class Sampler(ABC):
    """Hands the loop weighted candidates, and gives the final estimate."""

    subsets: SubsetSimulation = field(default_factory=SubsetSimulation)
    size: int | None = None

    @abstractmethod
    def candidates(self, context: Context, state: State) -> tuple[Candidates, State]:
        """Return the candidates of one iteration, cheaply."""

    @abstractmethod
    def estimate(self, context: Context, state: State) -> tuple[Estimate, State]:
        """Return the estimate on the whole simulation sample."""

    def cannot_resolve(self, probability: float, context: Context) -> bool:
        """Tell whether so small a probability is beyond this sampler."""
        return False

    def plausible_sample(self, context: Context) -> Candidates:
        return estimator.plausible_sample(context.surrogate, self.subsets, context.rng(1))

    def rare_event_estimate(self, context: Context) -> Estimate:
        return estimator.estimate(context.surrogate, self.subsets, context.target, context.rng(2))


@dataclass(frozen=True)
class SubsetSampler(Sampler):
    """Subset simulation down to where failure is plausible, drawn again once the runs have grown by ``growth``.

    The classical rule needs a large one, since a fresh sample always has some point in doubt.
    """

    growth: float = RECHOICE_GROWTH

    def candidates(self, context: Context, state: State) -> tuple[Candidates, State]:
        surrogate = context.surrogate
        if (
            isinstance(state, Chains)
            and context.runs < self.growth * state.drawn_at
            and not surrogate.calibration.surprised
        ):
            sample = Candidates(state.u, state.weights, surrogate.signed_u(state.u), state.sampling_variation)
            if (sample.signed_u < 0).mean() > self.subsets.level_probability:
                return sample, state
        sample = self.plausible_sample(context)
        return sample, Chains(sample.u, sample.weights, sample.sampling_variation, context.runs)

    def estimate(self, context: Context, state: State) -> tuple[Estimate, State]:
        return self.rare_event_estimate(context), state


class MonteCarloSampler(Sampler):
    """One population from the input distribution: of this ``size``, or else as large as it must be."""

    def cannot_resolve(self, probability: float, context: Context) -> bool:
        return probability * self.size < 1 if self.size else probability * MAX_SAMPLE_SIZE * context.target**2 < 1

    def _density(self, context: Context, current: Mixture | None) -> Mixture:
        return current or Mixture.standard(context.surrogate.space.dimension)

    def _scanned(self, context: Context, population: Population | None, whole: bool) -> tuple[Estimate, Population]:
        """Scan the population; until the analysis first nears its end, only its first part."""
        density = self._density(context, population.density if population else None)
        size = population.size if population else max(BLOCK_SIZE, (self.size or 0) // 8)
        size = self.size if self.size and (whole or size > self.size) else size
        return Population(density, size, context.seed).scan(context.surrogate, context.runs)

    def candidates(self, context: Context, population: Any) -> tuple[Candidates, Population]:
        if population is None or population.is_stale(context.runs):
            found, population = self._scanned(context, population, whole=False)
            return found.sample, population
        return population.pruned(context.surrogate), population

    def estimate(self, context: Context, population: Any) -> tuple[Estimate, Population]:
        found, population = self._scanned(context, population, whole=True)
        while self.size is None and found.coefficient_of_variation > context.target:
            needed = self._needed_size(context, found)
            if needed > MAX_SAMPLE_SIZE:
                break
            size = min(int(1.5 * max(needed, population.size)), MAX_SAMPLE_SIZE)
            found, population = Population(population.density, size, context.seed).scan(context.surrogate, context.runs)
            if size == MAX_SAMPLE_SIZE:
                break
        return found, population

    def _needed_size(self, context: Context, found: Estimate) -> float:
        if found.coefficient_of_variation < 1 / np.sqrt(FEWEST_FAILURES):
            return found.size_for(context.target)
        # Too few points fail to tell: asking the surrogate spares scanning ever larger populations in vain.
        probability = self.rare_event_estimate(context).probability
        return 1 / (probability * context.target**2) if probability > 0 else np.inf


class ImportanceSampler(MonteCarloSampler):
    """One population about the surrogate's design points, drawn again when they move."""

    cannot_resolve = Sampler.cannot_resolve

    def _density(self, context: Context, current: Mixture | None) -> Mixture:
        surrogate, dimension = context.surrogate, context.surrogate.space.dimension
        level = self.subsets.descend(surrogate.mean, surrogate.space, context.rng(3))
        if level.estimate == 0:
            return current or Mixture.wide(dimension, 5.0)
        if level.estimate > 0.2 or surrogate.mean(np.zeros((1, dimension)))[0] < 0:
            return current if current and current.is_standard else Mixture.standard(dimension)
        modes = find_modes(
            surrogate.mean, estimator.failing_points(Candidates(level.u, level.weights, level.values), 1000)
        )
        # A population that still serves is kept, or the classical stop would chase a moving target.
        main = modes.centres[modes.shares > 0.02]
        known = [] if current is None else [centre for centre in current.centres if centre.any()]
        if current and all(any(_is_near(centre, point) for centre in known) for point in main):
            return current
        return Mixture.about(modes.centres, modes.shares)

    def _needed_size(self, context: Context, found: Estimate) -> float:
        return found.size_for(context.target)


def sampler_for(method: str, settings: Settings) -> Sampler:
    """Return the sampler of "AK-MCS" or "AK-IS", and else that of subset simulation."""
    if method in ("AK-MCS", "AK-IS"):
        return (MonteCarloSampler if method == "AK-MCS" else ImportanceSampler)(size=settings.sample_size)
    usual = SubsetSimulation()
    size, probability = settings.level_size or usual.size, settings.level_probability or usual.level_probability
    growth = RECHOICE_GROWTH if settings.least_u is None else _CLASSICAL_CHAINS_GROWTH
    return SubsetSampler(SubsetSimulation(size, probability, settings.proposal_width), growth=growth)


def _is_near(centre: Array, point: Array) -> bool:
    return bool(covers(centre, point[None], 0.4)[0] and covers(point, centre[None], 0.4)[0])
