"""The model as a task for a worker, and what comes back."""

from __future__ import annotations

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from otak._arguments import Array
from otak.runs import failures, signals
from otak.runs.models import Model


@dataclass
class Raised:
    """An exception of the model itself. It comes back as a value: whatever a future raises is the executor's."""

    error: BaseException

    def __reduce__(self) -> tuple[Any, ...]:
        # An exception that cannot travel would break the pool, and end all other runs. Its words always can.
        try:
            packed = pickle.dumps(self.error)
        except Exception:  # pickling raises whatever the user's object raises
            packed = b""
        return _unpack_raised, (packed, signals.describe(self.error))


def _unpack_raised(packed: bytes, words: str) -> Raised:
    with suppress(Exception):
        if isinstance(error := pickle.loads(packed), BaseException):
            return Raised(error)
    return Raised(RuntimeError(words))


class Task:
    """A model on its way to a worker. It is unpickled only when called, so that a failure there is the
    task's own, and comes back; in the worker's intake it would hang a Dask cluster."""

    def __init__(self, model: Model | bytes, origin: int) -> None:
        self.model, self.origin = model, origin

    @cached_property
    def _packed(self) -> bytes:
        # Dask brings cloudpickle, which also takes lambdas and what a notebook defines.
        return self.model if isinstance(self.model, bytes) else sys.modules.get("cloudpickle", pickle).dumps(self.model)

    def __reduce__(self) -> tuple[Any, ...]:
        return Task, (self._packed, self.origin)

    def __call__(self, X: Array, report_start: Callable[[], None] | None = None) -> Array | Raised:
        if os.getpid() != self.origin:
            signals.shield_worker()
        try:
            model = pickle.loads(self.model) if isinstance(self.model, bytes) else self.model
        except (Exception, SystemExit) as error:  # a script may exit when it is imported
            raise RuntimeError(
                f"A worker could not load the model ({error}): is its module importable there?"
            ) from None
        if report_start is not None:
            report_start()
        try:
            with signals.exits_noted() as exits:
                return model(X)
        except BaseException as error:  # a wrapper that calls sys.exit has failed like any other
            if exits:
                raise exits[0] from None
            reason = failures.reason_in(error)  # a subclass of the user's might not travel back
            return Raised(error if reason is None else failures.FailedRun(reason))
