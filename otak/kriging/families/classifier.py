"""The family of classifiers: Gaussian process classification, for runs that only tell a side of the threshold.

Each side is a half-line that a smooth latent function lies in (Rasmussen and Williams 2006, chapter 3). The prior of
that function is a linear trend, for a flat boundary, plus a Matérn process that bends it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from otak.kriging.families.family import Family, FitInputs
from otak.kriging.kernels import KERNELS
from otak.kriging.likelihood import Search
from otak.kriging.models import Frame, OriginalScales, TransformedProcess
from otak.kriging.observations import Observations
from otak.kriging.process import Process
from otak.kriging.propagation import noisiest_plausible, propagate
from otak.kriging.trends import PolynomialTrend

# The latent function is 1 at one run far from the boundary, and the inputs are in halves of their deviation.
_SLOPE = 0.3  # the prior deviation of the linear trend
_KERNEL_PARAMETERS = (
    (0.5, 12.0),
    (1.0, 8.0),
    (0.5, 4.0),
)  # the amplitude and the length scale of the process, stiffest first
_NOISES = (0.02, 0.06)


@dataclass(frozen=True, eq=False)
class Classifier(TransformedProcess):
    """A latent function whose values mean nothing but their side, with the ``bend`` and ``noise`` of its prior."""

    bend: tuple[float, float] = _KERNEL_PARAMETERS[0]
    noise: float = 0.0

    def describe(self) -> str:
        return f"a classifier of the side of the threshold, {self.frame.describe()}"

    def findings(self) -> list[str]:
        noise = ["noise in which side a run falls on, or too few runs to rule it out"] if self.noise else []
        return ["a jump at the threshold, or a pass-or-fail output", *noise]

    @property
    def has_constant_parts(self) -> bool:
        return True


class Classifiers(Family):
    name = "classifier"

    def applies(self, given: FitInputs) -> bool:
        return given.data.are_sides and given.data.threshold is not None

    def fit(self, given: FitInputs, earlier: TransformedProcess | None) -> Classifier:
        return choose(given.data)

    def refit(self, given: FitInputs, old: TransformedProcess, search: Search) -> Classifier | None:
        assert isinstance(old, Classifier)
        return refit(given.data, old) if self.applies(given) else None

    def penalty(self, fit: TransformedProcess) -> float:
        return 0.0


def choose(data: Observations) -> Classifier:
    """Choose by the marginal likelihood. Leave-one-out would keep a stiff boundary that a few runs contradict."""

    def evidence(pair: tuple[Classifier, float]) -> float:
        return pair[1]

    sharp = max((_fit(data, name, bend, 0.0) for name, bend in product(data.inputs, _KERNEL_PARAMETERS)), key=evidence)
    coordinates = sharp[0].frame.coordinates
    noisy = max(
        (_fit(data, coordinates, bend, noise) for bend, noise in product(_KERNEL_PARAMETERS[:2], _NOISES)), key=evidence
    )
    return noisiest_plausible([noisy, sharp])


def refit(data: Observations, old: Classifier) -> Classifier:
    """Fit new data under the prior of ``old``."""
    return _fit(data, old.frame.coordinates, old.bend, old.noise)[0]


def _fit(data: Observations, coordinates: str, bend: tuple[float, float], noise: float) -> tuple[Classifier, float]:
    """Return the classifier with this prior, and its log evidence."""
    assert data.threshold is not None
    (amplitude, length), X, signs = bend, data.inputs[coordinates], np.where(np.isinf(data.high), 1.0, -1.0)
    center, width = X.mean(axis=0), np.where(np.ptp(X, axis=0) > 0, X.std(axis=0) / 2, 1.0)
    trend = replace(PolynomialTrend("linear").suited_to(X), center=center, width=width, shrinks=True)
    # Sides say nothing of the scale, whose uncertainty would count as uncertainty of the side everywhere. So one run
    # is given the value ±1: it is on the side of the first run, near that one and far from the other side.
    Z = (X - center) / width
    clearance = np.where(signs[:, None] != signs, cdist(Z, Z), np.inf).min(axis=1)
    suitability = np.where(signs == signs[0], clearance - np.linalg.norm(Z - Z[0], axis=1), -np.inf)
    is_side = np.arange(len(X)) != suitability.argmax()
    # The latent function is put in the output's units, so that it can be compared with the same threshold.
    unit = float(np.abs(data.y - data.threshold).mean())
    prior = Process(
        KERNELS["matern52"],
        trend,
        X,
        y=data.threshold + unit * signs,
        lengths=length * np.sqrt(X.shape[1] / 2) * width,
        variance=(amplitude * unit) ** 2,
        noise_ratio=(100 * is_side + noise**2) / amplitude**2,  # sites start weak
        shrinkage=amplitude / _SLOPE,
    )
    noise_variance = (noise * unit) ** 2
    process, log_evidence = propagate(prior, is_side, data.low[is_side], data.high[is_side], noise_variance)
    sites = OriginalScales(noise_variance, scale=_SLOPE * unit)
    fit = Classifier(process, Frame(coordinates), original=sites, noise_is_output=True, bend=bend, noise=noise)
    return fit, log_evidence
