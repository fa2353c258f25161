"""What an aim is given at each iteration, and what it must do."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

from otak.inputs.space import InputSpace
from otak.learning.analysis import Analysis
from otak.learning.functions import ExpectedFeasibility, UFunction
from otak.reliability.events.problem import Problem
from otak.reliability.results.conclusion import Conclusion
from otak.reliability.results.result import AKResult
from otak.reliability.sampling.samplers import FEWEST_FAILURES, Context, State, sampler_for
from otak.reliability.strategy.classical_rule import ClassicalRule
from otak.reliability.strategy.error_rule import ErrorRule
from otak.reliability.strategy.situation import Draw, Move, Rule, Situation
from otak.reliability.surrogates.interface import Complement, RunState, Surrogate
from otak.reliability.surrogates.training import Training

_MOSTLY_FAILING = 0.75  # from here on, safety is the rare state that is learnt and measured


@dataclass(frozen=True, eq=False)
class TrainedModels:
    """The trained models, ready to be asked about any threshold. ``kept`` is the sampler's state, and its side."""

    analysis: Analysis
    method: str
    training: Training
    tolerance: float
    variation: float
    spent: Mapping[str, int]
    draws: tuple[Draw, ...]
    kept: tuple[State, bool]

    def surrogate(self, problem: Problem, space: InputSpace | None = None) -> Surrogate:
        return self.training.surrogate(space or self.analysis.space, problem, self._rule.calibrated)

    @property
    def _rule(self) -> Rule:
        least_u = self.analysis.settings.least_u
        return ErrorRule() if least_u is None else ClassicalRule(least_u)

    def situation(self, problem: Problem, space: InputSpace | None = None, is_as_before: bool = True) -> Situation:
        """Draw the candidates. What the sampler kept serves only if the question ``is_as_before``."""
        analysis, settings, surrogate = self.analysis, self.analysis.settings, self.surrogate(problem, space)
        u = analysis.rng(14).standard_normal((200, analysis.space.dimension))
        if is_complement := not surrogate.has_seen(analysis.ledger, RunState.SAFE) or surrogate.space.ratios(u) @ (
            surrogate.mean(u) < 0
        ) > _MOSTLY_FAILING * len(u):
            surrogate = Complement(surrogate)
        sampler = sampler_for(self.method, settings)
        context = Context(surrogate, self.variation, int(analysis.ledger.finished.sum()), analysis.seed or 0)
        function = settings.learning_function or UFunction()
        if isinstance(function, ExpectedFeasibility) and function.eff_a is not None:
            function = replace(function, eff_a=None)  # the threshold is the margin's zero
        # A population of the user's size, with no target set, need only be large enough to be worth reading.
        acceptable = FEWEST_FAILURES**-0.5 if sampler.size and settings.variation is None else self.variation
        sample, state = sampler.candidates(
            context, self.kept[0] if is_as_before and self.kept[1] == is_complement else None
        )
        rules = self._rule, function, settings.batch, self.tolerance, acceptable
        memory = Counter(self.spent), self.draws
        return Situation(analysis.ledger, problem.system, sampler, context, *rules, sample, state, *memory)


@dataclass(frozen=True, eq=False)
class AimDecision:
    """A ``move``, the situation that it was made in, and the aim's own new ``state``.

    ``findings`` spare `Aim.conclude` from working out again what a stop has shown.
    """

    now: Situation
    move: Move
    state: Any = None
    findings: Any = None


@dataclass(frozen=True, eq=False)
class Answer:
    """The ``conclusion`` on the ``problem`` that the result stands for, and the ``details`` of its own class."""

    problem: Problem
    now: Situation
    conclusion: Conclusion
    details: Any = None


# Concludes a situation for a reason, as thoroughly as time allows.
Finish = Callable[[Situation, str], Conclusion]


class Aim(Protocol):
    """It keeps no state: that comes back as ``state``, which is None at first."""

    tolerance: ClassVar[float]
    result_class: ClassVar[type[AKResult]]

    def identity(self) -> dict[str, Any]:
        """Name what a saved analysis must share with this one."""

    def focus(self, problem: Problem, analysis: Analysis, state: Any) -> Problem:
        """Return the problem that the models are to be chosen and tested for."""

    def decide(self, trained: TrainedModels, problem: Problem, state: Any) -> AimDecision:
        """Make one iteration."""

    def conclude(
        self, trained: TrainedModels, problem: Problem, state: Any, reason: str, findings: Any, finish: Finish
    ) -> Answer:
        """Give the answer as it stands."""

    def unanswered(self) -> Any:
        """Return the details of a result that has no surrogate."""
