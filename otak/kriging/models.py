"""Small models of one output, which nest. Each predicts, describes and exports itself.

The leaves are transformed Gaussian processes and constants. A gate chooses between two models, and a clip caps one.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from scipy.special import gammaln

from otak._arguments import Array
from otak.kriging import export
from otak.kriging.observations import PHYSICAL, STANDARD
from otak.kriging.process import Process
from otak.kriging.warps import Warp

# Beyond this many standard deviations a sign counts as known. The Gaussian tail of a Kriging error means little
# there, and it would swamp a probability of 1e-9.
PLAUSIBLE = 3.0
CLASSICAL_U = 2.0  # in standard deviations: the U at which AK-MCS takes a sign as right (Echard et al. 2011)

_STUDENT_FREEDOM = 6.0

# Points by the name of their coordinates, each an (m, d) array.
Coordinates = Any


class Comparison(NamedTuple):
    """The event ``sign * (output − level) < 0``. ``inflation`` calibrates the standard deviation of the output."""

    level: float
    sign: float
    inflation: float = 1.0


# Gives an (m,) margin of one process, which is negative in the event: its mean, say, or its mean over its deviation.
LeafMargin = Callable[["TransformedProcess", Comparison], Array]


class Model(ABC):
    """A model of one output."""

    @abstractmethod
    def outputs(self, points: Coordinates) -> Any:
        """Return the (m,) predicted outputs, in their own units."""

    @abstractmethod
    def margin(self, comparison: Comparison, of_leaf: LeafMargin) -> Any:
        """Join the margins of the processes within into that of the whole: an "or" is a min, and an "and" a max."""

    @abstractmethod
    def to_openturns(self, standardization: ot.Function) -> ot.Function:
        """Return `outputs` as a function of the physical inputs, which ``standardization`` maps to standard ones."""

    @abstractmethod
    def describe(self) -> str:
        """Say what was fitted."""

    def findings(self) -> list[str]:
        """Say what this model shows the simulator to have, that a smooth function has not."""
        return []

    @property
    def has_constant_parts(self) -> bool:
        """Whether some outputs are only told apart, and not fitted: codes, or sides of the threshold."""
        return False


@dataclass(frozen=True, eq=False)
class Frame:
    """The inputs of a process: the named ``coordinates``, rotated onto the columns of ``axes`` (d, d) if any."""

    coordinates: str = PHYSICAL
    axes: Array | None = None

    def __call__(self, points: Coordinates) -> Array:
        return points[self.coordinates] if self.axes is None else points[self.coordinates] @ self.axes

    def before(self, function: ot.Function, standardization: ot.Function) -> ot.Function:
        """Turn a function of this frame's inputs into one of the physical inputs."""
        if self.axes is not None:
            function = ot.ComposedFunction(function, export.linear(self.axes, np.zeros(len(self.axes))))
        return ot.ComposedFunction(function, standardization) if self.coordinates == STANDARD else function

    def describe(self) -> str:
        return f"{'' if self.axes is None else 'rotated '}{self.coordinates} coordinates"


@dataclass(frozen=True)
class OriginalScales:
    """The noise variance and the spread of the outputs, before expectation propagation replaced the observations."""

    noise_variance: float
    scale: float


@dataclass(frozen=True, eq=False)
class TransformedProcess(Model):
    """The output is warp⁻¹(f(frame(x))), where f is a Gaussian process (Snelson, Rasmussen and Ghahramani 2004).

    If ``noise_is_output``, the noise is part of what the simulator returns, as from remeshing, so it can make a run
    fail. Otherwise it is an error of measurement, and the event is on the output without it.
    """

    process: Process
    frame: Frame = field(default_factory=Frame)
    warp: Warp = field(default_factory=Warp)
    original: OriginalScales | None = None
    noise_is_output: bool = False

    @property
    def noise_variance(self) -> float:
        """The variance of the noise on the warped output."""
        return self.original.noise_variance if self.original else float(np.max(self.process.noise_variance))

    @property
    def output_noise_variance(self) -> float:
        """The part of `noise_variance` that can make a run fail."""
        return self.noise_variance * self.noise_is_output

    @cached_property
    def scale(self) -> float:
        """The standard deviation of the warped outputs."""
        return self.original.scale if self.original else float(self.process.y.std())

    @property
    def is_plain_kriging(self) -> bool:
        """Whether this is universal Kriging of the runs' outputs on their physical inputs, and no more."""
        has_own_frame = self.frame.coordinates != PHYSICAL or self.frame.axes is not None
        is_transformed = has_own_frame or self.warp != Warp() or self.original is not None
        return type(self) is TransformedProcess and not is_transformed and not self.process.shrinkage

    def inputs(self, points: Coordinates) -> Array:
        """Return the (m, d) inputs of the process."""
        return self.frame(points)

    def predict(self, points: Coordinates) -> tuple[Array, Array]:
        """Return the (m,) mean and standard deviation of the warped output, without its noise."""
        mean, std = self.process.predict(self.inputs(points))
        return mean, np.sqrt(std * std + self.process.resolution**2)

    def predict_observed(self, points: Coordinates, y: Array) -> tuple[Array, Array]:
        """Return the prediction that new outputs ``y`` are to be compared with."""
        return self.predict(points)

    def outputs(self, points: Coordinates) -> Array:
        return self.warp.inverse(self.process.mean(self.inputs(points)))

    def margin(self, comparison: Comparison, of_leaf: LeafMargin) -> Array:
        return of_leaf(self, comparison)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the (n,) outputs of the runs, and the prediction of each from the others, in their own units."""
        return self.warp.inverse(self.process.y), self.warp.inverse(self.process.leave_one_out()[0])

    def left_out_excess(self, level: float) -> Array:
        """Return by how many standard deviations the other runs put each of the (n,) runs above ``level``."""
        process = self.process
        mean, std = process.leave_one_out()
        latent = np.maximum(std**2 - process.variance * process.noise_ratio, process.resolution**2)
        return (mean - self.warp(level)) / np.sqrt(latent + self.noise_variance)

    @cached_property
    def log_densities(self) -> Array:
        """For each output, Σᵢ log p(yᵢ | y₋ᵢ) in the output's own units.

        This is eq. 5.11 of Rasmussen and Williams (2006), with the warp's Jacobian, and with Student's density in place
        of the normal one, so that one outlier does not decide.
        """
        y, (mean, std) = self.process.y, self.process.leave_one_out()
        jacobian = np.log(self.warp.slope(self.warp.inverse(y))).sum(axis=0)
        # Below a millionth, fits are all exact, and rounding errors would decide between them.
        return student_log_density(y - mean, np.hypot(std, 1e-6 * y.std(axis=0))).sum(axis=0) + jacobian

    def to_openturns(self, standardization: ot.Function) -> ot.Function:
        return self.warp.after(self.frame.before(export.metamodel(self.process), standardization))

    def describe(self) -> str:
        warp = "no" if self.warp.name == "none" else self.warp.name
        return f"{self.process.describe()}, {self.frame.describe()}, {warp} output warp"


@dataclass(frozen=True, eq=False)
class Constant(Model):
    """An output that is always ``value``, such as a code for collapse."""

    value: float

    def outputs(self, points: Coordinates) -> float:
        return self.value

    def margin(self, comparison: Comparison, of_leaf: LeafMargin) -> float:
        return comparison.sign * (np.inf if self.value > comparison.level else -np.inf)

    def to_openturns(self, standardization: ot.Function) -> ot.Function:
        return ot.SymbolicFunction([f"x{k}" for k in range(standardization.getInputDimension())], [repr(self.value)])

    def describe(self) -> str:
        return f"{self.value:.6g}"

    def findings(self) -> list[str]:
        return [f"a jump to the value {self.value:.6g}"]

    @property
    def has_constant_parts(self) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class Gate(Model):
    """The model ``on`` where the output of ``switch`` is positive, and the model ``off`` elsewhere."""

    switch: Model
    off: Model
    on: Model

    def outputs(self, points: Coordinates) -> Array:
        return np.where(self.switch.outputs(points) > 0, self.on.outputs(points), self.off.outputs(points))

    def margin(self, comparison: Comparison, of_leaf: LeafMargin) -> Array:
        """The event is (off and not switch) or (on and switch) or (off and on).

        The last term adds no point. It says that where both branches agree, the switch need not be known.
        """
        off, on = self.off.margin(comparison, of_leaf), self.on.margin(comparison, of_leaf)
        is_off, is_on = (self.switch.margin(Comparison(0.0, sign), of_leaf) for sign in (1.0, -1.0))
        return np.minimum.reduce([np.maximum(off, is_off), np.maximum(on, is_on), np.maximum(off, on)])

    def to_openturns(self, standardization: ot.Function) -> ot.Function:
        parts = [model.to_openturns(standardization) for model in (self.switch, self.off, self.on)]
        choice = ot.SymbolicFunction(["side", "y_off", "y_on"], ["side > 0 ? y_on : y_off"])
        return ot.ComposedFunction(choice, ot.AggregatedFunction(parts))

    def describe(self) -> str:
        return f"{self.off.describe()}, and a classifier of where the output is {self.on.describe()}"

    def findings(self) -> list[str]:
        return [*self.off.findings(), *self.on.findings()]

    @property
    def has_constant_parts(self) -> bool:
        return self.off.has_constant_parts or self.on.has_constant_parts


@dataclass(frozen=True, eq=False)
class Clipped(Model):
    """The output of ``inner``, held between ``low`` and ``high``. No threshold lies beyond either."""

    inner: Model
    low: float
    high: float

    def outputs(self, points: Coordinates) -> Array:
        return np.clip(self.inner.outputs(points), self.low, self.high)

    def margin(self, comparison: Comparison, of_leaf: LeafMargin) -> Array:
        return self.inner.margin(comparison, of_leaf)

    def to_openturns(self, standardization: ot.Function) -> ot.Function:
        formula = "y"
        for name, cap in (("max", self.low), ("min", self.high)):
            formula = f"{name}({formula}, {cap!r})" if np.isfinite(cap) else formula
        return ot.ComposedFunction(ot.SymbolicFunction(["y"], [formula]), self.inner.to_openturns(standardization))

    def describe(self) -> str:
        return self.inner.describe()

    def findings(self) -> list[str]:
        return self.inner.findings()

    @property
    def has_constant_parts(self) -> bool:
        return self.inner.has_constant_parts


def student_log_density(residuals: Array, std: Array) -> Array:
    """Return the log density of residuals under Student's law, whose tails keep one run at a kink from deciding."""
    nu = _STUDENT_FREEDOM
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * np.log(nu * np.pi)
    return constant - np.log(std) - (nu + 1) / 2 * np.log1p((residuals / std) ** 2 / nu)
