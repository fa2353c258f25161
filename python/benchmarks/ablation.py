"""What each probe of the guard, each family of models, each reader of outputs and each correction buys.

    python python/benchmarks/ablation.py [--jobs 2] [--first 5000] [--parts bracket modes] [--sets hidden series]

Every problem is analysed with all parts on. Then, for each part that acted, the analysis is taken up again from just
before it first did, with that part switched off. Results are cached by otak's code, so the command can be interrupted.
"""

import argparse
import copy
import json
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from unittest import mock

import hidden_regions
import numpy as np
import openturns as ot
import random_problems
import series_systems
from reliability import SUITES
from scoring import Run, count
from threadpoolctl import threadpool_limits

import otak
from otak.kriging import selection
from otak.kriging.families import FAMILIES
from otak.learning.functions import ShortlistedU
from otak.reliability import observations
from otak.reliability.results.bounds import Bounds
from otak.reliability.sampling.error import ErrorModel
from otak.reliability.strategy import guard, iteration, picking, random_runs, refinement
from otak.reliability.strategy.guard import missed_modes
from otak.reliability.surrogates.calibration import Calibration
from otak.storage.cache import code_stamp

ALL_ON = "nothing"
NAMED = {"textbook": [*SUITES["textbook"], *SUITES["irregular"]], "simulators": list(SUITES["simulators"])}
# The generator of each made-up set, and its cap on calls.
MADE_UP = {"random": (random_problems, 120), "hidden": (hidden_regions, 80), "series": (series_systems, 200)}
COUNTS = {"series": 4, "simulators": 6, "hidden": 12, "random": 8, "textbook": 9}  # the longest first
NAMED_CAP = 150


@dataclass(frozen=True)
class Part:
    """``off()`` returns the patch that switches the part off, and ``watch(note)`` one that notes when it acts.

    A part with no ``watch`` only changes the final figures.
    """

    kind: str
    off: Callable
    watch: Callable | None = None


def noting(function, has_acted, note):
    def watched(*arguments):
        found = function(*arguments)
        if has_acted(found, *arguments):
            note()
        return found

    return watched


def probes(*names):
    def watch(note):
        return mock.patch.dict(guard.PROBES, {n: noting(guard.PROBES[n], lambda u, _: len(u), note) for n in names})

    return Part(
        "guard", lambda: mock.patch.dict(guard.PROBES, dict.fromkeys(names, lambda now: now.sample.u[:0])), watch
    )


def family(one):
    def watch(note):
        has_won = noting(selection.update, lambda choice, *_: choice.winner == one.name, note)
        return mock.patch.object(selection, "update", has_won)

    @contextmanager
    def off():
        with ExitStack() as stack:
            stack.enter_context(mock.patch.object(one, "applies", lambda _: False))
            if one.name == "classifier":  # some family must take a pass-or-fail output
                stack.enter_context(mock.patch.object(FAMILIES[0], "applies", lambda _: True))
            yield

    return Part("family", off, watch)


def reader(index):
    def replaced(by):
        return mock.patch.object(
            observations, "READERS", [*(known := observations.READERS)[:index], by, *known[index + 1 :]]
        )

    def watch(note):
        return replaced(noting(observations.READERS[index], lambda found, data, *_: found is not data, note))

    return Part("reader", lambda: replaced(lambda data, *_: data), watch)


def calibration(name, neutral):
    def watch(note):
        getter = noting(getattr(Calibration, name).fget, lambda value, _: value != neutral, note)
        return mock.patch.object(Calibration, name, property(getter))

    return Part("correction", lambda: mock.patch.object(Calibration, name, neutral), watch)


def replaced_by(owner, name, without):
    """A part of the strategy. It has acted once an iteration would pick something else without it."""

    def off():
        return mock.patch.object(owner, name, without)

    def watch(note):
        decide, is_noted = iteration.decide, []

        def compared(now):
            found = decide(now)
            if not is_noted:
                with off():
                    other = iteration.learn(now)[1] or found[1]
                if [x.tolist() for x, _ in other.picks] != [x.tolist() for x, _ in found[1].picks]:
                    is_noted.append(note())
            return found

        return mock.patch.object(iteration, "decide", compared)

    return Part("strategy", off, watch)


def final_correction(owner, name, without):
    return Part("correction", lambda: mock.patch.object(owner, name, without))


PARTS = {
    "the whole guard": probes(*guard.PROBES),
    **{name: probes(name) for name in guard.PROBES},
    **{one.name: family(one) for one in FAMILIES[1:]},  # the others start from the smooth fit
    **{f"{one.__module__.rpartition('.')[2]}.{one.__name__}": reader(k) for k, one in enumerate(observations.READERS)},
    "early probes": replaced_by(guard, "_ROUGHLY", 0.0),
    "early outliers": replaced_by(iteration, "LEARNING", iteration.LEARNING[1:]),
    "corners": replaced_by(missed_modes, "_corners", lambda space, offset, rng: np.empty((0, space.dimension))),
    "faint residuals": replaced_by(missed_modes, "_RESIDUAL_NOISE", (0.2, 0.2)),
    "shortlisted pick": replaced_by(ShortlistedU, "most_inputs", 0),
    "picks by part": replaced_by(refinement, "_by_part", picking.best),
    "random runs": replaced_by(random_runs, "count_due", lambda now, count: 0),
    "inflation": calibration("inflation", 1.0),
    "noise bias": final_correction(ErrorModel, "noise_bias", lambda self, sample: 0.0),
    "widening": final_correction(Bounds, "widened", lambda self, down, up: self),
    "room for missed modes": final_correction(Bounds, "raised", lambda self, deviation: self),
}


def case_names(sets, first, times):
    """Take evenly spaced problems of the named suites, and consecutive numbers of the made-up ones."""
    cases = []
    for one in sets:
        size = times * COUNTS[one]
        names = NAMED[one][:: max(1, len(NAMED[one]) // size)][:size] if one in NAMED else range(first, first + size)
        cases += [f"{one}/{name}" for name in names]
    return cases


def load(case):
    """Return the event, its probability and the cap on calls; None if a made-up problem has no good reference."""
    kind, name = case.split("/")
    if kind in NAMED:
        problem = next(suite[name] for suite in SUITES.values() if name in suite)
        return problem.event(), problem.pf, NAMED_CAP
    generator, cap = MADE_UP[kind]
    _, inputs, model, pf, error = generator.made_up(int(name))
    return (random_problems.event_of(inputs, model), pf, cap) if error <= random_problems.WORST_REFERENCE else None


def finish(algorithm, pf, before_each_iteration=lambda: None):
    """Run to the end by ask and tell, and return the figures."""
    function = algorithm.getEvent().getFunction()
    while before_each_iteration() or len(points := algorithm.ask()):
        algorithm.tell(points, function(points))
    return asdict(Run.of(algorithm.getResult(), pf))


def measure(case, names, folder, other_cap=None):
    """Return the figures with all parts on, and with each of the named parts off; None for one that never acted."""
    path = folder / f"{case.replace('/', ' ')} {other_cap}.json"
    figures = json.loads(path.read_text()) if path.exists() else {}
    if not (missing := [name for name in names if name not in figures]) or (loaded := load(case)) is None:
        return figures
    (event, pf, cap), latest, starts = loaded, [], {}
    ot.RandomGenerator.SetSeed(0)
    algorithm = otak.AK_SSAlgorithm(event)
    algorithm.setMaximumCallsNumber(other_cap or cap)

    def remember():
        latest[:] = [copy.deepcopy(algorithm)]

    warnings.filterwarnings("ignore", "AK-")
    with ExitStack() as stack:
        for name in missing:
            if PARTS[name].watch:
                stack.enter_context(PARTS[name].watch(lambda name=name: starts.setdefault(name, latest[0])))
        figures[ALL_ON] = finish(algorithm, pf, remember)
    for name in missing:
        start = starts.get(name) if PARTS[name].watch else latest[0]
        with PARTS[name].off():
            figures[name] = start and finish(copy.deepcopy(start), pf)
    path.write_text(json.dumps(figures))
    return figures


def counts(runs):
    """Return how many analyses converged within 10 %, converged further off, and have an interval that holds."""
    return [count([Run(**run) for run in runs], field) for field in ("good", "wrong", "held")]


def row(name, results):
    if not (pairs := [(one[ALL_ON], one[name]) for one in results if one.get(name)]):
        return f"{PARTS[name].kind:11}{name:22}{0:8}"
    on, off = zip(*pairs, strict=True)
    calls = np.exp(np.mean([np.log(without["calls"] / with_it["calls"]) for with_it, without in pairs]))
    changes = "".join(f"{before:8} →{after:4}" for before, after in zip(counts(on), counts(off), strict=True))
    return f"{PARTS[name].kind:11}{name:22}{len(pairs):8}{calls - 1:+8.0%}{changes}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=PARTS)
    parser.add_argument("--sets", nargs="+", default=list(COUNTS), choices=COUNTS)
    parser.add_argument("--first", type=int, default=5000, help="the first number of the made-up problems")
    parser.add_argument("--times", type=int, default=1, help="take so many times the problems")
    parser.add_argument("--cap", type=int, help="on calls, in place of each set's own")
    parser.add_argument("--jobs", type=int, default=1, help="processes, of one thread each")
    parser.add_argument("--cache", type=Path, default=Path.home() / ".cache" / "otak-benchmarks" / code_stamp())
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    task = partial(measure, names=options.parts, folder=options.cache, other_cap=options.cap)
    with ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        results = [one for one in pool.map(task, case_names(options.sets, options.first, options.times)) if one]
    good, wrong, held = counts([one[ALL_ON] for one in results])
    print(f"{len(results)} problems. With all parts on: {good} good, {wrong} wrong, {held} held.")
    print(f"{'':11}{'switched off':22}{'acted on':>8}{'calls':>8}{'good':>14}{'wrong':>14}{'held':>14}")
    for name in options.parts:
        print(row(name, results))


if __name__ == "__main__":
    main()
