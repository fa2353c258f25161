"""More models of the kinds in engineering_models.py, with noise, jumps and pass-or-fail outputs besides."""

import numpy as np
import openturns as ot
from simulator import gumbel, lognormal, model

MODELS = {}

VON_MISES = ",".join(f"sqrt(y{k}^2 + 3*y{k + 8}^2)" for k in range(8))
SHAFT = [lognormal(0.04, 0.02), ot.Normal(600, 150), ot.Normal(0, 260), gumbel(900, 0.2), ot.Normal(4e4, 1.2e4)]


@model(MODELS, "modes", [*SHAFT, lognormal(3.2e8, 0.07)], 17, f"y16 - max({VON_MISES})", 1.514e-3)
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


@model(MODELS, "modes", WALL, 3, "min({all}) - 1", 1.790e-3)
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


@model(MODELS, "modes", SPANS, 6, "min(1 - max(abs(y0), abs(y1))/y5, 1 - max(y2, y3, y4)/0.0235)", 5.398e-4)
def continuous_beam(x):
    """Support moments in kN·m, midspan deflections in m, and the moment capacity, over three spans of 6 m."""
    q, rigidity = x[:, :3], x[:, [3]] * x[:, [4]]
    moments = -9 * (q[:, :2] + q[:, 1:]) @ np.linalg.inv([[4, 1], [1, 4]])
    ends = np.pad(moments, ((0, 0), (1, 1)))
    return np.hstack([moments, (5 * q * 6**4 / 384 + (ends[:, :3] + ends[:, 1:]) * 36 / 16) / rigidity, x[:, [5]]])


PIPE = [lognormal(10, 0.05), lognormal(0.1, 0.3), lognormal(420, 0.06), ot.Normal(7, 0.5)] + [ot.Normal()] * 4


@model(MODELS, "time-variant", PIPE, 120, "1 - max({all})", 7.814e-4)
def corroding_pipe(x):
    """Pressure over burst pressure, each quarter for thirty years."""
    t = np.arange(1, 121) / 4
    waves = np.array([np.cos(0.5 * t), np.sin(0.5 * t), np.cos(1.3 * t), np.sin(1.3 * t)])
    pressure = x[:, [3]] + 0.4 * x[:, 4:] @ waves
    return pressure * 225 / (x[:, [2]] * x[:, [0]] * np.exp(-x[:, [1]] * t**0.9 / x[:, [0]]) * 0.79)


def scatter(x, scales):
    """Repeatable noise of unit variance, as a new mesh gives."""
    return np.sqrt(12) * (np.sin((x / scales) @ np.sqrt(np.arange(2, 2 + x.shape[1]))) * 43758.5453 % 1 - 0.5)


BRACKET = [gumbel(12, 0.15), lognormal(0.3, 0.04), lognormal(0.02, 0.04), lognormal(0.08, 0.03), lognormal(0.01, 0.2)]


@model(MODELS, "noisy", BRACKET, 1, "475 - y0", 1.379e-3)
def remeshed_bracket(x):
    load, arm, thickness, depth, radius = x.T
    stress = 6e-3 * load * arm / (thickness * depth**2) * (1 + 0.2 * np.sqrt(depth / radius))
    return stress * (1 + 0.01 * scatter(x, [2, 0.01, 1e-3, 2e-3, 2e-3]))


@model(
    MODELS,
    "noisy",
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


@model(
    MODELS,
    "jump",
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


@model(MODELS, "pass or fail", [ot.Normal()] * 2, 1, "0.5 - y0", 3.414e-3)
def straight_verdict(x):
    return 1.0 * (0.8 * x[:, 0] + 0.6 * x[:, 1] > 2.7)


@model(MODELS, "pass or fail", [lognormal(10, 0.12), gumbel(3, 0.2), lognormal(2, 0.25)], 1, "0.5 - y0", 8.459e-4)
def curved_verdict(x):
    return 1.0 * (np.hypot(x[:, 1], x[:, 2]) * 1.4 > x[:, 0])


@model(
    MODELS,
    "parallel",
    [lognormal(1, 0.2)] * 3 + [gumbel(1.2, 0.18)],
    4,
    "max(3*min(y0, y1, y2), 2*(y0 + y1 + y2 - min(y0, y1, y2) - max(y0, y1, y2)), max(y0, y1, y2)) - y3",
    1.270e-3,
)
def fibre_bundle(x):
    """Three brittle fibres that share a load, after Daniels."""
    return x


ABSORBER = [lognormal(1, 0.04), lognormal(0.95, 0.05), lognormal(0.12, 0.2), lognormal(0.02, 0.3), lognormal(1, 0.1)]


@model(MODELS, "ridge", ABSORBER, 60, "17 - max({all})", 2.047e-3)
def tuned_absorber(x):
    """The response of a mass with a tuned damper, at sixty frequencies."""
    main, tuned, damping, own, force = np.hsplit(x, 5)
    w = np.linspace(0.7, 1.3, 60)
    link = tuned**2 + 2j * damping * tuned * w
    return np.abs(force / (main**2 - w**2 + 2j * own * main * w - 0.05 * w**2 * link / (link - w**2)))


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


@model(
    MODELS, "modes", [lognormal(10, 0.25)] * 7 + [lognormal(1, 0.1), ot.Normal(88, 2)], 7, "min({all}) - 10", 3.237e-4
)
def water_network(x):
    """The head at each node of a branched network."""
    losses = np.array([0.002, 0.012, 0.13, 0.15, 0.014, 0.12, 0.14]) * (x[:, :7] @ FEEDS.T) ** 1.852 * x[:, [7]]
    return x[:, [8]] - losses @ FEEDS


@model(
    MODELS,
    "dynamics",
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
