"""Running the model on pending points, here or on an executor, without losing a finished run."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from otak._arguments import Array
from otak.runs.formula import is_interrupt
from otak.runs.ledger import Ledger
from otak.runs.models import Model
from otak.storage.registry import saved_as

Request = tuple[int, int]  # a row of the design, and a model


def check_executor(executor: Any) -> None:
    """Refuse what is neither a ``concurrent.futures.Executor`` nor a Dask client."""
    if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
        raise TypeError(
            "The executor must be a concurrent.futures.Executor, or a dask.distributed.Client "
            f"(extra otak[dask]); got {executor!r}."
        )


class _Task:
    """A model on its way to a worker. It is unpickled only when called, so that a failure there is the
    task's own, and comes back; in the worker's intake it would hang a Dask cluster."""

    def __init__(self, model: Model | bytes) -> None:
        self.model = model

    @cached_property
    def _packed(self) -> bytes:
        # Dask brings cloudpickle, which also takes lambdas and what a notebook defines.
        return self.model if isinstance(self.model, bytes) else sys.modules.get("cloudpickle", pickle).dumps(self.model)

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return _Task, (self._packed,)

    def __call__(self, X: Array) -> Array:
        try:
            model = pickle.loads(self.model) if isinstance(self.model, bytes) else self.model
        except Exception as error:
            raise BrokenExecutor(
                f"A worker could not load the model ({error}): is its module importable there?"
            ) from None
        return model(X)


@saved_as("evaluator")
@dataclass(eq=False)
class Evaluator:
    """Evaluates requests, and remembers across interruptions what is still running."""

    models: Sequence[Model]
    names: Sequence[str]

    @cached_property
    def _running(self) -> dict[Future[Array], Request]:
        return {}  # no field, so that it is not saved

    def run_here(self, ledger: Ledger, requests: list[Request], batch_size: int, saved: Callable[[], None]) -> None:
        """Make one call: a batch of the first model's requests, or one point if that is the same or safer."""
        model = requests[0][1]
        size = 1 if self.models[model].is_pointwise or ledger.raised[requests[0]] else batch_size
        batch = [request for request in requests if request[1] == model][:size]
        try:
            outputs = self.models[model](ledger.X[[row for row, _ in batch]])
        except Exception as error:
            if not _gives_up(ledger, batch, error):
                self._fail(ledger, batch, error)
        else:
            for request, output in zip(batch, outputs, strict=True):
                ledger.record(*request, output)
        finally:
            saved()

    def run_on(
        self, executor: Any, ledger: Ledger, requests: list[Request], saved: Callable[[], None], halt: Callable[[], Any]
    ) -> None:
        """Submit each request as a task. After an error, a halt or Ctrl-C, the tasks that have started may finish."""
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        tasks = [_Task(model) for model in self.models]
        failure = None
        try:
            for row, model in requests:
                if (row, model) not in self._running.values():
                    self._running[executor.submit(tasks[model], ledger.X[[row]])] = row, model
            while self._running:
                failure = self._wait(ledger, saved) or failure
                if failure or halt():
                    self._cancel_queued(executor)
        except BaseException as error:
            self._cancel_queued(executor)
            if isinstance(error, KeyboardInterrupt) and self._running:
                print(
                    f"otak waits for {len(self._running)} run(s) under way; Ctrl-C again leaves them.", file=sys.stderr
                )
            while self._running:
                self._wait(ledger, saved)
            raise
        if failure:
            self._fail(ledger, [failure[0]], failure[1])

    def _wait(self, ledger: Ledger, saved: Callable[[], None]) -> tuple[Request, BaseException] | None:
        wait(self._running, timeout=1.0, return_when=FIRST_COMPLETED)  # the timeout lets Ctrl-C through on Windows
        return self.collect(ledger, saved)

    def collect(self, ledger: Ledger, saved: Callable[[], None]) -> tuple[Request, BaseException] | None:
        """Record the tasks that have ended, and return one that failed."""
        failure = None
        for future in [future for future in self._running if future.done()]:
            request = self._running[future]
            error = BrokenExecutor("its task was cancelled") if future.cancelled() else future.exception()
            if error is None:
                ledger.record(*request, future.result()[0])
            elif not _gives_up(ledger, [request], error):
                failure = request, error
            del self._running[future]
            saved()
        return failure

    def _cancel_queued(self, executor: Any) -> None:
        # Dask reports no task as running, so cancelling there would throw away work under way.
        if not type(executor).__module__.startswith("distributed"):
            for future in [future for future in self._running if future.cancel()]:
                del self._running[future]

    def _fail(self, ledger: Ledger, batch: list[Request], error: BaseException) -> NoReturn:
        points = "; ".join(
            ", ".join(f"{name}={value!r}" for name, value in zip(self.names, ledger.X[row].tolist(), strict=True))
            for row, _ in batch
        )
        kept = f"The {ledger.calls} finished evaluations are kept, and run() goes on from here."
        if is_interrupt(error):
            raise KeyboardInterrupt(f"Interrupted at {points}. {kept}") from error
        kept += " To give a point up, tell() it with the output NaN."
        where = "at" if len(batch) == 1 else "in the batch"
        raise RuntimeError(f"The model failed {where} {points}.\n{type(error).__name__}: {error}\n{kept}") from error


def _gives_up(ledger: Ledger, batch: list[Request], error: BaseException) -> bool:
    """Count an exception, and record a point that keeps raising as a failed run.

    An outage must not condemn every point. So none is given up before some run has succeeded, and
    each one given up since the last success asks one more try of the next.
    """
    if is_interrupt(error) or isinstance(error, BrokenExecutor):
        return False
    for request in batch:
        ledger.raised[request] += 1
    succeeded = np.flatnonzero(ledger.usable.any(axis=1))
    if len(batch) > 1 or not len(succeeded):
        return False
    given_up = (ledger.crashed & ledger.raised.any(axis=1))[succeeded[-1] :].sum()
    if ledger.raised[batch[0]] < 2 + given_up:
        return False
    ledger.record(*batch[0], np.full((ledger.owner == batch[0][1]).sum(), np.nan))
    return True
