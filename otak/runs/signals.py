"""Keeping Ctrl-C with Python while OpenTURNS calls Python code.

For the length of each call, OpenTURNS installs a SIGINT handler that throws a C++ exception. Thrown through Python's
frames, or in another thread, that aborts the process. So Python's handler is put back as soon as Python code runs.
"""

from __future__ import annotations

import ctypes
import multiprocessing
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import openturns as ot

_get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
_handlers = {"python": _get(signal.SIGINT)}


def _note_openturns_handler(_: Any) -> list[float]:
    _handlers["openturns"] = _get(signal.SIGINT)
    return [0.0]


ot.PythonFunction(1, 1, _note_openturns_handler)([0.0])


def reclaim() -> bool:
    """Put Python's handler back if that of OpenTURNS is in its place, and tell whether it was."""
    current = _get(signal.SIGINT)
    if current != _handlers["openturns"] or current == _handlers["python"]:
        _handlers["python"] = current
        return False
    _set(signal.SIGINT, _handlers["python"])
    return True


@contextmanager
def python_handles_interrupts() -> Iterator[None]:
    """Wrap a call of an ``ot.Function`` that may hold Python code."""
    profiler = sys.getprofile()

    def watch(*_: Any) -> None:
        if reclaim():
            sys.setprofile(profiler)

    reclaim()
    can_watch = profiler is None or callable(profiler)  # a profiler written in C could not be put back
    if can_watch:
        sys.setprofile(watch)
    try:
        yield
    finally:
        if can_watch:
            sys.setprofile(profiler)
        reclaim()  # calls that overlap in threads leave each other's handlers behind


@contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Hold one Ctrl-C back until the block ends. Half way, it could leave a run unrecorded or a future locked."""
    handler, held = signal.getsignal(signal.SIGINT), []
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def hold(number: int, _: Any) -> None:
        held.append(number)
        signal.signal(number, handler)

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if held:
        handler(signal.SIGINT, None)


def shield_worker() -> None:
    """A terminal sends Ctrl-C to the processes of a pool as well, which must finish their runs."""
    if multiprocessing.parent_process() is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def is_interrupt(error: BaseException) -> bool:
    """Recognise Ctrl-C, which OpenTURNS 1.27 turns into a RuntimeError."""
    return isinstance(error, KeyboardInterrupt) or any(
        word in str(error) for word in ("KeyboardInterrupt", "InterruptionException")
    )
