"""
Cantilever beam: in place of FORM and importance sampling
=========================================================

The tip of a beam must not sink by more than 30 cm. Its four inputs are dependent, and range from
1e-7 to 1e11 in SI units.
"""

import openturns as ot
import openturns.viewer as otv
from openturns.usecases import cantilever_beam

import otak

ot.RandomGenerator.SetSeed(0)
beam = cantilever_beam.CantileverBeam()
deflection = ot.CompositeRandomVector(beam.model, ot.RandomVector(beam.distribution))
event = ot.ThresholdEvent(deflection, ot.Greater(), 0.30)

# %%
# Plain OpenTURNS: FORM, then importance sampling about its design point.
solver = ot.Cobyla()
solver.setStartingPoint(beam.distribution.getMean())
form = ot.FORM(solver, event)
form.run()
plain = ot.PostAnalyticalImportanceSampling(form.getResult())
plain.setMaximumOuterSampling(100_000)
plain.setMaximumCoefficientOfVariation(0.02)
plain.run()
print(f"Pf = {plain.getResult().getProbabilityEstimate():.3e} for {beam.model.getEvaluationCallsNumber()} calls")

# %%
# AK-IS:
algorithm = otak.AK_ISAlgorithm(event)
algorithm.run()
result = algorithm.getResult()
print(result)

# %%
# What drives the failure costs no further call.
print(result.getDesignPoints())
view = otv.View(result.drawImportanceFactors())
