"""Increasing transformations of the output, under which it may look more Gaussian."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array

_GAPS = (0.04, 0.15, 0.5)  # from the outputs to the pole of a shifted logarithm, over their range or less


@dataclass(frozen=True)
class Warp:
    """``none``, ``log`` or ``asinh`` of (y − center) / scale. A negative scale mirrors the logarithm."""

    name: str = "none"
    center: float = 0.0
    scale: float = 1.0

    def accepts(self, y: Array) -> bool:
        """Tell whether every value lies in the domain."""
        return self.name != "log" or bool(((y - self.center) / self.scale > 0).all())

    def __call__(self, y: Any) -> Any:
        if self.name == "none":
            return y
        reduced = (y - self.center) / self.scale
        if self.name == "log":
            return np.sign(self.scale) * np.log(np.maximum(reduced, 1e-300))
        return np.arcsinh(reduced)

    def inverse(self, latent: Array) -> Array:
        if self.name == "none":
            return latent
        bounded = np.clip(latent, -200, 200)
        reduced = np.exp(np.sign(self.scale) * bounded) if self.name == "log" else np.sinh(bounded)
        return self.center + self.scale * reduced

    def slope(self, y: Array) -> Array:
        """Return the derivative at ``y``."""
        if self.name == "log":
            return 1 / np.abs(y - self.center)
        return 1 / np.hypot(y - self.center, self.scale) if self.name == "asinh" else np.ones_like(y)

    def after(self, latent: ot.Function) -> ot.Function:
        """Apply `inverse` to the value of a native function."""
        if self.name == "none":
            return latent
        reduced = "sinh(t)" if self.name == "asinh" else "exp(t)" if self.scale > 0 else "exp(-t)"
        inverse = ot.SymbolicFunction(["t"], [f"({self.center!r}) + ({self.scale!r}) * {reduced}"])
        return ot.ComposedFunction(inverse, latent)


def plausible_warps(y: Array, threshold: float | None, others: Sequence[float] = ()) -> list[Warp]:
    """List the warps worth trying on outputs that will be compared with ``threshold``."""
    warps = [Warp()]
    if threshold is None or np.ptp(y) == 0:
        return warps
    distances = np.abs(y - threshold)
    if threshold != 0 and Warp("log", 0.0, threshold).accepts(np.append(y, others)):
        warps.append(Warp("log", 0.0, threshold))
    # Points gather at the threshold as learning goes on: an upper quantile keeps the scale of the rest.
    scale = float(np.quantile(distances[distances > 0], 0.75))
    low, high = min(y.min(), threshold, *others), max(y.max(), threshold, *others)
    # A ratio less a constant, as safety margins are, has its logarithm about a point beyond the outputs.
    for end, outwards in ((low, -1), (high, 1)):
        # Where the outputs crowd against one end, the far tail must not set the distance from it to the pole.
        reach = min(high - low, 4 * max(abs(end - threshold), np.quantile(np.abs(y - end), 0.75))) or high - low
        centers = (end + outwards * reach * np.array(_GAPS)).tolist()
        warps += [Warp("log", center, threshold - center) for center in centers]
    return [*warps, Warp("asinh", threshold, scale), Warp("asinh", threshold, scale / 5)]
