"""Running the model on pending points, here or on an executor, without losing a finished run."""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from otak._arguments import Array
from otak.runs import blame, failures, signals
from otak.runs.executors import Endings, Workers, is_death, workers_of
from otak.runs.ledger import PENDING, Ledger, Request
from otak.runs.models import Model
from otak.runs.tasks import Raised, Task

_POLL = 0.1  # seconds
_QUIET_WAIT = 1.0  # seconds without a worker, before otak says so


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
    """One call of a model. ``attempt`` is None while it does not run, and ``since`` is when that last changed."""

    batch: list[Request]
    workers: Workers
    attempt: Hashable = None
    since: float = 0.0
    is_late: bool = False
    is_left: bool = False

    def seconds_a_run(self, attempt: Hashable, now: float) -> float:
        """Note the present attempt, and return how long it has lasted for each point."""
        if attempt is None or attempt != self.attempt:
            self.attempt, self.since = attempt, now
        return (now - self.since) / len(self.batch)


@dataclass(eq=False)
class _Trouble:
    """What went wrong while a set of runs was under way. ``deaths`` are the requests that lost their worker.

    ``is_interrupted`` says that the user is ending the program, whose solvers may have got the same signal.
    """

    error: BaseException | None = None
    headline: str = ""
    deaths: list[Request] = field(default_factory=list)
    is_interrupted: bool = False


class _Standstill:
    """Says why no run is going on, once each time that this lasts."""

    def __init__(self) -> None:
        self._reason: str | None = None
        self._due = float("inf")

    def note(self, reason: str | None) -> None:
        if reason != self._reason:
            self._reason, self._due = reason, time.monotonic() + _QUIET_WAIT
        if reason is not None and time.monotonic() >= self._due:
            self._due = float("inf")
            # Without the time, Python would show only the first of these warnings.
            warnings.warn(f"{reason}: otak is waiting for one (at {time.strftime('%X')}).", stacklevel=7)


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

    @cached_property
    def _workers(self) -> list[Workers]:
        return []  # those of the last executor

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
            self._run_on_workers(ledger, [[one] for one in requests], terms, trouble)
        elif terms.time_limit is not None or not requests:
            self._run_on_workers(ledger, [self._one_call(ledger, requests, terms)] if requests else [], terms, trouble)
        else:
            batch = self._one_call(ledger, requests, terms)
            answer = self._tasks[batch[0][1]](ledger.X[[row for row, _ in batch]])
            with signals.interrupt_deferred():
                self._record(ledger, batch, answer, trouble)
                terms.saved()
        if trouble.error is not None:
            kept = f"The {ledger.calls} finished evaluations are kept, and run() goes on from here."
            if trouble.is_interrupted:
                raise KeyboardInterrupt(f"{trouble.headline} {kept}") from trouble.error
            cause = signals.describe(trouble.error)
            raise RuntimeError(f"{trouble.headline}\n{cause}\n{kept} {failures.remedy(cause)}") from trouble.error

    def collect(self, ledger: Ledger, saved: Callable[[], None]) -> bool:
        """Record the runs that have ended since `evaluate` left them; return whether there were any."""
        done = [future for future in self._jobs if future.done() and not future.cancelled()]
        answered = [future for future in done if future.exception() is None and not _is_fault(future.result())]
        for future in answered:
            self._record(ledger, self._jobs[future].batch, future.result(), _Trouble())
            del self._jobs[future]
            saved()
        return bool(answered)

    def _one_call(self, ledger: Ledger, requests: list[Request], terms: Terms) -> list[Request]:
        """Return a batch of the first model's requests, or one point if that is the same or safer.

        The points of a batch that raised, or ran out of time, go one by one: that shows which is at fault.
        """
        model = requests[0][1]
        late = {request for job in self._jobs.values() if job.is_late for request in job.batch}
        clear = [one for one in requests if one[1] == model and not ledger.raised[one] and one not in late]
        if self.models[model].is_pointwise or requests[0] not in clear:
            return requests[:1]
        return clear[: terms.batch_size]

    def _run_on_workers(self, ledger: Ledger, batches: list[list[Request]], terms: Terms, trouble: _Trouble) -> None:
        """Keep the workers busy with the batches. Without any batch, only see the runs under way to their end."""
        if not self._workers or self._workers[0].executor is not terms.executor:
            self._workers[:] = [workers_of(terms.executor)]
        workers, standstill = self._workers[0], _Standstill()
        queue = [batch for batch in batches if batch[0] not in self.under_way]
        self._leave(False)
        try:
            while queue or self.under_way:
                count = workers.count()
                room = workers.room(count, terms.batch_size)
                while queue and trouble.error is None and self._may_start(ledger, queue[0], workers, room):
                    self._submit(workers, ledger, queue.pop(0), terms, trouble)
                if count == 0:
                    standstill.note("The cluster has no worker")
                else:
                    standstill.note(None if self.under_way else "Every worker is held by a run past its time limit")
                has_news = self._wait(workers, ledger, terms, trouble)
                if trouble.error is not None or terms.halt() or not batches:
                    queue = []
                    self._call_back()
                elif terms.is_eager and has_news and not queue:
                    return self._leave(True)
        except BaseException as error:
            self._wind_down(workers, ledger, terms, _Trouble(error, is_interrupted=not isinstance(error, Exception)))
            raise
        finally:
            if trouble.deaths:
                self._bury(ledger, workers, trouble)
                terms.saved()

    def _wind_down(self, workers: Workers, ledger: Ledger, terms: Terms, trouble: _Trouble) -> None:
        """Start nothing more, and record the runs under way as they end."""
        self._call_back()
        if trouble.is_interrupted and self.under_way:
            with suppress(AttributeError, ValueError, OSError):  # stderr is None, or closed
                sys.stderr.write(f"otak waits for {len(self.under_way)} run(s) under way; Ctrl-C again leaves them.\n")
        while self.under_way:
            self._wait(workers, ledger, terms, trouble)
            self._call_back()

    def _leave(self, is_left: bool) -> None:
        for job in self._jobs.values():
            job.is_left = is_left

    def _may_start(self, ledger: Ledger, batch: list[Request], workers: Workers, room: float) -> bool:
        """A point that was running when a worker died runs alone, so that the next death is its own or not."""
        is_suspect = any(ledger.killed[request] for request in (*batch, *self.under_way))
        return len(self._futures_on(workers)) < room and not (is_suspect and self.under_way)

    def _futures_on(self, workers: Workers) -> list[Future[Any]]:
        return [future for future, job in self._jobs.items() if job.workers is workers]

    def _busy_workers(self) -> set[Workers]:
        """Return those with runs under way, which may be the workers of an earlier executor."""
        return {job.workers for job in self._jobs.values() if not job.is_late}

    @signals.interrupt_deferred()
    def _submit(self, workers: Workers, ledger: Ledger, batch: list[Request], terms: Terms, trouble: _Trouble) -> None:
        task, X = self._tasks[batch[0][1]], ledger.X[[row for row, _ in batch]]
        try:
            self._jobs[workers.submit(task, X, terms.time_limit is not None)] = _Job(batch, workers)
        except Exception as error:  # a pool that is broken or shut down, or a model that cannot be sent
            trouble.error, trouble.headline = error, "The executor could not run the model."

    def _wait(self, workers: Workers, ledger: Ledger, terms: Terms, trouble: _Trouble) -> bool:
        """Wait a moment, and record what has ended or run out of time; return whether anything has."""
        signals.reclaim()
        before = len(self.under_way)
        # Two steps, so that a Ctrl-C is known before the errors of the solvers that it has killed.
        with signals.interrupt_deferred():
            endings = workers.ended(list(self._jobs), _POLL)
        with signals.interrupt_deferred():
            self._settle(endings, workers, ledger, terms, trouble)
            if terms.time_limit is not None:
                self._time_out(ledger, terms.time_limit, terms.saved)
        return len(self.under_way) < before

    def _settle(self, endings: Endings, workers: Workers, ledger: Ledger, terms: Terms, trouble: _Trouble) -> None:
        """Record answers and errors. What an earlier executor has dropped just stays pending."""
        for future, error in endings.items():
            job = self._jobs[future]
            if error is None and not (job.is_late and _is_fault(future.result())):
                self._record(ledger, job.batch, future.result(), trouble)
            elif error is not None and job.workers is workers and not (job.is_late or trouble.is_interrupted):
                trouble.deaths += job.batch * is_death(error)
                trouble.error, trouble.headline = error, "The executor could not run the model."
            del self._jobs[future]
            terms.saved()

    def _time_out(self, ledger: Ledger, limit: float, saved: Callable[[], None]) -> None:
        """Stop waiting for what has run too long. A lone point is then a failed run; those of a batch stay pending."""
        for workers in self._busy_workers():
            futures = [future for future in self._futures_on(workers) if not self._jobs[future].is_late]
            attempts, now = workers.attempts(futures), time.monotonic()
            for future in futures:
                job = self._jobs[future]
                job.is_late = job.seconds_a_run(attempts.get(future), now) > limit and not future.done()
                if job.is_late and len(job.batch) == 1 and ledger.status[job.batch[0]] == PENDING:
                    blame.give_up(ledger, job.batch[0], f"ran past the time limit of {limit:g} s")
                    saved()

    @signals.interrupt_deferred()
    def _call_back(self) -> None:
        for workers in self._busy_workers():
            for future in workers.call_back(self._futures_on(workers)):
                del self._jobs[future]

    def _record(self, ledger: Ledger, batch: list[Request], answer: Array | Raised, trouble: _Trouble) -> None:
        if not isinstance(answer, Raised):
            for (row, model), values in zip(batch, answer, strict=True):
                if not ledger.usable[row, ledger.owner == model].all():  # a late answer replaces no good one
                    ledger.record(row, model, values)
            if not ledger.crashed[[row for row, _ in batch]].all():
                blame.succeeded(ledger, batch[0][1])
            return
        if trouble.is_interrupted:
            return  # a solver that Ctrl-C has killed is no fault of the point's
        if (reason := failures.reason_in(answer.error)) is not None:
            return blame.declared(ledger, batch, reason)
        place = f"{'at' if len(batch) == 1 else 'in the batch'} {self._named(ledger, batch)}"
        if signals.is_interrupt(answer.error):
            trouble.error, trouble.headline, trouble.is_interrupted = answer.error, f"Interrupted {place}.", True
        # A point that is no longer pending has been told meanwhile.
        elif ledger.status[batch[0]] != PENDING or not blame.raised(ledger, batch, signals.describe(answer.error)):
            trouble.error, trouble.headline = answer.error, f"The model failed {place}."

    def _bury(self, ledger: Ledger, workers: Workers, trouble: _Trouble) -> None:
        if not blame.worker_died(ledger, trouble.deaths):
            trouble.headline = f"A worker died with {len(trouble.deaths)} run(s) under way. Each will be tried alone."
        elif workers.survives_a_death:
            trouble.error = None
        else:
            trouble.headline = (
                f"The model killed its worker at {self._named(ledger, trouble.deaths)}, now a failed run."
            )
        trouble.headline += "" if workers.survives_a_death else " Give otak a new pool."

    def _named(self, ledger: Ledger, batch: list[Request]) -> str:
        return "; ".join(
            ", ".join(f"{name}={value!r}" for name, value in zip(self.names, ledger.X[row].tolist(), strict=True))
            for row, _ in batch
        )


def _is_fault(answer: Array | Raised) -> bool:
    """Tell whether the model raised something else than `FailedRun`, which is an answer."""
    return isinstance(answer, Raised) and failures.reason_in(answer.error) is None
