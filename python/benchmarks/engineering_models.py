"""Eight structural, geotechnical and network models: several failure modes, dynamics, rounding, a ridge."""

import numpy as np
import openturns as ot
from simulator import gumbel, lognormal, model


def warren_truss():
    """A simply supported 23-bar truss: member forces per unit top load and per unit midspan load, and lengths."""
    nodes = np.array([[2.0 * i, 2.0 * (i % 2)] for i in range(13)])
    bars = [(i, i + 2) for i in range(11)] + [(i, i + 1) for i in range(12)]
    B, L = np.zeros((26, 23)), np.zeros(23)
    for m, (i, j) in enumerate(bars):
        L[m] = np.linalg.norm(nodes[j] - nodes[i])
        B[2 * i : 2 * i + 2, m], B[2 * j : 2 * j + 2, m] = (nodes[i] - nodes[j]) / L[m], (nodes[j] - nodes[i]) / L[m]
    free = [k for k in range(26) if k not in (0, 1, 25)]
    forces = np.linalg.solve(B[free], -np.eye(26)[free][:, [3, 7, 11, 15, 19, 23, 13]])
    return forces[:, :6], forces[:, 6], L


def drifts(stiffness, strength, damping, ground):
    """The (n, 300) displacements of an elastic, perfectly plastic oscillator of unit mass."""
    u = v = force = np.zeros(len(stiffness))
    history = []
    for t in np.arange(0, 6, 0.02):
        v = v + 0.02 * (ground(t) - force - 2 * damping * np.sqrt(stiffness) * v)
        u, force = u + 0.02 * v, np.clip(force + stiffness * 0.02 * v, -strength, strength)
        history.append(u)
    return np.column_stack(history)


MODELS = {}
TOP, MID, LENGTH = warren_truss()
CHORD = np.arange(23) < 11
TRUSS = [lognormal(2.1e11, 0.1)] * 2 + [lognormal(2e-3, 0.1), lognormal(1e-3, 0.1)] + [gumbel(5e4, 0.15)] * 6


def stresses(x):
    return x[:, 4:10] @ TOP.T / np.where(CHORD, x[:, [2]], x[:, [3]])


@model(MODELS, "smooth", TRUSS, 1, "0.12 - y0", 1.485e-3)
def truss_deflection(x):
    return (stresses(x) * MID * LENGTH / np.where(CHORD, x[:, [0]], x[:, [1]])).sum(axis=1)


@model(MODELS, "rounded", TRUSS, 1, "0.1205 - y0", 1.393e-3)
def truss_three_digits(x):
    return np.round(truss_deflection(x), 3)


@model(MODELS, "modes", [*TRUSS, lognormal(3.5e8, 0.06)], 23, "1 - max({sizes})", 1.466e-3)
def truss_worst_member(x):
    return stresses(x) / x[:, [10]]


@model(MODELS, "modes", [lognormal(150, 0.15)] * 5 + [gumbel(45, 0.3), gumbel(55, 0.2)], 3, "min({all}) - 1", 2.194e-3)
def portal_collapse(x):
    m1, m2, m3, m4, m5, h, v = x.T
    return np.column_stack([(m1 + m2 + m4 + m5) / h, (m2 + 2 * m3 + m4) / v, (m1 + 2 * m3 + 2 * m4 + m5) / (h + v)]) / 5


@model(
    MODELS,
    "modes",
    [lognormal(60, 0.3), lognormal(95, 0.25), lognormal(140, 0.2), ot.Normal(19, 0.8), gumbel(20, 0.3)],
    3,
    "min({all}) - 1",
    3.922e-3,
)
def layered_slope(x):
    shares = np.array([[1, 0, 0], [0.3, 0.7, 0], [0.15, 0.2, 0.65]]) / np.array([1.1, 2.1, 3.5])[:, None]
    return x[:, :3] @ shares.T / (x[:, [3]] + 0.1 * x[:, [4]])


@model(MODELS, "modes", [ot.Normal(1, 0.12)] * 14, 20, "1 - max({sizes})", 1.282e-3)
def grid_overload(x):
    rng = np.random.default_rng(5)
    shift = rng.normal(size=(20, 14)) * (rng.random((20, 14)) < 0.35) + 0.25 * rng.choice([-1, 1], (20, 1))
    return x @ shift.T / (np.abs(shift.sum(axis=1)) + 0.12 * np.linalg.norm(shift, axis=1) * rng.uniform(3.3, 7, 20))


@model(MODELS, "dynamics", [ot.Normal()] * 12, 300, "0.3 - max({sizes})", 7.862e-3)
def shaken_oscillator(x):
    w, one = np.linspace(3, 9, 6), np.ones(len(x))
    return drifts(40 * one, 6 * one, 0.05 * one, lambda t: 0.45 * x @ np.r_[np.cos(w * t), np.sin(w * t)])


@model(
    MODELS,
    "ridge",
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
