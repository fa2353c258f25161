"""
The lightest beam that is safe enough
=====================================

A cantilever carries two random loads. Its width and depth are to be chosen so that it yields, and sags too far, each
with a probability of 1e-3 at most. The simulator returns the stress and the sag in one run.
"""

import numpy as np
import openturns as ot
from openturns.viewer import View

import otak

LENGTH = 2.5  # m


def stress_and_sag(x):
    width, depth, strength, modulus, sideways, down = x
    stress = 6 * LENGTH * (down / depth + sideways / width) / (width * depth)
    sag = 4 * LENGTH**3 * np.hypot(down / depth**2, sideways / width**2) / (modulus * width * depth)
    return [stress / strength, sag]


# %%
# The law gives the simulator's inputs for a design. The sizes scatter by 1 % about those on the drawing.
def law(design):
    sizes = [ot.Normal(size, 0.01 * size) for size in design]
    materials = [ot.LogNormalMuSigma(mean, 0.05 * mean).getDistribution() for mean in (275e6, 200e9)]
    return ot.JointDistribution([*sizes, *materials, ot.Normal(2200, 450), ot.Normal(4400, 450)])


problem = ot.OptimizationProblem(ot.SymbolicFunction(["width", "depth"], [f"7850 * {LENGTH} * width * depth"]))
problem.setBounds(ot.Interval([0.04, 0.06], [0.12, 0.16]))

simulator = ot.PythonFunction(6, 2, stress_and_sag)
simulator.setOutputDescription(["utilisation", "sag"])
outputs = ot.CompositeRandomVector(simulator, ot.RandomVector(law([0.08, 0.1])))
events = [ot.ThresholdEvent(outputs.getMarginal(k), ot.Greater(), limit) for k, limit in enumerate([1.0, 0.055])]

ot.RandomGenerator.SetSeed(0)
algorithm = otak.AK_DesignAlgorithm(problem, law, events, [1e-3, 1e-3])
algorithm.run()
result = algorithm.getResult()
print(result)

# %%
view = View(result.drawFeasibleSet())

# %%
view = View(result.drawOptimalValueHistory())
