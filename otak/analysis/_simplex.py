"""The minimum of a convex quadratic form over probability vectors."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._arguments import Array

_MOST_ITERATIONS = 200
_RELATIVE_GAP = 1e-9
_ROUNDING = 1e-15
_RIDGE = 1e-13


def minimise_on_simplex(H: Array) -> Array:
    """Minimise pᵀHp over p ≥ 0 with Σp = 1, for a positive semi-definite H of shape (m, m).

    This is a primal-dual interior-point method with Mehrotra's corrector. It takes a few tens of Cholesky
    factorisations whatever m, and among equal optima it stays in the middle: repeated points share alike.
    """
    size = len(H)
    p = np.full(size, 1 / size)
    diagonal = np.maximum(np.diag(H), 0)
    if size == 1 or not diagonal.any():
        return p
    # The optimum has Hp = level + slack, with slack ≥ 0 and p·slack = 0. The last is the duality gap.
    gradient = H @ p
    level = gradient.min() - np.abs(gradient).max() - _RIDGE * diagonal.mean()
    slack = gradient - level
    noise_floor = _ROUNDING * diagonal[diagonal > 0].min()
    for _ in range(_MOST_ITERATIONS):
        gradient, gap = H @ p, p @ slack
        if gap <= _RELATIVE_GAP * (p @ gradient) + _ROUNDING * (p @ diagonal) + noise_floor:
            return p / p.sum()
        system = H.copy()
        system.flat[:: size + 1] += slack / p + _RIDGE * diagonal
        factor = cho_factor(system.T, overwrite_a=True, check_finite=False)
        residual = gradient - level - slack

        dp, dslack, _ = _newton_step(factor, p, slack, residual, np.zeros(size))
        length = _step_length(p, dp, slack, dslack)
        centring = ((p + length * dp) @ (slack + length * dslack) / gap) ** 3
        aim = centring * gap / size - length * dp * dslack
        dp, dslack, dlevel = _newton_step(factor, p, slack, residual, aim)
        length = _step_length(p, dp, slack, dslack)
        p, slack, level = p + length * dp, slack + length * dslack, level + length * dlevel
    raise RuntimeError("The search for the probabilities did not converge: look for weights or points of extreme size.")


def _newton_step(
    factor: tuple[Array, bool], p: Array, slack: Array, residual: Array, aim: Array
) -> tuple[Array, Array, float]:
    """Step towards p·slack = aim, term by term, while Σp stays 1."""
    sides = np.column_stack([aim / p - slack - residual, np.ones(len(p))])
    free, per_level = cho_solve(factor, sides, check_finite=False).T
    dlevel = (1 - p.sum() - free.sum()) / per_level.sum()
    dp = free + dlevel * per_level
    return dp, (aim - slack * dp) / p - slack, dlevel


def _step_length(p: Array, dp: Array, slack: Array, dslack: Array) -> float:
    """Go the whole step, or stop just short of the boundary."""
    return 0.99 / max(0.99, (-dp / p).max(), (-dslack / slack).max())
