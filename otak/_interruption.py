"""Letting a time limit or a stop callback cut into otak's own work."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

_PATIENCE = 0.3  # seconds between two questions


class Halted(BaseException):
    """Raised by `poll`. Like Ctrl-C, it must pass through whatever catches the errors of the user's code."""


@dataclass
class _Watch:
    halt: Callable[[], Any]
    due: float


_watch: ContextVar[_Watch | None] = ContextVar("what may halt the work", default=None)


@contextmanager
def halting_on(halt: Callable[[], Any], after: float | None = None) -> Iterator[None]:
    """Have `poll` ask ``halt()``, once this many seconds have passed. The work inside must leave no half-made state."""
    token = _watch.set(_Watch(halt, time.monotonic() + (_PATIENCE if after is None else after)))
    try:
        yield
    finally:
        _watch.reset(token)


@contextmanager
def at_most(seconds: float) -> Iterator[None]:
    """Leave the block at its first `poll` after so long."""
    with halting_on(lambda: True, seconds), suppress(Halted):
        yield


def poll() -> None:
    """Call this in every loop that can take a second."""
    if (watch := _watch.get()) is not None and time.monotonic() >= watch.due:
        if watch.halt():
            raise Halted
        watch.due = time.monotonic() + _PATIENCE
