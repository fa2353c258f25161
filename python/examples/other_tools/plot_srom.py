"""
Thirty weighted points in place of a distribution
=================================================

When a model can run at only a few points, :class:`otak.SROM` gives those points the probabilities that best
imitate the input distribution.
"""

import numpy as np
import openturns as ot
import openturns.viewer as otv

import otak

ot.RandomGenerator.SetSeed(0)
marginals = [ot.Gamma(3.0, 1.0), ot.Normal(0.0, 2.0)]
distribution = otak.Nataf(marginals, [[1.0, 0.5], [0.5, 1.0]]).getDistribution()
points = distribution.getSample(30)

# %%
# The third error weight, zero by default, asks for the correlation too.
srom = otak.SROM(points, distribution, error_weights=(1.0, 0.2, 0.2))
srom.run()
print("Errors on the CDFs, the moments and the correlation")
print("  equal probabilities:  ", np.round(srom.getErrors([1 / 30] * 30), 4))
print("  optimal probabilities:", np.round(srom.getErrors(), 4))

# %%
# The result is a discrete distribution.
reduced = srom.getDistribution()
graph = marginals[0].drawCDF(0.0, 10.0)
graph.add(ot.FiniteDiscreteDistribution(points[:, 0]).drawCDF(0.0, 10.0))
graph.add(reduced.getMarginal(0).drawCDF(0.0, 10.0))
graph.setLegends(["target", "equal probabilities", "SROM"])
graph.setColors(["black", "orange", "blue"])
graph.setLegendPosition("lower right")
graph.setTitle("First marginal")
view = otv.View(graph)

# %%
# To carry it through a model, weight the outputs at the points. Here the exact mean is 3 + 4 = 7.
outputs = ot.SymbolicFunction(["a", "b"], ["a + b^2"])(points)
print(f"Mean with equal probabilities: {outputs.computeMean()[0]:.2f}")
print(f"Mean with optimal ones:        {srom.getWeights().dot(outputs.asPoint()):.2f}")

otv.View.ShowAll()
