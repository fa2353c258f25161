"""`AdaptiveKriging`: the loop, aimed at a limit state, a minimum or a good fit everywhere."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtri
from scipy.stats import qmc

from otak._arguments import Array, as_count, as_distribution, as_positive
from otak._codec import saved_as
from otak.kriging.model import MAX_DESIGN_SIZE, Fitted, Kriging
from otak.kriging.selection import PHYSICAL, Choice
from otak.learning import surrogates
from otak.learning.crashes import CrashZone
from otak.learning.custom import consult
from otak.learning.design import CALLED, PENDING, UNASKED
from otak.learning.functions import LearningFunction
from otak.learning.global_functions import ExpectedImprovement
from otak.learning.loop import TOO_FEW_RUNS, LearningLoop
from otak.learning.models import Model, OpenTURNSModel, PythonModel, Reading
from otak.learning.space import InputSpace

CRITERION_MET = "the learning function's criterion is met"
COUNT_REACHED = "the number of samples asked for is reached"
ACCURACY_REACHED = "the target leave-one-out accuracy is reached"

_DEFAULT_CANDIDATES = 2000
_MAX_CANDIDATES = 1_000_000
_KEEP_AWAY = 1.5  # the surrogate is least sure where runs fail, which would draw every pick there
_ZOOMS = (0.1, 0.02, 0.004)  # of each input's probability scale


@saved_as("adaptive progress")
@dataclass(frozen=True, eq=False)
class _Progress:
    """``set_aside`` lists the rows that ``append_samples=False`` dropped; the ledger keeps them."""

    choice: Choice | None = None
    fitted_rows: Array | None = None
    set_aside: tuple[int, ...] = ()
    restarts: int = 0

    def without_surrogates(self) -> _Progress:
        return replace(self, choice=None)


class AdaptiveKriging(LearningLoop):
    """Grow a design where a learning function says, refitting a surrogate each time.

    Parameters
    ----------
    distributions : ot.Distribution, list of marginals or ot.Interval
        The inputs; bounds stand for uniform ones.
    model : ot.Function, callable or None
        A callable takes one point, as an array of shape (d,), and returns a number or a dictionary.
        None is for a simulator driven through :meth:`ask` and :meth:`tell`.
    surrogate : Kriging or object with ``fit`` and ``predict``, optional
        It is fitted in place.
    learning_function : LearningFunction, optional
        :class:`UFunction` by default.
    samples : table of shape (n, d), optional
        Points to start from, in place of a Latin hypercube. :meth:`setInitialDesign` also takes outputs.
    nsamples : int, optional
        The size that the design may reach. With ``samples`` too, the constructor runs.
    learning_nsamples : int, optional
        Latin hypercube candidates per iteration; 2,000 by default.
    qoi_name : str, optional
        The key, or the output description, of the quantity of interest.
    n_add : int
        Points per iteration.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        By default the seed is drawn from ``ot.RandomGenerator``.
    """

    def __init__(
        self,
        distributions: Any,
        model: Any,
        surrogate: Any = None,
        learning_function: LearningFunction | None = None,
        samples: Any = None,
        nsamples: int | None = None,
        learning_nsamples: int | None = None,
        qoi_name: str | None = None,
        n_add: int = 1,
        random_state: Any = None,
    ) -> None:
        names = list(model.getInputDescription()) if isinstance(model, ot.Function) else []
        space = InputSpace(as_distribution(distributions), names)
        models, self._output_name = _as_models(model, qoi_name, space.dimension)
        super().__init__(space, models, [0])
        self._seed = _as_seed(random_state)
        self._own_surrogate = Kriging()
        self._restarts = 0
        if surrogate is not None:
            self.setSurrogate(surrogate)
        if learning_function is not None:
            self.setLearningFunction(learning_function)
        if learning_nsamples is not None:
            self._set("candidates", as_count(learning_nsamples, "learning_nsamples", maximum=_MAX_CANDIDATES))
        if as_count(n_add, "n_add") > 1:
            self.setBatchSize(n_add)
        if nsamples is not None:
            self._set("nsamples", as_count(nsamples, "nsamples", 2, MAX_DESIGN_SIZE))
        if samples is not None:
            self.setInitialDesign(samples)
            if nsamples is not None:
                self.run(nsamples)

    def run(
        self,
        nsamples: int | None = None,
        samples: Any = None,
        append_samples: bool = True,
        initial_nsamples: int | None = None,
    ) -> None:
        """Add points until a stopping rule holds; :meth:`getStopReason` says which.

        Parameters
        ----------
        nsamples : int, optional
            The size that the design may reach, all earlier points included.
        samples : table of shape (n, d), optional
            Points to evaluate first.
        append_samples : bool
            If false, the design starts afresh, from ``samples`` or a new Latin hypercube. A point
            that was evaluated before is still not paid for again.
        initial_nsamples : int, optional
            The size of the Latin hypercube that a run starts from when it has no points.
        """
        limit = (
            self._settings.get("nsamples") if nsamples is None else as_count(nsamples, "nsamples", 2, MAX_DESIGN_SIZE)
        )
        initial = (
            None if initial_nsamples is None else as_count(initial_nsamples, "initial_nsamples", 2, MAX_DESIGN_SIZE)
        )
        points = np.empty((0, self._dimension)) if samples is None else self._as_points_to_run(samples, "samples")
        if limit is not None and (start := len(points) or initial or 0) > limit:
            raise ValueError(
                f"nsamples={limit} is the size of the whole design: it cannot be below the {start} initial points."
            )
        self._set("nsamples", limit)
        self._set("initial_size", initial)
        restart = not append_samples and self._progress is not None
        self._restarts += restart
        # A script that resumes its checkpoint comes to the same restarts again.
        if restart and self._restarts > self._progress.restarts:
            self._design.status[self._design.status == PENDING] = UNASKED
            self._progress = _Progress(set_aside=tuple(range(len(self._design))), restarts=self._restarts)
            points = points if len(points) else self._initial_points(self._rng(0, len(self._design)))
        self._request(points)
        self._run()

    @property
    def samples(self) -> Array:
        """The (n, d) points evaluated."""
        return self._design.X[self._active() & self._design.finished[:, 0]]

    @property
    def qoi(self) -> Array:
        """Their (n,) outputs; a failed run is NaN or infinite."""
        return self._design.Y[self._active() & self._design.finished[:, 0], 0]

    @property
    def surrogate(self) -> Any:
        """The surrogate, fitted on every successful run."""
        if self._progress is not None:
            self._learn()
        return self.getSurrogate()

    def load(self, study: ot.Study, label: str) -> None:
        super().load(study, label)
        self._restarts = self._progress.restarts if self._progress else 0

    def getSurrogate(self) -> Any:
        """Return the surrogate; by default, a :class:`Kriging` with everything left to choose."""
        return self._settings.get("surrogate", self._own_surrogate)

    def setTargetAccuracy(self, nrmse: float) -> None:
        """Stop once the leave-one-out NRMSE is at most ``nrmse``."""
        self._set("target_accuracy", as_positive(nrmse, "The target accuracy"))

    def getTargetAccuracy(self) -> float | None:
        """Return the target leave-one-out NRMSE, if there is one."""
        return self._settings.get("target_accuracy")

    def getMaximumCallsNumber(self) -> int:
        """Return the cap on model calls; by default it leaves room for ``nsamples``."""
        room = self._settings.get("nsamples", 0) + len(self._progress.set_aside if self._progress else ())
        return int(self._settings.get("max_calls", max(super().getMaximumCallsNumber(), room)))

    def getCallsNumber(self) -> int:
        """Return the number of model calls so far."""
        return self._design.calls

    def getStopReason(self) -> str | None:
        """Say why the last run ended; None while one is under way."""
        return self._stop_reason

    def _active(self) -> Array:
        active = self._design.status[:, 0] != UNASKED
        active[list(self._progress.set_aside if self._progress else ())] = False
        return active

    def _request(self, points: Array) -> None:
        for x in points:
            self._design.request(x, self._space.scales)
        if self._progress is not None and self._progress.set_aside:
            back = {self._design.find(x, self._space.scales) for x in points}
            self._progress = replace(self._progress, set_aside=tuple(sorted(set(self._progress.set_aside) - back)))

    def _latin_hypercube(self, size: int, rng: np.random.Generator) -> Array:
        return qmc.LatinHypercube(self._dimension, seed=rng).random(size)

    def _physical(self, probabilities: Array) -> Array:
        return self._space.locate(ndtri(probabilities)).physical

    def _initial_points(self, rng: np.random.Generator) -> Array:
        given = int(self._active().sum())
        recipe = surrogates.recipe_of(self.getSurrogate()) or surrogates.STAND_IN
        fewest = recipe.fewest_points(self._physical(self._latin_hypercube(3, np.random.default_rng(0))))
        if given >= fewest:
            return np.empty((0, self._dimension))
        usual = min(max(10, 2 * self._dimension + 2, fewest + 2), self._settings.get("nsamples", MAX_DESIGN_SIZE))
        return self._physical(self._latin_hypercube(max(1, self._settings.get("initial_size", usual) - given), rng))

    def _start(self) -> _Progress:
        return _Progress()

    def _problem(self) -> dict[str, Any]:
        return {"algorithm": "AdaptiveKriging"}

    def _learn(self) -> Choice | None:
        """Bring the surrogate up to date with the design."""
        rows, progress = np.flatnonzero(self._active() & self._design.usable[:, 0]), self._progress
        X, y, surrogate = self._design.X[rows], self._design.Y[rows, 0], self.getSurrogate()
        recipe = surrogates.recipe_of(surrogate)
        if not surrogates.can_learn(surrogate, X):
            return None
        choice = progress.choice
        if not surrogates.is_for(choice, surrogate) or not np.array_equal(rows, progress.fitted_rows):
            choice = surrogates.learn(surrogate, {PHYSICAL: X}, y, None, choice)
            self._progress = replace(progress, choice=choice, fitted_rows=rows)
        if recipe is not None:
            names = tuple(self._space.names), (self._output_name,)
            surrogate._state = Fitted((choice.best.process,), X, y[:, None], *names)
        return choice

    def _step(self) -> str | None:
        choice = self._learn()
        room = self._settings.get("nsamples", MAX_DESIGN_SIZE + 1) - int(self._active().sum())
        if choice is None:
            return TOO_FEW_RUNS
        if self._is_accurate(choice):
            return ACCURACY_REACHED
        if room <= 0:
            return COUNT_REACHED
        points, stop = self._pick(min(room, self.getBatchSize()))
        if stop:
            return CRITERION_MET
        self._request(points)
        return None

    def _is_accurate(self, choice: Choice) -> bool:
        target, process = self.getTargetAccuracy(), choice.best.process
        if target is None:
            return False
        return bool(np.sqrt(np.mean((process.y - process.leave_one_out()[0]) ** 2)) <= target * np.ptp(process.y))

    def _pick(self, count: int) -> tuple[Array, bool]:
        design, space, function = self._design, self._space, self.getLearningFunction()
        rng, rows = self._rng(1, len(design)), self._progress.fitted_rows
        zone = CrashZone(*(space.at(design.X[mask]).standard for mask in (design.crashed, design.usable[:, 0])))
        candidates = self._latin_hypercube(self._settings.get("candidates", _DEFAULT_CANDIDATES), rng)
        if isinstance(function, ExpectedImprovement):
            candidates = self._zoom(candidates, rng)
        population = self._physical(candidates)
        population = population[~design.contains(population, space.scales, 0)]
        if zone:
            population = population[~zone.is_too_close(space.at(population).standard, _KEEP_AWAY)]
        if not len(population):
            return population, False
        return consult(function, space, count, self.getSurrogate(), population, design.Y[rows, 0], design.X[rows])

    def _zoom(self, candidates: Array, rng: np.random.Generator) -> Array:
        """Add ever tighter clouds about the lowest predictions: a hypercube is too coarse to pin a minimum."""
        process = self._progress.choice.best.process
        cloud = candidates
        for width in _ZOOMS:
            lowest = cloud[np.argsort(process.mean(self._physical(cloud)))[:5]]
            cloud = np.repeat(lowest, 60, axis=0) + width * rng.normal(size=(60 * len(lowest), self._dimension))
            cloud = np.clip(cloud, 1e-6, 1 - 1e-6)
            candidates = np.vstack([candidates, cloud])
        return candidates

    def _conclude(self, reason: str) -> None:
        self._learn()
        failed = int((self._design.crashed & (self._design.status[:, 0] == CALLED)).sum())
        if failed:
            message = f"{failed} model run(s) gave NaN or an infinity; the surrogate leaves them out."
            warnings.warn(message, RuntimeWarning, stacklevel=5)


def _as_models(model: Any, name: str | None, dimension: int) -> tuple[list[Model], str]:
    """Return the model, if there is one, and the name of its output."""
    if model is None:
        return [], name or "y0"
    if isinstance(model, ot.OpenTURNSPythonFunction | ot.FunctionImplementation):
        model = ot.Function(model)
    if not isinstance(model, ot.Function):
        if not callable(model):
            raise TypeError(f"The model must be an ot.Function or a callable, got {model!r}.")
        return [PythonModel(model, name)], name or "y0"
    if model.getInputDimension() != dimension:
        raise ValueError(
            f"The model has input dimension {model.getInputDimension()}, but there are {dimension} inputs."
        )
    outputs = list(model.getOutputDescription())
    if name not in outputs and (name is not None or len(outputs) > 1):
        raise ValueError(f"qoi_name must be one of the model's outputs, {outputs}; got {name!r}.")
    return [OpenTURNSModel(model, [Reading((outputs.index(name or outputs[0]),))])], name or outputs[0]


def _as_seed(random_state: Any) -> int | None:
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int(random_state.random() * 2**52)
    return None if random_state is None else as_count(random_state, "random_state", minimum=0)
