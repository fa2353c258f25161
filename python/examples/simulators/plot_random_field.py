"""
A random field in, a field out
==============================

A beam on two supports has a stiffness that varies at random along its span. A Karhunen-Loève expansion turns that field
into a few normal coefficients, the simulator returns the deflection at every node, and the beam fails if the largest is
too large. otak learns the whole deflected shape, and takes its maximum exactly.
"""

import numpy as np
import openturns as ot
from openturns.viewer import View

import otak

NODES = 41
mesh = ot.IntervalMesher([NODES - 1]).build(ot.Interval(0.0, 1.0))
places = np.ravel(mesh.getVertices())

expansion = ot.KarhunenLoeveP1Algorithm(mesh, ot.SquaredExponential([0.3], [0.2]), 1e-2)
expansion.run()
log_stiffness = ot.KarhunenLoeveLifting(expansion.getResult())
terms = log_stiffness.getInputDimension()
second_differences = (np.eye(NODES - 2, k=1) - 2 * np.eye(NODES - 2) + np.eye(NODES - 2, k=-1)) * (NODES - 1) ** 2


def deflection(x):
    *coefficients, load = x
    curvature = load * places * (1 - places) / 2 / np.exp(np.ravel(log_stiffness(coefficients)))
    return np.pad(np.linalg.solve(second_differences, -curvature[1:-1]), 1)[:, None]


inputs = ot.JointDistribution([ot.Normal()] * terms + [ot.GumbelMuSigma(1.0, 0.15).getDistribution()])
inputs.setDescription([*(f"mode {k + 1}" for k in range(terms)), "load"])
simulator = ot.PythonPointToFieldFunction(terms + 1, mesh, 1, deflection)

# %%
# The formula takes the field's values, vertex by vertex. An ``ot.FieldToPointFunction`` will do as well.
largest = ot.PythonFunction(NODES, 1, func_sample=lambda values: np.max(values, axis=1, keepdims=True))
sag = otak.DerivedOutput(largest, simulator, ot.RandomVector(inputs))

ot.RandomGenerator.SetSeed(0)
algorithm = otak.AK_SSAlgorithm(ot.ThresholdEvent(sag, ot.Greater(), 0.028))
algorithm.run()
result = algorithm.getResult()
print(result)

# %%
# The stiffness at the design point is the likeliest way for the beam to fail.
graph = ot.Field(mesh, log_stiffness(result.getDesignPoints()[0][:terms])).drawMarginal(0)
graph.setTitle("The logarithm of the stiffness at the design point")
graph.setXTitle("place along the span")
view = View(graph)
