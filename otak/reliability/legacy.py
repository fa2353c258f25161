"""The methods of otak 0.1, as thin aliases."""

from __future__ import annotations

import numpy as np
import openturns as ot

from otak._arguments import as_sample
from otak.kriging import export, selection
from otak.kriging.selection import PHYSICAL, Recipe
from otak.reliability.algorithm import AKAlgorithm
from otak.reliability.population import Population


class LegacyAlgorithm(AKAlgorithm):
    """The 0.1 methods that all three algorithms have."""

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
        result = self.getResult()
        fit, *others = result._content.belief.fits
        if others:
            raise ValueError("A system has one surrogate per component: use getResult().getMetaModel().")
        if fit.coordinates != PHYSICAL or fit.warp.name != "none":
            X, y = np.array(result.getInputSample()), np.ravel(result.getOutputSample())
            recipe = Recipe(noise=fit.process.noise_variance or None)
            fit = selection.update(
                recipe, selection.prepare(recipe, {PHYSICAL: X[np.isfinite(y)]}, y[np.isfinite(y)])
            ).best
        kriging = export.kriging_result(fit.process)
        kriging.setMetaModel(result.getMetaModel())
        return kriging

    def _simulation_sample(self) -> ot.Sample:
        self.getResult()
        simulated = self._simulated
        blocks = [u for u, _ in simulated.blocks()] if isinstance(simulated, Population) else [simulated]
        return as_sample(np.vstack([self._space.locate(u).physical for u in blocks]), self._space.names)


class LegacyMonteCarlo(LegacyAlgorithm):
    def getMonteCarloSamples(self) -> ot.Sample:
        """Return the whole population, in physical units."""
        return self._simulation_sample()


class LegacyImportance(LegacyAlgorithm):
    def getIS_Samples(self) -> ot.Sample:
        """Return the whole importance sample, in physical units."""
        return self._simulation_sample()


class LegacySubset(LegacyAlgorithm):
    def getEventSamples(self) -> ot.Sample:
        """Return failing points of the last simulation, in physical units."""
        return self._simulation_sample()
