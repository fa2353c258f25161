"""
The capacity for a given probability
====================================

How high must the dyke be for the river to pass it once in 10,000 years? That is a quantile of the water level.
"""

import openturns as ot
from openturns.usecases.flood_model import FloodModel
from openturns.viewer import View

import otak

ot.RandomGenerator.SetSeed(0)
flood = FloodModel()
formula = "Zv + (Q / (Ks * B * sqrt((Zm - Zv) / L)))^0.6"
model = ot.SymbolicFunction(["Q", "Ks", "Zv", "Zm", "B", "L"], [formula])
inputs = ot.JointDistribution([flood.Q, ot.TruncatedNormal(30, 7.5, 15, 60), flood.Zv, flood.Zm, flood.B, flood.L])
level = ot.CompositeRandomVector(model, ot.RandomVector(inputs))

algorithm = otak.AK_QuantileAlgorithm(level, 1 - 1e-4)
algorithm.run()
print(algorithm.getResult())

# %%
# This model is a formula, so a large sample can check it.
print(f"From 500,000 runs: {level.getSample(500_000).computeQuantile(1 - 1e-4)[0]:.4g}")

# %%
# The result also tells what drives the river to that level.
view = View(algorithm.getResult().drawImportanceFactors())
