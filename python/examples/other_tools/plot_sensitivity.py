"""
Sobol' indices from a surrogate, at no model call
=================================================

:class:`otak.GaussianMixtureSensitivity` takes any sample of inputs and outputs. Here a Kriging model, fitted
to 40 runs of a cantilever beam, supplies thousands of points for free.
"""

import numpy as np
import openturns as ot
import openturns.viewer as otv

import otak

ot.RandomGenerator.SetSeed(0)
names = ["load", "length", "stiffness"]
model = ot.SymbolicFunction(names, ["load * length^3 / (3 * stiffness)"])
distribution = ot.JointDistribution(
    [
        ot.LogNormalMuSigma(300.0, 60.0).getDistribution(),
        ot.Uniform(2.3, 2.7),
        ot.LogNormalMuSigma(1e4, 1e3).getDistribution(),
    ]
)
distribution.setDescription(names)

design = ot.LHSExperiment(distribution, 40).generate()
metamodel = otak.Kriging().fit(design, model(design)).getMetaModel()

# %%
# Draw a fresh sample from the input distribution: a design, above all an adaptive one, is too small and may
# not follow it.
X = distribution.getSample(4000)
Y = metamodel(X)
Y.setDescription(["deflection"])
analysis = otak.GaussianMixtureSensitivity(X, Y)
print("First order:", np.round(analysis.getFirstOrderIndices(), 2))
print("Total:      ", np.round(analysis.getTotalOrderIndices(), 2))
print(f"Length and stiffness together: {analysis.getGroupIndex(['length', 'stiffness']):.2f}")
print("Model calls:", model.getEvaluationCallsNumber())

# %%
view = otv.View(analysis.draw())
otv.View.ShowAll()
