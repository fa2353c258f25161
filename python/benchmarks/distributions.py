"""Every distribution and copula class of OpenTURNS, on a linear model, against plain Monte Carlo.

python python/benchmarks/distributions.py [name ...]
"""

import sys
import time
import warnings

import laws
import openturns as ot

import otak

ot.Log.Show(ot.Log.NONE)
warnings.filterwarnings("ignore", "AK-")
right, refused, wrong, slowest = [], [], [], 0.0
for name in sys.argv[1:] or laws.LAWS:
    event, reference, noise = laws.problem(name)
    started = time.perf_counter()
    try:
        algorithm = otak.AK_SSAlgorithm(event)
        algorithm.setMaximumTimeDuration(20)
        algorithm.run()
    except ValueError as error:
        refused.append(name)
        print(f"{name:42} refused after {time.perf_counter() - started:.1f} s: {error}", flush=True)
        continue
    result, seconds = algorithm.getResult(), time.perf_counter() - started
    error, slowest = result.getProbabilityEstimate() / reference - 1, max(slowest, seconds)
    is_right = result.getHasConverged() and abs(error) < 0.07 + 2 * noise and seconds < 10
    (right if is_right else wrong).append(name)
    figures = f"{error:+6.1%} (reference ±{noise:.1%}) {result.getCallsNumber():4} calls {seconds:5.1f} s"
    print(f"{name:42} {figures}{'' if is_right else '   MISSED'}", flush=True)
print(f"{len(right)} right, the slowest in {slowest:.1f} s; refused: {refused}; missed: {wrong}")
