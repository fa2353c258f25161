"""
Sizing a shallow truss in OpenSeesPy
====================================

A shallow roof truss flattens under snow, which raises its forces: the analysis follows large displacements. The areas
of its rafters, ties and post are to be chosen for the least weight, so that any member yields with a probability of
1e-4 at most, and the ridge sags by over 60 mm with one of 1e-2.

This needs ``pip install openseespy``, and on Debian libblas3, liblapack3 and libgfortran5. The manual's build does not
run it: its figures are in :doc:`/benchmarks`.

.. image:: /figures/solver_opensees_design.png
"""

# sphinx_gallery_thumbnail_path = "figures/solver_opensees_design.png"

import numpy as np
import openseespy.opensees as ops
import openturns as ot
from openturns.viewer import View

import otak

NODES = np.array([[0, 0], [12, 0], [6, 1.0], [6, 0.25]])  # m: the supports, the ridge, the foot of the post
BARS, GROUPS = [(0, 2), (1, 2), (0, 3), (1, 3), (2, 3)], [0, 0, 1, 1, 2]
LENGTHS = [np.linalg.norm(NODES[first] - NODES[second]) for first, second in BARS]


def utilisations_and_sag(x):
    areas, (modulus, strength, snow, wind) = np.take(x, GROUPS) * 1e-4, x[3:]
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 2)
    for tag, place in enumerate(NODES.tolist()):
        ops.node(tag, *place)
    ops.fix(0, 1, 1)
    ops.fix(1, 0, 1)
    ops.uniaxialMaterial("Elastic", 1, modulus)
    for tag, (ends, area) in enumerate(zip(BARS, areas, strict=True)):
        ops.element("corotTruss", tag, *ends, area, 1)
    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)
    ops.load(2, wind, -snow)
    ops.system("FullGeneral")
    ops.numberer("Plain")
    ops.constraints("Plain")
    ops.test("NormDispIncr", 1e-10, 30)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 0.2)
    ops.analysis("Static")
    if ops.analyze(5) != 0:
        return [np.nan] * 6
    forces = np.array([ops.basicForce(tag)[0] for tag in range(len(BARS))])
    return [*(np.abs(forces) / areas / strength), -ops.nodeDisp(2, 2)]


def lognormal(mean, variation):
    return ot.LogNormalMuSigma(mean, mean * variation).getDistribution()


def law(design):
    loads = [ot.GumbelMuSigma(30, 6).getDistribution(), ot.Normal(0, 8)]  # kN
    return ot.JointDistribution(
        [*(lognormal(a, 0.03) for a in design), lognormal(2.1e8, 0.04), lognormal(3e5, 0.07), *loads]
    )


weight = ot.PythonFunction(3, 1, lambda design: [0.785 * np.dot(LENGTHS, np.take(design, GROUPS))])  # kg, from cm²
weight.setInputDescription(["rafters", "ties", "post"])
problem = ot.OptimizationProblem(weight)
problem.setBounds(ot.Interval([8, 8, 0.5], [40, 40, 5]))

simulator = ot.PythonFunction(7, 6, lambda x: utilisations_and_sag(list(x)))
outputs = ot.CompositeRandomVector(simulator, ot.RandomVector(law([20, 20, 2])))
yielding = ot.UnionEvent([ot.ThresholdEvent(outputs.getMarginal(k), ot.Greater(), 1.0) for k in range(len(BARS))])
sagging = ot.ThresholdEvent(outputs.getMarginal(5), ot.Greater(), 0.06)
yielding.setName("yielding")
sagging.setName("sagging")

ot.RandomGenerator.SetSeed(0)
algorithm = otak.AK_DesignAlgorithm(problem, law, [yielding, sagging], [1e-4, 1e-2])
algorithm.run()
print(algorithm.getResult())
view = View(algorithm.getResult().drawOptimalValueHistory())

# %%
# Two hundred more runs check both probabilities, whether or not the surrogate is right.
for check in algorithm.verify(200):
    print(f"{check.getProbabilityEstimate():.3g} ± {1.96 * np.sqrt(check.getVarianceEstimate()):.2g}")
