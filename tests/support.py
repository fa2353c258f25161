"""Events, counters and assertions that many tests share."""

import os
import time
import warnings

import numpy as np
import openturns as ot
from scipy.special import ndtr

import otak

ALGORITHMS = [otak.AK_MCSAlgorithm, otak.AK_ISAlgorithm, otak.AK_SSAlgorithm]


def event_of(function, distribution=None, operator=None, threshold=0.0):
    """``function`` is an ot.Function, or a formula in x1, x2, …; the inputs default to two standard normals."""
    distribution = distribution or ot.Normal(2)
    if isinstance(function, str):
        function = ot.SymbolicFunction([f"x{k + 1}" for k in range(distribution.getDimension())], [function])
    output = ot.CompositeRandomVector(function, ot.RandomVector(distribution))
    return ot.ThresholdEvent(output, operator or ot.Less(), threshold)


def counted(g, dimension=2, outputs=1):
    """Return a PythonFunction of ``g(x)``, and the list of the points it is called at."""
    calls = []

    def model(x):
        calls.append(tuple(x))
        return np.ravel(g(np.array(x))).tolist()

    return ot.PythonFunction(dimension, outputs, model), calls


def parabola(x):
    return 2.5 - x[0] + 0.1 * x[1] ** 2


def logged_parabola_that_dies_once(log, mark, x):
    with open(log, "a+") as file:
        file.write(f"{x[0]!r} {x[1]!r}\n")
        file.seek(0)
        count = len(file.readlines())
    if count >= 14 and not os.path.exists(mark):
        open(mark, "w").close()
        os._exit(1)
    return [parabola(x)]


def _parabola_probability():
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    return weights @ ndtr(-2.5 - 0.1 * nodes**2) / weights.sum()


PARABOLA = "2.5 - x1 + 0.1*x2^2"
PARABOLA_PF = _parabola_probability()


def solve(algorithm):
    algorithm.run()
    return algorithm.getResult()


def solve_with_one_warning(algorithm, match):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        algorithm.run()
        result = algorithm.getResult()
    assert len(caught) == 1, [str(warning.message) for warning in caught]
    assert match in str(caught[0].message)
    return result


def solve_quietly(algorithm):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "AK-")
        return solve(algorithm)


def interval(result, level=0.95):
    bounds = result.getProbabilityConfidenceInterval(level)
    return bounds.getLowerBound()[0], bounds.getUpperBound()[0]


def assert_right(result, reference, tolerance=0.1):
    assert result.getHasConverged(), result.getStopReason()
    assert abs(result.getProbabilityEstimate() / reference - 1) < tolerance, (result, reference)


def assert_covers(result, reference, level=0.99, within=3.0):
    """The interval holds the reference, and says something: its ends are ``within`` this factor of it."""
    low, high = interval(result, level)
    assert reference / within <= low <= reference <= high <= reference * within, (result, reference)


def assert_same_run(first, second):
    assert np.array_equal(first.getInputSample(), second.getInputSample()), (first, second)
    assert first.getProbabilityEstimate() == second.getProbabilityEstimate()
    assert interval(first) == interval(second)


def without_time(printed):
    """Drop the one line of a printed result that another analysis would not repeat."""
    return [line for line in str(printed).splitlines() if not line.startswith("  Time ")]


def study_at(path, manager=ot.XMLStorageManager):
    study = ot.Study()
    study.setStorageManager(manager(str(path)))
    return study


def loaded_study(path, manager=ot.XMLStorageManager):
    study = study_at(path, manager)
    study.load()
    return study


def two_stresses(x):
    return [x[0] + 0.1 * x[1] ** 2, x[1] - 0.2 * x[0]]


def shifted_normals(design):
    return ot.Normal([design[0], 0.0], [1.0, 1.0])


class QuadraticRegression:
    """A surrogate of the user's that pickles the same under every version of every library."""

    def fit(self, X, y):
        self.coefficients = np.linalg.lstsq(self._features(X), y, rcond=None)[0]

    def predict(self, X, return_std=False):
        mean = self._features(X) @ self.coefficients
        return (mean, np.full(len(X), 1e-3)) if return_std else mean

    @staticmethod
    def _features(X):
        return np.column_stack([np.ones(len(X)), X, np.square(X)])


def kills_its_worker(x):
    if x[0] == -7:
        os._exit(1)
    time.sleep(0.02)
    return [parabola(x)]
