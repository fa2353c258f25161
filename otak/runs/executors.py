"""What otak needs of an executor, be it a pool of ``concurrent.futures`` or a Dask client, and the task it sends."""

from __future__ import annotations

import os
import pickle
import sys
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from otak._arguments import Array
from otak.runs import signals
from otak.runs.models import Model

Endings = dict[Future, BaseException | None]


def check_executor(executor: Any) -> None:
    """Refuse what is neither a ``concurrent.futures.Executor`` nor a Dask client."""
    if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
        raise TypeError(
            "The executor must be a concurrent.futures.Executor, or a dask.distributed.Client "
            f"(extra otak[dask]); got {executor!r}."
        )


class Workers:
    """An executor, and how many runs it can have under way."""

    def __init__(self, executor: Any, batch_size: int) -> None:
        self._given, self._batch_size = executor, batch_size
        self.is_dask = hasattr(executor, "get_executor") or type(executor).__module__.startswith("distributed")
        self.submit = (executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor).submit

    def count(self) -> int | None:
        """Return the number of workers now, if the executor tells."""
        if self.is_dask:
            return int(sum(getattr(self._given, "_client", self._given).nthreads().values()))
        return getattr(self._given, "_max_workers", None)

    def room(self, count: int | None) -> float:
        """Return how many tasks to submit. No more than can start, since a queued one cannot always be called back."""
        is_adaptive = getattr(getattr(self._given, "cluster", None), "_adaptive", None) is not None
        return float("inf") if count is None else max(count, self._batch_size if is_adaptive else 1)

    def ended(self, futures: list[Future[Any]], patience: float) -> Endings:
        """Wait for some futures to end, and return those with their errors.

        Before Python 3.12, a pool may never end a future that was submitted or cancelled while it broke.
        """
        breakage = getattr(self._given, "_broken", None)
        done = wait(futures, timeout=patience, return_when=FIRST_COMPLETED).done
        if not done and isinstance(breakage, str):
            return dict.fromkeys(futures, BrokenProcessPool(breakage))
        return {future: CancelledError() if future.cancelled() else future.exception() for future in done}


class OwnThreads:
    """Runs each task in a thread that can be left behind, for a time limit without an executor."""

    def submit(self, task: Callable[[Array], Any], X: Array) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        threading.Thread(target=lambda: future.set_result(task(X)), daemon=True).start()
        return future


@dataclass
class Raised:
    """An exception of the model itself. It comes back as a value: whatever a future raises is the executor's."""

    error: BaseException

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return Raised, (pickle.loads(pickle.dumps(self.error)),)
        except Exception:  # pickling raises whatever the user's object raises
            return Raised, (RuntimeError(f"{type(self.error).__name__}: {self.error}"),)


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

    def __call__(self, X: Array) -> Array | Raised:
        if os.getpid() != self.origin:
            signals.shield_worker()
        try:
            model = pickle.loads(self.model) if isinstance(self.model, bytes) else self.model
        except Exception as error:
            raise RuntimeError(
                f"A worker could not load the model ({error}): is its module importable there?"
            ) from None
        try:
            return model(X)
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            return Raised(error)


def is_death(error: BaseException) -> bool:
    """Tell whether a future failed because the process that ran it died."""
    return type(error).__name__ in ("BrokenProcessPool", "KilledWorker", "TerminatedWorkerError")
