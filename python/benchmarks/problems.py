"""The reliability problems of the benchmarks and tests.

In the JSON files beside this one, failure is ``g(x) operator threshold``, and ``pf`` is the reference,
obtained by ``pf_method``. A marginal is ``[family, a, b]``: mean and standard deviation for normal,
lognormal and gumbel; bounds for uniform; rate and shift for exponential; degrees of freedom and scale
for student; scale and shape for weibull. ``normal_copula`` lists ``[i, j, rho]``.
"""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from pathlib import Path

import openturns as ot
from scipy.integrate import quad
from scipy.stats import norm

FAMILIES = {
    "normal": ot.Normal,
    "lognormal": lambda mean, std: ot.LogNormalMuSigma(mean, std).getDistribution(),
    "gumbel": lambda mean, std: ot.GumbelMuSigma(mean, std).getDistribution(),
    "uniform": ot.Uniform,
    "exponential": ot.Exponential,
    "student": lambda freedom, scale: ot.Student(freedom, 0.0, scale),
    "weibull": ot.WeibullMin,
}


@dataclass(frozen=True)
class Problem:
    name: str
    marginals: list[list]
    g: str
    operator: str
    threshold: float
    source: str
    pf: float
    pf_method: str
    normal_copula: list[list] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return len(self.marginals)

    def distribution(self) -> ot.Distribution:
        marginals = [FAMILIES[family](a, b) for family, a, b in self.marginals]
        if not self.normal_copula:
            return ot.JointDistribution(marginals)
        correlation = ot.CorrelationMatrix(self.dimension)
        for i, j, rho in self.normal_copula:
            correlation[i, j] = rho
        return ot.JointDistribution(marginals, ot.NormalCopula(correlation))

    def function(self) -> ot.Function:
        return ot.SymbolicFunction([f"x{k + 1}" for k in range(self.dimension)], [self.g])

    def event(self, function: ot.Function | None = None) -> ot.ThresholdEvent:
        output = ot.CompositeRandomVector(function or self.function(), ot.RandomVector(self.distribution()))
        return ot.ThresholdEvent(output, ot.Less() if self.operator == "<" else ot.Greater(), self.threshold)


def load(suite: str) -> dict[str, Problem]:
    """Read ``<suite>_problems.json``."""
    text = Path(__file__).with_name(f"{suite}_problems.json").read_text(encoding="utf-8")
    return {entry["name"]: Problem(**entry) for entry in json.loads(text)}


REFERENCE = load("reference")

FOUR_BRANCH_PARTS = [
    "3+0.1*(x1-x2)^2-(x1+x2)/sqrt(2)",
    "3+0.1*(x1-x2)^2+(x1+x2)/sqrt(2)",
    "x1-x2+6/sqrt(2)",
    "x2-x1+6/sqrt(2)",
]


def _components(formulas: list[str]) -> list[ot.ThresholdEvent]:
    inputs = ot.RandomVector(ot.Normal(2))
    functions = [ot.SymbolicFunction(["x1", "x2"], [formula]) for formula in formulas]
    return [ot.ThresholdEvent(ot.CompositeRandomVector(g, inputs), ot.Less(), 0.0) for g in functions]


def four_branch_union() -> ot.UnionEvent:
    return ot.UnionEvent(_components(FOUR_BRANCH_PARTS))


def series_parallel() -> ot.UnionEvent:
    """Failure of both of two members, or of both of two others."""
    a, b, c, d = _components(["1.5-x1", "1+0.1*x1^2-x2", "2+x1", "exp(x2/2)-exp(sin(x1)/2)"])
    return ot.UnionEvent([ot.IntersectionEvent([a, b]), ot.IntersectionEvent([c, d])])


SERIES_PARALLEL_PF = (
    quad(lambda x: norm.pdf(x) * norm.sf(1 + 0.1 * x**2), 1.5, 9)[0]
    + quad(lambda x: norm.pdf(x) * norm.cdf(math.sin(x)), -9, -2)[0]
)
