"""The target of `AdaptiveKriging`: a design that grows where a learning function says."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging.model import MAX_DESIGN_SIZE, Fitted, Kriging, adopt, recipe_of
from otak.kriging.observations import PHYSICAL, Observations
from otak.kriging.process import Process
from otak.kriging.selection import Choice
from otak.learning import surrogates
from otak.learning.analysis import Analysis, Decision
from otak.learning.custom import consult
from otak.learning.functions import UFunction
from otak.learning.global_functions import ExpectedImprovement
from otak.learning.loop import TOLD_TO_STOP, TOO_FEW_RUNS
from otak.learning.settings import DEFAULT_BUDGET
from otak.runs import failures
from otak.runs.crashes import CrashZone
from otak.runs.ledger import CALLED, UNASKED

CRITERION_MET = "the learning function's criterion is met"
COUNT_REACHED = "the number of samples asked for is reached"
ACCURACY_REACHED = "the target leave-one-out accuracy is reached"

_DEFAULT_CANDIDATES = 2000
_KEEP_AWAY = 1.5  # the surrogate is least sure where runs fail, which would draw every pick there
_ZOOMS = (0.1, 0.02, 0.004)  # of each input's probability scale


@dataclass(frozen=True, eq=False)
class Progress:
    """``set_aside`` lists the rows that ``append_samples=False`` dropped; the ledger keeps them."""

    choice: Choice | None = None
    fitted_rows: Array | None = None
    set_aside: tuple[int, ...] = ()
    restarts: int = 0

    def owned(self) -> dict[str, Any]:
        return {"set_aside": self.set_aside, "restarts": self.restarts}

    def without_python_code(self) -> Progress:
        return replace(self, choice=None)


def active_rows(analysis: Analysis) -> Array:
    """Flag the ledger's rows that belong to the present design."""
    active = analysis.ledger.status[:, 0] != UNASKED
    active[list(analysis.progress.set_aside if analysis.progress else ())] = False
    return active


def brought_back(analysis: Analysis, progress: Progress, points: Array) -> Progress:
    """Take these points into the design again, if they were set aside."""
    back = {analysis.ledger.find(x, analysis.space.scales) for x in points} if progress.set_aside else set()
    return replace(progress, set_aside=tuple(sorted(set(progress.set_aside) - back)))


@dataclass(frozen=True, eq=False)
class DesignTarget:
    """``default`` is the surrogate that is fitted in place when the user gave none."""

    output_name: str
    default: Kriging
    formula = None

    @property
    def output_names(self) -> list[str]:
        return [self.output_name]

    def surrogate(self, analysis: Analysis) -> Any:
        return self.default if analysis.settings.surrogate is None else analysis.settings.surrogate

    def identity(self) -> dict[str, Any]:
        return {"algorithm": "AdaptiveKriging"}

    def budget(self, analysis: Analysis) -> int:
        room = (analysis.settings.nsamples or 0) + len(analysis.progress.set_aside if analysis.progress else ())
        return max(DEFAULT_BUDGET, room) if analysis.settings.max_calls is None else analysis.settings.max_calls

    def initial_points(self, analysis: Analysis, rng: np.random.Generator) -> Array:
        space, settings, given = analysis.space, analysis.settings, int(active_rows(analysis).sum())
        recipe = recipe_of(self.surrogate(analysis)) or surrogates.STAND_IN
        fewest = recipe.fewest_points(_physical(space, _latin_hypercube(space, 3, np.random.default_rng(0))))
        if given >= fewest:
            return np.empty((0, space.dimension))
        usual = min(max(10, 2 * space.dimension + 2, fewest + 2), settings.nsamples or MAX_DESIGN_SIZE)
        return _physical(space, _latin_hypercube(space, max(1, (settings.initial_size or usual) - given), rng))

    def start(self, analysis: Analysis) -> Progress:
        return Progress()

    def resumed(self, owned: dict[str, Any]) -> Progress:
        return Progress(**owned)

    def status(self, analysis: Analysis) -> str:
        return ""

    def learn(self, analysis: Analysis) -> Choice | None:
        """Bring the surrogate up to date with the design."""
        rows, progress = np.flatnonzero(active_rows(analysis) & analysis.ledger.usable[:, 0]), analysis.progress
        X, y, surrogate = analysis.ledger.X[rows], analysis.ledger.Y[rows, 0], self.surrogate(analysis)
        if not surrogates.can_learn(surrogate, X):
            return None
        choice = progress.choice
        if not surrogates.is_for(choice, surrogate) or not np.array_equal(rows, progress.fitted_rows):
            choice = surrogates.learn(surrogate, Observations.of_values({PHYSICAL: X}, y), choice)
            analysis.progress = replace(progress, choice=choice, fitted_rows=rows)
        if recipe_of(surrogate) is not None:
            adopt(
                surrogate,
                Fitted((choice.best.process,), X, y[:, None], tuple(analysis.space.names), (self.output_name,)),
            )
        return choice

    def iterate(self, analysis: Analysis) -> Decision:
        choice = self.learn(analysis)
        room = (analysis.settings.nsamples or MAX_DESIGN_SIZE + 1) - int(active_rows(analysis).sum())
        if choice is None:
            return Decision(analysis.progress, stop=TOO_FEW_RUNS)
        if _is_accurate(choice.best.process, analysis.settings.target_accuracy):
            return Decision(analysis.progress, stop=ACCURACY_REACHED)
        if room <= 0:
            return Decision(analysis.progress, stop=COUNT_REACHED)
        points, stop = self._pick(analysis, min(room, analysis.settings.batch))
        if stop:
            return Decision(analysis.progress, stop=CRITERION_MET)
        return Decision(brought_back(analysis, analysis.progress, points), [(x, None) for x in points])

    def _pick(self, analysis: Analysis, count: int) -> tuple[Array, bool]:
        ledger, space, function = analysis.ledger, analysis.space, analysis.settings.learning_function or UFunction()
        rng, rows = analysis.rng(1, len(ledger)), analysis.progress.fitted_rows
        zone = CrashZone(*(space.at(ledger.X[mask]).standard for mask in (ledger.crashed, ledger.usable[:, 0])))
        candidates = _latin_hypercube(space, analysis.settings.candidates or _DEFAULT_CANDIDATES, rng)
        if isinstance(function, ExpectedImprovement):
            candidates = _zoomed(space, analysis.progress.choice.best.process, candidates, rng)
        population = _physical(space, candidates)
        population = population[~ledger.contains(population, space.scales, 0)]
        if zone:
            population = population[~zone.is_too_close(space.at(population).standard, _KEEP_AWAY)]
        if not len(population):
            return population, False
        # A learning function knows nothing of runs under way: it picks for them too, and each strikes out its nearest.
        under_way = ledger.X[[row for row, _ in ledger.pending()]]
        count += len(under_way)
        points, stop = consult(
            function, space, count, self.surrogate(analysis), population, ledger.Y[rows, 0], ledger.X[rows]
        )
        for x in under_way[: max(0, len(points) - 1)]:
            points = np.delete(points, np.linalg.norm((points - x) / space.scales, axis=1).argmin(), axis=0)
        return points, stop

    def conclude(self, analysis: Analysis, reason: str, findings: None) -> None:
        if analysis.progress is not None and reason not in TOLD_TO_STOP:  # else it is fitted when asked for
            self.learn(analysis)
        ledger = analysis.ledger
        if reasons := list(compress(ledger.failure_reasons(), ledger.status[ledger.crashed, 0] == CALLED)):
            message = f"{failures.summary(reasons)}; the surrogate leaves them out."
            warnings.warn(message, RuntimeWarning, stacklevel=6)


def _latin_hypercube(space: InputSpace, size: int, rng: np.random.Generator) -> Array:
    return qmc.LatinHypercube(space.dimension, seed=rng).random(size)


def _physical(space: InputSpace, probabilities: Array) -> Array:
    return space.locate(space.pulled_inside(ndtri(probabilities))).physical


def _is_accurate(process: Process, target: float | None) -> bool:
    if target is None:
        return False
    return bool(np.sqrt(np.mean((process.y - process.leave_one_out()[0]) ** 2)) <= target * np.ptp(process.y))


def _zoomed(space: InputSpace, process: Process, candidates: Array, rng: np.random.Generator) -> Array:
    """Add ever tighter clouds about the lowest predictions: a hypercube is too coarse to pin a minimum."""
    cloud = candidates
    for width in _ZOOMS:
        lowest = cloud[np.argsort(process.mean(_physical(space, cloud)))[:5]]
        cloud = np.repeat(lowest, 60, axis=0) + width * rng.normal(size=(60 * len(lowest), space.dimension))
        cloud = np.clip(cloud, 1e-6, 1 - 1e-6)
        candidates = np.vstack([candidates, cloud])
    return candidates
