"""What AK-MCS, AK-IS and AK-SS share: the reliability run on the learning loop."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import openturns as ot

from otak._arguments import Array, as_count, as_positive
from otak._codec import saved_as
from otak._threads import own_threads
from otak.kriging.model import MAX_DESIGN_SIZE, Kriging
from otak.learning.design import CALLED
from otak.learning.functions import Criterion, ExpectedFeasibility, LearningFunction, LimitStateCriterion
from otak.learning.loop import TOO_FEW_RUNS, LearningLoop
from otak.learning.space import InputSpace
from otak.learning.surrogates import recipe_of
from otak.reliability import initial_design, reasons, training, verification
from otak.reliability.bounds import Bounds
from otak.reliability.conclusion import Conclusion, conclude
from otak.reliability.limit_state import LimitState
from otak.reliability.outcome import Outcome
from otak.reliability.planner import Planner, Rules, Tally
from otak.reliability.population import Population
from otak.reliability.result import AKResult
from otak.reliability.samplers import Context, Sampler, State
from otak.reliability.training import Training

_DEFAULT_TOLERANCE = 0.03
_FIXED_SIZE_VARIATION = 0.2  # past this, a population of the user's size is too small to sign off on


@saved_as("reliability progress")
@dataclass(frozen=True, eq=False)
class Progress:
    """``initial_calls`` and ``initial_rows`` measure the initial design; ``history`` is as in `Outcome`."""

    initial_calls: int
    initial_rows: int
    history: Array
    training: Training | None = None
    sample: State = None
    tally: Tally = Tally()  # noqa: RUF009 (immutable)
    form_is_over: bool = False
    checks: tuple[verification.Check, ...] = ()

    def without_surrogates(self) -> Progress:
        return replace(self, training=self.training and replace(self.training, choices=()))


class AKAlgorithm(LearningLoop):
    """The base of the three algorithms, which each supply a sampler."""

    _method: ClassVar[str]
    _default_variation: ClassVar[float] = 0.02
    _progress: Progress

    def __init__(
        self,
        event: Any,
        n_DoE: Any,
        sim_budget: Any,
        basis: Any,
        cov_model: Any,
        criterion: Any,
        verbose: Any,
    ) -> None:
        self._limit_state = LimitState(event)
        space = InputSpace(self._limit_state.distribution, self._limit_state.function_inputs)
        super().__init__(space, self._limit_state.models, self._limit_state.owner)
        self._verbose = bool(verbose)
        self._result: AKResult | None = None
        self._simulated: Array | Population = np.empty((0, space.dimension))
        self._checks_done = 0
        self._last_planner: Planner | None = None
        if n_DoE is not None:
            self._set("initial_size", as_count(n_DoE, "n_DoE", 2, MAX_DESIGN_SIZE))
        if sim_budget is not None:
            self._set("sim_budget", as_count(sim_budget, "sim_budget", 0))
        if basis is not None or cov_model is not None:
            self.setSurrogate(Kriging(cov_model, basis))
        if criterion is not None:
            self._set("least_u", as_positive(criterion, "The criterion on U"))

    @abstractmethod
    def _sampler(self) -> Sampler:
        """Return the sampler that the settings describe."""

    def run(self) -> None:
        """Learn and estimate. After an error, an interruption or a raised limit, it goes on from where it was."""
        self._run()

    def getResult(self) -> AKResult:
        """Return the result. While a run is under way, it is the best estimate so far, marked as not converged."""
        if self._progress is None:
            raise RuntimeError("There is no result yet: call run(), or ask() and tell().")
        self._evaluator.collect(self._design, self._write_checkpoint)
        if self._stop_reason is None and not self._design.pending():
            self._requests()  # the last answer may have ended the run
        if self._stop_reason is None or self._result is None:
            with own_threads():
                return self._make_result(reasons.UNFINISHED)
        return self._result

    def getEvent(self) -> Any:
        """Return the event as it was given."""
        return self._limit_state.event

    def getAskedOutputs(self) -> list[ot.Indices]:
        """For a system event, return which columns of ``Y`` each point of :meth:`ask` needs; the rest may be NaN."""
        requests = self._requests()
        models = {row: [model for other, model in requests if other == row] for row, _ in requests}
        return [ot.Indices(np.flatnonzero(np.isin(self._design.owner, wanted)).tolist()) for wanted in models.values()]

    def getMaximumCallsNumber(self) -> int:
        """Return the cap on model calls: the one set, or else the initial design plus ``sim_budget``."""
        if "max_calls" in self._settings or "sim_budget" not in self._settings:
            return super().getMaximumCallsNumber()
        if self._progress is not None:
            return int(self._progress.initial_calls + self._settings["sim_budget"])
        first = (
            self._design.calls
            + len(self._design.pending())
            + self._missing_initial_points() * self._design.status.shape[1]
        )
        return int(first + self._settings["sim_budget"])

    def setMaximumCoefficientOfVariation(self, c: float) -> None:
        """Set the precision of the sampling on the surrogate, which costs time but few calls."""
        self._set("variation", as_positive(c, "The maximum coefficient of variation"))

    def getMaximumCoefficientOfVariation(self) -> float:
        """Return the sampling precision: by default 0.02, or 0.05 for AK-MCS."""
        return float(self._settings.get("variation", self._default_variation))

    def setSurrogateTolerance(self, e: float) -> None:
        """Set the expected misclassified probability, relative to Pf, that the surrogate may leave."""
        self._set("tolerance", as_positive(e, "The surrogate tolerance"))

    def getSurrogateTolerance(self) -> float:
        """Return the surrogate tolerance."""
        return float(self._settings.get("tolerance", _DEFAULT_TOLERANCE))

    def setLearningFunction(self, function: LearningFunction) -> None:
        """Set the rule that picks the next points. The default is :class:`UFunction`.

        The run still ends on the error of Pf. A built-in function's own stop must hold as well if
        it differs from its default, and a function of yours may end the run early.
        """
        if isinstance(function, Criterion) and not isinstance(function, LimitStateCriterion):
            raise ValueError(
                f"{type(function).__name__} aims at a minimum or a global fit, not at the limit state, so it "
                "cannot estimate a probability: use it in AdaptiveKriging, or take UFunction here."
            )
        thresholds = {component.threshold for component in self._limit_state.system.components}
        if isinstance(function, ExpectedFeasibility) and function.eff_a is not None and thresholds != {function.eff_a}:
            raise ValueError("eff_a differs from the event's threshold, which is the level to learn: leave it out.")
        super().setLearningFunction(function)

    def verify(self, n: int) -> ot.ProbabilitySimulationResult:
        """Spend ``n`` more calls on an estimate that does not depend on the surrogate being right.

        These calls are kept with the others, and the cap on calls does not hold them back. If they
        contradict the result, it is marked as not converged, and :meth:`run` learns from them.

        Parameters
        ----------
        n : int
            The number of points. A system evaluates every component at each.

        Returns
        -------
        ot.ProbabilitySimulationResult
        """
        count = as_count(n, "The number of verification calls", 2, MAX_DESIGN_SIZE)
        self._require_model()
        before = self.getResult()._content
        progress, design, scales = self._progress, self._design, self._space.scales
        # A check is saved before it starts. An interrupted call, or a script that is run again, takes it up.
        checks = progress.checks[: self._checks_done + 1]
        if len(checks) == self._checks_done or len(checks[-1].u) != count:
            with own_threads():
                check = verification.plan(before.belief, count, self._rng(7, len(design)))
            checks = (*checks[: self._checks_done], check)
            self._progress = replace(progress, checks=checks)
        points = self._space.locate(checks[-1].u).physical
        for x in points:
            design.request(x, scales)
        rows = [design.find(x, scales) or 0 for x in points]
        while requests := [request for request in design.pending() if request[0] in rows]:
            self._evaluate(requests)
        self._checks_done += 1
        verdict = checks[-1].judge(before.outcome, design.Y[rows], self.getSurrogateTolerance())
        self._result = self._wrap(replace(verdict.outcome, **self._ledger()))
        if self._stop_reason is not None:
            self._stop_reason = verdict.outcome.reason
        if verdict.warning:
            warnings.warn(f"{self._method}: {verdict.warning}.", RuntimeWarning, stacklevel=2)
        return ot.ProbabilitySimulationResult(self.getEvent(), verdict.probability, verdict.variance, count, 1)

    def load(self, study: ot.Study, label: str) -> None:
        super().load(study, label)
        checks = self._progress.checks if self._progress else ()
        self._checks_done = len(checks) - bool(checks and self._design.pending())

    def _missing_initial_points(self) -> int:
        usual = initial_design.usual_size(self._dimension)
        if (recipe := recipe_of(self.getSurrogate())) is not None and recipe.trend is not None:
            usual = max(
                usual,
                recipe.fewest_points(initial_design.wide_design(self._space, 3, np.random.default_rng(0))) + 3,
            )
        return max(0, int(self._settings.get("initial_size", usual)) - len(self._design))

    def _initial_points(self, rng: np.random.Generator) -> Array:
        return initial_design.wide_design(self._space, self._missing_initial_points(), rng)

    def _start(self) -> Progress:
        return Progress(self._design.calls + len(self._design.pending()), len(self._design), np.empty((0, 4)))

    def _problem(self) -> dict[str, Any]:
        system = self._limit_state.system
        return {
            "algorithm": self._method,
            "threshold": tuple(component.threshold for component in system.components),
            "operator": tuple(component.operator for component in system.components),
            "system": (system.tree, tuple(self._limit_state.owner)),
        }

    def _trained(self) -> Training | None:
        system = self._limit_state.system
        return training.train(self.getSurrogate(), self._space, system, self._design, self._progress.training)

    def _planner(self, fitted: Training) -> Planner:
        progress, sampler, least_u = self._progress, self._sampler(), self._settings.get("least_u")
        # The classical rule is about the Kriging variance as it is.
        belief = fitted.belief(self._space, self._limit_state.system, calibrated=least_u is None)
        target = self.getMaximumCoefficientOfVariation()
        context = Context(belief, target, int(self._design.finished.sum()), self._seed or 0)
        acceptable = _FIXED_SIZE_VARIATION if sampler.size and "variation" not in self._settings else target
        function = self.getLearningFunction()
        if isinstance(function, ExpectedFeasibility) and function.eff_a:
            function = replace(function, eff_a=None)  # the threshold is the margin's zero
        rules = Rules(function, self.getBatchSize(), self.getSurrogateTolerance(), least_u, acceptable)
        is_news = fitted is not progress.training and fitted.surprised
        tally = replace(progress.tally, quiet=0) if is_news else progress.tally
        return Planner(self._design, sampler, context, rules, tally, progress.sample)

    def _step(self) -> str | None:
        self._last_planner = None
        fitted, design = self._trained(), deepcopy(self._design)
        if fitted is None:
            # Too many runs failed. As many again are tried, once.
            if len(design) < 2 * self._progress.initial_rows:
                for x in self._space.locate(self._rng(8).standard_normal((len(design), self._dimension))).physical:
                    self._design.request(x, self._space.scales)
            return None if self._design.pending() else TOO_FEW_RUNS
        planner = self._planner(fitted)
        reason = planner.decide()
        for x, model in planner.requests:
            design.request(x, self._space.scales, model)
        history = self._progress.history
        if reason is None:
            history = self._logged(history, planner.bounds())
        progress = replace(
            self._progress,
            training=fitted,
            sample=planner.state,
            tally=planner.tally,
            history=history,
        )
        self._design, self._progress = design, progress
        if reason is not None:
            self._last_planner = planner
        return reason

    def _logged(self, history: Array, bounds: Bounds) -> Array:
        """Add the present estimate to the history, in place of an earlier one after as many calls."""
        calls, (low, high) = self._design.calls, bounds.interval()
        if self._verbose:
            figures = f"Pf {bounds.probability:.3e}   95 % interval [{low:.3e}, {high:.3e}]"
            print(f"{self._method}  calls {calls:4d}   {figures}", flush=True)
        return np.vstack([history[history[:, 0] < calls], [calls, bounds.probability, low, high]])

    def _conclude(self, reason: str) -> None:
        self._result = result = self._make_result(reason)
        failed = len(result.getFailedRunSample())
        notes = [] if result.getHasConverged() else [f"it has not converged: {result.getStopReason()}"]
        if failed:
            notes.append(f"{failed} model run(s) gave NaN or an infinity, which widens the interval")
        if self._verbose:
            print(f"{self._method}  stopped: {result.getStopReason()}", flush=True)
        if notes:
            warnings.warn(f"{self._method}: {'; '.join(notes)}.", RuntimeWarning, stacklevel=5)

    def _make_result(self, reason: str) -> AKResult:
        planner, self._last_planner = self._last_planner, None
        if planner is None and (fitted := self._trained()) is not None:
            planner = self._planner(fitted)
        end = Conclusion.without_surrogate(self._dimension) if planner is None else conclude(planner, reason)
        self._simulated = end.simulated
        fits, inflation = (planner.belief.fits, planner.belief.inflation) if planner else ((), ())
        outcome = Outcome(
            method=self._method,
            reason=reason,
            system=self._limit_state.system,
            input_names=tuple(self._space.names),
            bounds=end.bounds,
            sample_size=end.sample_size,
            history=self._logged(self._progress.history, end.bounds),
            failing=end.failing,
            fits=fits,
            inflation=inflation,
            descriptions=tuple(fit.describe() for fit in fits),
            **self._ledger(),
        )
        return self._wrap(outcome)

    def _ledger(self) -> dict[str, Any]:
        """Return the fields of an `Outcome` that tell of the calls."""
        design, rows = self._design, np.flatnonzero(self._design.finished.any(axis=1))
        per_model = (design.status == CALLED).sum(axis=0)
        components = self._limit_state.system.components
        return {
            "X": design.X[rows],
            "Y": design.Y[rows],
            "initial": rows < self._progress.initial_rows,
            "crashed": design.crashed[rows],
            "calls": design.calls,
            "component_calls": tuple(int(per_model[design.owner[component.output]]) for component in components),
            "duration": self._duration,
        }

    def _wrap(self, outcome: Outcome) -> AKResult:
        return AKResult._of(outcome, self._space, self.getEvent(), self._limit_state.inputs)
