"""Running the model on pending points, here or on an executor, without losing a finished run."""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from otak._arguments import Array
from otak.runs import blame, signals
from otak.runs.executors import Endings, OwnThreads, Raised, Task, Workers, is_death
from otak.runs.ledger import PENDING, Ledger, Request
from otak.runs.models import Model
from otak.storage.registry import saved_as

_POLL = 0.1  # seconds


@dataclass(frozen=True)
class Terms:
    """How to evaluate. ``saved`` is called after each change of the ledger, and nothing starts once ``halt()``.

    A run may last ``time_limit`` seconds. If ``is_eager``, one answer is enough to return with.
    """

    saved: Callable[[], None]
    executor: Any = None
    batch_size: int = 1
    time_limit: float | None = None
    halt: Callable[[], Any] = lambda: None
    is_eager: bool = False


@dataclass(eq=False)
class _Job:
    batch: list[Request]
    started: float | None = None
    is_late: bool = False
    is_left: bool = False


@dataclass(eq=False)
class _Trouble:
    """What went wrong while a set of runs was under way. ``deaths`` are the requests that lost their worker."""

    error: BaseException | None = None
    headline: str = ""
    deaths: list[Request] = field(default_factory=list)


@saved_as("evaluator")
@dataclass(eq=False)
class Evaluator:
    """Evaluates requests, and remembers across interruptions what is still running."""

    models: Sequence[Model]
    names: Sequence[str]

    @cached_property
    def _jobs(self) -> dict[Future[Any], _Job]:
        return {}  # no field, so that it is not saved

    @cached_property
    def _tasks(self) -> list[Task]:
        return [Task(model, os.getpid()) for model in self.models]

    @property
    def under_way(self) -> list[Request]:
        return [request for job in self._jobs.values() if not job.is_late for request in job.batch]

    @property
    def is_unattended(self) -> bool:
        """Whether `evaluate` returned early, and left runs under way."""
        return any(job.is_left for job in self._jobs.values() if not job.is_late)

    def evaluate(self, ledger: Ledger, requests: list[Request], terms: Terms) -> None:
        """Make progress on the requests. After an error, a halt or Ctrl-C, the runs that have started may finish."""
        trouble = _Trouble()
        if terms.executor is not None:
            self._run_on(Workers(terms.executor, terms.batch_size), ledger, [[one] for one in requests], terms, trouble)
        elif terms.time_limit is not None:
            self._run_on(Workers(OwnThreads(), 1), ledger, [self._one_call(ledger, requests, terms)], terms, trouble)
        else:
            batch = self._one_call(ledger, requests, terms)
            self._record(ledger, batch, self._tasks[batch[0][1]](ledger.X[[row for row, _ in batch]]), trouble)
            terms.saved()
        if trouble.error is not None:
            kept = f"The {ledger.calls} finished evaluations are kept, and run() goes on from here."
            if signals.is_interrupt(trouble.error):
                raise KeyboardInterrupt(
                    f"{trouble.headline.replace('The model failed', 'Interrupted')} {kept}"
                ) from trouble.error
            cause = f"{type(trouble.error).__name__}: {trouble.error}"
            raise RuntimeError(
                f"{trouble.headline}\n{cause}\n{kept} To give a point up, tell() it with the output NaN."
            ) from trouble.error

    def collect(self, ledger: Ledger, saved: Callable[[], None]) -> bool:
        """Record the runs that have ended since `evaluate` left them; return whether there were any."""
        done = [future for future in self._jobs if future.done() and not future.cancelled() and not future.exception()]
        answered = [future for future in done if not isinstance(future.result(), Raised)]
        for future in answered:
            self._record(ledger, self._jobs[future].batch, future.result(), _Trouble())
            del self._jobs[future]
            saved()
        return bool(answered)

    def _one_call(self, ledger: Ledger, requests: list[Request], terms: Terms) -> list[Request]:
        """Return a batch of the first model's requests, or one point if that is the same or safer."""
        model = requests[0][1]
        size = 1 if self.models[model].is_pointwise or ledger.raised[requests[0]] else terms.batch_size
        return [one for one in requests if one[1] == model and (one == requests[0] or not ledger.raised[one])][:size]

    def _run_on(
        self, workers: Workers, ledger: Ledger, batches: list[list[Request]], terms: Terms, trouble: _Trouble
    ) -> None:
        queue, is_stuck = [batch for batch in batches if batch[0] not in self.under_way], False
        self._leave(False)
        try:
            while queue or self.under_way:
                count = workers.count()
                while queue and trouble.error is None and self._may_start(ledger, queue[0], workers.room(count)):
                    self._submit(workers, ledger, queue.pop(0), trouble)
                if queue and not self.under_way and trouble.error is None and not is_stuck:
                    is_stuck = True
                    warnings.warn(
                        "Every worker is held by a run past its time limit: otak waits for one.", stacklevel=5
                    )
                has_news = self._wait(workers, count, ledger, terms, trouble)
                if trouble.error is not None or terms.halt():
                    queue = self._call_back(workers)
                elif terms.is_eager and has_news and not queue:
                    return self._leave(True)
        except BaseException as error:
            self._call_back(workers)
            if isinstance(error, KeyboardInterrupt) and self.under_way:
                print(
                    f"otak waits for {len(self.under_way)} run(s) under way; Ctrl-C again leaves them.", file=sys.stderr
                )
            while self.under_way:
                self._wait(workers, workers.count(), ledger, terms, _Trouble(error))
            raise
        finally:
            if trouble.deaths:
                self._bury(ledger, workers, trouble)
                terms.saved()

    def _leave(self, is_left: bool) -> None:
        for job in self._jobs.values():
            job.is_left = is_left

    def _may_start(self, ledger: Ledger, batch: list[Request], room: float) -> bool:
        """A point that was running when a worker died runs alone, so that the next death is its own or not."""
        is_suspect = any(ledger.killed[request] for request in (*batch, *self.under_way))
        return len(self._jobs) < room and not (is_suspect and self.under_way)

    @signals.interrupt_deferred()
    def _submit(self, workers: Workers, ledger: Ledger, batch: list[Request], trouble: _Trouble) -> None:
        try:
            self._jobs[workers.submit(self._tasks[batch[0][1]], ledger.X[[row for row, _ in batch]])] = _Job(batch)
        except Exception as error:  # a pool that is broken or shut down, or a model that cannot be sent
            trouble.error, trouble.headline = error, "The executor could not run the model."

    def _wait(self, workers: Workers, count: int | None, ledger: Ledger, terms: Terms, trouble: _Trouble) -> bool:
        """Wait a moment, and record what has ended or run out of time; return whether anything has."""
        signals.reclaim()
        before = len(self.under_way)
        # Two steps, so that a Ctrl-C is known before the errors of the solvers that it has killed.
        self._settle(self._watch(workers, count), ledger, terms, trouble)
        return len(self.under_way) < before

    @signals.interrupt_deferred()
    def _watch(self, workers: Workers, count: int | None) -> Endings:
        for rank, (future, job) in enumerate(self._jobs.items()):
            # Dask reports no task as running; they start in turn.
            if job.started is None and (rank < (count or 0) if workers.is_dask else future.running()):
                job.started = time.monotonic()
        return workers.ended(list(self._jobs), _POLL)

    @signals.interrupt_deferred()
    def _settle(self, endings: Endings, ledger: Ledger, terms: Terms, trouble: _Trouble) -> None:
        for future, error in endings.items():
            job = self._jobs[future]
            if error is None and not (job.is_late and isinstance(future.result(), Raised)):
                self._record(ledger, job.batch, future.result(), trouble)
            elif error is not None and not job.is_late:
                trouble.deaths += job.batch * is_death(error)
                trouble.error, trouble.headline = error, "The executor could not run the model."
            del self._jobs[future]
            terms.saved()
        for job in self._jobs.values():
            if (
                terms.time_limit
                and job.started
                and not job.is_late
                and time.monotonic() - job.started > terms.time_limit
            ):
                for request in job.batch:
                    blame.give_up(ledger, request)
                job.is_late = True
                terms.saved()

    def _call_back(self, workers: Workers) -> list[list[Request]]:
        """Cancel what has not started, and return an empty queue. On Dask that would throw away work under way."""
        for future in [future for future in self._jobs if not workers.is_dask and future.cancel()]:
            del self._jobs[future]
        return []

    def _record(self, ledger: Ledger, batch: list[Request], answer: Array | Raised, trouble: _Trouble) -> None:
        if not isinstance(answer, Raised):
            for request, values in zip(batch, answer, strict=True):
                ledger.record(*request, values)
            if not ledger.crashed[[row for row, _ in batch]].all():
                blame.succeeded(ledger, batch[0][1])
            return
        if isinstance(answer.error, SystemExit):
            raise answer.error
        # A solver that Ctrl-C has killed is no fault of the point's, and neither is one that was told meanwhile.
        is_blameless = signals.is_interrupt(trouble.error or answer.error) or ledger.status[batch[0]] != PENDING
        if (is_blameless or not blame.raised(ledger, batch)) and not (
            trouble.error and signals.is_interrupt(trouble.error)
        ):
            trouble.error = answer.error
            trouble.headline = (
                f"The model failed {'at' if len(batch) == 1 else 'in the batch'} {self._named(ledger, batch)}."
            )

    def _bury(self, ledger: Ledger, workers: Workers, trouble: _Trouble) -> None:
        if not blame.worker_died(ledger, trouble.deaths):
            trouble.headline = f"A worker died with {len(trouble.deaths)} run(s) under way. Each will be tried alone."
        elif workers.is_dask:  # the cluster lives on
            trouble.error = None
        else:
            trouble.headline = (
                f"The model killed its worker at {self._named(ledger, trouble.deaths)}, now a failed run."
            )
        trouble.headline += "" if workers.is_dask else " Give otak a new pool."

    def _named(self, ledger: Ledger, batch: list[Request]) -> str:
        return "; ".join(
            ", ".join(f"{name}={value!r}" for name, value in zip(self.names, ledger.X[row].tolist(), strict=True))
            for row, _ in batch
        )
