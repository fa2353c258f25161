"""An output that jumps across a surface, as where a joint slips or a mesh gains an element.

Which of two *branches* a run is on is one more input, that nobody gave. It is found from the runs, and a classifier,
the *switch*, tells it at other points.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, log_ndtr

from otak._arguments import Array
from otak._interruption import poll
from otak.kriging import classifier
from otak.kriging.fit import Fit, log_densities
from otak.kriging.selection import Data

_TRIALS, _KEPT = 400, 20  # planes in each round of the search
_WIDTHS = (0.5, 0.35, 0.25, 0.17, 0.1, 0.06, 0.03)  # of its moves, in standard deviations
_PROMISING = 20.0  # the gain in log-likelihood; the best of so many planes gains nearly that on any rough model
_SUREST_SWITCH = 5.0  # log odds


def guess(data: Data, fit: Fit) -> Array | None:
    """Return the (n,) branches either side of the plane on which a step would serve the fit best, if one would."""
    X, factors, rng = data.inputs[data.evenest], fit.process.factors, np.random.default_rng(len(data.y))
    Z, weights, precision = (X - X.mean(axis=0)) / (X.std(axis=0) + 1e-300), factors.weights, factors.precision(True)
    surprises = (weights**2 / factors.misfit) * factors.leave_one_out()[1] + 1e-300
    normals = rng.standard_normal((_TRIALS, X.shape[1]))
    through = Z[rng.choice(len(Z), _TRIALS, p=surprises / surprises.sum())]
    planes = np.column_stack([-(normals * through).sum(axis=1), normals])
    for width in _WIDTHS:
        poll()
        planes /= np.linalg.norm(planes[:, 1:], axis=1, keepdims=True)
        # Soft steps give the search a slope to climb.
        steps = expit((planes[:, :1] + planes[:, 1:] @ Z.T) / (0.3 * width if width > _WIDTHS[-1] else 1e-9))
        sizes = ((steps @ precision) * steps).sum(axis=1) + 1e-6 * np.abs(precision.diagonal()).min() + 1e-300
        explained = np.where(np.ptp(steps, axis=1) > 0.5, (steps @ weights) ** 2 / sizes / factors.misfit, 0)
        planes = np.resize(planes[np.argsort(-explained)[:_KEPT]], planes.shape)
        planes[_KEPT:] += width / np.sqrt(X.shape[1]) * rng.standard_normal(planes[_KEPT:].shape)
    return steps[explained.argmax()] > 0.5 if explained.max() > -np.expm1(-2 * _PROMISING / len(Z)) else None


def are_two(branches: Array) -> bool:
    """Tell whether each branch has runs enough to test one another."""
    return bool(2 <= branches.sum() <= len(branches) - 2)


def labelled(data: Data, branches: Array) -> Data:
    """Give the runs their branch as a last input."""
    return replace(data, inputs={name: np.column_stack([X, branches]) for name, X in data.inputs.items()})


def sides(data: Data, branches: Array) -> Data:
    """Return what the switch learns."""
    return Data(data.inputs, np.where(branches, 1.0, -1.0), threshold=0.0)


def likelier(fit: Fit, points: Any, y: Array) -> Array:
    """Return the branch that each of the (m,) outputs is likelier to come from."""
    assert fit.switch is not None
    mean, std = fit.switch.process.predict(fit.switch.inputs(points))
    off, on = (_densities(fit.on_branch(branch), points, y) for branch in (False, True))
    return on - off + _log_odds(mean / np.sqrt(std**2 + fit.switch.noise_variance + 1e-300)) > 0


def corrected(data: Data, fit: Fit) -> Array:
    """Return the runs' branches, after moving those that the other predicts better than the rest of their own does."""
    assert fit.switch is not None
    branches, (mean, std) = fit.branches, fit.process.leave_one_out()
    others = _densities(replace(fit, switch=None), labelled(data, ~branches).inputs, data.y)
    odds = _log_odds(np.where(branches, -1, 1) * classifier.left_out_scores(fit.switch, 0.0))
    return branches ^ (others - log_densities(fit.process.y - mean, std) + odds > 1)


def _densities(fit: Fit, points: Any, y: Array) -> Array:
    mean, std = fit.process.predict(fit.inputs(points))
    return log_densities(fit.warp(y) - mean, np.sqrt(std**2 + fit.noise_variance + fit.process.resolution**2))


def _log_odds(scores: Array) -> Array:
    return np.clip(log_ndtr(scores) - log_ndtr(-scores), -_SUREST_SWITCH, _SUREST_SWITCH)
