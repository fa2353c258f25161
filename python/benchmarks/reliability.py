"""Calls, error, coverage and time on a suite of reliability problems, with its peers beside otak.

OpenTURNS' own active learning runs from version 1.28 on, and Pystra on the textbook suites if it is installed.

python python/benchmarks/reliability.py [--suite engineering] [--outputs] [--cap 100] [--seeds 10] [problem ...]
"""

from __future__ import annotations

import argparse
import importlib.util
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import engineering_models
import further_models
import numpy as np
import openturns as ot
import problems
import rough_models
import varied_models
from openturns import experimental
from threadpoolctl import threadpool_limits

import otak
from otak.inputs.space import InputSpace
from otak.reliability.strategy.initial_design import wide_design

PYSTRA_SECONDS = 120
OPENTURNS_CALLS = 150
SIMULATORS = {
    "engineering": engineering_models.MODELS,
    "further": further_models.MODELS,
    "rough": rough_models.MODELS,
    "varied": varied_models.MODELS,
}


@dataclass(frozen=True)
class Run:
    calls: int
    error: float
    converged: bool
    seconds: float
    covered: bool = False
    half_width: float = np.nan
    rounds: int = 0
    ratio: float = np.nan


def load(options: argparse.Namespace) -> dict:
    if options.suite not in SIMULATORS:
        return problems.load(options.suite)
    models = SIMULATORS[options.suite]
    return {name: one for name, one in models.items() if not options.outputs or one.formula.getInputDimension() > 1}


def run_otak(options: argparse.Namespace, name: str, seed: int) -> Run:
    ot.RandomGenerator.SetSeed(seed)
    problem = load(options)[name]
    event, started = problem.event(True) if options.outputs else problem.event(), time.perf_counter()
    algorithm = getattr(otak, f"AK_{options.method}Algorithm")(event)
    algorithm.setLearningFunction(getattr(otak, options.function)())
    algorithm.setBatchSize(options.batch)
    if options.cap:
        algorithm.setMaximumCallsNumber(options.cap)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "AK-")
        algorithm.run()
    result, seconds = algorithm.getResult(), time.perf_counter() - started
    interval = result.getProbabilityConfidenceInterval()
    return Run(
        result.getCallsNumber(),
        result.getProbabilityEstimate() / problem.pf - 1,
        result.getHasConverged(),
        seconds,
        interval.contains([problem.pf]),
        interval.getVolume() / 2 / result.getProbabilityEstimate() if result.getProbabilityEstimate() else np.inf,
        len(result.getProbabilityHistory()) - 1,
        interval.getUpperBound()[0] / max(interval.getLowerBound()[0], 1e-300),
    )


def run_openturns(options: argparse.Namespace, name: str, seed: int) -> Run:
    """Matérn 5/2 with a constant trend, subset simulation on 5,000 points, U, and a stop at 10 % of uncertainty on Pf.

    It is given standard normal inputs, so that units do not matter, and the wide initial design that otak takes.
    """
    ot.RandomGenerator.SetSeed(seed)
    problem, started = load(options)[name], time.perf_counter()
    given = problem.event()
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
        return Run(g.getEvaluationCallsNumber(), np.nan, False, time.perf_counter() - started)
    result = algorithm.getResult()
    error, calls = result.getProbabilityEstimate() / problem.pf - 1, len(design) + result.getFunctionCallNumber()
    return Run(calls, error, result.getHasConverged(), time.perf_counter() - started)


def run_pystra(options: argparse.Namespace, name: str, seed: int) -> Run:
    """Kriging, subset simulation, U and the beta-bounds stop. Pystra learns in standard space, so it is given that."""
    import pystra
    from pystra import active_learning

    problem = load(options)[name]
    g = ot.ComposedFunction(problem.function(), problem.distribution().getInverseIsoProbabilisticTransformation())
    sign, calls, started = 1 if problem.operator == "<" else -1, [], time.perf_counter()

    def margin(**inputs):
        if time.perf_counter() - started > PYSTRA_SECONDS:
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
        if time.perf_counter() - started <= PYSTRA_SECONDS:
            raise
        return Run(len(calls), np.nan, False, time.perf_counter() - started)
    return Run(len(calls), result.failure_probability / problem.pf - 1, result.converged, time.perf_counter() - started)


def median(runs: list[Run], field: str) -> float:
    return float(np.median([abs(getattr(run, field)) for run in runs]))


def good(runs: list[Run]) -> int:
    return sum(run.converged and abs(run.error) <= 0.1 for run in runs)


def row(runs: list[Run]) -> str:
    return (
        f"{median(runs, 'calls'):6.1f} {median(runs, 'rounds'):6.1f} {median(runs, 'error'):6.1%} "
        f"{good(runs):3}/{len(runs):<3} {sum(run.covered for run in runs):4}/{len(runs):<3} "
        f"{median(runs, 'half_width'):6.1%} {median(runs, 'seconds'):7.2f}"
    )


def summary(name: str, results: list[list[Run]]) -> str:
    finished = [median(runs, "calls") for runs in results if np.isfinite([run.error for run in runs]).all()]
    runs = [run for group in results for run in group]
    lines = [
        f"geometric mean of the median calls: {np.exp(np.mean(np.log(finished))):.1f}, on {len(finished)} problems",
        f"converged and within 10 %: {good(runs)} of {len(runs)}",
        f"converged and more than 25 % off: {sum(run.converged and abs(run.error) > 0.25 for run in runs)}",
        f"median error: {np.nanmedian([abs(run.error) for run in runs]):.1%}",
        f"median time: {median(runs, 'seconds'):.2f} s",
    ]
    if name == "otak":
        lines.append(f"95 % interval holds the reference: {np.mean([run.covered for run in runs]):.1%}")
        lines.append(f"its median half-width: {median(runs, 'half_width'):.1%}")
        lines.append(f"its median upper over lower end: {median(runs, 'ratio'):.2f}")
        lines.append(f"largest error of a converged run: {max([0, *(abs(r.error) for r in runs if r.converged)]):.1%}")
        lines.append(f"most seconds per call: {max(run.seconds / run.calls for run in runs):.2f}")
    return "\n  ".join([name, *lines])


def peer_row(runs: list[Run]) -> str:
    figures = f"{median(runs, 'calls'):16.0f} {median(runs, 'error'):6.1%}"
    return f"{figures} {good(runs):3}/{len(runs)} {median(runs, 'seconds'):7.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="problem")
    parser.add_argument("--suite", default="reference", choices=["reference", "development", "irregular", *SIMULATORS])
    parser.add_argument("--outputs", action="store_true", help="show a simulator's outputs, where it has several")
    parser.add_argument("--cap", type=int, help="the most calls of a run")
    parser.add_argument("--method", default="SS", choices=["MCS", "IS", "SS"])
    parser.add_argument("--function", default="UFunction", help="a learning function's class")
    parser.add_argument("--batch", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--peer-seeds", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="processes, of one thread each")
    options = parser.parse_args()
    methods = {"otak": (run_otak, options.seeds)}
    if hasattr(experimental, "ActiveLearningReliabilityAlgorithm") and options.peer_seeds:
        methods["OpenTURNS"] = run_openturns, options.peer_seeds
    if importlib.util.find_spec("pystra") and options.suite not in SIMULATORS and options.peer_seeds:
        methods["Pystra"] = run_pystra, options.peer_seeds
    results = {method: [] for method in methods}
    peers = "".join(f"{method:>10}: calls  error  good seconds" for method in list(methods)[1:])
    print(f"{'problem':20} calls rounds  error   good   covered   ±95 % seconds{peers}")
    with ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        queued = {
            name: [pool.map(partial(run, options, name), range(seeds)) for run, seeds in methods.values()]
            for name in options.names or load(options)
        }
        for name, pending in queued.items():
            own, *others = found = [list(runs) for runs in pending]
            for table, runs in zip(results.values(), found, strict=True):
                table.append(runs)
            print(f"{name:19} {row(own)}{''.join(map(peer_row, others))}", flush=True)
    for method, table in results.items():
        print(summary(method, table))


if __name__ == "__main__":
    main()
