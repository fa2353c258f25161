"""
Exceedance and fragility curves
===============================

The drift of a frame in an earthquake, over its capacity. Each curve comes from one design.
"""

import numpy as np
import openturns as ot
import openturns.viewer as otv

import otak

ot.RandomGenerator.SetSeed(0)
names = ["pga", "record", "stiffness", "capacity"]
distribution = ot.JointDistribution([ot.LogNormal(-2.0, 0.5), *(ot.LogNormal(0.0, s) for s in (0.3, 0.15, 0.2))])
distribution.setDescription(names)
model = ot.SymbolicFunction(names, ["1.6 * pga^1.2 * record / (stiffness^0.6 * capacity)"])
model.setOutputDescription(["usage"])
collapse = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(distribution)), ot.Greater(), 1.0)

# %%
# The values stand in for the event's threshold.
exceedance = otak.AK_CurveAlgorithm(collapse, [0.4, 0.7, 1.0, 1.5, 2.0])
exceedance.run()
print(exceedance.getResult())
view = otv.View(exceedance.getResult().draw())

# %%
# With ``given``, they are values of that input: here the peak ground acceleration.
fragility = otak.AK_CurveAlgorithm(collapse, np.linspace(0.2, 1.0, 9), given="pga")
fragility.run()
print(fragility.getResult())
view = otv.View(fragility.getResult().draw())
