"""Smooth simulators: curved limit states, ridges and resonances."""

import numpy as np
import openturns as ot

from simulators import truss
from simulators.model import gumbel, lognormal, model

MODELS = {}


@model(MODELS, truss.INPUTS, 1, "0.12 - y0", 1.485e-3)
def truss_deflection(x):
    return truss.deflection(x)


@model(
    MODELS,
    [
        lognormal(*p)
        for p in [(1.5, 0.1), (0.01, 0.1), (1, 0.2), (0.01, 0.2), (0.05, 0.4), (0.02, 0.5), (100, 0.1), (15, 0.1)]
    ],
    1,
    "y0",
    4.783e-3,
)
def two_oscillators(x):
    mp, ms, kp, ks, zp, zs, s0, fs = x.T
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    power = np.pi * s0 / (4 * zs * ws**3) * za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + ms / mp * za**2)
    return fs - 3 * ks * np.sqrt(power * (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4))


WING = [lognormal(v, c) for v, c in [(0.25, 0.1), (1, 0.08), (0.15, 0.15), (0.3, 0.08), (0.02, 0.3)]]


@model(MODELS, [*WING, gumbel(0.31, 0.12)], 1, "y0", 5.285e-3)
def flutter_damping(x):
    """The least damping ratio of a wing section, which drops once its two frequencies merge."""
    plunge, pitch, unbalance, arm, damping, pressure = x.T
    a, twist = 1 - 4 * unbalance**2, pitch - arm * pressure * 2
    b = plunge + twist - 2 * unbalance * pressure
    root = np.sqrt((b + np.sqrt(b * b - 4 * a * plunge * twist + 0j)) / (2 * a))
    return damping + 0.05 * pressure - np.abs(root.imag / root.real)


PLUME = [lognormal(v, c) for v, c in [(100, 0.3), (0.3, 0.3), (5, 0.4), (0.4, 0.4), (2e-3, 0.4), (1.5, 0.15)]]


@model(MODELS, [*PLUME, ot.Normal(12, 6)], 30, "30 - max({all})", 3.981e-3)
def plume_at_a_well(x):
    """The concentration every fifty days, 150 m downstream of a spill, in a flow that is a few degrees off."""
    mass, speed, along, across, decay, delay, angle = np.hsplit(x, 7)
    t, angle = 50 * np.arange(1, 31), np.radians(angle) / 2
    run = speed * t / delay
    spread = (150 * np.cos(angle) - run) ** 2 / along + (150 * np.sin(angle)) ** 2 / across
    return 1e3 * mass / (4 * np.pi * run * np.sqrt(along * across)) * np.exp(-spread / (4 * run) - decay * t)


ABSORBER = [lognormal(1, 0.04), lognormal(0.95, 0.05), lognormal(0.12, 0.2), lognormal(0.02, 0.3), lognormal(1, 0.1)]


@model(MODELS, ABSORBER, 60, "17 - max({all})", 2.047e-3)
def tuned_absorber(x):
    """The response of a mass with a tuned damper, at sixty frequencies."""
    main, tuned, damping, own, force = np.hsplit(x, 5)
    w = np.linspace(0.7, 1.3, 60)
    link = tuned**2 + 2j * damping * tuned * w
    return np.abs(force / (main**2 - w**2 + 2j * own * main * w - 0.05 * w**2 * link / (link - w**2)))
