"""What otak needs of an executor, be it a pool of ``concurrent.futures`` or a Dask client.

No executor tells reliably when a task runs: a process pool calls it running while it is still queued, or while its
worker starts up, and Dask never does. So a task with a time limit reports its own start.
"""

from __future__ import annotations

import os
import tempfile
import threading
import uuid
import weakref
from collections.abc import Callable, Hashable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from typing import Any

from otak._arguments import Array
from otak.runs.tasks import Task

Endings = dict[Future, BaseException | None]

_STARTED = "otak started"  # a key of the metadata on a Dask scheduler


def check_executor(executor: Any) -> None:
    """Refuse what is neither a ``concurrent.futures.Executor`` nor a Dask client."""
    if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
        raise TypeError(
            "The executor must be a concurrent.futures.Executor, or a dask.distributed.Client "
            f"(extra otak[dask]); got {executor!r}."
        )


def workers_of(executor: Any) -> Workers:
    """Return the workers of an executor; without one, threads of otak's own."""
    if executor is None:
        return OwnThreads(None)
    is_dask = hasattr(executor, "get_executor") or type(executor).__module__.startswith("distributed")
    return Cluster(executor) if is_dask else Pool(executor)


class Workers:
    """An executor, and what can be known of the runs on it."""

    survives_a_death = False

    def __init__(self, executor: Any) -> None:
        self.executor = executor

    def submit(self, task: Task, X: Array, is_timed: bool) -> Future[Any]:
        """Send the task; if ``is_timed``, in such a way that `attempts` will see it start."""
        raise NotImplementedError

    def count(self) -> int | None:
        """Return the number of workers now, if the executor tells."""
        return getattr(self.executor, "_max_workers", None)

    def room(self, count: int | None, batch_size: int) -> float:
        """Return how many tasks to submit. No more than can start, since a queued one cannot always be called back."""
        return float("inf") if count is None else max(count, 1)

    def attempts(self, futures: list[Future[Any]]) -> dict[Future[Any], Hashable]:
        """Return the futures whose model is running, each with a value that changes if it is started anew."""
        return {future: True for future in futures if future.running()}

    def call_back(self, futures: list[Future[Any]]) -> list[Future[Any]]:
        """Cancel the futures that have not started, and return them."""
        return [future for future in futures if future.cancel()]

    def ended(self, futures: list[Future[Any]], patience: float) -> Endings:
        """Wait for some futures to end, and return those with their errors."""
        breakage = self._breakage()
        done = wait(futures, timeout=patience, return_when=FIRST_COMPLETED).done
        if not done and breakage is not None:
            return dict.fromkeys(futures, breakage)
        return {future: CancelledError() if future.cancelled() else future.exception() for future in done}

    def _breakage(self) -> Exception | None:
        """Return what has ended the executor, if anything has: it may then never end its futures."""
        return None


class OwnThreads(Workers):
    """Runs each task in a thread that can be left behind, for a time limit without an executor."""

    def submit(self, task: Task, X: Array, is_timed: bool) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        threading.Thread(target=lambda: future.set_result(task(X)), daemon=True).start()
        return future


class Pool(Workers):
    """A ``concurrent.futures.Executor``. A task reports its start by removing a temporary file that was made for it."""

    def __init__(self, executor: Any) -> None:
        super().__init__(executor)
        self._files: weakref.WeakKeyDictionary[Future[Any], str] = weakref.WeakKeyDictionary()
        self._is_remote = False

    def submit(self, task: Task, X: Array, is_timed: bool) -> Future[Any]:
        if not is_timed:
            return self.executor.submit(task, X)
        descriptor, file = tempfile.mkstemp(prefix="otak-queued-")
        os.close(descriptor)
        try:
            future = self.executor.submit(task, X, partial(_remove, file))
        except BaseException:
            _remove(file)
            raise
        self._files[future] = file
        weakref.finalize(future, _remove, file)
        return future

    def attempts(self, futures: list[Future[Any]]) -> dict[Future[Any], Hashable]:
        return {future: True for future in futures if self._has_started(future)}

    def ended(self, futures: list[Future[Any]], patience: float) -> Endings:
        endings = super().ended(futures, patience)
        for future, error in endings.items():
            if error is None and os.path.exists(self._files.get(future, "")):
                self._is_remote = True  # its worker does not see this machine's files
        return endings

    def _breakage(self) -> Exception | None:
        # Before Python 3.12, a pool may forget a future that was submitted or cancelled while it broke.
        cause = getattr(self.executor, "_broken", None)
        return BrokenProcessPool(cause) if isinstance(cause, str) else None

    def _has_started(self, future: Future[Any]) -> bool:
        if future not in self._files:
            return future.running()
        return not os.path.exists(self._files[future]) or (self._is_remote and future.running())


def _remove(file: str) -> None:
    with suppress(OSError):
        os.remove(file)


class Cluster(Workers):
    """A Dask client. The scheduler's metadata hold, for each thread of a worker, the run that it last started."""

    survives_a_death = True

    def __init__(self, executor: Any) -> None:
        super().__init__(executor)
        self._client = getattr(executor, "_client", executor)
        self._submit: Callable[..., Future[Any]] = (
            executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        ).submit
        self._names: weakref.WeakKeyDictionary[Future[Any], str] = weakref.WeakKeyDictionary()

    def submit(self, task: Task, X: Array, is_timed: bool) -> Future[Any]:
        name = uuid.uuid4().hex
        future = self._submit(task, X, partial(_tell_scheduler, name) if is_timed else None)
        self._names[future] = name
        return future

    def count(self) -> int:
        return 0 if self._breakage() else int(sum(self._client.nthreads().values()))

    def room(self, count: int | None, batch_size: int) -> float:
        is_adaptive = getattr(getattr(self._client, "cluster", None), "_adaptive", None) is not None
        return max(count or 0, batch_size if is_adaptive else 1)  # an adaptive cluster grows with its queue

    def attempts(self, futures: list[Future[Any]]) -> dict[Future[Any], Hashable]:
        if self._breakage():
            return {}
        started, workers = self._client.get_metadata(_STARTED, {}), self._client.nthreads()
        alive = {name: attempt for worker in workers for name, attempt in started.get(worker, {}).values()}
        return {future: alive[self._names[future]] for future in futures if self._names[future] in alive}

    def call_back(self, futures: list[Future[Any]]) -> list[Future[Any]]:
        """Dask would also cancel a run under way, and throw its work away. Without a worker, there is none."""
        return [] if not futures or self.count() else super().call_back(futures)

    def _breakage(self) -> Exception | None:
        is_closed = getattr(self._client, "status", None) in ("closing", "closed")
        return ConnectionError("The Dask client is closed.") if is_closed else None


def _tell_scheduler(name: str) -> None:
    """Report a start, and wait until it is known: the model may hold the interpreter from here on."""
    from distributed import get_client, get_worker

    with suppress(OSError, ValueError):  # better a run without a limit than no run
        place = [_STARTED, get_worker().address, str(threading.get_ident())]
        get_client().set_metadata(place, (name, uuid.uuid4().hex))


def is_death(error: BaseException) -> bool:
    """Tell whether a future failed because the process that ran it died."""
    return type(error).__name__ in ("BrokenProcessPool", "KilledWorker", "TerminatedWorkerError")
