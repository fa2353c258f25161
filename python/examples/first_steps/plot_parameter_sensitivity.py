"""
Which mean or scatter to work on
================================

The derivatives of Pf by the parameters of the inputs cost no model call. Here a normal load acts on a normal
resistance, so they have a closed form.
"""

import numpy as np
import openturns as ot
import openturns.viewer as otv

import otak

ot.RandomGenerator.SetSeed(0)
distribution = ot.JointDistribution([ot.Normal(20, 2), ot.Normal(10, 2.5)])
distribution.setDescription(["resistance", "load"])
margin = ot.CompositeRandomVector(ot.SymbolicFunction(["r", "s"], ["r - s"]), ot.RandomVector(distribution))

algorithm = otak.AK_SSAlgorithm(ot.ThresholdEvent(margin, ot.Less(), 0.0))
algorithm.run()
result = algorithm.getResult()
print(result.getEventProbabilitySensitivity())
view = otv.View(result.drawEventProbabilitySensitivity()[0])

spread = np.hypot(2, 2.5)
print(f"Exact, by the mean load: {ot.Normal().computePDF(10 / spread) / spread:.3g}")
