"""The share of each input, and of each output, in the failure."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri
from scipy.stats import qmc

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging.observations import NEGLIGIBLE
from otak.reliability.results.content import Content
from otak.reliability.sampling import estimator
from otak.reliability.sampling.design_points import find_modes
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.surrogates.attribution import output_shares
from otak.reliability.surrogates.interface import Complement


def of_inputs(content: Content) -> Array:
    """Return the (d,) importance factors: ((E[z | failure] − E[z]) / sd[z])², scaled to sum to 1.

    z is an input's standard coordinate; one that is fixed has no share.
    Under a plane limit state, these are FORM's squared direction cosines.
    Each design point's region has its own, and they are averaged by probability.
    """
    space, (points, design_points) = content.space, _rarer_state(content)
    mean, spread = _moments(space, getattr(content.outcome.details, "given", None) is not None)
    scores = (space.locate(points).standard - mean) / np.where(spread > 1e-6, spread, np.inf)
    region = cdist(points, design_points).argmin(axis=1)
    factors = np.zeros(space.dimension)
    for label in np.unique(region):
        squares = scores[region == label].mean(axis=0) ** 2
        factors += (region == label).mean() * squares / max(squares.sum(), 1e-300)
    return factors


def _rarer_state(content: Content) -> tuple[Array, Array]:
    """Return equally likely points of failure, or of safety if that is rarer, and their design points.

    Both states give the same direction, but the mean of the common one is too near the origin to show it.
    """
    if not content.outcome.bounds.is_complement:
        return content.failing, content.design_points
    safety = Complement(content.surrogate)
    sample = estimator.estimate(safety, SubsetSimulation(), 0.05, np.random.default_rng(0)).sample
    if not len(points := estimator.failing_points(sample, len(content.failing))):
        raise RuntimeError(f"No safe point is known: {content.outcome.reason}.")
    return points, find_modes(safety.mean, points).design_points


def _moments(space: InputSpace, is_conditional: bool) -> tuple[Array, Array]:
    """Return the mean and the spread of each standard coordinate, which are 0 and 1 for a normal score.

    A given input shifts and narrows those that depend on it. A discrete input is only scaled, and keeps that scale.
    """
    is_normal = space.continuous & (not is_conditional)
    if is_normal.all():
        return np.zeros(space.dimension), np.ones(space.dimension)
    u = ndtri(qmc.Sobol(space.dimension, seed=0).random(2**14))
    scores, weights = space.locate(u).standard, space.ratios(u)
    mean = np.average(scores, axis=0, weights=weights)
    deviation = np.sqrt(np.average((scores - mean) ** 2, axis=0, weights=weights))
    return np.where(is_normal, 0.0, mean), np.where(space.continuous & ~is_normal, deviation, 1.0)


def of_outputs(content: Content) -> tuple[Array, tuple[str, ...]]:
    """Return the share of the failing points that each output decides, and the outputs' names."""
    outcome, points = content.outcome, content.space.locate(content.failing)
    if (on_outputs := content.fits.on_outputs(outcome, content.space)) is not None:
        model = on_outputs.model
        outputs, spreads = model.outputs(model.mean(points)), model.outputs(model.observed).std(axis=0)
        return output_shares(
            on_outputs.margin, outputs, points.physical, spreads, len(outputs)
        ), outcome.simulator_names
    system, predicted = outcome.system, content.surrogate.outputs(points)
    margins = np.column_stack([one.margin(y) for one, y in zip(system.components, predicted.T, strict=True)])
    margins /= [np.nanmedian(np.unique(np.abs(seen))) for seen in system.margins(outcome.Y).T]
    decides = np.isclose(margins, system.combine(margins)[:, None], rtol=NEGLIGIBLE, atol=NEGLIGIBLE)
    shares = (decides / decides.sum(axis=1, keepdims=True)).mean(axis=0)
    columns = [component.output for component in system.components]
    return np.bincount(columns, shares, len(system.output_names)), system.output_names
