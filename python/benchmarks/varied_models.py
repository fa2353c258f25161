"""Simulators from many trades: schedules, circuits, flutter, fatigue, transport, slipping joints."""

import numpy as np
import openturns as ot
from further_models import scatter
from simulator import gumbel, lognormal, model

MODELS = {}

PATHS = [[0, 2, 5, 9], [0, 3, 6, 9], [1, 3, 6, 9], [1, 4, 7], [1, 4, 8, 9]]
TASKS = [(8, 0.2), (9, 0.15), (12, 0.25), (10, 0.2), (14, 0.2), (9, 0.3), (11, 0.25), (12, 0.3), (6, 0.3), (7, 0.2)]


@model(MODELS, "modes", [lognormal(*task) for task in TASKS], 5, "53.3 - max({all})", 2.988e-3)
def longest_path(x):
    """The days that each chain of tasks in a project takes."""
    return np.column_stack([x[:, path].sum(axis=1) for path in PATHS])


@model(MODELS, "bands", [ot.Normal(1, 0.02)] * 4 + [ot.Normal(1, 0.04)] * 4, 12, "3.25 - max({sizes})", 2.160e-3)
def filter_ripple(x):
    """How far, in dB, the gain of two Sallen-Key stages is off its design, at twelve frequencies."""

    def gain(parts):
        w, total = np.linspace(0.2, 1.15, 12), 0
        for stage, (frequency, quality) in enumerate([(0.6, 0.8), (1.0, 2.5)]):
            r1, r2, c1, c2 = (parts[:, [2 * stage + k]] for k in (0, 1, 4, 5))
            s = 1j * w / frequency
            total = total - 20 * np.log10(np.abs(1 + s * c2 * (r1 + r2) / (2 * quality) + s * s * r1 * r2 * c1 * c2))
        return total

    return gain(x) - gain(np.ones((1, 8)))


WING = [lognormal(v, c) for v, c in [(0.25, 0.1), (1, 0.08), (0.15, 0.15), (0.3, 0.08), (0.02, 0.3)]]


@model(MODELS, "coalescence", [*WING, gumbel(0.31, 0.12)], 1, "y0", 5.285e-3)
def flutter_damping(x):
    """The least damping ratio of a wing section, which drops once its two frequencies merge."""
    plunge, pitch, unbalance, arm, damping, pressure = x.T
    a, twist = 1 - 4 * unbalance**2, pitch - arm * pressure * 2
    b = plunge + twist - 2 * unbalance * pressure
    root = np.sqrt((b + np.sqrt(b * b - 4 * a * plunge * twist + 0j)) / (2 * a))
    return damping + 0.05 * pressure - np.abs(root.imag / root.real)


PLATE = [lognormal(12, 0.04), lognormal(2.1e5, 0.04), ot.Normal(2.4, 0.15), gumbel(60, 0.2), ot.Normal(10, 9)]


@model(MODELS, "modes", [*PLATE, lognormal(300, 0.08)], 5, "min({all}) - 1.045", 9.931e-4)
def plate_buckling(x):
    """The load factors of one to four half waves and of yield, to two decimals."""
    thickness, modulus, aspect, along, across, strength = np.hsplit(x, 6)
    waves = (np.arange(1, 5) / aspect) ** 2
    critical = 0.904 * modulus * (thickness / 800) ** 2 * (waves + 1) ** 2 * thickness / 12
    buckling = critical / np.maximum(along * waves + across, 1)
    return np.round(np.hstack([buckling, 0.7 * strength / np.sqrt(along**2 - along * across + across**2)]), 2)


@model(MODELS, "modes", [ot.Normal()] * 8 + [gumbel(1, 0.1)], 4, "17 - max({sizes})", 4.183e-3)
def uneven_settlement(x):
    """The differences in mm between five footings in a row, on a lognormal field of stiffness."""
    order = np.arange(8)
    field = x[:, :8] @ (np.cos(np.pi * np.outer(order, np.linspace(0.1, 0.9, 5))) / (1 + (order[:, None] / 2) ** 2))
    return np.diff(x[:, [8]] * [14, 20, 22, 20, 16] * np.exp(-0.2 * field), axis=1)


QUAY = [ot.Normal(32, 2), lognormal(10, 0.35), ot.Normal(1, 0.35), lognormal(330, 0.07), lognormal(170, 0.12)]


@model(MODELS, "modes", [*QUAY, ot.Normal(4, 0.25), lognormal(1, 0.1)], 3, "min({all})", 2.684e-3)
def sheet_pile(x):
    """Margins in their own units: moment in kN·m, anchor force in kN, and embedment in m."""
    angle, surcharge, head, moment, anchor, depth, soil = x.T
    active = np.tan(np.radians(45 - angle / 2)) ** 2
    thrust = active * (9 * 49 + 7 * surcharge) + 35 * head
    needed = np.sqrt(1.1 * thrust * active / (5 * soil))
    return np.column_stack([moment - 1.05 * thrust, anchor - 0.48 * thrust, depth + 0.9 - needed])


BLOCKS = [lognormal(7, 0.08), lognormal(9.5, 0.08), lognormal(0.05, 0.3), lognormal(0.04, 0.3), lognormal(1, 0.25)]


@model(MODELS, "dynamics", [*BLOCKS, ot.Normal(1, 0.04)], 150, "125 - max({all})", 6.362e-3)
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


MAIN = [lognormal(0.3, 0.02), lognormal(1e-3, 0.5), ot.Normal(60, 3), ot.Uniform(15, 25), lognormal(8, 0.3)]


@model(MODELS, "noisy", [*MAIN, lognormal(2000, 0.03), lognormal(400, 0.15)], 1, "y0 - 99", 9.740e-4)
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


REACTOR = [lognormal(4, 0.15), lognormal(1, 0.12), ot.Normal(300, 3), ot.Normal(20, 0.8), lognormal(1, 0.1)]


@model(MODELS, "jump", REACTOR, 1, "380 - y0", 9.808e-3)
def runaway_reactor(x):
    """The steady temperature of a cooled reactor, or the adiabatic one if it runs away."""
    heat, cooling, coolant, scale, charge = x.T
    temperature = coolant
    for _ in range(60):
        rise = heat * charge / cooling * np.exp(np.minimum((temperature - 300) / scale, 10))
        temperature = coolant + np.minimum(rise, 150 * charge)
    return temperature


JOINT = [gumbel(40, 0.2), lognormal(0.4, 0.15), lognormal(230, 0.1), lognormal(20, 0.12), ot.Uniform(0, 2)]


@model(MODELS, "jump", JOINT, 1, "4.2 - y0", 2.179e-3)
def slipping_joint(x):
    """The movement in mm of a bolted splice, which takes up its clearance once friction gives way."""
    load, friction, preload, stiffness, clearance = x.T
    return load / stiffness + clearance * (load > friction * preload)


WELDS = [gumbel(1, 0.12), gumbel(1, 0.2), *[lognormal(1, 0.08)] * 3, lognormal(1, 0.35), lognormal(1, 0.06)]


@model(MODELS, "modes", WELDS, 3, "min({all}) - 12", 8.440e-4)
def weld_fatigue(x):
    """The years that three welds last, on a curve with a knee and a cut-off."""
    ranges = x[:, :2] @ np.array([[0.8, 0.5, 0.15], [0.05, 0.35, 0.6]]) * x[:, 2:5] / x[:, [6]]
    return np.minimum(60 * x[:, [5]] * np.where(ranges > 1, ranges**-3.0, ranges**-5.0), 500)


CHAINS = np.array(
    [
        [2, 2, 0, 0, 0, 0, 0, -3.5, -3.5],
        [0, 0, 4, 0, 0, 0, 0, 0, -3.5],
        [0, 0, 0, 4, 0, -3, 0, 0, 0],
        [0, 0, 2, 0, 2, 0, -3, 0, 0],
        [1, 1, 0, 4, 2, -3, 0, -3.5, -7],
        [1, 1, 2, 4, 2, -3, -3, -3.5, -7],
    ]
)
HINGES = [lognormal(v, 0.13) for v in (120, 120, 65, 150, 110)]


@model(
    MODELS,
    "modes",
    HINGES + [gumbel(v, c) for v, c in [(95, 0.15), (60, 0.15), (30, 0.3), (22, 0.3)]],
    6,
    "min({all})",
    1.076e-3,
)
def two_storey_collapse(x):
    """Internal less external work in six mechanisms, in kN·m."""
    return x @ CHAINS.T


PLUME = [lognormal(v, c) for v, c in [(100, 0.3), (0.3, 0.3), (5, 0.4), (0.4, 0.4), (2e-3, 0.4), (1.5, 0.15)]]


@model(MODELS, "ridge", [*PLUME, ot.Normal(12, 6)], 30, "30 - max({all})", 3.981e-3)
def plume_at_a_well(x):
    """The concentration every fifty days, 150 m downstream of a spill, in a flow that is a few degrees off."""
    mass, speed, along, across, decay, delay, angle = np.hsplit(x, 7)
    t, angle = 50 * np.arange(1, 31), np.radians(angle) / 2
    run = speed * t / delay
    spread = (150 * np.cos(angle) - run) ** 2 / along + (150 * np.sin(angle)) ** 2 / across
    return 1e3 * mass / (4 * np.pi * run * np.sqrt(along * across)) * np.exp(-spread / (4 * run) - decay * t)


LUG = [gumbel(50, 0.15), ot.Normal(0, 8), lognormal(20, 0.03), lognormal(6, 0.15), lognormal(30, 0.02)]


@model(MODELS, "modes, noise", [*LUG, lognormal(1, 0.07)], 2, "0.4 - max({all})", 1.811e-3)
def remeshed_lug(x):
    """The stress over the strength at the hole and the fillet, each with 1.5 % of scatter from the mesh."""
    load, angle, thickness, fillet, hole, strength = x.T
    at_hole = 2.6 * load / (thickness * (60 - hole))
    at_fillet = load / (60 * thickness) * (1 + 5 * np.abs(np.sin(np.radians(angle)))) * (1 + 3.5 / np.sqrt(fillet))
    noise = np.column_stack([scatter(x, 1.0), scatter(x, 1.3)])
    return np.column_stack([at_hole, at_fillet]) * (1 + 0.015 * noise) / strength[:, None]
