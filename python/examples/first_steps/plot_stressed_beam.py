"""
Stressed beam: in place of Monte Carlo
======================================

A bar fails when its stress passes its strength. The event is built once, and serves both runs.
"""

import openturns as ot
import openturns.viewer as otv
from openturns.usecases import stressed_beam

import otak

ot.RandomGenerator.SetSeed(0)
beam = stressed_beam.AxialStressedBeam()
margin = ot.CompositeRandomVector(beam.model, ot.RandomVector(beam.distribution))
event = ot.ThresholdEvent(margin, ot.Less(), 0.0)

# %%
# Plain OpenTURNS, to a coefficient of variation of 5 %:
plain = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
plain.setBlockSize(100)
plain.setMaximumOuterSampling(10_000)
plain.setMaximumCoefficientOfVariation(0.05)
plain.run()
print(f"Pf = {plain.getResult().getProbabilityEstimate():.4f} for {beam.model.getEvaluationCallsNumber()} calls")

# %%
# AK-MCS, to the same precision:
algorithm = otak.AK_MCSAlgorithm(event)
algorithm.run()
result = algorithm.getResult()
print(result)

# %%
view = otv.View(result.drawLimitState())
