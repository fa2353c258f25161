"""The public methods that every adaptive algorithm has: they check arguments, and pass them to the loop."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import openturns as ot

from otak._arguments import as_count, as_flag, as_positive, as_sample
from otak.inputs.space import InputSpace
from otak.kriging.model import Kriging
from otak.learning import given, saving
from otak.learning.analysis import Analysis, Target
from otak.learning.functions import LearningFunction, UFunction
from otak.learning.loop import Loop
from otak.learning.settings import Settings
from otak.learning.surrogates import check_surrogate
from otak.runs.evaluation import Evaluator
from otak.runs.executors import check_executor
from otak.runs.ledger import Ledger
from otak.runs.models import Model
from otak.storage.codec import PickledCache
from otak.storage.study import get_text, put_text

MAX_BATCH_SIZE = 1000

_SAVED_AS_THEY_ARE = ("ledger", "seed", "duration", "initial_rows", "stop_reason")


class Algorithm:
    """An algorithm holds a loop, which holds the analysis, the evaluator and the target."""

    def __init__(
        self, space: InputSpace, models: Sequence[Model], owner: Sequence[int], target: Target, outputs: int = 0
    ) -> None:
        analysis = Analysis(space, Ledger.empty(space.dimension, owner, outputs), Settings())
        self._loop = Loop(analysis, Evaluator(models, space.names), target)

    def __getstate__(self) -> dict[str, Any]:
        """Return the problem, what the user owns of the analysis, and any attributes of a subclass."""
        state, loop, analysis = dict(vars(self)), self._loop, self._analysis
        del state["_loop"]
        return {
            **state,
            **{name: getattr(analysis, name) for name in _SAVED_AS_THEY_ARE},
            "inputs": {name: getattr(analysis.space, name) for name in ("distribution", "names", "given")},
            "models": loop.evaluator.models,
            "target": self._target_state(),
            "settings": replace(analysis.settings, executor=None).given(),  # an executor is a live connection
            **(progress := saving.progress_state(analysis.progress)),
            "cache": PickledCache(progress["cache"]),
            "result": analysis.result and analysis.result.owned(),
            "checkpoint": loop.checkpoint,
            "stamp": loop.stamp,
        }

    def __restore__(self, state: dict[str, Any]) -> None:
        space, target = InputSpace(**state.pop("inputs")), self._target_from(state.pop("target"))
        analysis = Analysis(
            space,
            settings=Settings(**state.pop("settings")),
            progress=saving.progress_from({name: state.pop(name) for name in ("progress", "cache")}, target),
            result=self._result_from(state.pop("result")),
            **{name: state.pop(name) for name in _SAVED_AS_THEY_ARE},
        )
        evaluator = Evaluator(state.pop("models"), space.names)
        self._loop = Loop(analysis, evaluator, target, state.pop("checkpoint"), state.pop("stamp"))
        vars(self).update(state)

    def _target_state(self) -> dict[str, Any]:
        """Return what `_target_from` makes the target from."""
        raise NotImplementedError

    def _target_from(self, state: dict[str, Any]) -> Target:
        raise NotImplementedError

    def _result_from(self, owned: dict[str, Any] | None) -> Any:
        return None

    @property
    def _analysis(self) -> Analysis:
        return self._loop.analysis

    @property
    def _settings(self) -> Settings:
        return self._loop.analysis.settings

    def ask(self) -> ot.Sample:
        """Return the points to evaluate next, or an empty sample once the analysis is over.

        Points that still wait for :meth:`tell` come again, and no new one comes before them, unless
        :meth:`setAsynchronous` is on.
        """
        rows = sorted({row for row, _ in self._loop.ask()})
        return as_sample(self._analysis.ledger.asked[rows], self._analysis.space.names)

    def tell(self, X: Any, Y: Any) -> None:
        """Record model outputs.

        Parameters
        ----------
        X : table of shape (n, d)
            Any of the points asked for, in any order, to at least three significant digits.
            Other points are kept too, and a point that was told before is not counted again.
        Y : table of shape (n,) or (n, outputs)
            NaN stands for a failed run; a later finite value replaces it. Under a formula, give the
            simulator's outputs: with the event's output alone, the model is learnt as a black box.
        """
        self._loop.tell(*given.as_runs(self._analysis, self._loop.target, X, Y))

    def setInitialDesign(self, X: Any, Y: Any = None) -> None:
        """Give points to start from. If they are few, otak adds its own.

        Parameters
        ----------
        X : table of shape (n, d)
        Y : table of shape (n,) or (n, outputs), optional
            Their outputs, as in :meth:`tell`: the points are then not evaluated again, and cost no call.
        """
        if Y is None:
            given.set_initial_design(self._analysis, given.as_points_to_run(self._analysis.space, X, "X"), None)
        else:
            given.set_initial_design(self._analysis, *given.as_runs(self._analysis, self._loop.target, X, Y))

    def getInitialDesign(self) -> tuple[ot.Sample, ot.Sample]:
        """Return the points given to :meth:`setInitialDesign`, and their outputs (NaN if not known yet)."""
        ledger, rows = self._analysis.ledger, list(self._analysis.initial_rows)
        outputs = self._loop.target.output_names
        return as_sample(ledger.X[rows], self._analysis.space.names), as_sample(ledger.Y[rows], outputs)

    def setCheckpoint(self, path: str | os.PathLike[str] | None) -> None:
        """Keep the analysis in an ``ot.Study`` file, rewritten after every evaluation.

        An existing file is resumed at once, under the settings of this object. One that comes from
        another problem, is truncated or has a newer format raises ``ValueError`` and is left untouched.
        """
        file = None if path is None else Path(path).expanduser().resolve()
        if file is not None and (file.is_dir() or not os.access(file.parent, os.W_OK)):
            raise ValueError(f"The checkpoint {file} cannot be written: name a file in an existing folder.")
        if file is not None and file.exists():
            try:
                self._loop.resume(file)
            except ValueError as error:
                raise ValueError(f"The checkpoint {file} cannot be resumed, and is left untouched. {error}") from error
        self._loop.checkpoint = file
        if self._analysis.ledger.calls:
            self._loop.save()

    def getCheckpoint(self) -> str | None:
        """Return the path of the checkpoint, if there is one."""
        return None if self._loop.checkpoint is None else str(self._loop.checkpoint)

    def save(self, study: ot.Study, label: str) -> None:
        """Add the state of the analysis to ``study``; ``study.save()`` then writes it."""
        self._loop.collect()
        put_text(study, label, self._loop.encode())

    def load(self, study: ot.Study, label: str) -> None:
        """Go on with the analysis saved under ``label`` in a loaded ``study``.

        Its settings come back too, unless this object has its own. A FORM solver and Python code of
        yours (callbacks, executor, surrogate, learning function) are not saved: give them again.
        """
        saved = self._loop.restore(get_text(study, label))
        self._analysis.settings = self._settings.over(saved)
        self._loop.save()

    def setMaximumCallsNumber(self, n: int) -> None:
        """Cap every model call of the analysis, initial design included. The default is 500.

        With 0, the result rests on the runs that were given to :meth:`setInitialDesign`.
        """
        self._loop.configure(max_calls=as_count(n, "The maximum number of calls", 0))

    def getMaximumCallsNumber(self) -> int:
        """Return the cap on model calls."""
        return self._loop.target.budget(self._loop.analysis)

    def setMaximumTimeDuration(self, seconds: float) -> None:
        """Stop each ``run()`` after this long. An evaluation under way is left to finish."""
        self._loop.configure(
            max_time=seconds if seconds in (0, math.inf) else as_positive(seconds, "The maximum duration")
        )

    def getMaximumTimeDuration(self) -> float:
        """Return the time allowed, in seconds; it is infinite by default."""
        return math.inf if self._settings.max_time is None else float(self._settings.max_time)

    def setProgressCallback(self, callback: Callable[[float], Any] | None) -> None:
        """Call ``callback(percent)`` as the analysis goes: the share of the budget spent, and 100 at the end."""
        self._loop.configure(progress_callback=_as_callback(callback))

    def getProgressCallback(self) -> Callable[[float], Any] | None:
        """Return the progress callback, if there is one."""
        return self._settings.progress_callback

    def setProgressBar(self, shown: bool) -> None:
        """Say whether a long analysis shows a bar in a terminal or a notebook: by default, if tqdm is installed."""
        self._loop.configure(progress_bar=as_flag(shown))

    def getProgressBar(self) -> bool:
        """Tell whether a long analysis may show a bar."""
        return self._settings.progress_bar is not False

    def setStopCallback(self, callback: Callable[[], Any] | None) -> None:
        """Call ``callback()`` between evaluations and during long work, and stop once it returns true."""
        self._loop.configure(stop_callback=_as_callback(callback))

    def getStopCallback(self) -> Callable[[], Any] | None:
        """Return the stop callback, if there is one."""
        return self._settings.stop_callback

    def setLearningFunction(self, function: LearningFunction) -> None:
        """Set the rule that picks the next points. The default is :class:`UFunction`."""
        if isinstance(function, type) or not callable(getattr(function, "evaluate_function", None)):
            raise TypeError(f"Expected a LearningFunction instance, such as otak.UFunction(); got {function!r}.")
        self._loop.configure(learning_function=function)

    def getLearningFunction(self) -> LearningFunction:
        """Return the learning function."""
        return self._settings.learning_function or UFunction()

    def setSurrogate(self, surrogate: Any) -> None:
        """Use a :class:`Kriging`, or any object with ``fit(X, y)`` and ``predict(X, return_std=True)``.

        It sees physical inputs and outputs.
        """
        check_surrogate(surrogate, self._analysis.space.dimension)
        self._loop.configure(surrogate=surrogate)

    def getSurrogate(self) -> Any:
        """Return the surrogate as it was set; by default, a :class:`Kriging` with everything left to choose."""
        return Kriging() if self._settings.surrogate is None else self._settings.surrogate

    def setBatchSize(self, q: int) -> None:
        """Pick q points an iteration. Without an executor, they go to the model as one ``ot.Sample``."""
        self._loop.configure(batch_size=as_count(q, "The batch size", maximum=MAX_BATCH_SIZE))

    def getBatchSize(self) -> int:
        """Return the number of points an iteration."""
        return self._settings.batch

    def setExecutor(self, executor: Any) -> None:
        """Run each point as a task of a ``concurrent.futures.Executor`` or a ``dask.distributed.Client``."""
        check_executor(executor)
        self._loop.configure(executor=executor)

    def setMaximumEvaluationTimeDuration(self, seconds: float) -> None:
        """Count an evaluation that lasts longer as a failed run, and go on. If its answer comes later, it is kept.

        The time counts only while the model runs, and a call on n points has n times as long.
        The model is not killed. Without an executor, it then runs in a thread of its own.
        """
        limit = None if seconds == math.inf else as_positive(seconds, "The maximum duration of an evaluation")
        self._loop.configure(evaluation_time=limit)

    def getMaximumEvaluationTimeDuration(self) -> float:
        """Return the time allowed for one evaluation, in seconds; it is infinite by default."""
        return self._settings.evaluation_time or math.inf

    def setAsynchronous(self, asynchronous: bool) -> None:
        """Keep a batch of runs under way: when one ends, pick another, taking account of the rest.

        Set the batch size to the number of workers. The picks then depend on the order in which runs end,
        so the seed alone no longer repeats an analysis.
        """
        self._loop.configure(asynchronous=as_flag(asynchronous))

    def getAsynchronous(self) -> bool:
        """Tell whether new points are picked while others are under way."""
        return bool(self._settings.asynchronous)

    def getExecutor(self) -> Any:
        """Return the executor, if there is one."""
        return self._settings.executor


def _as_callback(callback: Any) -> Any:
    if callback is not None and not callable(callback):
        raise TypeError(f"A callback must be callable, got {callback!r}.")
    return callback
