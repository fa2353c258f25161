"""The family of rotated models: an active-subspace rotation gives a ridge across the inputs its own length scale.

The axes are the eigenvectors of the covariance of the fitted gradient over the runs (Constantine 2015).
"""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.kriging.families import smooth
from otak.kriging.families.family import FitInputs, noise_penalty, value_score
from otak.kriging.kernels import KERNELS
from otak.kriging.likelihood import fit_process
from otak.kriging.models import Frame, TransformedProcess
from otak.kriging.observations import PHYSICAL, Observations
from otak.kriging.trends import PolynomialTrend
from otak.kriging.warps import Warp

_PENALTY_PER_ANGLE = 1.5


class Rotated(smooth.Smooth):
    name = "rotated"

    def applies(self, given: FitInputs) -> bool:
        data = given.data
        return data.dimension > 1 and data.threshold is not None and given.smooth_fit_falls_short

    def fit(self, given: FitInputs, earlier: TransformedProcess | None) -> TransformedProcess:
        """Take the gradients of the better of the smooth and the earlier fit; rotate, fit, and do that once more."""
        data, unrotated = given.data, given.fits["smooth"]
        coordinates, warp = data.standard_if_any, unrotated.warp
        X = data.inputs[coordinates]
        spreads = np.where((np.ptp(X, axis=0) > 0) & (coordinates == PHYSICAL), X.std(axis=0), 1.0)
        starts = [earlier and self.refit(given, earlier, "none"), unrotated]
        starts_here = [fit for fit in starts if fit and fit.frame.coordinates == coordinates]
        source, fits = max(starts_here, key=value_score, default=None) or _on_axes(data, None, warp, None), []
        for _ in range(2):
            gradients = source.process.gradient(source.process.X)
            gradients = (gradients if source.frame.axes is None else gradients @ source.frame.axes.T) * spreads
            gradients *= (warp.slope(data.y) / source.warp.slope(data.y))[:, None]
            gradients -= gradients.mean(axis=0)  # the linear trend takes the mean
            axes = np.linalg.eigh(gradients.T @ gradients)[1][:, ::-1] / spreads[:, None]
            fits.append(source := _on_axes(data, axes, warp, source))
        return max(fits, key=value_score)

    def penalty(self, fit: TransformedProcess) -> float:
        dimension = fit.process.X.shape[1]
        return noise_penalty(fit) + _PENALTY_PER_ANGLE * dimension * (dimension - 1) / 2


def _on_axes(data: Observations, axes: Array | None, warp: Warp, like: TransformedProcess | None) -> TransformedProcess:
    frame = Frame(data.standard_if_any, axes)
    X = frame(data.inputs)
    kernel = like.process.kernel if like and like.process.kernel.name != "additive" else KERNELS["matern52"]
    warm = like.process if like and like.frame.axes is not None else None
    process = fit_process(kernel, PolynomialTrend("linear").suited_to(X), X, warp(data.y), data.noise, True, warm)
    return TransformedProcess(process, frame, warp)
