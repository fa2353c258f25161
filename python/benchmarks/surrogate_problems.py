"""Test functions for optimisation and global fit. Each takes a point, or an array with one column per point."""

import numpy as np
import openturns as ot

BRANIN_BOUNDS = ot.Interval([-5.0, 0.0], [10.0, 15.0])
BRANIN_MINIMUM = 5 / (4 * np.pi)


def branin(x):
    bowl = (x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


def ishigami(x):
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


def corner_wave(x):
    return x[0] * np.exp(-(x[0] ** 2) - x[1] ** 2)


def peak(x):
    return 0.3 * x[0] + 0.2 * x[1] ** 2 + 1 / (1 + 60 * ((x[0] - 0.7) ** 2 + (x[1] - 0.3) ** 2))


def front(x):
    return np.tanh(30 * (x[0] - 0.6)) + 0.5 * x[0]


# Name: function, bounds, calls, and whether it has a local feature.
GLOBAL_FIT = {
    "corner wave": (corner_wave, ot.Interval([-2.0] * 2, [6.0] * 2), 60, True),
    "peak": (peak, ot.Interval(2), 60, True),
    "front": (front, ot.Interval(1), 25, True),
    "Branin": (branin, BRANIN_BOUNDS, 30, False),
    "Ishigami": (ishigami, ot.Interval([-np.pi] * 3, [np.pi] * 3), 100, False),
}
