"""The settings that every adaptive algorithm has."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from otak import _codec
from otak._arguments import as_count, as_positive
from otak.kriging.model import Kriging
from otak.kriging.selection import Recipe
from otak.learning.evaluation import check_executor
from otak.learning.functions import LearningFunction, UFunction
from otak.learning.surrogates import check_surrogate, recipe_of

DEFAULT_BUDGET = 500
MAX_BATCH_SIZE = 1000


class LoopSettings:
    """Setters and getters. ``_settings`` holds only what the user set, so that a default stays a default."""

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self._settings: dict[str, Any] = {}
        self._stop_reason: str | None = None

    def _set(self, name: str, value: Any) -> None:
        self._settings.pop(name, None)
        if value is not None:
            self._settings[name] = value
        self._stop_reason = None  # a run that was over may go on

    def __getstate__(self) -> dict[str, Any]:
        # An executor is a live connection, not a value.
        return {**vars(self), "_settings": {k: v for k, v in self._settings.items() if k != "executor"}}

    def _plain_settings(self) -> dict[str, Any]:
        """Return the settings that can be saved without a pickle."""
        settings = {**self._settings, "surrogate": recipe_of(self._settings.get("surrogate"))}
        return {name: value for name, value in settings.items() if value is not None and _codec.is_plain(value)}

    @staticmethod
    def _revived(settings: dict[str, Any]) -> dict[str, Any]:
        """Undo `_plain_settings`."""
        if isinstance(settings.get("surrogate"), Recipe):
            surrogate = Kriging()
            surrogate._recipe = settings["surrogate"]
            return {**settings, "surrogate": surrogate}
        return settings

    def setMaximumCallsNumber(self, n: int) -> None:
        """Cap every model call of the run, initial design included. The default is 500."""
        self._set("max_calls", as_count(n, "The maximum number of calls"))

    def getMaximumCallsNumber(self) -> int:
        """Return the cap on model calls."""
        return int(self._settings.get("max_calls", DEFAULT_BUDGET))

    def setMaximumTimeDuration(self, seconds: float) -> None:
        """Stop each ``run()`` after this long. An evaluation under way is left to finish."""
        self._set("max_time", seconds if seconds in (0, math.inf) else as_positive(seconds, "The maximum duration"))

    def getMaximumTimeDuration(self) -> float:
        """Return the time allowed, in seconds; it is infinite by default."""
        return float(self._settings.get("max_time", math.inf))

    def setProgressCallback(self, callback: Callable[[float], Any] | None) -> None:
        """Call ``callback(percent)`` as the run goes: the share of the budget spent, and 100 at the end."""
        self._set("progress_callback", _as_callback(callback))

    def getProgressCallback(self) -> Callable[[float], Any] | None:
        """Return the progress callback, if there is one."""
        return self._settings.get("progress_callback")

    def _report_progress(self, percent: float) -> None:
        if (callback := self.getProgressCallback()) is not None:
            callback(percent)

    def setStopCallback(self, callback: Callable[[], Any] | None) -> None:
        """Call ``callback()`` between evaluations, and stop the run once it returns true."""
        self._set("stop_callback", _as_callback(callback))

    def getStopCallback(self) -> Callable[[], Any] | None:
        """Return the stop callback, if there is one."""
        return self._settings.get("stop_callback")

    def setLearningFunction(self, function: LearningFunction) -> None:
        """Set the rule that picks the next points. The default is :class:`UFunction`."""
        if isinstance(function, type) or not callable(getattr(function, "evaluate_function", None)):
            raise TypeError(f"Expected a LearningFunction instance, such as otak.UFunction(); got {function!r}.")
        self._set("learning_function", function)

    def getLearningFunction(self) -> LearningFunction:
        """Return the learning function."""
        return self._settings.get("learning_function", UFunction())

    def setSurrogate(self, surrogate: Any) -> None:
        """Use a :class:`Kriging`, or any object with ``fit(X, y)`` and ``predict(X, return_std=True)``.

        It sees physical inputs and outputs.
        """
        check_surrogate(surrogate, self._dimension)
        self._set("surrogate", surrogate)

    def getSurrogate(self) -> Any:
        """Return the surrogate as it was set; by default, a :class:`Kriging` with everything left to choose."""
        return self._settings.get("surrogate", Kriging())

    def setBatchSize(self, q: int) -> None:
        """Pick q points an iteration. Without an executor, they go to the model as one ``ot.Sample``."""
        self._set("batch_size", as_count(q, "The batch size", maximum=MAX_BATCH_SIZE))

    def getBatchSize(self) -> int:
        """Return the number of points an iteration."""
        return int(self._settings.get("batch_size", 1))

    def setExecutor(self, executor: Any) -> None:
        """Run each point as a task of a ``concurrent.futures.Executor`` or a ``dask.distributed.Client``."""
        check_executor(executor)
        self._set("executor", executor)

    def getExecutor(self) -> Any:
        """Return the executor, if there is one."""
        return self._settings.get("executor")


def _as_callback(callback: Any) -> Any:
    if callback is not None and not callable(callback):
        raise TypeError(f"A callback must be callable, got {callback!r}.")
    return callback
