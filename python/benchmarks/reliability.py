"""Calls, error, coverage and time on a suite of reliability problems, with Pystra beside otak if it is installed.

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
from threadpoolctl import threadpool_limits

import otak

PYSTRA_SECONDS = 120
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


def run_pystra(problem: problems.Problem, seed: int) -> Run:
    """Kriging, subset simulation, U and the beta-bounds stop. Pystra learns in standard space, so it is given that."""
    import pystra
    from pystra import active_learning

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


def pystra_row(runs: list[Run]) -> str:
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
    parser.add_argument("--pystra-seeds", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="processes, of one thread each")
    options = parser.parse_args()
    suite = load(options)
    has_rival = importlib.util.find_spec("pystra") and options.suite not in SIMULATORS
    pystra_seeds = options.pystra_seeds if has_rival else 0
    ours, theirs = [], []
    print(
        f"{'problem':20} calls rounds  error   good   covered   ±95 % seconds"
        + "   Pystra: calls  error  good seconds" * bool(pystra_seeds)
    )
    with ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        queued = [
            (
                name,
                pool.map(partial(run_otak, options, name), range(options.seeds)),
                pool.map(partial(run_pystra, suite[name]), range(pystra_seeds)),
            )
            for name in options.names or suite
        ]
        for name, own, other in queued:
            ours.append(list(own))
            theirs.append(runs := list(other))
            print(f"{name:19} {row(ours[-1])}{pystra_row(runs) if runs else ''}", flush=True)
    print(summary("otak", ours))
    if pystra_seeds:
        print(summary("Pystra", theirs))


if __name__ == "__main__":
    main()
