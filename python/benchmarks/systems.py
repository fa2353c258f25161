"""System events: error against quadrature, and calls against the single-function form.

python python/benchmarks/systems.py
"""

import numpy as np
import openturns as ot
from problems import REFERENCE, SERIES_PARALLEL_PF, four_branch_union, series_parallel

import otak

FOUR_BRANCH = REFERENCE["four-branch-6"]
CASES = {
    "four-branch-6, one function": (FOUR_BRANCH.event, FOUR_BRANCH.pf),
    "four-branch-6, union of four": (four_branch_union, FOUR_BRANCH.pf),
    "series-parallel": (series_parallel, SERIES_PARALLEL_PF),
}

for method in (otak.AK_MCSAlgorithm, otak.AK_ISAlgorithm, otak.AK_SSAlgorithm):
    for name, (event, exact) in CASES.items():
        runs = []
        for seed in range(5):
            ot.RandomGenerator.SetSeed(seed)
            algorithm = method(event())
            algorithm.run()
            runs.append((algorithm.getSimBudget(), algorithm.getFailureProbability() / exact - 1))
        calls, error = np.median(runs, axis=0)
        print(f"{method.__name__:16} {name:29} {calls:4.0f} calls, median estimate {error:+.1%}")
