"""One iteration's decision: which points to evaluate next, or why to stop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from otak._arguments import Array
from otak._codec import saved_as
from otak.learning.crashes import NEXT_DOOR, CrashZone
from otak.learning.custom import consult
from otak.learning.design import Design
from otak.learning.functions import Criterion, LearningFunction, UFunction, UncertaintyReduction
from otak.learning.scores import CERTAIN
from otak.reliability import estimator, guard, hiding_places, reasons
from otak.reliability.belief import PLAUSIBLE, Belief, Candidates
from otak.reliability.bounds import Bounds
from otak.reliability.estimator import Estimate
from otak.reliability.population import MAX_POPULATION, Population
from otak.reliability.samplers import Context, Sampler, State
from otak.reliability.subset import SubsetSimulation
from otak.reliability.threshold_view import ThresholdView

_FEWEST_FAILING = 20  # in a population, for its error to be worth reading
_FEWEST_PICKS = 2  # on the limit state, however sure the surrogate is
_QUIET_PROBES = 2  # by the skeptic, with no surprise
_WARY_PROBES = 6  # once a run has dipped towards failure by more than _DIP
_DIP = 0.15
_NEGLIGIBLE_SHARE = 0.1  # of the probability, for the skeptic to dispute
_MOST_HIDING_PROBES = 12
_ROUGH_ERROR = 0.5  # relative: the order of magnitude is known
_FAR = 1.5  # in U
_FAR_SHARE = 0.6
_BLIND_CALLS = 10  # with no failure plausible anywhere
_SEARCH_CALLS = 40  # with failure plausible but never seen; two more per input
_CRASH_PROBES = 30
_CRASHES_TO_GIVE_UP = 6


@saved_as("tally")
@dataclass(frozen=True)
class Tally:
    """Calls by purpose. ``quiet`` counts the guard's since the last surprise."""

    learning: int = 0
    hiding: int = 0
    quiet: int = 0
    searching: int = 0
    blind: int = 0
    near_crashes: int = 0
    crashes_before: int = 0


@dataclass(frozen=True, eq=False)
class Rules:
    """``least_u`` is the classical stop; without it, the error of the probability must be under ``tolerance``."""

    function: LearningFunction
    batch_size: int
    tolerance: float
    least_u: float | None
    acceptable_variation: float


class Planner:
    """Its `decide` fills ``requests`` with (physical point, model) pairs, or returns a stop reason."""

    def __init__(
        self,
        design: Design,
        sampler: Sampler,
        context: Context,
        rules: Rules,
        tally: Tally,
        state: State,
    ) -> None:
        self.design, self.sampler, self.context, self.rules = design, sampler, context, rules
        self.belief, self.space = context.belief, context.belief.space
        self.tally, self.state = tally, state
        self.requests: list[tuple[Array, int]] = []
        self.estimate: Estimate | None = None

    @property
    def population(self) -> Population | None:
        return self.state if isinstance(self.state, Population) else None

    def decide(self) -> str | None:
        self.sample, self.state = self.sampler.candidates(self.context, self.state)
        if not self.belief.system.has_seen(self.design.Y, -1):
            mirror = replace(self.context, belief=self.belief.mirrored())
            return self._search(mirror.belief, self.sampler.survey(mirror), reasons.ALWAYS_FAILS)
        has_failed = self.belief.system.has_seen(self.design.Y, 1)
        is_classical = self.rules.least_u is not None
        if self.population and (self.sample.score < 0).sum() < _FEWEST_FAILING and not (is_classical and has_failed):
            if is_classical and not self._is_settled(self.sample):
                return self._learn(self.sample)
            self.sample = self.sampler.survey(self.context)
            if has_failed and self.sampler.cannot_resolve(self.sample.mass_below(PLAUSIBLE), self.context):
                return self._too_rare()
        if not has_failed or (self.sample.probability == 0 and not (is_classical and self.population)):
            return self._search(self.belief, self.sample, reasons.NEVER_FAILS)
        if not (self._is_settled(self.sample) and (is_classical or self._may_stop())):
            return self._learn(self.sample)
        if not is_classical and self._guard():
            return None
        return self._confirm()

    def _confirm(self) -> str | None:
        """Hold the stop against the whole simulation sample, and against failed runs."""
        found, self.state = self.sampler.estimate(self.context, self.state)
        self.estimate = found
        if self.population and found.probability == 0:
            return self._too_rare()
        # Without a population, the classical rule is about the chains, not the far larger final sample.
        if not (self._is_settled if self.population else self._is_accurate)(found.sample):
            return self._learn(found.sample)
        if found.coefficient_of_variation > self.rules.acceptable_variation * (1 + 1e-9):
            return self._too_rare() if self.population else reasons.IMPRECISE
        if self.undecided.weights.sum() > self.rules.tolerance * found.probability:
            return self._probe_crashes()
        return reasons.ERROR_SMALL if self.rules.least_u is None else reasons.CLASSICAL_RULE

    def bounds(self) -> Bounds:
        """Return the present estimate, cheaply."""
        sample = self.sample
        if sample.noise and sample.probability:  # chains are too noisy to show progress
            mixture = estimator.fitted_mixture([sample])
            drawn = estimator.draw(self.belief, mixture, len(sample.u), self.context.rng(10))
            sample = drawn if drawn.probability > sample.probability / 4 else sample
        return Bounds.of(sample, 1.0 if self.rules.least_u else self.belief.coherence(sample))

    def _too_rare(self) -> str | None:
        """Give up on the population, but only once the surrogate is good enough to say so."""
        self.sample = self.sampler.survey(self.context)
        if self.sample.probability == 0:
            return self._search(self.belief, self.sample, reasons.NEVER_FAILS)
        if self.sample.relative_error > _ROUGH_ERROR:
            return self._learn(self.sample)
        if self._guard():
            return None
        is_fixed = self.sampler.size is not None and self.sampler.size < MAX_POPULATION
        return reasons.SAMPLE_TOO_SMALL if is_fixed else reasons.TOO_RARE

    def _is_settled(self, sample: Candidates) -> bool:
        if self.rules.least_u is not None:
            return not len(self._open(sample.where(np.abs(sample.score) < self.rules.least_u), self.belief).u)
        return self._is_accurate(sample)

    def _is_accurate(self, sample: Candidates) -> bool:
        doubtful = self._open(sample.where(np.abs(sample.score) < PLAUSIBLE), self.belief)
        return sample.probability > 0 and self.belief.error(doubtful) <= self.rules.tolerance * sample.probability

    def _may_stop(self) -> bool:
        """Ask for runs on the limit state itself, and for the learning function's stop if the user changed it."""
        function, sample = self.rules.function, self._open(self.sample, self.belief)
        if not len(sample.u):
            return True
        if self.tally.learning < _FEWEST_PICKS:
            return False
        if not isinstance(function, Criterion) or not _is_builtin(function) or function == type(function)():
            return True
        return function._is_met(self.belief.pool(self.space.locate(sample.u), sample.weights)[0])

    def _open(self, sample: Candidates, belief: Belief, undecided: bool = False) -> Candidates:
        """Drop the candidates that were evaluated already and, unless those are wanted, the ``undecided`` ones."""
        if not len(sample.u):
            return sample
        points, design = self.space.locate(sample.u), self.design
        known = np.column_stack(
            [design.contains(points.physical, self.space.scales, m) for m in range(design.status.shape[1])]
        )
        closed = np.asarray(known.all(axis=1))
        if (partly := known.any(axis=1) & ~closed).any():
            deciders = belief.deciding(self.space.locate(sample.u[partly]))[0]
            closed[partly] = known[partly, self._models[deciders]]
        if self.crash_zone:
            closed |= (
                self.crash_zone.is_too_close(points.standard)
                if undecided
                else self.crash_zone.depth(points.standard) < 0
            )
        return sample.where(~closed)

    @cached_property
    def _models(self) -> Array:
        return self.design.owner[[component.output for component in self.belief.system.components]]

    def _is_new(self, x: Array, model: int) -> bool:
        return not self.design.contains(x[None], self.space.scales, model)[0]

    def _is_default(self, function: Criterion) -> bool:
        """Tell whether this is U under the default stop, the one case where picks may depart from the function."""
        return type(function) is UFunction and self.rules.least_u is None

    def _take(self, function: Criterion, sample: Candidates, belief: Belief, count: int) -> int:
        """Request up to ``count`` of the open candidates in ``sample``; return how many."""
        if count <= 0 or not len(sample.u):
            return 0
        if count == 1 and type(function) is UFunction:  # the scores are known already
            sample = sample.where(np.array([np.abs(sample.score).argmin()]))
        pool, deciders = belief.pool(self.space.locate(sample.u), sample.weights)
        if self._is_default(function):
            # U stays near zero right beside a point that is only believed, so it would crowd a batch.
            function._select(pool, 1)
            function, count = UncertaintyReduction(), count - 1
        function._select(pool, count)
        self.requests += [(pool.points[index], int(self._models[deciders[index]])) for index in pool.taken]
        return len(pool.taken)

    def _request(self, u: Array) -> None:
        """Request every model at these points, where no surrogate is trusted to say which decides."""
        self.requests += [
            (x, model) for x in self.space.locate(u).physical for model in np.unique(self._models).tolist()
        ]

    def _learn(self, sample: Candidates) -> str | None:
        function, count = self.rules.function, self.rules.batch_size
        sample, self.tally = self._open(sample, self.belief), replace(self.tally, learning=self.tally.learning + count)
        if len(sample.u) and not _is_builtin(function):
            if self._consult(function, sample):
                return reasons.USER_STOP
            if self.requests:
                return None
            function = UFunction()
        assert isinstance(function, Criterion)
        if self._is_default(function) and sample.doubt[sample.score > _FAR].sum() > _FAR_SHARE * sample.doubt.sum():
            # The doubt is spread thin over a wide region, which polishing the limit state would not reach.
            function = UncertaintyReduction()
        self._take(function, sample, self.belief, count)
        return None

    def _consult(self, function: LearningFunction, sample: Candidates) -> bool:
        """Request what the user's function picks, if it is new; return whether it says stop."""
        view, X = ThresholdView(self.belief), self.design.X[self.design.usable.any(axis=1)]
        population = self.space.locate(sample.u).physical
        points, stop = consult(function, self.space, self.rules.batch_size, view, population, view.predict(X), X)
        for x, decider in zip(points, self.belief.deciding(self.space.at(points))[0], strict=True):
            if not stop and self._is_new(x, self._models[decider]):
                self.requests.append((x, int(self._models[decider])))
        return stop

    def _search(self, belief: Belief, sample: Candidates, reason: str) -> str | None:
        """Look for a state, failure or safety, that no run has shown yet."""
        tally, count = self.tally, self.rules.batch_size
        if tally.blind >= _BLIND_CALLS or tally.searching >= _SEARCH_CALLS + 2 * self.space.dimension:
            return reason
        sample = self._open(sample, belief)
        if (sample.score < PLAUSIBLE).any():
            # Picks on the limit state can land on its known side for ever; once it is clear, cross it.
            is_clear = sample.relative_error < _ROUGH_ERROR and (sample.score < -1).any()
            aimed = sample.where(sample.score < -1) if is_clear else sample
            taken = self._take(UFunction() if sample.probability else UncertaintyReduction(), aimed, belief, count)
            self.tally = replace(tally, searching=tally.searching + taken)
            return None
        # Nothing is plausible: follow the surrogate's slope and fill space, in turns.
        sloped = sample.where(sample.score < CERTAIN)
        taken = self._take(UFunction(), sloped, belief, (count + 1 - tally.blind % 2) // 2)
        self._request(guard.unexplored(belief, self.design, count - taken, self.context.rng(4)))
        self.tally = replace(tally, blind=tally.blind + count)
        return None if any(self._is_new(*request) for request in self.requests) else reason

    @cached_property
    def skeptic(self) -> Belief:
        return guard.skeptic(self.belief, self.design)

    def _guard(self) -> bool:
        """Request probes where a failure region could hide, then where a skeptical model suspects one."""
        probability, tally, count = self.sample.probability, self.tally, self.rules.batch_size
        visited = self.space.independent(self.design.X)
        dips = guard.dips(self.belief, self.design)
        quota = _QUIET_PROBES if dips.max() < _DIP else _WARY_PROBES
        hidden = hiding_places.probes(
            self.belief,
            visited,
            dips,
            probability,
            min(count, _MOST_HIDING_PROBES - tally.hiding),
            self.context.rng(9),
        )
        hidden = self._open(Candidates(hidden, np.ones(len(hidden)), np.ones(len(hidden))), self.belief).u
        self._request(hidden)
        taken = 0
        if len(hidden) < count and tally.quiet < quota * len(np.unique(self._models)):
            radius = max(1.0, 1 - float(ndtri(min(probability, 0.5))))
            dispute, mass = guard.disputed(self.belief, self.skeptic, self.sample, radius, self.context.rng(4))
            if not tally.quiet or mass > _NEGLIGIBLE_SHARE * probability:
                dispute = self._open(dispute, self.skeptic)
                taken = self._take(UncertaintyReduction(), dispute, self.skeptic, count - len(hidden))
        self.tally = replace(tally, hiding=tally.hiding + len(hidden), quiet=tally.quiet + taken)
        return bool(self.requests)

    @cached_property
    def crash_zone(self) -> CrashZone:
        crashed = self.design.crashed
        failed, succeeded = (self.design.X[rows] for rows in (crashed, self.design.usable.any(axis=1) & ~crashed))
        return CrashZone(self.space.at(failed).standard, self.space.at(succeeded if len(failed) else failed).standard)

    @cached_property
    def undecided(self) -> Candidates:
        """A sample of the crash zone, scored by what the surrogate extrapolates there."""
        if not self.crash_zone:
            return Candidates(np.empty((0, self.space.dimension)), np.empty(0), np.empty(0))
        descent = SubsetSimulation(4000).descend(
            lambda u: self.crash_zone.depth(self.space.locate(u).standard),
            self.space,
            self.context.rng(5),
        )
        return Candidates(descent.u, descent.weights, self.belief.score(descent.u)).where(descent.inside)

    def _probe_crashes(self) -> str | None:
        """Find out whether failed runs were accidents, then shrink their zone from its edge, while that pays."""
        tally, crashes = self.tally, int(self.design.crashed.sum())
        before = tally.crashes_before if tally.near_crashes else crashes
        edge = self._open(self.undecided, self.belief, undecided=True)
        if not len(edge.u) or tally.near_crashes >= _CRASH_PROBES or crashes - before >= _CRASHES_TO_GIVE_UP:
            return reasons.UNDECIDED
        count, runs = self.rules.batch_size, self.space.independent(self.design.X)
        suspects = runs[self.design.crashed][
            self.crash_zone.possible_accidents(self.space.locate(edge.u).standard)[:count]
        ]
        # Next door on the far side from the nearest success, where a true region would go on.
        succeeded = runs[~self.design.crashed]
        away = suspects - succeeded[cdist(suspects, succeeded).argmin(axis=1)]
        self._request(suspects + NEXT_DOOR * away / np.maximum(np.linalg.norm(away, axis=1, keepdims=True), 1e-12))
        if not any(self._is_new(*request) for request in self.requests):
            self._request(edge.u[self.context.rng(6).permutation(len(edge.u))[:count]])
        self.tally = replace(tally, near_crashes=tally.near_crashes + self.rules.batch_size, crashes_before=before)
        return None


def _is_builtin(function: LearningFunction) -> bool:
    return getattr(type(function), "evaluate_function", None) is Criterion.evaluate_function
