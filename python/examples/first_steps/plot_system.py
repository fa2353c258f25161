"""
Four failure modes, as one function and as a system
===================================================

A series system fails when any of its modes does. Written as one function it has kinks. Written as a
union it has four smooth components, and only the one that matters at a point is evaluated there.
"""

import openturns as ot
import openturns.viewer as otv

import otak

ot.RandomGenerator.SetSeed(0)
inputs = ot.RandomVector(ot.Normal(2))
modes = [
    "3 + 0.1*(x1 - x2)^2 - (x1 + x2)/sqrt(2)",
    "3 + 0.1*(x1 - x2)^2 + (x1 + x2)/sqrt(2)",
    "x1 - x2 + 6/sqrt(2)",
    "x2 - x1 + 6/sqrt(2)",
]


def failure(formula):
    margin = ot.CompositeRandomVector(ot.SymbolicFunction(["x1", "x2"], [formula]), inputs)
    return ot.ThresholdEvent(margin, ot.Less(), 0.0)


algorithm = otak.AK_SSAlgorithm(failure(f"min({', '.join(modes)})"))
algorithm.run()
print(algorithm.getResult())
view = otv.View(algorithm.getResult().drawLimitState())

# %%
algorithm = otak.AK_SSAlgorithm(ot.UnionEvent([failure(mode) for mode in modes]))
algorithm.run()
print(algorithm.getResult())
view = otv.View(algorithm.getResult().drawLimitState())
