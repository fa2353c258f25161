"""Simulators whose outputs are noisy, or printed with few digits."""

import numpy as np
import openturns as ot

from simulators import truss
from simulators.model import gumbel, lognormal, model, scatter

MODELS = {}


@model(MODELS, truss.INPUTS, 1, "0.1205 - y0", 1.393e-3)
def truss_three_digits(x):
    return np.round(truss.deflection(x), 3)


BRACKET = [gumbel(12, 0.15), lognormal(0.3, 0.04), lognormal(0.02, 0.04), lognormal(0.08, 0.03), lognormal(0.01, 0.2)]


@model(MODELS, BRACKET, 1, "475 - y0", 1.379e-3)
def remeshed_bracket(x):
    load, arm, thickness, depth, radius = x.T
    stress = 6e-3 * load * arm / (thickness * depth**2) * (1 + 0.2 * np.sqrt(depth / radius))
    return stress * (1 + 0.01 * scatter(x, [2, 0.01, 1e-3, 2e-3, 2e-3]))


@model(
    MODELS,
    [lognormal(9e3, 0.12), lognormal(12, 0.2), ot.Uniform(0.6, 0.9), ot.Normal(300, 8)],
    1,
    "690 - y0",
    2.017e-3,
)
def loose_thermal_solver(x):
    """A damped iteration on a radiating surface's temperature, stopped once its step is under 1 K."""
    flux, convection, emissivity, ambient = x.T
    temperature, active = ambient.copy(), np.ones(len(x), dtype=bool)
    for _ in range(200):
        step = 0.006 * (
            flux - convection * (temperature - ambient) - 5.67e-8 * emissivity * (temperature**4 - ambient**4)
        )
        temperature += step * active
        active &= np.abs(step) > 1
        if not active.any():
            break
    return temperature


CRACK = [lognormal(0.5, 0.4), lognormal(2e-13, 0.35), lognormal(90, 0.1), lognormal(1900, 0.1), ot.Normal(3, 0.02)]


@model(MODELS, CRACK, 1, "y0 - 9", 7.845e-4)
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


@model(MODELS, RIVER + [ot.Uniform(-0.5, 0.5)] * 3, 3, "6.93 - max({all})", 9.257e-4)
def three_dikes(x):
    """The water level over three crests, to the centimetre."""
    flow, friction, low, high = x[:, :4].T
    depth = (flow / (300 * friction * np.sqrt((high - low) / 5000))) ** 0.6
    bed = np.outer(low - 50, [1, 0.5, 0]) + np.outer(high - 55, [0, 0.5, 1])
    return np.round(np.outer(depth, [1, 1.1, 0.9]) + bed - x[:, 4:] - [0.3, 0.7, 0], 2)


CHIPS = np.array([[0, 0], [1, 0.2], [2.1, 0], [0.3, 1.2], [1.2, 1], [2, 1.3]])


@model(
    MODELS,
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


SHIELD = [lognormal(10, 0.04), lognormal(0.3, 0.05), lognormal(5, 0.06), lognormal(0.5, 0.08), gumbel(1, 0.15)]


@model(MODELS, SHIELD, 1, "6.73 - y0", 8.836e-4)
def tallied_dose(x):
    """A dose behind two layers, with the 5 % scatter of a particle tally."""
    depth = x[:, 0] * x[:, 1] + x[:, 2] * x[:, 3]
    return 100 * x[:, 4] * (1 + depth) * np.exp(-depth) * (1 + 0.05 * scatter(x, 0.1))


MAIN = [lognormal(0.3, 0.02), lognormal(1e-3, 0.5), ot.Normal(60, 3), ot.Uniform(15, 25), lognormal(8, 0.3)]


@model(MODELS, [*MAIN, lognormal(2000, 0.03), lognormal(400, 0.15)], 1, "y0 - 99", 9.740e-4)
def pump_by_bisection(x):
    """The flow in l/s where a pump's curve meets a main's, from seven halvings of a bracket."""
    bore, roughness, shutoff, lift, fittings, length, droop = x.T
    friction = 0.25 / np.log10(roughness / (3.7 * bore)) ** 2
    loss = (friction * length / bore + fittings) / (12.1 * bore**4)
    low, high = np.zeros(len(x)), np.sqrt(shutoff / droop)
    for _ in range(7):
        flow = (low + high) / 2
        is_short = shutoff - droop * flow**2 > lift + loss * flow**2
        low, high = np.where(is_short, flow, low), np.where(is_short, high, flow)
    return 500 * (low + high)


LUG = [gumbel(50, 0.15), ot.Normal(0, 8), lognormal(20, 0.03), lognormal(6, 0.15), lognormal(30, 0.02)]


@model(MODELS, [*LUG, lognormal(1, 0.07)], 2, "0.4 - max({all})", 1.811e-3)
def remeshed_lug(x):
    """The stress over the strength at the hole and the fillet, each with 1.5 % of scatter from the mesh."""
    load, angle, thickness, fillet, hole, strength = x.T
    at_hole = 2.6 * load / (thickness * (60 - hole))
    at_fillet = load / (60 * thickness) * (1 + 5 * np.abs(np.sin(np.radians(angle)))) * (1 + 3.5 / np.sqrt(fillet))
    noise = np.column_stack([scatter(x, 1.0), scatter(x, 1.3)])
    return np.column_stack([at_hole, at_fillet]) * (1 + 0.015 * noise) / strength[:, None]


PLATE = [lognormal(12, 0.04), lognormal(2.1e5, 0.04), ot.Normal(2.4, 0.15), gumbel(60, 0.2), ot.Normal(10, 9)]


@model(MODELS, [*PLATE, lognormal(300, 0.08)], 5, "min({all}) - 1.045", 9.931e-4)
def plate_buckling(x):
    """The load factors of one to four half waves and of yield, to two decimals."""
    thickness, modulus, aspect, along, across, strength = np.hsplit(x, 6)
    waves = (np.arange(1, 5) / aspect) ** 2
    critical = 0.904 * modulus * (thickness / 800) ** 2 * (waves + 1) ** 2 * thickness / 12
    buckling = critical / np.maximum(along * waves + across, 1)
    return np.round(np.hstack([buckling, 0.7 * strength / np.sqrt(along**2 - along * across + across**2)]), 2)
