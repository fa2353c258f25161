"""Active directions: turning the axes onto those along which the gradient varies, so that each gets a length scale."""

from __future__ import annotations

import numpy as np

from otak.kriging import selection
from otak.kriging.fit import PHYSICAL, Fit
from otak.kriging.kernels import KERNELS
from otak.kriging.likelihood import fit_process
from otak.kriging.selection import Data, Recipe
from otak.kriging.trends import PolynomialTrend
from otak.kriging.warps import Warp

_RUNS_PER_INPUT = 4


def fit(data: Data, smooth: Fit, earlier: Fit | None) -> Fit | None:
    """Take the gradients of the better of ``smooth`` and the ``earlier`` rotated fit; turn, fit, and once more."""
    coordinates = data.evenest
    X, warp = data.inputs[coordinates], smooth.warp
    if X.shape[1] < 2 or len(X) < _RUNS_PER_INPUT * X.shape[1]:
        return None
    spreads = np.where((np.ptp(X, axis=0) > 0) & (coordinates == PHYSICAL), X.std(axis=0), 1.0)
    sources = [old and selection.refit(Recipe(), data, old, "none") for old in (earlier, smooth)]
    sources = [one for one in sources if one and one.coordinates == coordinates]
    source, found = max(filter(None, sources), key=Fit.score, default=None) or _on_axes(data, None, warp, None), []
    for _ in range(2):
        slopes = source.process.gradient(source.process.X)
        slopes = (slopes if source.axes is None else slopes @ source.axes.T) * spreads
        slopes *= (warp.slope(data.y) / source.warp.slope(data.y))[:, None]
        slopes -= slopes.mean(axis=0)  # the trend takes the mean slope
        source = _on_axes(data, np.linalg.eigh(slopes.T @ slopes)[1][:, ::-1] / spreads[:, None], warp, source)
        found.append(source)
    return max(found, key=Fit.score)


def _on_axes(data: Data, axes: np.ndarray | None, warp: Warp, like: Fit | None) -> Fit:
    X = data.inputs[data.evenest] if axes is None else data.inputs[data.evenest] @ axes
    kernel = like.process.kernel if like and like.process.kernel.name != "additive" else KERNELS["matern52"]
    warm = like.process if like and like.axes is not None else None
    process = fit_process(kernel, PolynomialTrend("linear").suited_to(X), X, warp(data.y), data.noise, True, warm)
    return Fit(process, data.evenest, warp, axes)
