"""Other tools' active learning, set up for the problems of `reliability.py`."""

import time
import warnings

import numpy as np
import openturns as ot
from openturns import experimental
from scoring import Run

from otak.inputs.space import InputSpace
from otak.reliability.strategy.initial_design import wide_design

OPENTURNS_CALLS = 150
PYSTRA_SECONDS = 120


def run_openturns(problem, seed):
    """Matérn 5/2 with a constant trend, subset simulation on 5,000 points, U, and a stop at 10 % of uncertainty on Pf.

    It is given standard normal inputs, so that units do not matter, and the wide initial design that otak takes.
    """
    ot.RandomGenerator.SetSeed(seed)
    given, started = problem.event(), time.process_time()
    space = InputSpace(given.getAntecedent().getDistribution())
    dimension, model = space.dimension, given.getFunction()
    g = ot.PythonFunction(dimension, 1, func_sample=lambda u: model(space.locate(np.array(u)).physical))
    margin = ot.CompositeRandomVector(g, ot.RandomVector(ot.Normal(dimension)))
    simulation = ot.SubsetSampling(ot.ThresholdEvent(margin, given.getOperator(), given.getThreshold()))
    simulation.setMaximumOuterSampling(5)
    simulation.setBlockSize(1000)
    design = space.independent(wide_design(space, max(12, dimension + 6), np.random.default_rng(seed)))
    covariance, basis = ot.MaternModel([1.0] * dimension, 2.5), ot.ConstantBasisFactory(dimension).build()
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(
        ot.GaussianProcessFitter(design, g(design), covariance, basis),
        simulation,
        experimental.ActiveLearningUFunction(),
    )
    algorithm.setConvergenceCriterion(algorithm.PROBABILITY_UNCERTAINTY)
    algorithm.setConvergenceCriterionThreshold(0.1)
    algorithm.setMaximumIterations(OPENTURNS_CALLS - len(design))
    try:
        algorithm.run()
    except (RuntimeError, TypeError):  # its subset simulation gives up on a surrogate that does not fail
        return Run(g.getEvaluationCallsNumber(), np.nan, False, time.process_time() - started)
    result = algorithm.getResult()
    error, calls = result.getProbabilityEstimate() / problem.pf - 1, len(design) + result.getFunctionCallNumber()
    return Run(calls, error, result.getHasConverged(), time.process_time() - started)


def run_pystra(problem, seed):
    """Kriging, subset simulation, U and the beta-bounds stop. Pystra learns in standard space, so it is given that."""
    import pystra
    from pystra import active_learning

    g = ot.ComposedFunction(problem.function(), problem.distribution().getInverseIsoProbabilisticTransformation())
    sign, calls, started = 1 if problem.operator == "<" else -1, [], time.process_time()

    def margin(**inputs):
        if time.process_time() - started > PYSTRA_SECONDS:
            raise TimeoutError
        u = np.column_stack([np.ravel(inputs[f"u{k}"]) for k in range(problem.dimension)])
        calls.extend(u)
        return sign * (np.ravel(g(u)) - problem.threshold)

    model = pystra.StochasticModel()
    for k in range(problem.dimension):
        model.add_variable(pystra.Normal(f"u{k}", 0.0, 1.0))
    analysis = active_learning.ActiveLearning(
        model,
        pystra.LimitState(margin),
        estimator=active_learning.SubsetSimulationEstimator(),
        stopping_criterion=active_learning.BetaBounds(),
        rng=seed,
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = analysis.run()
    except Exception:
        if time.process_time() - started <= PYSTRA_SECONDS:
            raise
        return Run(len(calls), np.nan, False, time.process_time() - started)
    return Run(len(calls), result.failure_probability / problem.pf - 1, result.converged, time.process_time() - started)


# OpenTURNS has its own from version 1.28 on. Pystra is installed apart, and takes the textbook suites only.
PEERS = {"OpenTURNS": run_openturns, "Pystra": run_pystra}
