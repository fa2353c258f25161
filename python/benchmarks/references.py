"""Work out the reference probabilities of a problem file by brute force on the true model, without otak.

    python python/benchmarks/references.py irregular

Only the entries whose ``pf`` is null are computed, and the file is rewritten.
"""

from __future__ import annotations

import json
import sys
from pathlib import Path

import numpy as np
from problems import Problem

BLOCK = 200_000
MOST_BLOCKS = 60
TARGET = 0.006


def brute_force(problem: Problem) -> tuple[float, float]:
    """Return Pf and its coefficient of variation, by sampling a centred normal that is wider than the true one."""
    rng, d = np.random.default_rng(0), problem.dimension
    width = np.sqrt(1 + 9 / d) if d <= 10 else 1.0
    to_physical, g = problem.distribution().getInverseIsoProbabilisticTransformation(), problem.function()
    sign = 1 if problem.operator == "<" else -1
    total = squares = 0.0
    for block in range(1, MOST_BLOCKS + 1):
        u = width * rng.standard_normal((BLOCK, d))
        u = u[np.abs(u).max(axis=1) < 7.5]  # OpenTURNS' transformations end there; the rest weighs 1e-13
        weights = width**d * np.exp(-0.5 * (u * u).sum(axis=1) * (1 - width**-2))
        failing = weights[sign * (np.ravel(g(to_physical(u))) - problem.threshold) < 0]
        total, squares, size = total + failing.sum(), squares + failing @ failing, block * BLOCK
        variation = np.sqrt(squares / total**2 - 1 / size) if total else np.inf
        if variation < TARGET:
            break
    return total / size, variation


if __name__ == "__main__":
    path = Path(__file__).with_name(f"{sys.argv[1]}_problems.json")
    entries = json.loads(path.read_text(encoding="utf-8"))
    for entry in entries:
        if entry["pf"] is None:
            pf, variation = brute_force(Problem(**entry))
            entry.update(pf=float(f"{pf:.4g}"), pf_method=f"brute force, CoV {variation:.1%}")
            print(entry["name"], entry["pf"], entry["pf_method"], flush=True)
    path.write_text("[\n" + ",\n".join(map(json.dumps, entries)) + "\n]\n", encoding="utf-8")
