"""
Line overloads in pandapower
============================

The CIGRE medium-voltage network, with its solar plants and wind turbine, under uncertain demand and weather. It fails
if any of its 15 lines is loaded beyond its rating. The simulator is an AC power flow, and returns every line's loading.

This needs ``pip install pandapower``. The manual's build does not
run it: its figures are in :doc:`/benchmarks`.

.. image:: /figures/solver_pandapower_grid.png
"""

# sphinx_gallery_thumbnail_path = "figures/solver_pandapower_grid.png"

import numpy as np
import openturns as ot
import pandapower
import pandapower.networks
from openturns.viewer import View

import otak

net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
net.line["max_i_ka"] *= [0.9, 0.9, 0.42, 0.35, 0.2, 0.3, 0.38, 0.24, 0.2, 0.48, 0.2, 0.2, 1, 1, 1]  # ageing cables
rated_load, rated_power = net.load[["p_mw", "q_mvar"]].copy(), net.sgen["p_mw"].copy()
buses = sorted(set(net.load["bus"]) - {1, 12})  # those two hang on the transformers, past no line


def loadings(x):
    demand, sun, wind = dict(zip(buses, x[:-2], strict=True)), x[-2], x[-1]
    net.load[["p_mw", "q_mvar"]] = rated_load.mul(net.load["bus"].map(demand).fillna(1.0), axis=0)
    net.sgen["p_mw"] = rated_power * np.where(net.sgen["type"] == "PV", sun, wind)
    pandapower.runpp(net, numba=False)
    return net.res_line["loading_percent"].to_numpy()


demands = [ot.LogNormalMuSigma(0.8, 0.2).getDistribution()] * len(buses)
distribution = ot.JointDistribution([*demands, ot.Beta(2, 2, 0, 1), ot.Beta(1.5, 3, 0, 1)])
distribution.setDescription([*(f"demand {bus}" for bus in buses), "sun", "wind"])
simulator = ot.PythonFunction(distribution.getDimension(), len(net.line), lambda x: loadings(list(x)))
simulator.setOutputDescription(list(net.line["name"]))
names = [f"line{k}" for k in range(len(net.line))]
worst = ot.ComposedFunction(ot.SymbolicFunction(names, [f"max({', '.join(names)})"]), simulator)
event = ot.ThresholdEvent(ot.CompositeRandomVector(worst, ot.RandomVector(distribution)), ot.Greater(), 100.0)

ot.RandomGenerator.SetSeed(0)
algorithm = otak.AK_SSAlgorithm(event)
algorithm.run()
print(algorithm.getResult())
print(algorithm.getResult().getOutputShares())
view = View(algorithm.getResult().drawOutputShares())

# %%
# A few minutes of plain Monte Carlo check the result.
SIZE = 8_000
share = np.mean(np.max(simulator(distribution.getSample(SIZE)), axis=1) > 100)
print(f"Monte Carlo, {SIZE} runs: {share:.4g} ± {1.96 * np.sqrt(share / SIZE):.2g}")
