"""
A global surrogate, and a minimum
=================================

The loop that learns a limit state also fits a function everywhere, or minimises it. This function is
flat but for one corner.
"""

import numpy as np
import openturns as ot
import openturns.viewer as otv

import otak

model = ot.SymbolicFunction(["x1", "x2"], ["x1 * exp(-x1^2 - x2^2)"])
bounds = ot.Interval([-2.0, -2.0], [6.0, 6.0])

fit = otak.AdaptiveKriging(bounds, model, learning_function=otak.MMSEw(), random_state=0)
fit.setTargetAccuracy(0.01)
fit.run(100, initial_nsamples=20)
print(f"{len(fit.samples)} calls: {fit.getStopReason()}")
print(fit.surrogate)

graph = fit.surrogate.getMetaModel().draw(bounds.getLowerBound(), bounds.getUpperBound(), [60, 60])
contour = graph.getDrawable(0)
contour.setLevels([-0.4, -0.3, -0.2, -0.1, -0.02, 0.02, 0.1, 0.2, 0.3, 0.4])
graph.setDrawable(0, contour)
points = ot.Cloud(fit.samples)
points.setColor("black")
graph.add(points)
graph.setTitle("The surrogate, and where it asked")
view = otv.View(graph)

# %%
# Expected improvement can start from the same runs. The exact minimum is −0.4289, at (−0.707, 0).
search = otak.AdaptiveKriging(bounds, model, learning_function=otak.ExpectedImprovement(1e-4), random_state=0)
search.setInitialDesign(fit.samples, fit.qoi)
search.run(120)
best = np.argmin(search.qoi)
print(f"{search.qoi[best]:.4f} at {search.samples[best].round(3)}, for {search.getCallsNumber()} more calls")
