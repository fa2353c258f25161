"""Competing modes: an output that is the least, or the greatest, of several Gaussian processes.

A run gives the value of one mode, which is not named, and a bound on each of the others. That is the likelihood of
competing risks (Cox 1959). If mode k is predicted with density fₖ and survival function Sₖ, their minimum has density

    p(y) = Σₖ fₖ(y) Πⱼ≠ₖ Sⱼ(y),

and the k-th term over the sum is the chance that the run is of mode k, its *responsibility*. Each mode has a scale of
its own, so their units do not matter. The modes are conditioned on the runs by expectation `propagation`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from otak._arguments import Array
from otak._interruption import poll
from otak.kriging.likelihood import fit_process
from otak.kriging.observations import NEGLIGIBLE
from otak.kriging.process import Process
from otak.kriging.propagation import Sites, site_for

_WEAK_SITE = 0.02  # of the cavity's precision; a mode leaves out the runs that tell it less
_FARTHEST = 40.0  # standard deviations, up to which the moments keep their digits


class Contest(NamedTuple):
    """What (n,) runs tell (..., modes, n) predictions: the ``responsibilities``, and the (..., n) log p(y).

    ``slopes`` and ``curvatures`` are the first derivative of log p by each mode's mean, and minus the second.
    """

    responsibilities: Array
    log_densities: Array
    slopes: Array
    curvatures: Array

    def noise_factors(self, variances: Array) -> tuple[Array, Array]:
        """Return the two (..., modes, 1) terms of the evidence's derivative by the log of these noise ``variances``.

        They are equal at its maximum, so a variance is moved by their ratio (MacKay 1992).
        """
        terms = self.slopes**2, np.maximum(self.curvatures, 0)
        found, expected = ((term * variances).sum(axis=-1, keepdims=True) for term in terms)
        return found, expected


def contest(mean: Array, variance: Array, y: Array, side: Any = 1.0) -> Contest:
    """Say that ``y`` is the least of independent normal variables, or the greatest if ``side`` is −1."""
    std = np.sqrt(variance)
    z = np.clip(side * (y - mean) / std, -_FARTHEST, _FARTHEST)
    log_survivals = log_ndtr(-z)
    log_hazards = -0.5 * (z * z + np.log(2 * np.pi)) - log_survivals
    log_rates = log_hazards - np.log(std)
    largest = log_rates.max(axis=-2, keepdims=True)
    rates = np.exp(log_rates - largest)
    total = rates.sum(axis=-2, keepdims=True)
    own, hazards = rates / total, np.exp(log_hazards)
    # A mode is at z if the run is its own, and else a normal variable truncated there.
    first, second = own * z + (1 - own) * hazards, own * z * z + (1 - own) * (1 + z * hazards)
    log_densities = log_survivals.sum(axis=-2) + (largest + np.log(total))[..., 0, :]
    return Contest(own, log_densities, side * first / std, (1 - second + first**2) / variance)


@dataclass(frozen=True, eq=False)
class Competition(Process):
    """The least of the ``modes``, or the greatest if ``side`` is −1, as one process of the runs ``X`` and ``y``.

    Each mode observes its (modes, n) ``sites``, and has one of the (modes,) ``noise_variances``. ``cavities`` are the
    (modes, n) means and variances at each run without its own site. The kernel and the trend are the main mode's.
    """

    side: float = field(kw_only=True)
    modes: Sequence[Process] = field(kw_only=True)
    sites: Sites = field(kw_only=True)
    noise_variances: Array = field(kw_only=True)
    cavities: tuple[Array, Array] = field(kw_only=True)

    can_be_conditioned = False

    @property
    def left_out_modes(self) -> tuple[Array, Array]:
        """The (modes, n) means and variances of each run on each mode, given the other runs."""
        return self.cavities[0], self.cavities[1] + self.noise_variances[:, None]

    @cached_property
    def responsibilities(self) -> Array:
        return contest(*self.left_out_modes, self.y.ravel(), self.side).responsibilities

    def on(self, y: Array) -> Process:
        """Give the same runs another shape, that of one column."""
        return replace(self, y=y)

    def describe(self) -> str:
        return f"the {'least' if self.side > 0 else 'greatest'} of {len(self.modes)} modes, {super().describe()}"

    def mean(self, X: Array) -> Array:
        return self._shaped(self._extreme([mode.mean(X) for mode in self.modes]))

    def predict(self, X: Array) -> tuple[Array, Array]:
        """The standard deviation is how far the output moves when every mode moves outwards by its own."""
        means, stds = self.predict_modes(X)
        mean = self._extreme(means)
        return self._shaped(mean), self._shaped(np.abs(self._extreme(means - self.side * stds) - mean))

    def predict_modes(self, X: Array) -> Array:
        """Return the (modes, m) means and standard deviations."""
        return np.array([mode.predict(X) for mode in self.modes]).swapaxes(0, 1)

    def correlation(self, A: Array, B: Array) -> Array:
        """The errors at two points are correlated only if one mode decides both."""
        across, down = (np.argmin([self.side * mode.mean(X) for mode in self.modes], axis=0) for X in (A, B))
        matrix = np.zeros((len(A), len(B)))
        for index in np.intersect1d(across, down):
            rows, columns = across == index, down == index
            matrix[np.ix_(rows, columns)] = self.modes[index].correlation(A[rows], B[columns])
        return matrix

    def leave_one_out(self) -> tuple[Array, Array]:
        mean, std = as_normal(*self.left_out_modes, self.y.ravel(), self.side)
        return self._shaped(mean), self._shaped(std)

    @property
    def left_out_residuals(self) -> Array:
        return self.y - self.leave_one_out()[0]

    def _extreme(self, values: Any) -> Array:
        return np.min(values, axis=0) if self.side > 0 else np.max(values, axis=0)

    def _shaped(self, values: Array) -> Array:
        return values.reshape(-1, *self.y.shape[1:])


def as_normal(mean: Array, variance: Array, y: Array, side: float) -> tuple[Array, Array]:
    """Return the normal law under which ``y`` has the same quantile as under the modes, and its likeliest mode's σ."""
    std = np.sqrt(variance)
    z = side * (y - mean) / std
    log_survival = log_ndtr(-z).sum(axis=0)
    quantile = np.where(log_survival < 0, -ndtri_exp(np.minimum(log_survival, -1e-300)), z.max(axis=0))
    own_std = std[contest(mean, variance, y, side).responsibilities.argmax(axis=0), np.arange(len(y))]
    return y - side * quantile * own_std, own_std


def compete(
    modes: Sequence[Process],
    sites: Sites,
    noise_variances: Array,
    X: Array,
    y: Array,
    side: float,
    sweeps: int,
    tunings: int,
    least_noise: float,
) -> Competition:
    """Condition the ``modes`` on the runs, from a first guess at the ``sites``. A mode that no run is of is dropped.

    The hyperparameters are fitted to the sites in every other sweep, ``tunings`` times, which is to climb the evidence
    (Rasmussen and Williams 2006, section 5.5.2). A mode keeps those that it came with until its runs fix a plane. The
    ``noise_variances`` that are not zero are fitted too, down to ``least_noise``.
    """
    strengths = sites.precisions * np.array([mode.variance for mode in modes])[:, None]
    runs = np.zeros(len(modes))
    for sweep in range(sweeps + 1):
        poll()
        are_tuned = (runs > X.shape[1] + 1) & (sweep % 2 == 1) & (sweep < 2 * tunings)
        conditioned = [
            _conditioned(mode, X, Sites(precisions, shifts), strength, is_tuned)
            for mode, precisions, shifts, strength, is_tuned in zip(modes, *sites, strengths, are_tuned, strict=True)
        ]
        modes, (mean, variance) = [one[0] for one in conditioned], np.stack([one[1] for one in conditioned], axis=1)
        if sweep == sweeps:
            break
        found = contest(mean, variance + noise_variances[:, None], y, side)
        sites = sites.towards(site_for(mean, variance, found.slopes, found.curvatures))
        noise_variances = np.maximum(_moved_noise(noise_variances, found, modes), least_noise)
        runs = found.responsibilities.sum(axis=1)
        kept = np.flatnonzero(runs > 0.5)
        modes, noise_variances, runs = [modes[k] for k in kept], noise_variances[kept], runs[kept]
        sites, strengths = Sites(*(part[kept] for part in sites)), (sites.precisions * variance)[kept]
    index = int(contest(mean, variance + noise_variances[:, None], y, side).responsibilities.sum(axis=1).argmax())
    main, noise_ratio = modes[index], np.full(len(y), noise_variances[index] / modes[index].variance)
    return Competition(
        *(main.kernel, main.trend, X, y, main.lengths, main.variance, noise_ratio, main.nugget, main.shrinkage),
        side=side,
        modes=modes,
        sites=sites,
        noise_variances=noise_variances,
        cavities=(mean, variance),
    )


def _conditioned(mode: Process, X: Array, sites: Sites, strengths: Array, is_tuned: bool) -> tuple[Process, Array]:
    """Return the mode given its stronger sites, and the (2, n) means and variances of its cavities."""
    fewest = min(len(X), X.shape[1] + 2)  # a plane's worth, even if they are weak
    rows = (strengths >= min(_WEAK_SITE, np.sort(strengths)[-fewest])) & (sites.precisions > 0)
    noise = 1 / sites.precisions[rows]
    mode = replace(mode, X=X[rows], y=sites.shifts[rows] * noise, noise_ratio=noise / mode.variance)
    # A mode that is forced through a run of another is about to be replaced, and its likelihood is beyond climbing.
    if is_tuned and mode.factors.misfit < len(noise) * mode.variance / NEGLIGIBLE**2:
        mode = fit_process(mode.kernel, mode.trend, mode.X, mode.y, noise, True, mode, "nearby")
    cavities = np.empty((2, len(X)))
    cavities[:, rows], cavities[:, ~rows] = mode.leave_one_out(), mode.predict(X[~rows])
    cavities[1] **= 2
    cavities[1, rows] = np.maximum(cavities[1, rows] - noise, 1e-6 * noise)
    # On an exact plane, the sites would sharpen one another without end.
    cavities[1] += mode.resolution**2 + (NEGLIGIBLE**2 / 100) * cavities[0].var()
    return mode, cavities


def _moved_noise(variances: Array, found: Contest, modes: Sequence[Process]) -> Array:
    seen, expected = found.noise_factors(variances[:, None])
    floors = np.array([mode.resolution**2 for mode in modes]) * (variances > 0)
    return np.maximum(variances * np.ravel((seen + 1e-3) / (expected + 2e-3)), floors)
