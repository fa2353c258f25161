"""Design problems: minimise a cost within bounds, with each probability of failure under its target.

The first five are classics of the literature, and the others are made up. Each best design is from local searches on
the true probabilities, and its value is good to about 0.2 %: run this file to repeat them. The shaft's is only
the best that otak has found, so it shows nothing about how near otak comes.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

SCORES = np.linspace(-7.5, 7.5, 1501)


@dataclass(frozen=True)
class Problem:
    """``marginals(design)`` lists the inputs' laws, and ``simulator(x)`` gives margins that are negative on failure.

    Each margin has one of the ``targets``; with a single target for several, it is that of their union.
    """

    bounds: list
    marginals: Callable
    simulator: Callable
    cost: Callable
    targets: list
    best_design: list
    best_cost: float
    correlations: tuple = ()  # of the normal copula: (i, j, correlation)
    failure_costs: tuple = ()
    own_constraint: Callable | None = None

    def law(self, design):
        marginals = self.marginals([float(value) for value in design])
        if not self.correlations:
            return ot.JointDistribution(marginals)
        return ot.JointDistribution(marginals, ot.NormalCopula(ot.CorrelationMatrix(self._correlation(len(marginals)))))

    def _correlation(self, dimension):
        matrix = np.eye(dimension)
        for i, j, value in self.correlations:
            matrix[i, j] = matrix[j, i] = value
        return matrix

    def optimisation(self):
        count = len(self.bounds)
        problem = ot.OptimizationProblem(ot.PythonFunction(count, 1, lambda design: [self.cost(np.array(design))]))
        problem.setBounds(ot.Interval(*np.transpose(self.bounds).astype(float).tolist()))
        if self.own_constraint:
            problem.setInequalityConstraint(ot.PythonFunction(count, 1, lambda design: [self.own_constraint(design)]))
        return problem

    def arguments(self):
        """Return those of `otak.AK_DesignAlgorithm`."""
        inputs = self.law(np.mean(self.bounds, axis=1))
        count = self.simulator(np.array([inputs.getMean()])).shape[1]
        model = ot.PythonFunction(inputs.getDimension(), count, func_sample=lambda x: self.simulator(np.array(x)))
        margins = ot.CompositeRandomVector(model, ot.RandomVector(inputs))
        events = [ot.ThresholdEvent(margins.getMarginal(k), ot.Less(), 0.0) for k in range(count)]
        events = events if count == len(self.targets) else [ot.UnionEvent(events)]
        return self.optimisation(), self.law, events, self.targets

    def inputs(self, design, u):
        """Return the simulator's inputs at standard normal points. Many are read off tables."""
        scores, laws = u @ np.linalg.cholesky(self._correlation(u.shape[1])).T, self.marginals(list(map(float, design)))
        columns = [
            np.ravel(law.computeQuantile(ndtr(z)))
            if len(z) < len(SCORES)
            else np.interp(z, SCORES, np.ravel(law.computeQuantile(ndtr(SCORES))))
            for z, law in zip(scores.T, laws, strict=True)
        ]
        return np.column_stack(columns)

    def margins(self, design, u):
        """Return a column for each target, at standard normal points."""
        margins = self.simulator(self.inputs(design, u))
        return margins if margins.shape[1] == len(self.targets) else margins.min(axis=1, keepdims=True)

    def sample(self, design, size):
        """Return Sobol' points and weights for importance sampling about each margin's failures, and more widely."""
        rng = np.random.default_rng(0)
        is_random = np.array([law.getStandardDeviation()[0] > 0 for law in self.marginals(list(map(float, design)))])
        centres = np.zeros((1, is_random.sum()))
        for count in (2**14, 2**14, size):
            z, wide = ndtri(qmc.Sobol(is_random.sum(), seed=rng).random(count) + 2.0**-31), count // 4
            z[:wide] *= 2.2
            z[wide:] += np.resize(centres, z[wide:].shape)
            near = np.exp(z @ centres.T - (centres**2).sum(axis=1) / 2).mean(axis=1)
            far = np.exp((1 - 2.2**-2) * (z**2).sum(axis=1) / 2) / 2.2 ** z.shape[1]
            u, weights = np.zeros((count, len(is_random))), 1 / ((count - wide) * near + wide * far)
            u[:, is_random] = z
            if count < size:
                failing = [rows for rows in (self.margins(design, u) < 0).T if rows.any()]
                centres = np.vstack([centres[:1], *(_clusters(z[rows], weights[rows], rng) for rows in failing)])
        return u, weights

    def probabilities(self, design, size=2**18):
        u, weights = self.sample(design, size)
        return np.minimum(weights @ (self.margins(design, u) < 0), 1.0)

    def value(self, design, probabilities):
        return self.cost(np.array(design)) + np.dot(self.failure_costs or 0 * probabilities, probabilities)

    def searched(self, design):
        """Return the true optimum near a design. The indicator is smoothed, so that a fixed sample has slopes."""
        low, high = np.transpose(self.bounds)
        for radius in (0.1, 0.03, 0.01, 0.01):
            u, weights = self.sample(design, 2**15)
            margins, exact = self.margins(design, u), self.probabilities(design)
            widths = 0.03 * np.subtract(*np.quantile(margins[: 2**13], [0.75, 0.25], axis=0)) / 3

            def smoothed(design, u=u, weights=weights, widths=widths):
                return weights @ ndtr(-self.margins(design, u) / widths) + 1e-30

            factors = (exact + 1e-30) / smoothed(design)

            def probabilities(t, factors=factors, smoothed=smoothed):
                return factors * smoothed(low + t * (high - low))

            limits = [{"type": "ineq", "fun": lambda t, p=probabilities: np.log(self.targets / p(t))}]
            if self.own_constraint:
                limits.append({"type": "ineq", "fun": lambda t: self.own_constraint(low + t * (high - low))})
            start, unit = (design - low) / (high - low), self.value(design, exact) / 30
            found = minimize(
                lambda t, p=probabilities, unit=unit: self.value(low + t * (high - low), p(t)) / unit,
                start,
                method="SLSQP",
                bounds=list(zip(np.maximum(start - radius, 0), np.minimum(start + radius, 1), strict=True)),
                constraints=limits,
                options={"eps": 5e-4, "maxiter": 15},
            )
            design = low + found.x * (high - low)
        return design


def _clusters(points, weights, rng, count=4):
    centres = points[rng.choice(len(points), count, p=weights / weights.sum())]
    for _ in range(6):
        nearest = ((points[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
        centres = np.array([np.average(points[nearest == k], 0, weights[nearest == k]) for k in np.unique(nearest)])
    return centres


def normal(mean, variation):
    return ot.Normal(mean, variation * mean)


def lognormal(mean, variation):
    return ot.LogNormalMuSigma(mean, variation * mean).getDistribution()


def gumbel(mean, variation):
    return ot.GumbelMuSigma(mean, variation * mean).getDistribution()


def weibull(mean, variation):
    return ot.WeibullMinMuSigma(mean, variation * mean).getDistribution()


def by_columns(function):
    return lambda x: np.column_stack(function(*np.asarray(x, dtype=float).T))


@by_columns
def choi(a, b):
    return a * a * b / 20 - 1, (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1, 80 / (a * a + 8 * b + 5) - 1


@by_columns
def short_column(width, depth, force, own_moment, strength):
    moment, squash = own_moment + 2 * (force - 500), width * depth * strength
    return [1 - 4 * moment / (squash * depth) - (force / squash) ** 2]


@by_columns
def bracket(strut, beam, thickness, load, modulus, strength, density, length):
    weight = density * 9.81 * beam * thickness
    stress = (2 * load * length + weight * length**2 / 3) / (beam * thickness**2)
    buckling = np.pi**2 * modulus * thickness * strut**3 / 12 / (4 * length / 27**0.5) ** 2
    return (strength - stress) / 1e6, (buckling - 3 * load - 1.5 * weight * length) / 1e3


@by_columns
def cantilever(width, depth, strength, modulus, sideways, down):
    stress = 600 * (down / depth + sideways / width) / (width * depth)
    sag = 4e6 * np.hypot(down / depth**2, sideways / width**2) / (modulus * width * depth)
    return 1 - stress / strength, 1 - sag / 2.2535


# Each margin is a constant, and terms of a coefficient and the inputs that it multiplies.
SIDE_IMPACT = [
    (1 - 1.16, {"bd": 0.3717, "bj": 0.00931, "ci": 0.484, "fj": -0.01343}),
    (32 - 28.98, {"c": -3.818, "ab": 4.2, "ej": -0.0207, "fi": -6.63, "gh": 7.7, "ij": -0.32}),
    (32 - 33.86, {"c": -2.95, "j": -0.1792, "ab": 5.057, "bh": 11, "ej": 0.0215, "gh": 9.98, "hi": -22}),
    (32 - 46.36, {"b": 9.9, "ah": 12.9, "cj": -0.1107}),
    (
        0.32 - 0.261,
        {"ab": 0.0159, "ah": 0.188, "bg": 0.019, "ce": -0.0144, "ej": -0.0008757, "fi": -0.08045, "hk": -0.00139}
        | {"jk": -1.575e-5},
    ),
    (
        0.32 - 0.214,
        {"e": -0.00817, "ah": 0.131, "ai": 0.0704, "bf": -0.03099, "bg": 0.018, "ch": -0.0208, "ci": -0.121}
        | {"ef": 0.00364, "ej": -0.0007715, "fj": 0.0005354, "hk": -0.00121},
    ),
    (0.32 - 0.74, {"b": 0.61, "ch": 0.163, "cj": -0.001232, "gi": 0.166, "bb": -0.227}),
    (4.01 - 4.72, {"d": 0.5, "bc": 0.19, "dj": 0.0122, "fj": -0.009325, "kk": -0.000191}),
    (9.9 - 10.58, {"ab": 0.674, "bh": 1.95, "cj": -0.02054, "dj": 0.0198, "fj": -0.028}),
    (15.69 - 16.45, {"cg": 0.489, "ef": 0.843, "ij": -0.0432, "ik": 0.0556, "kk": 0.000786}),
]


def side_impact(x):
    def product(letters):
        return x[:, [ord(letter) - ord("a") for letter in letters]].prod(axis=1)

    return np.column_stack([first + sum(c * product(key) for key, c in terms.items()) for first, terms in SIDE_IMPACT])


# A cantilever truss of two bays. Its bars come in pairs: root chords, tip chords, posts, root and tip diagonals.
NODES = 3.0 * np.array([[0, 0], [0, 1], [1, 0], [1, 1], [2, 0], [2, 1]])
BARS = np.array([[0, 2], [1, 3], [2, 4], [3, 5], [2, 3], [4, 5], [0, 3], [1, 2], [2, 5], [3, 4]])
INCIDENCE = np.eye(6)[BARS[:, 1]] - np.eye(6)[BARS[:, 0]]
LENGTHS = np.linalg.norm(INCIDENCE @ NODES, axis=1)
STATICS = (INCIDENCE[:, 2:, None] * (INCIDENCE @ NODES / LENGTHS[:, None])[:, None, :]).reshape(10, 8).T
SELF_STRESSES, UNIT_FORCES = null_space(STATICS), np.linalg.pinv(STATICS).T[[1, 5, 6]]


def truss(x):
    """The worst bar's margin, by the force method, from five areas (cm²), three loads (kN) and a strength (MPa)."""
    areas, forces = np.repeat(x[:, :5], 2, axis=1), (x[:, 5:8] * [-1, -1, 1]) @ UNIT_FORCES
    weighted = (LENGTHS / areas)[:, None, :] * SELF_STRESSES.T
    redundants = np.linalg.solve(weighted @ SELF_STRESSES, weighted @ forces[:, :, None])[..., 0]
    return 1 - 10 * np.abs((forces - redundants @ SELF_STRESSES.T) / areas).max(axis=1, keepdims=True) / x[:, 8:9]


@by_columns
def resonance(depth, damping, mass, modulus, speed, unbalance):
    """A machine on a beam that is tuned below its speed, or above: the feasible set is in two pieces."""
    frequency = 25 * np.sqrt(modulus / 210 * (depth / 200) ** 3 * 500 / mass)
    ratio = speed / frequency
    return 1 - unbalance * ratio**2 / np.hypot(1 - ratio**2, 2 * damping * ratio) / 3.2, 1 - 207.08 / frequency**2


@by_columns
def portal(columns, beam, wind, gravity):
    """The three mechanisms of a frame, from the plastic moments: a series system."""
    joint = np.minimum(columns, beam)
    return (
        2 * columns + 2 * joint - 4 * wind,
        2 * joint + 2 * beam - 4 * gravity,
        2 * columns + 2 * joint + 2 * beam - 4 * wind - 4 * gravity,
    )


@by_columns
def vessel(radius, wall, pressure, strength, toughness, crack):
    """Yield and fracture of a vessel, to targets of 1e-6 and 1e-7."""
    stress = pressure * radius / wall
    return strength - stress, toughness - 1.12 * stress * np.sqrt(np.pi * crack) * (1 + 1.5 * crack / wall)


@by_columns
def heat_sink(height, count, power, film, ambient):
    """The junction's temperature, from a solver with 0.3 K of noise that prints one decimal."""
    reach = height * np.sqrt(2 * film / 0.2)
    resistance = 0.25 + 1 / (film * count * 0.2 * height * np.tanh(reach) / reach * (1 - count / 90))
    noise = ndtri(np.modf(np.abs(np.sin(1e3 * (power + film + ambient) + 1e5 * height) * 1e5))[0] * 0.9998 + 1e-4)
    return [np.round(95 - ambient - power * resistance + 0.3 * noise, 1) + 0.05]


@by_columns
def dike(crest, berm, level, waves, gradient, soil):
    """Overtopping and piping, whose failures have a cost. The water level and the waves are dependent."""
    return crest - level - 1.6 * waves / (1 + berm / 30), gradient * soil * (4 * crest + berm) - (level - 1)


@by_columns
def shaft(*inputs):
    """A shaft of ten steps: the stress in each, and the twist of the whole."""
    diameters, (force, torque, strength) = np.array(inputs[:10]), inputs[10:]
    moments = force * np.arange(10, 0, -1)[:, None] * 100
    stresses = 32 * np.sqrt(moments**2 + 0.75 * torque**2) / (np.pi * diameters**3)
    return [*(1 - stresses / strength), 1 - (32 * torque * 100 / (np.pi * 8e4 * diameters**4)).sum(axis=0) / 0.035]


THREE_SIGMA = float(ndtr(-3))
PROBLEMS = {
    "choi": Problem(
        [(0, 10)] * 2, lambda d: [ot.Normal(v, 0.3) for v in d], choi, sum, [THREE_SIGMA] * 3, [3.4536, 3.2749], 6.7284
    ),
    "short-column": Problem(
        [(5, 15), (15, 25)],
        lambda d: [*map(ot.Dirac, d), ot.Normal(500, 100), ot.Normal(2000, 400 * 0.75**0.5), lognormal(5, 0.1)],
        short_column,
        np.prod,
        [float(ndtr(-2.5))],
        [8.6467, 25],
        216.17,
    ),
    "bracket": Problem(
        [(0.05, 0.3)] * 3,
        lambda d: [
            *(normal(v, 0.05) for v in d),
            *(gumbel(1e5, 0.15), gumbel(2e11, 0.08), lognormal(225e6, 0.08), weibull(7860, 0.1), normal(5, 0.05)),
        ],
        bracket,
        lambda d: 7860 * 5 * d[2] * (4 / 27**0.5 * d[0] + d[1]),
        [float(ndtr(-2))] * 2,
        [0.053738, 0.076583, 0.3],
        1390.6,
    ),
    "cantilever": Problem(
        [(1, 10)] * 2,
        lambda d: [*map(ot.Dirac, d), normal(4e4, 0.05), normal(29e6, 0.05), ot.Normal(500, 100), ot.Normal(1000, 100)],
        cantilever,
        np.prod,
        [THREE_SIGMA] * 2,
        [2.4527, 3.8812],
        9.5194,
    ),
    "side-impact": Problem(
        [(0.5, 1.5), (1.1, 1.35), (0.5, 1.5), (1, 1.5), (0.875, 2.625), (0.9, 1.2), (0.4, 1.2)],
        lambda d: list(map(ot.Normal, [*d, 0.345, 0.192, 0.0, 0.0], [0.03] * 7 + [0.006, 0.006, 10.0, 10.0])),
        side_impact,
        lambda d: 1.98 + np.dot([4.9, 6.67, 6.98, 4.01, 1.78, 0, 2.73], d),
        [THREE_SIGMA] * 10,
        [0.94411, 1.35, 0.91434, 1.5, 0.875, 1.2, 0.4],
        30.657,
    ),
    "truss": Problem(
        [(2, 40)] * 5,
        lambda d: [*(lognormal(v, 0.04) for v in d), *[gumbel(100, 0.2)] * 2, ot.Normal(0, 50), lognormal(300, 0.07)],
        truss,
        lambda d: 0.785 * LENGTHS @ np.repeat(d, 2),
        [1e-3],
        [14.446, 7.022, 3.0768, 9.6613, 6.7323],
        224.8,
    ),
    "resonance": Problem(
        [(120, 400), (0.01, 0.1)],
        lambda d: [
            *(ot.Normal(d[0], 1.5), lognormal(d[1], 0.15)),
            *(normal(500, 0.04), normal(210, 0.03), normal(25, 0.02), lognormal(1, 0.15)),
        ],
        resonance,
        lambda d: d[0] + 8000 * (d[1] - 0.01) ** 2 + 50 * d[1],
        [1e-3] * 2,
        [146.94, 0.01],
        147.44,
    ),
    "portal": Problem(
        [(40, 250)] * 2,
        lambda d: [lognormal(d[0], 0.08), lognormal(d[1], 0.08), gumbel(40, 0.3), normal(60, 0.15)],
        portal,
        lambda d: d[0] + 1.2 * d[1],
        [1e-4],
        [136.7, 125.2],
        287.0,
    ),
    "vessel": Problem(
        [(0.6, 1.5), (0.01, 0.08)],
        lambda d: [
            *(ot.Dirac(d[0]), normal(d[1], 0.03)),
            *(gumbel(5, 0.08), lognormal(420, 0.06), weibull(90, 0.06), lognormal(0.002, 0.35)),
        ],
        vessel,
        lambda d: d[1] * (2 * 12 / d[0] + 8 / 3 * np.pi * d[0] ** 2),
        [1e-6, 1e-7],
        [0.79788, 0.01961],
        0.69448,
        own_constraint=lambda d: 6 - 12 / (np.pi * d[0] ** 2),  # its length
    ),
    "heat-sink": Problem(
        [(0.01, 0.08), (8, 40)],
        lambda d: [normal(d[0], 0.02), ot.Dirac(d[1]), normal(45, 0.1), lognormal(25, 0.12), ot.Uniform(20, 45)],
        heat_sink,
        lambda d: 0.2 + d[0] * d[1] + 0.01 * d[1],
        [1e-3],
        [0.0480, 9.2],
        0.7340,
    ),
    "dike": Problem(
        [(4, 10), (0, 60)],
        lambda d: [
            *(ot.Normal(d[0], 0.1), ot.Dirac(d[1])),
            *(gumbel(2.5, 0.15), lognormal(0.8, 0.25), normal(0.11, 0.12), lognormal(1, 0.15)),
        ],
        dike,
        lambda d: 2 * d[0] ** 2 + 1.5 * d[1],
        [1e-2, 1e-2],
        [5.98, 23.4],
        117.4,
        correlations=((2, 3, 0.6),),
        failure_costs=(2e4, 5e4),
    ),
    "shaft": Problem(
        [(20, 70)] * 10,
        lambda d: [*(ot.Normal(v, 0.2) for v in d), gumbel(1500, 0.15), normal(4e5, 0.12), lognormal(350, 0.06)],
        shaft,
        lambda d: 1e-3 * np.sum(np.square(d)),
        [1e-4] * 10 + [1e-2],
        [45.3, 43.8, 42.1, 40.4, 38.4, 36.3, 33.9, 33.2, 33.2, 33.2],
        14.59,
    ),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PROBLEMS:
        problem = PROBLEMS[name]
        design = problem.searched(np.array(problem.best_design, dtype=float))
        found = problem.probabilities(design)
        print(
            name,
            np.round(design, 5).tolist(),
            f"{problem.value(design, found):.5g}",
            (found / problem.targets).round(2),
        )
