"""AK-MCS, AK-IS and AK-SS: their constructors."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import as_count, as_positive
from otak.reliability.probability_algorithm import AKAlgorithm
from otak.reliability.sampling.estimator import MAX_SAMPLE_SIZE
from otak.storage.registry import saved_as

_MAX_LEVEL_SIZE = 1_000_000


@saved_as("AK-MCS")
class AK_MCSAlgorithm(AKAlgorithm):
    """Adaptive Kriging with Monte Carlo simulation (Echard, Gayton and Lemaire 2011).

    It suits probabilities down to about 1e-4. Every argument after ``event`` may be left to otak.

    Parameters
    ----------
    event : ot.ThresholdEvent, ot.UnionEvent, ot.IntersectionEvent or ot.DomainEvent
    n_MC : int, optional
        The size of the population. By default it grows until the target coefficient of variation is met.
    n_DoE : int, optional
        The size of the initial design.
    sim_budget : int, optional
        The most calls allowed after it. :meth:`setMaximumCallsNumber` replaces this limit.
    basis : ot.Basis, optional
        The trend, on the physical inputs.
    cov_model : ot.CovarianceModel, optional
        The covariance model, on the physical inputs.
    u_criterion : float, optional
        Stop on the classical rule alone, min U ≥ this value.
    verbose : bool
        Print the calls, the probability and its interval at each iteration.
    """

    def __init__(
        self,
        event: Any,
        n_MC: int | None = None,
        n_DoE: int | None = None,
        sim_budget: int | None = None,
        basis: ot.Basis | None = None,
        cov_model: ot.CovarianceModel | None = None,
        u_criterion: float | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__("AK-MCS", event, n_DoE, sim_budget, basis, cov_model, u_criterion, verbose)
        if n_MC is not None:
            self._loop.configure(sample_size=as_count(n_MC, "n_MC", 2, MAX_SAMPLE_SIZE))

    def getMonteCarloSamples(self) -> ot.Sample:
        """Return the whole population, in physical units."""
        return self._simulation_sample()


@saved_as("AK-IS")
class AK_ISAlgorithm(AKAlgorithm):
    """Adaptive Kriging with importance sampling about the design points (Echard et al. 2013).

    Parameters
    ----------
    event, n_DoE, sim_budget, basis, cov_model, u_criterion, verbose
        As in :class:`AK_MCSAlgorithm`.
    n_IS : int, optional
        The size of the importance sample. By default it grows until the target coefficient of variation is met.
    FORM_solver : ot.OptimizationAlgorithm, optional
        Run FORM on the true model first; its calls are counted, and the surrogate learns from them.
        By default, design points are sought on the surrogate alone, which takes fewer calls.
    """

    def __init__(
        self,
        event: Any,
        n_IS: int | None = None,
        n_DoE: int | None = None,
        sim_budget: int | None = None,
        basis: ot.Basis | None = None,
        cov_model: ot.CovarianceModel | None = None,
        FORM_solver: ot.OptimizationAlgorithm | None = None,
        u_criterion: float | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__("AK-IS", event, n_DoE, sim_budget, basis, cov_model, u_criterion, verbose)
        if n_IS is not None:
            self._loop.configure(sample_size=as_count(n_IS, "n_IS", 2, MAX_SAMPLE_SIZE))
        if FORM_solver is not None:
            self._loop.configure(form_solver=self._checked(FORM_solver))

    def _checked(self, solver: Any) -> ot.OptimizationAlgorithm:
        if not isinstance(solver, ot.OptimizationAlgorithm | ot.OptimizationAlgorithmImplementation):
            raise TypeError(
                f"FORM_solver must be an ot.OptimizationAlgorithm, such as ot.AbdoRackwitz(); got {solver!r}."
            )
        if len(self._target.problem.system.components) > 1 or not self._analysis.space.distribution.isContinuous():
            raise ValueError("FORM needs a single threshold event and continuous inputs: leave FORM_solver out.")
        if solver.getStartingPoint().getDimension() not in (0, self._analysis.space.dimension):
            raise ValueError(f"The starting point of FORM_solver must have dimension {self._analysis.space.dimension}.")
        return ot.OptimizationAlgorithm(solver)

    def getIS_Samples(self) -> ot.Sample:
        """Return the whole importance sample, in physical units."""
        return self._simulation_sample()


@saved_as("AK-SS")
class AK_SSAlgorithm(AKAlgorithm):
    """Adaptive Kriging with subset simulation (Huang, Chen and Zhu 2016), learning on the deep levels.

    It is the one to take in doubt: it suits any probability down to 1e-9, and any shape of failure domain.

    Parameters
    ----------
    event, n_DoE, sim_budget, basis, cov_model, verbose
        As in :class:`AK_MCSAlgorithm`.
    n_SS : int, optional
        Points per level; 2,000 by default. The final estimate takes as many as its precision needs.
    proposal_range : float, optional
        The width of the chains' proposal, as in ``ot.SubsetSampling``. By default they tune it.
    target_proba : float, optional
        The conditional probability per level; 0.1 by default.
    cv_target : float, optional
        The target coefficient of variation.
    criterion : float, optional
        Stop on the classical rule alone, min U ≥ this value.
    """

    def __init__(
        self,
        event: Any,
        n_SS: int | None = None,
        n_DoE: int | None = None,
        sim_budget: int | None = None,
        basis: ot.Basis | None = None,
        cov_model: ot.CovarianceModel | None = None,
        proposal_range: float | None = None,
        target_proba: float | None = None,
        cv_target: float | None = None,
        criterion: float | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__("AK-SS", event, n_DoE, sim_budget, basis, cov_model, criterion, verbose)
        if n_SS is not None:
            self._loop.configure(level_size=as_count(n_SS, "n_SS", 20, _MAX_LEVEL_SIZE))
        if proposal_range is not None:
            # The standard deviation of a uniform proposal of that width.
            self._loop.configure(
                proposal_width=min(1.0, as_positive(proposal_range, "proposal_range") / np.sqrt(12).item())
            )
        if target_proba is not None:
            self._loop.configure(level_probability=as_positive(target_proba, "target_proba", below=1))
        if cv_target is not None:
            self.setMaximumCoefficientOfVariation(as_positive(cv_target, "cv_target"))

    def getEventSamples(self) -> ot.Sample:
        """Return failing points of the last simulation, in physical units."""
        return self._simulation_sample()
