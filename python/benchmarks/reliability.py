"""Calls, error, coverage and time on a suite of reliability problems.

python python/benchmarks/reliability.py [--suite modes] [--outputs] [--caps 100 500] [--peer OpenTURNS] [problem ...]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import openturns as ot
import problems
import simulators
from peers import PEERS
from scoring import LEGEND, analyse, count, median, summary
from threadpoolctl import threadpool_limits

import otak

SUITES = {
    "textbook": problems.REFERENCE,
    "irregular": problems.load("irregular"),
    **simulators.SUITES,
    "simulators": simulators.MODELS,
    "development": problems.load("development"),
}


def measure(options, name, seed):
    """Return the figures at each cap. A peer has its own, single cap."""
    ot.RandomGenerator.SetSeed(seed)
    problem = SUITES[options.suite][name]
    if options.peer:
        return [PEERS[options.peer](problem, seed)]
    algorithm = getattr(otak, f"AK_{options.method}Algorithm")(
        problem.event(True) if options.outputs else problem.event()
    )
    algorithm.setLearningFunction(getattr(otak, options.function)())
    algorithm.setBatchSize(options.batch)
    return analyse(algorithm, problem.pf, options.caps)


def cells(runs):
    return (
        f"{median(runs, 'calls'):7.1f}{median(runs, 'rounds'):7.1f}{median(runs, 'error'):8.1%}{count(runs, 'good'):5}"
        f"{count(runs, 'wrong'):6}{count(runs, 'held'):5}{median(runs, 'seconds'):8.1f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="problem")
    parser.add_argument("--suite", default="textbook", choices=SUITES)
    parser.add_argument("--outputs", action="store_true", help="show a simulator's outputs, where it has several")
    parser.add_argument("--caps", type=int, nargs="+", default=[500], help="each analysis goes on from one to the next")
    parser.add_argument("--method", default="SS", choices=["MCS", "IS", "SS"])
    parser.add_argument("--function", default="UFunction", help="a learning function's class")
    parser.add_argument("--peer", choices=PEERS, help="run this in otak's place")
    parser.add_argument("--batch", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=1, help="processes, of one thread each")
    options = parser.parse_args()
    suite = SUITES[options.suite]
    names = options.names or [name for name in suite if not options.outputs or suite[name].has_several_outputs]
    with ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        queued = [pool.map(partial(measure, options, name), range(options.seeds)) for name in names]
        by_problem = [list(zip(*seeds, strict=True)) for seeds in queued]
    print(LEGEND)
    for cap, groups in zip(options.caps, zip(*by_problem, strict=True), strict=False):
        print(f"\n{options.peer or f'At most {cap} calls':24}  calls rounds   error good wrong held seconds")
        for name, runs in zip(names, groups, strict=True):
            print(f"{name:24}{cells(runs)}")
        print(summary(groups))


if __name__ == "__main__":
    main()
