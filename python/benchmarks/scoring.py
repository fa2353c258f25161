"""The figures of a reliability analysis whose true probability is known, and their summary."""

import time
import warnings
from dataclasses import dataclass

import numpy as np

LEGEND = "good: converged within 10 %; wrong: converged further off; held: the 95 % interval holds the reference"


@dataclass(frozen=True)
class Run:
    """``error`` is relative, and ``ratio`` is the interval's upper end over its lower. A peer gives no interval."""

    calls: int
    error: float
    converged: bool
    seconds: float
    held: bool = False
    ratio: float = np.nan
    rounds: int = 0

    @classmethod
    def of(cls, result, pf, seconds=0.0):
        interval = result.getProbabilityConfidenceInterval()
        return cls(
            result.getCallsNumber(),
            result.getProbabilityEstimate() / pf - 1,
            result.getHasConverged(),
            seconds,
            interval.contains([pf]),
            interval.getUpperBound()[0] / max(interval.getLowerBound()[0], 1e-300),
            len(result.getProbabilityHistory()) - 1,
        )

    @property
    def good(self):
        return self.converged and abs(self.error) <= 0.1

    @property
    def wrong(self):
        return self.converged and not self.good


def analyse(algorithm, pf, caps):
    """Return the figures of one analysis as it reaches each cap on calls in turn."""
    started, runs = time.process_time(), []
    for cap in caps:
        if runs and runs[-1].converged:
            runs.append(runs[-1])
            continue
        algorithm.setMaximumCallsNumber(cap)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "AK-")
            algorithm.run()
        runs.append(Run.of(algorithm.getResult(), pf, time.process_time() - started))
    return runs


def count(runs, field):
    return sum(getattr(run, field) for run in runs)


def median(runs, field):
    """Return the median size. An analysis that gave no estimate is taken to be infinitely far off."""
    return float(np.median([np.nan_to_num(abs(getattr(run, field)), nan=np.inf) for run in runs]))


def summary(groups):
    """Sum up the analyses of several problems, which come in one list a problem."""
    runs = [run for group in groups for run in group]
    calls = np.exp(np.mean([np.log(median(group, "calls")) for group in groups]))
    worst = max([0, *(abs(run.error) for run in runs if run.converged)])
    lines = [
        f"{len(runs)} analyses of {len(groups)} problems: {calls:.1f} calls, {count(runs, 'good')} good, "
        f"{count(runs, 'wrong')} wrong, the worst converged one {worst:.1%} off",
        f"median error {median(runs, 'error'):.1%}, median time {median(runs, 'seconds'):.1f} s, "
        f"{count(runs, 'seconds') / count(runs, 'calls'):.3f} s a call",
    ]
    if not np.isnan(runs[0].ratio):
        lines.append(f"{count(runs, 'held')} held; upper over lower end, median {median(runs, 'ratio'):.2f}")
    return "\n    ".join(lines)
