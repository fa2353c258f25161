"""
Flood model: in place of subset simulation
==========================================

A river overflows its dyke when the output ``S`` is positive.
"""

import openturns as ot
import openturns.viewer as otv
from openturns.usecases import flood_model

import otak

ot.RandomGenerator.SetSeed(0)
flood = flood_model.FloodModel()
overflow = flood.model.getMarginal(1)
event = ot.ThresholdEvent(ot.CompositeRandomVector(overflow, ot.RandomVector(flood.distribution)), ot.Greater(), 0.0)

# %%
# Plain OpenTURNS:
plain = ot.SubsetSampling(event)
plain.run()
print(f"Pf = {plain.getResult().getProbabilityEstimate():.3e} for {overflow.getEvaluationCallsNumber()} calls")

# %%
# AK-SS:
algorithm = otak.AK_SSAlgorithm(event)
algorithm.run()
result = algorithm.getResult()
print(result)

# %%
view = otv.View(result.drawProbabilityHistory())

# %%
view = otv.View(result.drawValidation())
