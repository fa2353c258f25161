"""What the user fixed of a Kriging model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from otak._arguments import Array
from otak.kriging.kernels import Kernel
from otak.kriging.observations import PHYSICAL, Noise, Observations
from otak.kriging.trends import PolynomialTrend, Trend, UserTrend, polynomial_twin
from otak.kriging.user_kernels import OpenTURNSKernel


@dataclass(frozen=True, eq=False)
class Recipe:
    """A kernel, a trend and the noise, where the user named them."""

    kernel: Kernel | None = None
    trend: Trend | None = None
    noise: Noise | float = None

    @property
    def is_open(self) -> bool:
        """Whether kernel and trend are both left to choose, and with them the coordinates."""
        return self.kernel is None and self.trend is None

    @property
    def is_blank(self) -> bool:
        """Whether the noise is left to choose as well, and with it the warp and the family of the model."""
        return self.is_open and self.noise is None

    def check_dimension(self, dimension: int) -> None:
        """Refuse a covariance model or a basis that was built for other inputs."""
        found = {}
        if isinstance(self.kernel, OpenTURNSKernel):
            found["covariance model"] = self.kernel.model.getInputDimension()
        if isinstance(basis := getattr(self.trend, "functions", None), ot.Basis) and basis.getSize():
            found["basis"] = basis.build(0).getInputDimension()
        for what, size in found.items():
            if size != dimension:
                raise ValueError(
                    f"The {what} has input dimension {size}, but there are {dimension} inputs: "
                    f"build it with dimension {dimension}."
                )

    def trend_for(self, X: Array) -> Trend:
        """Return the user's trend, else a constant, ready for this design."""
        trend = self.trend or PolynomialTrend("constant")
        if isinstance(trend, UserTrend) and isinstance(trend.functions, ot.Basis):
            trend = polynomial_twin(trend.functions) or trend
        return trend.suited_to(X)

    def fewest_points(self, X: Array) -> int:
        """Return the smallest design that can be fitted; ``X`` shows which inputs vary."""
        return 2 if self.trend is None else max(2, self.trend_for(X).matrix(X).shape[1] + 1)

    def prepare(self, data: Observations) -> Observations:
        """Return the runs that a model is fitted on, with the noise and the coordinates that this recipe allows."""
        data = data.fitted
        if self.noise is None:
            data = data.without_duplicates()
        elif isinstance(self.noise, str):
            data = replace(data, noise="estimate")
        else:
            data = replace(data, noise=np.broadcast_to(self.noise, data.y.shape).copy())
        if not self.is_blank:  # a warp about the threshold would distort the noise, or the model that the user named
            data = replace(data, threshold=None)
        return data if self.is_open else replace(data, inputs={PHYSICAL: data.inputs[PHYSICAL]})
