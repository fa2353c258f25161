"""`AdaptiveKriging`: the loop, aimed at a limit state, a minimum or a good fit everywhere."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import openturns as ot

from otak._arguments import Array, as_count, as_distribution, as_positive
from otak.inputs.space import InputSpace
from otak.kriging.model import MAX_DESIGN_SIZE, Kriging
from otak.learning.algorithm import Algorithm
from otak.learning.design_target import DesignTarget, Progress, active_rows, brought_back
from otak.learning.functions import LearningFunction
from otak.learning.given import as_points_to_run
from otak.runs.formula import Reading
from otak.runs.graph import without_repeats
from otak.runs.ledger import PENDING, UNASKED
from otak.runs.models import Model, OpenTURNSModel, PythonModel
from otak.storage.registry import saved_as

_MAX_CANDIDATES = 1_000_000


@saved_as("AdaptiveKriging")
class AdaptiveKriging(Algorithm):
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
        models, output_name = _as_models(model, qoi_name, space.dimension)
        super().__init__(space, models, [0], DesignTarget(output_name, Kriging()))
        self._analysis.seed = _as_seed(random_state)
        self._restarts = 0
        if surrogate is not None:
            self.setSurrogate(surrogate)
        if learning_function is not None:
            self.setLearningFunction(learning_function)
        if learning_nsamples is not None:
            self._loop.configure(candidates=as_count(learning_nsamples, "learning_nsamples", maximum=_MAX_CANDIDATES))
        if as_count(n_add, "n_add") > 1:
            self.setBatchSize(n_add)
        if nsamples is not None:
            self._loop.configure(nsamples=as_count(nsamples, "nsamples", 2, MAX_DESIGN_SIZE))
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
            The size of the Latin hypercube that an analysis starts from when it has no points.
        """
        limit = self._settings.nsamples if nsamples is None else as_count(nsamples, "nsamples", 2, MAX_DESIGN_SIZE)
        initial = (
            None if initial_nsamples is None else as_count(initial_nsamples, "initial_nsamples", 2, MAX_DESIGN_SIZE)
        )
        analysis = self._analysis
        points = (
            np.empty((0, analysis.space.dimension))
            if samples is None
            else as_points_to_run(analysis.space, samples, "samples")
        )
        if limit is not None and (start := len(points) or initial or 0) > limit:
            raise ValueError(
                f"nsamples={limit} is the size of the whole design: it cannot be below the {start} initial points."
            )
        self._loop.configure(nsamples=limit, initial_size=initial)
        restart = not append_samples and analysis.progress is not None
        self._restarts += restart
        # A script that resumes its checkpoint comes to the same restarts again.
        if restart and self._restarts > analysis.progress.restarts:
            analysis.ledger.status[analysis.ledger.status == PENDING] = UNASKED
            analysis.progress = Progress(set_aside=tuple(range(len(analysis.ledger))), restarts=self._restarts)
            points = (
                points if len(points) else self._target.initial_points(analysis, analysis.rng(0, len(analysis.ledger)))
            )
        for x in points:
            analysis.ledger.request(x, analysis.space.scales)
        analysis.progress = analysis.progress and brought_back(analysis, analysis.progress, points)
        self._loop.drive()

    @property
    def _target(self) -> DesignTarget:
        return cast(DesignTarget, self._loop.target)

    def _target_state(self) -> dict[str, Any]:
        return {"output_name": self._target.output_name, "default": self._target.default}

    def _target_from(self, state: dict[str, Any]) -> DesignTarget:
        return DesignTarget(**state)

    @property
    def samples(self) -> Array:
        """The (n, d) points evaluated."""
        return self._analysis.ledger.X[active_rows(self._analysis) & self._analysis.ledger.finished[:, 0]]

    @property
    def qoi(self) -> Array:
        """Their (n,) outputs; a failed run is NaN or infinite."""
        return self._analysis.ledger.Y[active_rows(self._analysis) & self._analysis.ledger.finished[:, 0], 0]

    @property
    def surrogate(self) -> Any:
        """The surrogate, fitted on every successful run."""
        if self._analysis.progress is not None:
            self._target.learn(self._analysis)
        return self.getSurrogate()

    def load(self, study: ot.Study, label: str) -> None:
        super().load(study, label)
        self._restarts = self._analysis.progress.restarts if self._analysis.progress else 0

    def getSurrogate(self) -> Any:
        """Return the surrogate; by default, a :class:`Kriging` with everything left to choose."""
        return self._target.surrogate(self._analysis)

    def setTargetAccuracy(self, nrmse: float) -> None:
        """Stop once the leave-one-out NRMSE is at most ``nrmse``."""
        self._loop.configure(target_accuracy=as_positive(nrmse, "The target accuracy"))

    def getTargetAccuracy(self) -> float | None:
        """Return the target leave-one-out NRMSE, if there is one."""
        return self._settings.target_accuracy

    def getCallsNumber(self) -> int:
        """Return the number of model calls so far."""
        return self._analysis.ledger.calls

    def getStopReason(self) -> str | None:
        """Say why the last analysis ended; None while one is under way."""
        return self._analysis.stop_reason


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
    reading = Reading((outputs.index(name or outputs[0]),))
    return [OpenTURNSModel(without_repeats(model), [reading], as_written=model)], name or outputs[0]


def _as_seed(random_state: Any) -> int | None:
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int(random_state.random() * 2**52)
    return None if random_state is None else as_count(random_state, "random_state", minimum=0)
