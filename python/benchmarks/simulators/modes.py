"""Simulators with several failure modes, whose worst has kinks: members, mechanisms, bands and paths."""

import numpy as np
import openturns as ot

from simulators import truss
from simulators.model import gumbel, lognormal, model

MODELS = {}


@model(MODELS, [*truss.INPUTS, lognormal(3.5e8, 0.06)], 23, "1 - max({sizes})", 1.466e-3)
def truss_worst_member(x):
    return truss.stresses(x) / x[:, [10]]


@model(MODELS, [lognormal(150, 0.15)] * 5 + [gumbel(45, 0.3), gumbel(55, 0.2)], 3, "min({all}) - 1", 2.194e-3)
def portal_collapse(x):
    m1, m2, m3, m4, m5, h, v = x.T
    return np.column_stack([(m1 + m2 + m4 + m5) / h, (m2 + 2 * m3 + m4) / v, (m1 + 2 * m3 + 2 * m4 + m5) / (h + v)]) / 5


@model(
    MODELS,
    [lognormal(60, 0.3), lognormal(95, 0.25), lognormal(140, 0.2), ot.Normal(19, 0.8), gumbel(20, 0.3)],
    3,
    "min({all}) - 1",
    3.922e-3,
)
def layered_slope(x):
    shares = np.array([[1, 0, 0], [0.3, 0.7, 0], [0.15, 0.2, 0.65]]) / np.array([1.1, 2.1, 3.5])[:, None]
    return x[:, :3] @ shares.T / (x[:, [3]] + 0.1 * x[:, [4]])


@model(MODELS, [ot.Normal(1, 0.12)] * 14, 20, "1 - max({sizes})", 1.282e-3)
def grid_overload(x):
    rng = np.random.default_rng(5)
    shift = rng.normal(size=(20, 14)) * (rng.random((20, 14)) < 0.35) + 0.25 * rng.choice([-1, 1], (20, 1))
    return x @ shift.T / (np.abs(shift.sum(axis=1)) + 0.12 * np.linalg.norm(shift, axis=1) * rng.uniform(3.3, 7, 20))


VON_MISES = ",".join(f"sqrt(y{k}^2 + 3*y{k + 8}^2)" for k in range(8))
SHAFT = [lognormal(0.04, 0.02), ot.Normal(600, 150), ot.Normal(0, 260), gumbel(900, 0.2), ot.Normal(4e4, 1.2e4)]


@model(MODELS, [*SHAFT, lognormal(3.2e8, 0.07)], 17, f"y16 - max({VON_MISES})", 1.514e-3)
def shaft_von_mises(x):
    """Normal and shear stresses at eight points round a shaft, and its yield stress."""
    d, bending, sideways, torque, axial, strength = np.hsplit(x, 6)
    angle = np.arange(8) * np.pi / 4
    normal = 4 * axial / (np.pi * d**2) + 32 * (bending * np.cos(angle) + sideways * np.sin(angle)) / (np.pi * d**3)
    return np.hstack([normal, 16 * torque / (np.pi * d**3) * (1 + 0.1 * np.cos(angle)), strength])


WALL = [
    ot.Normal(18, 1),
    ot.Normal(33, 2.5),
    ot.Normal(27, 2.2),
    gumbel(10, 0.3),
    lognormal(420, 0.2),
    ot.Normal(24, 0.8),
]


@model(MODELS, WALL, 3, "min({all}) - 1", 1.790e-3)
def retaining_wall(x):
    """Safety factors against sliding, overturning and bearing."""
    soil, friction, base, surcharge, bearing, concrete = x.T
    active, weight = np.tan(np.radians(45 - friction / 2)) ** 2, concrete * 10.4
    earth, traffic = active * soil * 12.5, active * surcharge * 5
    moment = earth * 5 / 3 + traffic * 2.5
    pressure = weight / 2.6 + 6 * moment / 2.6**2
    return np.column_stack(
        [weight * np.tan(np.radians(base)) * 1.1 / (earth + traffic), weight * 1.05 / moment, 1.05 * bearing / pressure]
    )


SPANS = [gumbel(20, 0.2)] * 3 + [lognormal(2.1e8, 0.06), lognormal(1e-4, 0.08), lognormal(152, 0.08)]


@model(MODELS, SPANS, 6, "min(1 - max(abs(y0), abs(y1))/y5, 1 - max(y2, y3, y4)/0.0235)", 5.398e-4)
def continuous_beam(x):
    """Support moments in kN·m, midspan deflections in m, and the moment capacity, over three spans of 6 m."""
    q, rigidity = x[:, :3], x[:, [3]] * x[:, [4]]
    moments = -9 * (q[:, :2] + q[:, 1:]) @ np.linalg.inv([[4, 1], [1, 4]])
    ends = np.pad(moments, ((0, 0), (1, 1)))
    return np.hstack([moments, (5 * q * 6**4 / 384 + (ends[:, :3] + ends[:, 1:]) * 36 / 16) / rigidity, x[:, [5]]])


FEEDS = np.array(
    [
        [1, 1, 1, 1, 1, 1, 1],
        [0, 1, 1, 1, 0, 0, 0],
        [0, 0, 1, 0, 0, 0, 0],
        [0, 0, 0, 1, 0, 0, 0],
        [0, 0, 0, 0, 1, 1, 1],
        [0, 0, 0, 0, 0, 1, 0],
        [0, 0, 0, 0, 0, 0, 1],
    ]
)


@model(MODELS, [lognormal(10, 0.25)] * 7 + [lognormal(1, 0.1), ot.Normal(88, 2)], 7, "min({all}) - 10", 3.237e-4)
def water_network(x):
    """The head at each node of a branched network."""
    losses = np.array([0.002, 0.012, 0.13, 0.15, 0.014, 0.12, 0.14]) * (x[:, :7] @ FEEDS.T) ** 1.852 * x[:, [7]]
    return x[:, [8]] - losses @ FEEDS


@model(MODELS, [ot.Normal()] * 8 + [lognormal(1, 0.05)], 40, "min({all}) - 1.14", 4.638e-3)
def slope_in_a_random_field(x):
    """The safety factor at each of forty depths, with a lognormal field of strength."""
    depth, order = np.arange(1, 41) / 40, np.arange(8)
    field = x[:, :8] @ (np.cos(np.pi * np.outer(order, depth)) / (1 + (order[:, None] / 2.5) ** 2))
    return np.exp(0.17 * field) * (0.5 + 2.2 * depth) / ((0.15 + depth) * x[:, [8]])


COLUMN = [gumbel(1, 0.15), lognormal(1, 0.04), lognormal(1, 0.07), lognormal(1, 0.06), ot.Uniform(0.8, 1.1)]


@model(MODELS, [*COLUMN, ot.Normal(0, 0.12)], 3, "0.903 - max({all})", 4.159e-3)
def thin_walled_column(x):
    """The use made of global buckling, local buckling, and yield under an amplified bow."""
    load, modulus, thickness, strength, length, bow = x.T
    euler = load * length**2 / (2.1 * modulus * thickness)
    stress = load / thickness * (1 + np.abs(bow) / np.maximum(1 - 0.7 * euler, 0.05))
    return np.column_stack([euler, load / (2.4 * modulus * thickness**3), stress / (2.5 * strength)])


CUTS = np.array(
    [[1, 1, 0, 0, 0, 0, 0], [0, 1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 0]]
)


@model(
    MODELS,
    [ot.WeibullMin(v, 7) for v in (10, 9, 3, 8, 10, 11, 8)] + [gumbel(1, 0.1)],
    5,
    "min({all}) - 9.6",
    4.230e-3,
)
def network_flow(x):
    """The capacity of each cut over the demand."""
    return x[:, :7] @ CUTS.T / x[:, [7]]


PLIES = [ot.Normal(300, 60), ot.Normal(100, 50), ot.Normal(0, 60), lognormal(1, 0.04), ot.Normal(0, 3)]


@model(
    MODELS,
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


PATHS = [[0, 2, 5, 9], [0, 3, 6, 9], [1, 3, 6, 9], [1, 4, 7], [1, 4, 8, 9]]
TASKS = [(8, 0.2), (9, 0.15), (12, 0.25), (10, 0.2), (14, 0.2), (9, 0.3), (11, 0.25), (12, 0.3), (6, 0.3), (7, 0.2)]


@model(MODELS, [lognormal(*task) for task in TASKS], 5, "53.3 - max({all})", 2.988e-3)
def longest_path(x):
    """The days that each chain of tasks in a project takes."""
    return np.column_stack([x[:, path].sum(axis=1) for path in PATHS])


@model(MODELS, [ot.Normal()] * 8 + [gumbel(1, 0.1)], 4, "17 - max({sizes})", 4.183e-3)
def uneven_settlement(x):
    """The differences in mm between five footings in a row, on a lognormal field of stiffness."""
    order = np.arange(8)
    field = x[:, :8] @ (np.cos(np.pi * np.outer(order, np.linspace(0.1, 0.9, 5))) / (1 + (order[:, None] / 2) ** 2))
    return np.diff(x[:, [8]] * [14, 20, 22, 20, 16] * np.exp(-0.2 * field), axis=1)


QUAY = [ot.Normal(32, 2), lognormal(10, 0.35), ot.Normal(1, 0.35), lognormal(330, 0.07), lognormal(170, 0.12)]


@model(MODELS, [*QUAY, ot.Normal(4, 0.25), lognormal(1, 0.1)], 3, "min({all})", 2.684e-3)
def sheet_pile(x):
    """Margins in their own units: moment in kN·m, anchor force in kN, and embedment in m."""
    angle, surcharge, head, moment, anchor, depth, soil = x.T
    active = np.tan(np.radians(45 - angle / 2)) ** 2
    thrust = active * (9 * 49 + 7 * surcharge) + 35 * head
    needed = np.sqrt(1.1 * thrust * active / (5 * soil))
    return np.column_stack([moment - 1.05 * thrust, anchor - 0.48 * thrust, depth + 0.9 - needed])


WELDS = [gumbel(1, 0.12), gumbel(1, 0.2), *[lognormal(1, 0.08)] * 3, lognormal(1, 0.35), lognormal(1, 0.06)]


@model(MODELS, WELDS, 3, "min({all}) - 12", 8.440e-4)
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
    HINGES + [gumbel(v, c) for v, c in [(95, 0.15), (60, 0.15), (30, 0.3), (22, 0.3)]],
    6,
    "min({all})",
    1.076e-3,
)
def two_storey_collapse(x):
    """Internal less external work in six mechanisms, in kN·m."""
    return x @ CHAINS.T


@model(
    MODELS,
    [lognormal(1, 0.2)] * 3 + [gumbel(1.2, 0.18)],
    4,
    "max(3*min(y0, y1, y2), 2*(y0 + y1 + y2 - min(y0, y1, y2) - max(y0, y1, y2)), max(y0, y1, y2)) - y3",
    1.270e-3,
)
def fibre_bundle(x):
    """Three brittle fibres that share a load, after Daniels."""
    return x


ROTOR = [lognormal(1, 0.04), lognormal(1, 0.03), lognormal(1, 0.15), ot.Normal(50, 0.6), lognormal(1, 0.1)]


@model(MODELS, ROTOR, 4, "min({sizes}) - 6.15", 3.840e-3)
def campbell_margin(x):
    """How far, in per cent, two natural frequencies lie from the nearest engine orders."""
    stiffness, mass, root, speed, spin = x.T
    first = np.sqrt(118**2 * stiffness / mass / (0.8 + 0.2 / root) + 0.8 * spin * speed**2)
    second = np.sqrt(170**2 * stiffness / mass / (0.9 + 0.1 / root) + 0.6 * spin * speed**2)
    return 100 * (np.column_stack([first / 2, first / 3, second / 3, second / 4]) / speed[:, None] - 1)


@model(MODELS, [ot.Normal(1, 0.02)] * 4 + [ot.Normal(1, 0.04)] * 4, 12, "3.25 - max({sizes})", 2.160e-3)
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


@model(MODELS, [ot.Uniform(-1, 1)] * 4 + [ot.Normal(0, 0.5)] * 4, 4, "2.58 - max({all})", 1.138e-3)
def bolted_flange(x):
    """How far two holes are off their pins, and what two faces are out of line."""
    first, second = np.hypot(x[:, 0] - x[:, 4], x[:, 1] - x[:, 5]), np.hypot(x[:, 2] - x[:, 6], x[:, 3] - x[:, 7])
    return np.column_stack([first, 0.9 * second, 0.6 * (x[:, 0] + x[:, 4] - x[:, 6]), 0.7 * (x[:, 3] - x[:, 5])])


FRAME = [gumbel(100, 0.22), lognormal(1, 0.12), lognormal(3e4, 0.1), lognormal(0.12, 0.2)]


@model(MODELS, FRAME + [lognormal(v, 0.1) for v in (430, 360, 225)], 3, "15.1 - max({all})", 2.155e-3)
def pushed_frame(x):
    """The storey drifts in mm of a bilinear shear frame."""
    shear = x[:, [0]] * np.column_stack([1 + x[:, 1] / 3 + 2 / 3, 1 + 2 * x[:, 1] / 3, np.ones(len(x))])
    stiffness = x[:, [2]] * [1.0, 0.85, 0.55]
    return 1e3 * (shear + np.maximum(shear - x[:, 4:], 0) * (1 / x[:, [3]] - 1)) / stiffness
