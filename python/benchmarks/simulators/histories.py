"""Simulators that fail at the worst instant of a time history."""

import numpy as np
import openturns as ot

from simulators.model import lognormal, model

MODELS = {}


def drifts(stiffness, strength, damping, ground):
    """The (n, 300) displacements of an elastic, perfectly plastic oscillator of unit mass."""
    u = v = force = np.zeros(len(stiffness))
    history = []
    for t in np.arange(0, 6, 0.02):
        v = v + 0.02 * (ground(t) - force - 2 * damping * np.sqrt(stiffness) * v)
        u, force = u + 0.02 * v, np.clip(force + stiffness * 0.02 * v, -strength, strength)
        history.append(u)
    return np.column_stack(history)


@model(MODELS, [ot.Normal()] * 12, 300, "0.3 - max({sizes})", 7.862e-3)
def shaken_oscillator(x):
    w, one = np.linspace(3, 9, 6), np.ones(len(x))
    return drifts(40 * one, 6 * one, 0.05 * one, lambda t: 0.45 * x @ np.r_[np.cos(w * t), np.sin(w * t)])


PIPE = [lognormal(10, 0.05), lognormal(0.1, 0.3), lognormal(420, 0.06), ot.Normal(7, 0.5)] + [ot.Normal()] * 4


@model(MODELS, PIPE, 120, "1 - max({all})", 7.814e-4)
def corroding_pipe(x):
    """Pressure over burst pressure, each quarter for thirty years."""
    t = np.arange(1, 121) / 4
    waves = np.array([np.cos(0.5 * t), np.sin(0.5 * t), np.cos(1.3 * t), np.sin(1.3 * t)])
    pressure = x[:, [3]] + 0.4 * x[:, 4:] @ waves
    return pressure * 225 / (x[:, [2]] * x[:, [0]] * np.exp(-x[:, [1]] * t**0.9 / x[:, [0]]) * 0.79)


@model(
    MODELS,
    [ot.Normal()] * 6 + [lognormal(1, 0.1), lognormal(0.1, 0.2)],
    150,
    "2.75 - max({sizes})",
    1.400e-3,
)
def hardening_spring(x):
    """A Duffing oscillator from rest, under three random harmonics."""
    u = v = np.zeros(len(x))
    history, w = [], np.array([0.7, 1.1, 1.6])
    for t in np.arange(150) * 0.08:
        load = 0.2 * x[:, :6] @ np.r_[np.cos(w * t), np.sin(w * t)]
        v = v + 0.08 * (load - 2 * x[:, 7] * v - x[:, 6] * (u + 0.05 * u**3))
        u = u + 0.08 * v
        history.append(u)
    return np.column_stack(history)


QUAKE = [lognormal(1, 0.25), lognormal(300, 0.1), lognormal(220, 0.1), lognormal(5, 0.1), lognormal(3.3, 0.1)]


@model(MODELS, [*QUAKE, lognormal(1, 0.25)], 2, "98.9 - max({all})", 2.024e-3)
def shaken_frame(x):
    """The largest drifts in mm of two yielding storeys under one record."""
    rng, t = np.random.default_rng(3), np.arange(200) * 0.02
    record = np.sin(np.outer(t, np.linspace(3, 22, 25)) + rng.uniform(0, 6.3, 25)).sum(axis=1) * t * np.exp(-t)
    drift = speed = force = peak = np.zeros((len(x), 2))
    for ground in record:
        shear = force + 0.03 * x[:, 1:3] * drift + x[:, [5]] * speed
        first = x[:, 0] * ground - shear[:, 0] + shear[:, 1]
        speed = speed + 0.02 * np.column_stack([first, x[:, 0] * ground - shear[:, 1] - first])
        drift, force = drift + 0.02 * speed, np.clip(force + 0.02 * x[:, 1:3] * speed, -x[:, 3:5], x[:, 3:5])
        peak = np.maximum(peak, np.abs(drift))
    return 1e3 * peak


@model(MODELS, [ot.Normal()] * 8, 100, "2.34 - max({sizes})", 4.050e-3)
def swaying_mast(x):
    """A linear oscillator from rest, under a mean wind and four random harmonics."""
    u = v = np.zeros(len(x))
    history, w = [], np.array([0.4, 0.8, 1.3, 2.1])
    for t in np.arange(100) * 0.1:
        wind = 1 + 0.12 * x @ np.r_[np.cos(w * t), np.sin(w * t)]
        v = v + 0.1 * (wind * np.abs(wind) - 0.3 * v - 2 * u)
        u = u + 0.1 * v
        history.append(u)
    return np.column_stack(history)


@model(
    MODELS,
    [lognormal(v, 0.35) for v in (14, 12, 9, 6, 4, 4, 6, 9)] + [lognormal(8, 0.08)],
    8,
    "min({all}) - 1.4",
    1.001e-3,
)
def reservoir(x):
    """The storage at the end of each month. What passes the brim is spilt."""
    level, history = np.full(len(x), 30.0), []
    for inflow in x[:, :8].T:
        history.append(level := np.minimum(level + inflow - x[:, 8], 36))
    return np.column_stack(history)


BLOCKS = [lognormal(7, 0.08), lognormal(9.5, 0.08), lognormal(0.05, 0.3), lognormal(0.04, 0.3), lognormal(1, 0.25)]


@model(MODELS, [*BLOCKS, ot.Normal(1, 0.04)], 150, "125 - max({all})", 6.362e-3)
def pounding_gap(x):
    """How far, in mm, two buildings close on each other under one record, scaled in size and in time."""
    rng, u, v, history = np.random.default_rng(8), np.zeros((len(x), 2)), 0.0, []
    w, phases = np.linspace(4, 14, 8), rng.uniform(0, 6.3, 8)
    for t in np.arange(150) * 0.03:
        ground = x[:, 4] * np.sin(np.outer(t * x[:, 5], w) + phases).sum(axis=1) * t * np.exp(-t)
        v = v + 0.03 * (ground[:, None] - 2 * x[:, 2:4] * x[:, :2] * v - x[:, :2] ** 2 * u)
        u = u + 0.03 * v
        history.append(u[:, 0] - u[:, 1])
    return 1e3 * np.column_stack(history)
