"""Whose fault a failed evaluation is: the point's own, or that of an outage or of another point."""

from __future__ import annotations

import numpy as np

from otak.runs import failures
from otak.runs.ledger import CALLED, PENDING, Ledger, Request

_LAST_TRY = 1_000_000  # in place of the count of exceptions


def raised(ledger: Ledger, batch: list[Request], words: str) -> bool:
    """Count an exception of the model; return whether the run can go on, with the point as a failed run.

    A point that keeps raising is only *set aside*, since an outage looks the same, and each one in a row takes one
    more try. Once the model works again, it has a last try.
    """
    is_last = ledger.raised[batch[0]] >= _LAST_TRY
    for request in batch:
        ledger.raised[request] += 1
    if len(batch) > 1 or not ledger.usable.any():
        return False
    count = ledger.raised[batch[0]]
    if not is_last and count < 2 + _set_aside(ledger).sum():
        return False
    give_up(ledger, batch[0], f"kept raising {words}")
    ledger.raised[batch[0]] = 0 if is_last else count
    return True


def declared(ledger: Ledger, batch: list[Request], reason: str) -> None:
    """The model raised `FailedRun`. Which point of a batch it meant is unknown, so those will go one by one."""
    if len(batch) > 1:
        for request in batch:
            ledger.raised[request] += 1
    elif not ledger.usable[batch[0][0], ledger.owner == batch[0][1]].all():  # it may have been told meanwhile
        give_up(ledger, batch[0], reason)


def succeeded(ledger: Ledger, model: int) -> None:
    """The model works: ask again for what was set aside."""
    rows = _set_aside(ledger)[:, model]
    ledger.status[rows, model], ledger.raised[rows, model] = PENDING, _LAST_TRY


def worker_died(ledger: Ledger, suspects: list[Request]) -> bool:
    """Note what was running, which will then run alone; return whether the one suspect has been given up."""
    for request in suspects:
        ledger.killed[request] += 1
    if is_guilty := len(suspects) == 1 and ledger.killed[suspects[0]] > 1 and bool(ledger.usable.any()):
        give_up(ledger, suspects[0], failures.KILLED_ITS_WORKER)
    return is_guilty


def give_up(ledger: Ledger, request: Request, reason: str) -> None:
    ledger.note_reason(request[0], failures.shortened(reason))
    ledger.record(*request, np.full((ledger.owner == request[1]).sum(), np.nan))


def _set_aside(ledger: Ledger) -> np.ndarray:
    return (ledger.status == CALLED) & (ledger.raised > 0) & ledger.crashed[:, None]
