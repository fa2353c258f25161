"""
A simulator's many outputs
==========================

A pipe corrodes for 60 years, and its pressure follows a cycle. The simulator returns the usage in every year, and the
pipe fails if any of them exceeds 1. otak learns the history and applies the maximum exactly.
"""

import numpy as np
import openturns as ot
import openturns.viewer as otv

import otak

years = np.arange(1, 61)


def usage(x):
    wall, rate, pressure, swing, strength = x
    load = pressure + swing * np.sin(years / 3)
    return 200 * load / (strength * (wall - rate * years**0.7))


ot.RandomGenerator.SetSeed(0)
distribution = ot.JointDistribution(
    [ot.Normal(10, 0.3), ot.Uniform(0.02, 0.12), ot.Normal(11, 0.8), ot.Normal(0, 1), ot.LogNormal(6.0, 0.06)]
)
distribution.setDescription(["wall", "rate", "pressure", "swing", "strength"])
simulator = ot.PythonFunction(5, len(years), usage)
simulator.setOutputDescription([f"year {year}" for year in years])
history = ot.CompositeRandomVector(simulator, ot.RandomVector(distribution))

# %%
# ``DerivedOutput`` says that this Python function is cheap. An ``ot.SymbolicFunction`` needs no such word.
peak = ot.PythonFunction(len(years), 1, func_sample=lambda Y: np.max(Y, axis=1, keepdims=True))
algorithm = otak.AK_SSAlgorithm(ot.ThresholdEvent(otak.DerivedOutput(peak, history), ot.Greater(), 1.0))
algorithm.run()
print(algorithm.getResult())
view = otv.View(algorithm.getResult().drawOutputShares())
