"""
Inputs with given Pearson correlations
======================================

Two lognormal loads have a measured Pearson correlation of 0.6. Putting that number into a normal copula
gives them a weaker one, and too low a failure probability. :class:`otak.Nataf` converts it first.
"""

import numpy as np
import openturns as ot
import openturns.viewer as otv

import otak

ot.RandomGenerator.SetSeed(0)
wind = ot.LogNormalMuSigma(10.0, 10.0).getDistribution()
wind.setDescription(["wind"])
wave = ot.LogNormalMuSigma(10.0, 12.0).getDistribution()
wave.setDescription(["wave"])
correlation = ot.CorrelationMatrix([[1.0, 0.6], [0.6, 1.0]])

nataf = otak.Nataf([wind, wave], correlation)
print(f"Copula correlation: {nataf.getCopulaCorrelation()[0, 1]:.3f}")

# %%
# Compare the two joint distributions. The structure fails when both loads exceed 40.
unconverted = ot.JointDistribution([wind, wave], ot.NormalCopula(correlation))
for name, joint in ("Nataf", nataf.getDistribution()), ("unconverted", unconverted):
    loads = np.array(joint.getSample(1_000_000))
    probability = np.mean(loads.min(axis=1) > 40)
    print(f"{name:>11}: correlation {np.corrcoef(loads.T)[0, 1]:.2f}, failure probability {probability:.1e}")

# %%
# The transformation takes physical points to independent standard normal ones.
physical = nataf.getDistribution().getSample(1000)
standard = nataf.getTransformation()(physical)
grid = ot.GridLayout(1, 2)
panels = [("Physical space", "wind", "wave", physical), ("Standard space", "u1", "u2", standard)]
for column, (title, x_title, y_title, sample) in enumerate(panels):
    graph = ot.Graph(title, x_title, y_title)
    graph.add(ot.Cloud(sample))
    grid.setGraph(0, column, graph)
view = otv.View(grid, figure_kw={"figsize": (9, 4), "layout": "constrained"})

# %%
# Skewed marginals cannot reach every correlation.
try:
    otak.Nataf([wind, wave], [[1.0, -0.6], [-0.6, 1.0]])
except ValueError as error:
    print(error)

otv.View.ShowAll()
