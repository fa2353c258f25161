"""Simulators with yielding, contact, many modes, noise and rounding, often several of them at once."""

import numpy as np
import openturns as ot
from further_models import scatter
from simulator import gumbel, lognormal, model

MODELS = {}

FRAME = [gumbel(100, 0.22), lognormal(1, 0.12), lognormal(3e4, 0.1), lognormal(0.12, 0.2)]


@model(MODELS, "yielding", FRAME + [lognormal(v, 0.1) for v in (430, 360, 225)], 3, "15.1 - max({all})", 2.155e-3)
def pushed_frame(x):
    """The storey drifts in mm of a bilinear shear frame."""
    shear = x[:, [0]] * np.column_stack([1 + x[:, 1] / 3 + 2 / 3, 1 + 2 * x[:, 1] / 3, np.ones(len(x))])
    stiffness = x[:, [2]] * [1.0, 0.85, 0.55]
    return 1e3 * (shear + np.maximum(shear - x[:, 4:], 0) * (1 / x[:, [3]] - 1)) / stiffness


QUAKE = [lognormal(1, 0.25), lognormal(300, 0.1), lognormal(220, 0.1), lognormal(5, 0.1), lognormal(3.3, 0.1)]


@model(MODELS, "dynamics", [*QUAKE, lognormal(1, 0.25)], 2, "98.9 - max({all})", 2.024e-3)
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


@model(MODELS, "modes", [ot.Normal()] * 8 + [lognormal(1, 0.05)], 40, "min({all}) - 1.14", 4.638e-3)
def slope_in_a_random_field(x):
    """The safety factor at each of forty depths, with a lognormal field of strength."""
    depth, order = np.arange(1, 41) / 40, np.arange(8)
    field = x[:, :8] @ (np.cos(np.pi * np.outer(order, depth)) / (1 + (order[:, None] / 2.5) ** 2))
    return np.exp(0.17 * field) * (0.5 + 2.2 * depth) / ((0.15 + depth) * x[:, [8]])


COLUMN = [gumbel(1, 0.15), lognormal(1, 0.04), lognormal(1, 0.07), lognormal(1, 0.06), ot.Uniform(0.8, 1.1)]


@model(MODELS, "modes", [*COLUMN, ot.Normal(0, 0.12)], 3, "0.903 - max({all})", 4.159e-3)
def thin_walled_column(x):
    """The use made of global buckling, local buckling, and yield under an amplified bow."""
    load, modulus, thickness, strength, length, bow = x.T
    euler = load * length**2 / (2.1 * modulus * thickness)
    stress = load / thickness * (1 + np.abs(bow) / np.maximum(1 - 0.7 * euler, 0.05))
    return np.column_stack([euler, load / (2.4 * modulus * thickness**3), stress / (2.5 * strength)])


CRACK = [lognormal(0.5, 0.4), lognormal(2e-13, 0.35), lognormal(90, 0.1), lognormal(1900, 0.1), ot.Normal(3, 0.02)]


@model(MODELS, "rounded", CRACK, 1, "y0 - 9", 7.845e-4)
def crack_in_blocks(x):
    """The whole blocks of 50,000 cycles that a crack survives."""
    size, rate, stress, toughness, power = x.T
    critical, exponent = (toughness / (2.2 * stress)) ** 2 / np.pi, 1 - power / 2
    return np.floor((critical**exponent - size**exponent) / (exponent * rate * (stress * 1.98) ** power) / 5e4)


RIVER = [
    ot.TruncatedDistribution(ot.Gumbel(558, 1013), 0.0),
    ot.TruncatedNormal(30, 7.5, 12, 60),
    ot.Triangular(49, 50, 51),
    ot.Triangular(54, 55, 56),
]


@model(MODELS, "modes", RIVER + [ot.Uniform(-0.5, 0.5)] * 3, 3, "6.93 - max({all})", 9.257e-4)
def three_dikes(x):
    """The water level over three crests, to the centimetre."""
    flow, friction, low, high = x[:, :4].T
    depth = (flow / (300 * friction * np.sqrt((high - low) / 5000))) ** 0.6
    bed = np.outer(low - 50, [1, 0.5, 0]) + np.outer(high - 55, [0, 0.5, 1])
    return np.round(np.outer(depth, [1, 1.1, 0.9]) + bed - x[:, 4:] - [0.3, 0.7, 0], 2)


CHIPS = np.array([[0, 0], [1, 0.2], [2.1, 0], [0.3, 1.2], [1.2, 1], [2, 1.3]])


@model(
    MODELS,
    "modes, noise",
    [lognormal(10, 0.2)] * 6 + [lognormal(1, 0.08), ot.Normal(30, 3)],
    6,
    "95.8 - max({all})",
    3.929e-3,
)
def hot_board(x):
    """The temperatures of six chips, on a mesh that changes, to a tenth of a degree."""
    coupling = 2.5 / (1 + 6 * np.linalg.norm(CHIPS[:, None] - CHIPS, axis=2))
    rise = x[:, :6] @ coupling / x[:, [6]] ** 0.8
    return np.round(x[:, [7]] + rise * (1 + 0.005 * scatter(x, 1.0))[:, None], 1)


ROTOR = [lognormal(1, 0.04), lognormal(1, 0.03), lognormal(1, 0.15), ot.Normal(50, 0.6), lognormal(1, 0.1)]


@model(MODELS, "bands", ROTOR, 4, "min({sizes}) - 6.15", 3.840e-3)
def campbell_margin(x):
    """How far, in per cent, two natural frequencies lie from the nearest engine orders."""
    stiffness, mass, root, speed, spin = x.T
    first = np.sqrt(118**2 * stiffness / mass / (0.8 + 0.2 / root) + 0.8 * spin * speed**2)
    second = np.sqrt(170**2 * stiffness / mass / (0.9 + 0.1 / root) + 0.6 * spin * speed**2)
    return 100 * (np.column_stack([first / 2, first / 3, second / 3, second / 4]) / speed[:, None] - 1)


SHIELD = [lognormal(10, 0.04), lognormal(0.3, 0.05), lognormal(5, 0.06), lognormal(0.5, 0.08), gumbel(1, 0.15)]


@model(MODELS, "noisy", SHIELD, 1, "6.73 - y0", 8.836e-4)
def tallied_dose(x):
    """A dose behind two layers, with the 5 % scatter of a particle tally."""
    depth = x[:, 0] * x[:, 1] + x[:, 2] * x[:, 3]
    return 100 * x[:, 4] * (1 + depth) * np.exp(-depth) * (1 + 0.05 * scatter(x, 0.1))


@model(
    MODELS,
    "pass or fail",
    [gumbel(1, 0.15), lognormal(0.6, 0.1), lognormal(2, 0.1), lognormal(1, 0.08)],
    1,
    "0.5 - y0",
    1.392e-4,
)
def slides_or_tips(x):
    wind, friction, weight, height = x.T
    return 1.0 * ((0.5 * wind > friction * weight) | (wind * height > 1.15 * weight))


@model(MODELS, "contact", [ot.Uniform(-1, 1)] * 4 + [ot.Normal(0, 0.5)] * 4, 4, "2.58 - max({all})", 1.138e-3)
def bolted_flange(x):
    """How far two holes are off their pins, and what two faces are out of line."""
    first, second = np.hypot(x[:, 0] - x[:, 4], x[:, 1] - x[:, 5]), np.hypot(x[:, 2] - x[:, 6], x[:, 3] - x[:, 7])
    return np.column_stack([first, 0.9 * second, 0.6 * (x[:, 0] + x[:, 4] - x[:, 6]), 0.7 * (x[:, 3] - x[:, 5])])


CUTS = np.array(
    [[1, 1, 0, 0, 0, 0, 0], [0, 1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 0]]
)


@model(
    MODELS,
    "modes",
    [ot.WeibullMin(v, 7) for v in (10, 9, 3, 8, 10, 11, 8)] + [gumbel(1, 0.1)],
    5,
    "min({all}) - 9.6",
    4.230e-3,
)
def network_flow(x):
    """The capacity of each cut over the demand."""
    return x[:, :7] @ CUTS.T / x[:, [7]]


@model(
    MODELS,
    "jump",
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


PLIES = [ot.Normal(300, 60), ot.Normal(100, 50), ot.Normal(0, 60), lognormal(1, 0.04), ot.Normal(0, 3)]


@model(
    MODELS,
    "modes",
    [*PLIES, lognormal(1100, 0.08), lognormal(50, 0.1), lognormal(75, 0.08)],
    4,
    "3.81 - max({all})",
    7.523e-4,
)
def first_ply_failure(x):
    """The Tsai-Hill index of four plies of a quasi-isotropic laminate."""
    nx, ny, nxy, thickness, error, along, across, shear = np.hsplit(x, 8)
    angle = 2 * np.radians(np.array([0, 45, -45, 90]) + error)
    mean = 0.35 * (nx + ny)
    normal = 1.3 * ((nx - ny) / 2 * np.cos(angle) + nxy * np.sin(angle))
    slip = 2.6 * (nxy * np.cos(angle) - (ny - nx) / -2 * np.sin(angle))
    s1, s2 = 2.6 * (mean + normal) + 0.06 * (mean - normal), 0.06 * (mean + normal) + 0.19 * (mean - normal)
    return ((s1**2 - s1 * s2) / along**2 + (s2 / across) ** 2 + (0.1 * slip / shear) ** 2) / thickness**2


@model(MODELS, "dynamics", [ot.Normal()] * 8, 100, "2.34 - max({sizes})", 4.050e-3)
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
    "time-variant",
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
