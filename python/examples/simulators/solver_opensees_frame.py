"""
A yielding frame in OpenSeesPy
==============================

A steel frame of three storeys is pushed sideways until its members yield. It fails if any storey drifts by more than
2 %. The simulator returns the three drifts, and a formula takes the worst.

This needs ``pip install openseespy``, and on Debian libblas3, liblapack3 and libgfortran5. The manual's build does not
run it: its figures are in :doc:`/benchmarks`.

.. image:: /figures/solver_opensees_frame.png
"""

# sphinx_gallery_thumbnail_path = "figures/solver_opensees_frame.png"

import numpy as np
import openseespy.opensees as ops
import openturns as ot
from openturns.viewer import View

import otak

STOREYS, HEIGHT, SPAN = 3, 3.5, 6.0  # m
WEIGHT = 250.0  # kN on each joint
STEPS = 8


def drifts(x):
    modulus, beam_moment, column_moments, loads = x[0], x[1], x[2:5], x[5:8]
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    for floor in range(STOREYS + 1):
        for side in (0, 1):
            ops.node(10 * floor + side + 1, side * SPAN, floor * HEIGHT)
    ops.fixY(0.0, 1, 1, 1)
    ops.geomTransf("PDelta", 1)
    ops.uniaxialMaterial("Elastic", 100, modulus * 0.012)

    def member(first, second, inertia, moment):
        tag = len(ops.getEleTags()) + 1
        ops.uniaxialMaterial("Steel01", tag, moment, modulus * inertia, 0.05)
        ops.section("Aggregator", tag, 100, "P", tag, "Mz")
        ops.beamIntegration("Lobatto", tag, tag, 4)
        ops.element("forceBeamColumn", tag, first, second, 1, tag)

    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)
    for storey, inertia in enumerate([3.1e-4, 2.5e-4, 1.4e-4]):
        below, above = 10 * storey + 1, 10 * storey + 11
        for side in (0, 1):
            member(below + side, above + side, inertia, column_moments[storey])
            ops.load(above + side, loads[storey] / 2, -WEIGHT, 0.0)
        member(above, above + 1, 4.8e-4, beam_moment)
    ops.system("BandGeneral")
    ops.numberer("RCM")
    ops.constraints("Plain")
    ops.test("NormDispIncr", 1e-9, 50)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 1 / STEPS)
    ops.analysis("Static")
    if ops.analyze(STEPS) != 0:
        return [np.nan] * STOREYS  # a failed run: otak keeps away from it, and widens the interval if it matters
    return np.diff([ops.nodeDisp(10 * floor + 1, 1) for floor in range(STOREYS + 1)]) / HEIGHT


def lognormal(mean, variation):
    return ot.LogNormalMuSigma(mean, mean * variation).getDistribution()


laws = {
    "E": lognormal(2.1e8, 0.05),
    "M beams": lognormal(520, 0.1),
    **{f"M storey {k + 1}": lognormal(mean, 0.1) for k, mean in enumerate([400, 300, 180])},
    **{f"load {k + 1}": ot.GumbelMuSigma(mean, 0.25 * mean).getDistribution() for k, mean in enumerate([65, 110, 140])},
}
distribution = ot.JointDistribution(list(laws.values()))
distribution.setDescription(list(laws))
simulator = ot.PythonFunction(8, STOREYS, lambda x: drifts(list(x)))
simulator.setOutputDescription([f"storey {k + 1}" for k in range(STOREYS)])
worst = ot.ComposedFunction(ot.SymbolicFunction(["a", "b", "c"], ["max(abs(a), abs(b), abs(c))"]), simulator)
event = ot.ThresholdEvent(ot.CompositeRandomVector(worst, ot.RandomVector(distribution)), ot.Greater(), 0.02)

ot.RandomGenerator.SetSeed(0)
algorithm = otak.AK_SSAlgorithm(event)
algorithm.run()
print(algorithm.getResult())
print(algorithm.getResult().getOutputShares())
view = View(algorithm.getResult().drawProbabilityHistory())

# %%
# This frame is quick enough for plain Monte Carlo to check the result.
SIZE = 100_000
share = np.mean(np.abs(simulator(distribution.getSample(SIZE))).max(axis=1) > 0.02)
print(f"Monte Carlo, {SIZE} runs: {share:.4g} ± {1.96 * np.sqrt(share / SIZE):.2g}")
