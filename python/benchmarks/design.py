"""Design optimisation by otak, beside a FORM loop, and otrobopt if it is installed.

python python/benchmarks/design.py [--seeds 5] [--jobs 2] [problem ...]

Each design is judged on its true probabilities. It is good if its value is at most 1 % above the best, and no
probability is over 1.1 times its target. A call is one distinct point at which the simulator was run.
"""

import argparse
import importlib.util
import sys
import time
import warnings
from dataclasses import dataclass
from functools import cache
from multiprocessing import Pool

import numpy as np
import openturns as ot
from design_problems import PROBLEMS
from scipy.optimize import minimize
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

import otak

OTROBOPT_POINTS = 10_000  # at each design
OTROBOPT_RAREST = 1e-3  # so many points cannot measure a smaller target
OTROBOPT_VARIABLES = 3  # more would take it many minutes, even on these instant models


@dataclass(frozen=True)
class Run:
    calls: int
    converged: bool
    excess: float  # of the value, over the best
    ratio: float  # the largest probability, over its target
    seconds: float
    gigabytes: float

    @property
    def is_good(self):
        return self.converged and self.excess <= 0.01 and self.ratio <= 1.1


def with_otak(problem, seed):
    ot.RandomGenerator.SetSeed(seed)
    algorithm = otak.AK_DesignAlgorithm(*problem.arguments())
    if problem.failure_costs:
        algorithm.setFailureCosts(problem.failure_costs)
    algorithm.run()
    result = algorithm.getResult()
    return result.getOptimalPoint(), result.getCallsNumber(), result.getHasConverged()


def with_form_loop(problem, seed):
    """SORA (Du and Chen 2004), from the centre of the bounds, with forward differences, and untuned.

    It optimises with each margin taken at a fixed standard normal point, moves those by inverse FORM, and repeats.
    """
    (low, high), known = np.transpose(problem.bounds), {}
    design, radii = np.full(len(low), 0.5), -ndtri(problem.targets)
    dimension = problem.law(low + design * (high - low)).getDimension()

    def margins(design, u):
        physical = low + design * (high - low)
        if (key := tuple(problem.inputs(physical, u[None])[0])) not in known:
            known[key] = problem.margins(physical, u[None])[0]
        return known[key]

    def inverse_form(design, index, u):
        for _ in range(10):
            values = np.array([margins(design, one)[index] for one in u + 0.01 * np.eye(dimension + 1, dimension, -1)])
            fall, before = values[0] - values[1:], u
            u = radii[index] * fall / (np.linalg.norm(fall) or 1)
            if np.linalg.norm(u - before) < 0.02:
                break
        return u

    points, unit = np.zeros((len(radii), dimension)), problem.cost(low + design * (high - low))
    scales = np.abs(margins(design, points[0])) + 1e-9
    limits = [{"type": "ineq", "fun": lambda t: [margins(t, u)[k] / scales[k] for k, u in enumerate(points)]}]
    if problem.own_constraint:
        limits.append({"type": "ineq", "fun": lambda t: problem.own_constraint(low + t * (high - low))})
    for _ in range(10):
        before, options = design, {"eps": 1e-3, "ftol": 1e-4, "maxiter": 30}
        design = minimize(
            lambda t: problem.cost(low + t * (high - low)) / unit,
            design,
            method="SLSQP",
            bounds=[(0, 1)] * len(low),
            constraints=limits,
            options=options,
        ).x
        if is_settled := points.any() and np.abs(design - before).max() < 2e-3:
            break
        points[:] = [inverse_form(design, k, u) for k, u in enumerate(points)]
    return low + design * (high - low), len(known), bool(is_settled)


def with_otrobopt(problem, seed):
    """A quantile measure of each margin on one Monte Carlo sample, under COBYLA, from the centre of the bounds."""
    import otrobopt

    ot.RandomGenerator.SetSeed(seed)
    (low, high), count = np.transpose(problem.bounds), len(problem.bounds)
    dimension = problem.law((low + high) / 2).getDimension()
    sample = ot.Normal(dimension).getSample(OTROBOPT_POINTS)
    factory, u = otrobopt.MeasureFactory(ot.FixedExperiment(sample)), np.array(sample)

    @cache
    def at_design(*design):
        """otrobopt asks point by point. To spare time, all of a design's runs are made at once."""
        table = problem.margins(low + np.clip(design, 0, 1) * (high - low), u)
        return dict(zip(map(tuple, u.tolist()), table.tolist(), strict=True))

    def margins(row):
        values = tuple(row)
        return at_design(*values[:count])[values[count:]]

    joint = ot.PythonFunction(count + dimension, len(problem.targets), margins)
    noise = list(range(count, count + dimension))
    measures = [
        otrobopt.QuantileMeasure(
            ot.ParametricFunction(joint.getMarginal(k), noise, [0.0] * dimension), ot.Normal(dimension), p
        )
        for k, p in enumerate(problem.targets)
    ]
    unit = problem.cost((low + high) / 2)
    task = ot.OptimizationProblem(ot.PythonFunction(count, 1, lambda t: [problem.cost(low + t * (high - low)) / unit]))
    task.setBounds(ot.Interval(count))
    task.setInequalityConstraint(
        ot.AggregatedFunction([otrobopt.MeasureFunction(one) for one in factory.buildCollection(measures)])
    )
    solver = ot.Cobyla(task)
    solver.setStartingPoint([0.5] * count)
    solver.setMaximumCallsNumber(200)
    solver.setMaximumAbsoluteError(1e-3)
    solver.setCheckStatus(False)
    solver.run()
    design = np.clip(solver.getResult().getOptimalPoint(), 0, 1)
    return low + design * (high - low), at_design.cache_info().currsize * OTROBOPT_POINTS, True


def measure(method, name, seed):
    problem, started = PROBLEMS[name], time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        design, calls, converged = method(problem, seed)
    seconds, gigabytes = time.process_time() - started, peak_memory()
    probabilities = problem.probabilities(design, 2**17)
    excess = problem.value(design, probabilities) / problem.best_cost - 1
    return Run(calls, converged, excess, (probabilities / problem.targets).max(), seconds, gigabytes)


def peak_memory():
    """Return the largest resident size of this process, in GB."""
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def row(runs):
    calls, seconds = (np.median([getattr(run, name) for run in runs]) for name in ("calls", "seconds"))
    worst = f"{max(run.excess for run in runs):+7.2%} {max(run.ratio for run in runs):6.2f}"
    return f"{calls:8.0f} {sum(run.is_good for run in runs)}/{len(runs)} {worst} {seconds:4.0f} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="problem")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1, help="processes, of one thread each")
    options, ours = parser.parse_args(), []
    print("calls, good runs, the worst excess of value, the worst Pf over its target, and time")
    with Pool(options.jobs, threadpool_limits, (1,), maxtasksperchild=1) as pool:
        queued = {}
        for name in options.names or PROBLEMS:
            problem, seeds = PROBLEMS[name], {with_otak: options.seeds}
            if not problem.failure_costs:
                seeds[with_form_loop] = 1
                is_within_reach = min(problem.targets) >= OTROBOPT_RAREST and len(problem.bounds) <= OTROBOPT_VARIABLES
                seeds[with_otrobopt] = int(is_within_reach and bool(importlib.util.find_spec("otrobopt")))
            for method, count in seeds.items():
                queued[name, method] = [pool.apply_async(measure, (method, name, seed)) for seed in range(count)]
        for (name, method), futures in queued.items():
            if runs := [future.get() for future in futures]:
                print(f"{name:14}{method.__name__.removeprefix('with_'):10}{row(runs)}", flush=True)
            ours += runs * (method is with_otak)
    print(
        f"otak: a geometric mean of {np.exp(np.mean(np.log([run.calls for run in ours]))):.1f} calls; "
        f"{sum(run.is_good for run in ours)} of {len(ours)} good; at most {max(run.seconds for run in ours):.0f} s and "
        f"{max(run.gigabytes for run in ours):.2f} GB; "
        f"converged with a Pf of up to {max(r.ratio for r in ours if r.converged):.2f} targets"
    )


if __name__ == "__main__":
    main()
