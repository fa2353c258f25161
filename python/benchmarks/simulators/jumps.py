"""Simulators whose output jumps, or only says pass or fail."""

import numpy as np
import openturns as ot

from simulators.model import gumbel, lognormal, model

MODELS = {}


@model(
    MODELS,
    [gumbel(1, 0.15), lognormal(5.6, 0.07), lognormal(1, 0.04), ot.Normal(0, 0.1)],
    1,
    "1 - y0",
    3.785e-4,
)
def snap_through(x):
    """The sag of a shallow two-bar arch, which jumps at the limit load."""
    load, stiffness, rise, offset = x.T
    ratio = load * (1 + offset**2) / (0.385 * stiffness * rise**3)
    before = np.cos(np.arccos(-np.minimum(ratio, 1)) / 3)
    after = -np.cosh(np.arccosh(np.maximum(ratio, 1)) / 3)
    return rise * (1 - 2 / np.sqrt(3) * np.where(ratio < 1, before, after))


@model(MODELS, [ot.Normal()] * 2, 1, "0.5 - y0", 3.414e-3)
def straight_verdict(x):
    return 1.0 * (0.8 * x[:, 0] + 0.6 * x[:, 1] > 2.7)


@model(MODELS, [lognormal(10, 0.12), gumbel(3, 0.2), lognormal(2, 0.25)], 1, "0.5 - y0", 8.459e-4)
def curved_verdict(x):
    return 1.0 * (np.hypot(x[:, 1], x[:, 2]) * 1.4 > x[:, 0])


@model(
    MODELS,
    [gumbel(1, 0.15), lognormal(0.6, 0.1), lognormal(2, 0.1), lognormal(1, 0.08)],
    1,
    "0.5 - y0",
    1.392e-4,
)
def slides_or_tips(x):
    wind, friction, weight, height = x.T
    return 1.0 * ((0.5 * wind > friction * weight) | (wind * height > 1.15 * weight))


@model(
    MODELS,
    [lognormal(1, 0.12), lognormal(0.62, 0.12), lognormal(1, 0.15), ot.Uniform(0, 0.3)],
    1,
    "8.2 - y0",
    2.068e-3,
)
def settling_time(x):
    """When a step response last leaves the 5 % band, on a grid of 0.05 s."""
    frequency, damping, gain, delay = np.hsplit(x, 4)
    w, t = frequency * np.sqrt(gain), np.arange(400) * 0.05
    z = np.minimum(damping / np.sqrt(gain) - 0.2 * delay * w, 0.99)
    error = np.exp(-z * w * t) * np.sin(w * np.sqrt(1 - z**2) * t + np.arccos(z)) / np.sqrt(1 - z**2)
    return ((np.abs(error) > 0.05) * t).max(axis=1)


REACTOR = [lognormal(4, 0.15), lognormal(1, 0.12), ot.Normal(300, 3), ot.Normal(20, 0.8), lognormal(1, 0.1)]


@model(MODELS, REACTOR, 1, "380 - y0", 9.808e-3)
def runaway_reactor(x):
    """The steady temperature of a cooled reactor, or the adiabatic one if it runs away."""
    heat, cooling, coolant, scale, charge = x.T
    temperature = coolant
    for _ in range(60):
        rise = heat * charge / cooling * np.exp(np.minimum((temperature - 300) / scale, 10))
        temperature = coolant + np.minimum(rise, 150 * charge)
    return temperature


JOINT = [gumbel(40, 0.2), lognormal(0.4, 0.15), lognormal(230, 0.1), lognormal(20, 0.12), ot.Uniform(0, 2)]


@model(MODELS, JOINT, 1, "4.2 - y0", 2.179e-3)
def slipping_joint(x):
    """The movement in mm of a bolted splice, which takes up its clearance once friction gives way."""
    load, friction, preload, stiffness, clearance = x.T
    return load / stiffness + clearance * (load > friction * preload)
