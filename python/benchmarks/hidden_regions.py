"""Problems made up at random to try the guard: an easy margin, and a region that the first runs seldom show.

Each number is another problem, so a range that was never run is a held-out test.
"""

import numpy as np
import openturns as ot

REFERENCE_SIZE = 1_000_000


def steep_mode(x, first, index, towards, across, rng):
    """A second mode in a smaller unit, which only decides the output close to its own limit state."""
    angle = np.radians(rng.uniform(70, 180))
    direction = np.cos(angle) * towards + np.sin(angle) * across
    return np.minimum(first, rng.uniform(2, 8) * (index + rng.uniform(-0.2, 0.2) - x @ direction))


def common_cause(x, first, index, towards, across, rng):
    """A second mode that shares most of its direction with the first."""
    angle = np.radians(rng.uniform(25, 65))
    direction = np.cos(angle) * towards + np.sin(angle) * across
    return np.minimum(first, rng.uniform(2, 8) * (index + rng.uniform(-0.1, 0.1) - x @ direction))


def pit(x, first, index, towards, across, rng):
    """A resonance: the margin dips below zero in a ball."""
    angle, radius = np.radians(rng.uniform(70, 180)), rng.uniform(0.5, 1.0) * np.sqrt(x.shape[1] / 2)
    centre = rng.uniform(0.7, 1.0) * index * (np.cos(angle) * towards + np.sin(angle) * across)
    return first * (1 - np.exp(0.7 * (1 - ((x - centre) ** 2).sum(axis=1) / radius**2)) * (first > 0))


def band(x, first, index, towards, across, rng):
    """The system holds again a little beyond the limit state."""
    width = rng.uniform(0.2, 0.45)
    return np.where(first > -width, first, -width - first)


def second_defence(x, first, index, towards, across, rng):
    """The system holds on one side of the failure domain."""
    beyond = x @ across - rng.uniform(0.2, 0.9)
    return np.where((first < 0) & (beyond > 0), beyond, first)


def stall(x, first, index, towards, across, rng):
    """The margin stays just above zero for a while, so that the limit state is farther than it points to."""
    return np.where(first > -rng.uniform(0.08, 0.3), np.maximum(first, 1e-3), first)


KINDS = (steep_mode, common_cause, pit, band, second_defence, stall)


def made_up(number):
    """Return a name, the inputs, a vectorised model, and its probability of failure with the relative error of that."""
    rng, kind = np.random.default_rng([number, 5]), KINDS[number % len(KINDS)]
    dimension, index = int(rng.choice([2, 2, 3] if kind is pit else [2, 3, 4, 6])), rng.uniform(2.5, 3.8)
    towards, across = np.linalg.qr(rng.normal(size=(dimension, 2)))[0].T
    curvature = rng.uniform(-0.02, 0.08)

    def model(x):
        first = index - x @ towards + curvature * x[:, 0] ** 2
        return kind(x, first, index, towards, across, np.random.default_rng([number, 6]))

    width = np.sqrt(1 + index**2 / dimension)
    u = width * rng.normal(size=(REFERENCE_SIZE, dimension))
    weights = width**dimension * np.exp(-0.5 * (1 - width**-2) * (u * u).sum(axis=1)) * (model(u) < 0)
    error = weights.std() / weights.mean() / np.sqrt(REFERENCE_SIZE)
    name = f"{number} {kind.__name__.replace('_', ' ')}, {dimension} inputs"
    return name, ot.Normal(dimension), model, weights.mean(), error
