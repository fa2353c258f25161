"""A model like a real simulator: it maps (n, d) inputs to (n, k) outputs, which a cheap formula turns into g.

Inputs are independent, and failure is g < 0. Simulators are vectorised, so that brute force gives the truth.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot

from otak._arguments import as_sample


@dataclass
class Model:
    """``pf`` is from `monte_carlo`, so it is good to 0.8 %."""

    marginals: list
    simulator: Callable
    formula: ot.Function
    pf: float
    calls: int = 0

    @property
    def has_several_outputs(self):
        return self.formula.getInputDimension() > 1

    def g(self, x):
        return np.array(self.formula(as_sample(self.simulator(x))))[:, 0]

    def event(self, show_outputs=False):
        """The failure event: on g alone, or on the formula composed with the simulator."""

        def counted(x):
            self.calls += len(x)
            return self.simulator(np.array(x)) if show_outputs else self.g(np.array(x))[:, None]

        size = self.formula.getInputDimension() if show_outputs else 1
        function = ot.PythonFunction(len(self.marginals), size, func_sample=counted)
        function = ot.ComposedFunction(self.formula, function) if show_outputs else function
        inputs = ot.RandomVector(ot.JointDistribution(self.marginals))
        return ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), ot.Less(), 0.0)

    def monte_carlo(self):
        joint, failures, size = ot.JointDistribution(self.marginals), 0, 0
        while failures < 15_000:
            failures, size = failures + int((self.g(np.array(joint.getSample(50000))) < 0).sum()), size + 50000
        return failures / size


def model(models, marginals, outputs, formula, pf):
    """Register a simulator. In `formula`, {all} stands for y0, y1, … and {sizes} for their absolute values."""
    names = [f"y{k}" for k in range(outputs)]
    text = formula.format(all=",".join(names), sizes=",".join(f"abs({name})" for name in names))

    def register(simulator):
        def table(x):
            return simulator(x).reshape(len(x), outputs)

        models[simulator.__name__.replace("_", "-")] = Model(marginals, table, ot.SymbolicFunction(names, [text]), pf)
        return simulator

    return register


def lognormal(mean, cov):
    return ot.LogNormalMuSigma(mean, mean * cov, 0.0).getDistribution()


def gumbel(mean, cov):
    return ot.GumbelMuSigma(mean, mean * cov).getDistribution()


def scatter(x, scales):
    """Repeatable noise of unit variance, as a new mesh gives."""
    return np.sqrt(12) * (np.sin((x / scales) @ np.sqrt(np.arange(2, 2 + x.shape[1]))) * 43758.5453 % 1 - 0.5)
