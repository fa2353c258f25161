"""Finding out how many modes an output has, and which run is of which, by fitting `competing` planes.

A plane with some misfit is a crude mode, but so cheap that many sets of them can be fitted at once. Mode k is
aₖ + bₖᵀz + noise, on standardised inputs z. Its slopes are a priori N(0, sₖ² / d), and the scale sₖ and the noise are
estimated. The search starts with one plane. It then adds others, each from a run that is far below those so far, for as
long as the leave-one-out density rises. Expectation propagation needs no annealing for that: while the planes are
vague, they share the runs.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otak._arguments import Array
from otak._interruption import poll
from otak.kriging.competing import contest
from otak.kriging.propagation import Sites, site_for

MOST_MODES = 8
MODE_PENALTY = 4.0  # on the leave-one-out log density
_TRIALS, _SWEEPS = 4, 25  # new planes that are tried at once, and the sweeps that each is given
_MISFITS = (1e-4, 1e-2, 1e-1)  # the least, the first and the largest variance of the noise, over sₖ²
_INTERCEPT_VARIANCE = 9.0  # over sₖ²: a mode is some three of its deviations from the origin of the outputs


class Guess(NamedTuple):
    """The (sets, modes, n) sites of sets of planes, and their (sets, modes, 1) sₖ² and variances of the noise."""

    precisions: Array
    shifts: Array
    scales: Array
    misfits: Array

    @classmethod
    def of(cls, y: Array, is_own: Array, scales: Array) -> Guess:
        """Pass planes loosely through the runs flagged as their own."""
        precisions = np.where(is_own, 1 / _MISFITS[2], 1e-3) / scales
        return cls(precisions, precisions * np.where(is_own, y, y + np.sqrt(scales)), scales, _MISFITS[1] * scales)


@dataclass(frozen=True, eq=False)
class Planes:
    """One set of planes: its `Guess`, its ``score``, and the (modes, n) responsibilities and left-out predictions."""

    guess: Guess
    score: float
    responsibilities: Array
    mean: Array
    variance: Array

    def __len__(self) -> int:
        return len(self.mean)


def first_two(Z: Array, y: Array, rng: np.random.Generator) -> Planes:
    """Return the best of one plane and of two, for outputs ``y`` at (n, d) ``Z``, measured from the threshold."""
    # The highest runs are of the mode with the smallest unit, which the others only undercut where they are negative.
    scale = np.median(np.abs(y[y >= np.median(y)])) or np.abs(y).max()
    one = fit(Z, y, Guess.of(y, (np.abs(y) <= 10 * scale)[None, None], np.full((1, 1, 1), scale**2)), 5)[0]
    return max([one, *fit(Z, y, _with_one_more(one, y, rng), _SWEEPS)], key=lambda planes: planes.score)


def grown(Z: Array, y: Array, best: Planes, rng: np.random.Generator) -> Planes:
    """Add planes until that has twice been no gain."""
    failures = 0
    while failures < 2 and len(best) < MOST_MODES:
        trial = max(fit(Z, y, _with_one_more(best, y, rng), _SWEEPS), key=lambda one: one.score)
        failures = 0 if trial.score > best.score + 1 else failures + 1
        best = trial if trial.score > best.score else best
    return best


def labelled(Z: Array, Y: Array, responsibilities: Array) -> list[Planes]:
    """Fit planes to each of the (sets, n) outputs ``Y``, starting from these (modes, n) responsibilities."""
    weights = responsibilities / responsibilities.sum(axis=1, keepdims=True)
    scales = (Y[:, None] ** 2 * weights).sum(axis=2, keepdims=True) + 1e-12 * Y.var(axis=1)[:, None, None]
    return fit(Z, Y[:, None], Guess.of(Y[:, None], responsibilities > 0.5, scales), _SWEEPS // 2)


def fit(Z: Array, y: Array, guess: Guess, sweeps: int) -> list[Planes]:
    """Run expectation propagation on the coefficients of all the sets of planes at once."""
    F, dimension = np.column_stack([np.ones(len(Z)), Z]), Z.shape[1]
    products, diagonal = (F[:, :, None] * F[:, None]).reshape(len(F), -1), np.arange(dimension + 1)
    relative_priors = np.append(_INTERCEPT_VARIANCE, np.full(dimension, 1 / dimension))
    leverages = ((1 + 2 * (Z**2).mean(axis=1)) / 3) ** 2  # a curvature's misfit grows with the square of the distance
    sites, scales, misfits = Sites(guess.precisions, guess.shifts), guess.scales, guess.misfits
    for _ in range(sweeps):
        poll()
        priors = scales * relative_priors
        precision = (sites.precisions @ products).reshape(*priors.shape, -1)
        precision[..., diagonal, diagonal] += 1 / priors
        covariance = np.linalg.inv(precision)
        coefficients = (covariance @ (sites.shifts @ F)[..., None])[..., 0]
        variance = np.maximum(covariance.reshape(*priors.shape[:2], -1) @ products.T, 1e-12 * scales)
        remaining = np.maximum(1 - variance * sites.precisions, 1e-6)
        mean, variance = (coefficients @ F.T - variance * sites.shifts) / remaining, variance / remaining
        noise = misfits * leverages
        found = contest(mean, variance + noise, y)
        sites = sites.towards(site_for(mean, variance, found.slopes, found.curvatures))
        # MacKay's (1992) fixed point: the slopes' squares over their prior should sum to the number that runs pin down.
        pinned = 1 - covariance[..., diagonal, diagonal] / priors
        scales = _moved(scales, *(part[..., 1:].sum(-1, keepdims=True) for part in (coefficients**2 / priors, pinned)))
        # A few runs would also fit a level plane that never fails. It is safer to expect one that may.
        heights = found.responsibilities * np.abs(y) / (found.responsibilities.sum(axis=-1, keepdims=True) + 1e-9)
        scales = np.maximum(scales, heights.sum(axis=-1, keepdims=True) ** 2 / 4)
        misfits = np.clip(_moved(misfits, *found.noise_factors(noise)), _MISFITS[0] * scales, _MISFITS[2] * scales)
    # A run that no plane explains counts as one of a wide law, or it alone would decide between sets.
    floor = np.log(1e-4 / (np.abs(y) + np.median(np.abs(y), axis=-1, keepdims=True) + 1e-300)).reshape(-1, len(Z))
    scores, sets = np.maximum(found.log_densities, floor).sum(axis=1), []
    for index, kept in enumerate(found.responsibilities.sum(axis=2) > 0.5):
        one = Guess(*(part[index : index + 1, kept] for part in (*sites, scales, misfits)))
        predictions = (part[index, kept] for part in (found.responsibilities, mean, variance + noise))
        sets.append(Planes(one, scores[index] - MODE_PENALTY * kept.sum(), *predictions))
    return sets


def _moved(variances: Array, found: Array, expected: Array) -> Array:
    """Take half a bounded step of a fixed point, in logarithms. With no evidence either way, stay."""
    return variances * np.sqrt(np.clip((found + 0.3) / (expected + 0.3), 1 / 4, 4))


def _with_one_more(old: Planes, y: Array, rng: np.random.Generator) -> Guess:
    """Return several guesses that each add a plane through one run, likelier one that is far below its prediction."""
    runs, lowest = np.arange(len(y)), old.mean.argmin(axis=0)
    gaps = np.maximum(old.mean[lowest, runs] - y, 0)
    chances = np.minimum(gaps**2 / old.variance[lowest, runs], 25) + 1e-3
    seeds = rng.choice(len(y), _TRIALS, p=chances / chances.sum())
    # The new plane's unit may be like that of the plane which has the run now, or anything else.
    alike = old.guess.scales[0, old.responsibilities[:, seeds].argmax(axis=0), 0]
    scales = np.maximum(gaps[seeds] ** 2, np.where(np.arange(_TRIALS), alike, y[seeds] ** 2 + 1e-4 * alike))
    new = Guess.of(y, (runs == seeds[:, None])[:, None], scales[:, None, None])
    # The old planes are loosened, so that they can give up runs.
    misfits = np.maximum(old.guess.misfits, _MISFITS[1] * old.guess.scales)
    shares = 1 / (1 + old.guess.precisions * misfits)
    loosened = Guess(old.guess.precisions * shares, old.guess.shifts * shares, old.guess.scales, misfits)
    return Guess(*(np.hstack([np.repeat(a, _TRIALS, axis=0), b]) for a, b in zip(loosened, new, strict=True)))
