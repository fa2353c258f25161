"""What AK-MCS, AK-IS and AK-SS have beside: an independent check, and the methods of otak 0.1."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any, cast

import numpy as np
import openturns as ot

from otak._arguments import as_count, as_positive, as_sample
from otak._threads import own_threads
from otak.kriging.model import MAX_DESIGN_SIZE, Kriging
from otak.reliability.aims.probability import Probability
from otak.reliability.algorithm import ReliabilityAlgorithm
from otak.reliability.events.problem import read_event
from otak.reliability.events.system import functions_of
from otak.reliability.final_result import calls_made
from otak.reliability.results import verification
from otak.reliability.results.result import AKResult, content_of, kriging_model, make_result
from otak.reliability.sampling.population import Population
from otak.reliability.surrogates.interface import Complement
from otak.reliability.target import ReliabilityTarget


class AKAlgorithm(ReliabilityAlgorithm):
    """An algorithm whose aim is a probability. ``method`` names its sampler."""

    _aim_class = Probability

    def __init__(
        self,
        method: str,
        event: Any,
        n_DoE: Any,
        sim_budget: Any,
        basis: Any,
        cov_model: Any,
        criterion: Any,
        verbose: Any,
    ) -> None:
        problem, space = read_event(event)
        super().__init__(ReliabilityTarget(problem, method, Probability()), space, verbose)
        self._checks_done = 0
        self._loop.configure(
            initial_size=None if n_DoE is None else as_count(n_DoE, "n_DoE", 2, MAX_DESIGN_SIZE),
            sim_budget=None if sim_budget is None else as_count(sim_budget, "sim_budget", 0),
            least_u=None if criterion is None else as_positive(criterion, "The criterion on U"),
        )
        if basis is not None or cov_model is not None:
            self.setSurrogate(Kriging(cov_model, basis))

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
        self._loop.require_model()
        final, analysis, target = self._final_result(), self._analysis, self._target
        result = cast(AKResult, final.result)
        before = content_of(result)
        progress = analysis.progress
        # A check is saved before it starts. An interrupted call, or a script that is run again, takes it up.
        checks = progress.checks[: self._checks_done + 1]
        if len(checks) == self._checks_done or len(checks[-1].u) != count:
            with own_threads():
                rarer = Complement(before.surrogate) if before.outcome.bounds.is_complement else before.surrogate
                (check,) = verification.plan([rarer], np.ones(1), count, analysis.rng(7, len(analysis.ledger)))
            checks = (*checks[: self._checks_done], check)
            analysis.progress = replace(progress, checks=checks)
        rows = self._evaluated(analysis.space.locate(checks[-1].u).physical)
        self._checks_done += 1
        states = before.surrogate.states(target.as_learnt(analysis).ledger, rows)
        verdict = checks[-1].judge(before.outcome, states, self.getSurrogateTolerance())
        outcome = replace(verdict.outcome, **calls_made(target.as_learnt(analysis), target.problem))
        metamodels = functions_of(outcome.system, result.getEvent())
        analysis.result = replace(
            final, result=make_result(AKResult, outcome, analysis.space, target.problem, metamodels)
        )
        if analysis.stop_reason is not None:
            analysis.stop_reason = verdict.outcome.reason
        if verdict.warning:
            warnings.warn(f"{target.method}: {verdict.warning}.", RuntimeWarning, stacklevel=2)
        return ot.ProbabilitySimulationResult(self.getEvent(), verdict.probability, verdict.variance, count, 1)

    def load(self, study: ot.Study, label: str) -> None:
        super().load(study, label)
        checks = self._analysis.progress.checks if self._analysis.progress else ()
        self._checks_done = len(checks) - bool(checks and self._analysis.ledger.pending())

    def compute_proba(self) -> None:
        """Alias of :meth:`run`."""
        self.run()

    def getFailureProbability(self) -> float:
        """Alias of ``getResult().getProbabilityEstimate()``."""
        return float(self.getResult().getProbabilityEstimate())

    def getCoefficientOfVariation(self) -> float:
        """Alias of ``getResult().getCoefficientOfVariation()``."""
        return float(self.getResult().getCoefficientOfVariation())

    def getSimBudget(self) -> int:
        """Alias of ``getResult().getCallsNumber()``."""
        return self.getResult().getCallsNumber()

    def getDoE(self) -> list[ot.Sample]:
        """Return ``[inputs, outputs]`` of the result."""
        result = self.getResult()
        return [result.getInputSample(), result.getOutputSample()]

    def getKrigingModel(self) -> ot.KrigingResult:
        """Return the Kriging model from physical inputs to the physical output.

        Its metamodel is always the one that gave the probability. A ``KrigingResult`` cannot express
        other coordinates or an output warp, so if otak chose either, its covariance model and
        conditional moments are those of the best model without them, on the same runs.
        """
        return kriging_model(self.getResult())

    def _simulation_sample(self) -> ot.Sample:
        simulated, space = self._final_result().simulated, self._analysis.space
        blocks = [u for u, _ in simulated.blocks()] if isinstance(simulated, Population) else [simulated]
        return as_sample(np.vstack([space.locate(u).physical for u in blocks]), space.names)
