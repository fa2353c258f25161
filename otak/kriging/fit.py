"""A fitted model of an output: a process, with all that leads to it from the inputs and from it to the output."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import gammaln

from otak._arguments import Array
from otak.kriging.process import Process
from otak.kriging.warps import Warp
from otak.storage.registry import saved_as

PHYSICAL, STANDARD = "physical", "standard"

_TAIL_FREEDOM = 6.0
_ADDITIVE_HANDICAP = 4.0  # ruling out interactions is a strong claim, which needs strong evidence


@saved_as("regime")
@dataclass(frozen=True, eq=False)
class Regime:
    """Where the model returns ``value`` in place of an output: where the ``classifier`` is positive."""

    value: float
    classifier: Fit


@saved_as("fit")
@dataclass(frozen=True, eq=False)
class Fit:
    """A process of the warped output, on the inputs in the named coordinates, turned onto ``axes`` (d, d) if any.

    If some runs only tell an interval, a ``sharpened`` process that knows of them predicts in its place. If the fit
    ``is_classifier``, all runs only tell a side of the threshold. Where noise in the process stands for intervals,
    ``blur`` is the variance of the real noise. The process holds between the ``caps``, and outside the ``regimes``.

    If the output jumps, a last input says which branch a point is on: the one named, else as the ``switch`` tells.
    """

    process: Process
    coordinates: str = PHYSICAL
    warp: Warp = Warp()  # noqa: RUF009 (immutable)
    axes: Array | None = None
    is_classifier: bool = False
    regimes: tuple[Regime, ...] = ()
    sharpened: Process | None = None
    blur: float | None = None
    caps: tuple[float, float] = (-np.inf, np.inf)
    switch: Fit | None = None
    branch: bool | None = None

    def on_branch(self, branch: bool) -> Fit:
        return replace(self, branch=branch)

    @property
    def branches(self) -> Array:
        """The (n,) branches of the runs, if there is a switch."""
        return self.process.X[:, -1] > 0.5

    @property
    def posterior(self) -> Process:
        return self.sharpened or self.process

    @property
    def noise_variance(self) -> float:
        """That of the warped outputs."""
        return float(np.max(self.process.noise_variance)) if self.blur is None else self.blur

    def inputs(self, points: Any) -> Array:
        """Return what the process takes, from points that are given by the name of their coordinates."""
        X = points[self.coordinates] if self.axes is None else points[self.coordinates] @ self.axes
        if self.switch is None:
            return X
        branches = self.switch.outputs(points) > 0 if self.branch is None else np.full(len(X), self.branch)
        return np.column_stack([X, branches])

    def outputs(self, points: Any) -> Array:
        """Return the (m,) predicted outputs in their own units."""
        outputs = np.clip(self.warp.inverse(self.posterior.mean(self.inputs(points))), *self.caps)
        for regime in reversed(self.regimes):  # where two overlap, the first holds
            outputs[regime.classifier.outputs(points) > 0] = regime.value
        return outputs

    def scores(self) -> Array:
        """Return the leave-one-out log density of each unwarped output."""
        y, (mean, std) = self.process.y, self.process.leave_one_out()
        jacobian = np.log(self.warp.slope(self.warp.inverse(y))).sum(axis=0)
        # Below a millionth, fits are all exact, and rounding would decide between them.
        density = log_densities(y - mean, np.hypot(std, 1e-6 * y.std(axis=0))).sum(axis=0) + jacobian
        return density - _ADDITIVE_HANDICAP * (self.process.kernel.name == "additive")

    def score(self) -> float:
        return float(np.mean(self.scores()))

    def describe(self) -> str:
        """Say what was chosen."""
        warp = "no" if self.warp.name == "none" else self.warp.name
        regimes = "".join(f", and a classifier of where the output is {one.value:.6g}" for one in self.regimes)
        if self.is_classifier:
            return f"a classifier of the side of the threshold, {self.coordinates} coordinates{regimes}"
        branches = ", on two branches" * (self.switch is not None)
        coordinates = self.coordinates if self.axes is None else f"rotated {self.coordinates}"
        return f"{self.process.describe()}, {coordinates} coordinates, {warp} output warp{branches}{regimes}"


def log_densities(residuals: Array, std: Array) -> Array:
    """Student's, so that one point at a kink does not decide the choice."""
    nu = _TAIL_FREEDOM
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * np.log(nu * np.pi)
    return constant - np.log(std) - (nu + 1) / 2 * np.log1p((residuals / std) ** 2 / nu)
