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
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import openturns as ot

Handler = Callable[[int, Any], Any]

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
    """Hold one Ctrl-C back until the block ends. Half way, it could leave a run unrecorded or a future locked.

    So could SIGTERM, if the program handles it.
    """
    handlers, held = _python_handlers([signal.SIGINT, signal.SIGTERM]), []

    def hold(number: int, _: Any) -> None:
        held.append(number)
        signal.signal(number, handlers[number])

    with _handled_by(dict.fromkeys(handlers, hold)):
        yield
    for number in held:
        handlers[number](number, None)


@contextmanager
def exits_noted() -> Iterator[list[BaseException]]:
    """Yield a list that gets what a signal handler raises to end the program, such as ``sys.exit`` on SIGTERM.

    It comes up through the model, but is no fault of the model's; and OpenTURNS 1.27 turns it into a RuntimeError.
    """
    exits: list[BaseException] = []

    def noting(handler: Handler, *arguments: Any) -> None:
        try:
            handler(*arguments)
        except (Exception, KeyboardInterrupt):
            raise
        except BaseException as error:
            exits.append(error)
            raise

    handlers = _python_handlers(signal.Signals)
    with _handled_by({number: partial(noting, handler) for number, handler in handlers.items()}):
        yield exits


def _python_handlers(numbers: Iterable[int]) -> dict[int, Handler]:
    """Return the handlers in Python of these signals. They run in the main thread alone."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    return {number: handler for number in numbers if callable(handler := signal.getsignal(number))}


@contextmanager
def _handled_by(handlers: Mapping[int, Handler]) -> Iterator[None]:
    usual = _python_handlers(handlers)
    try:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        yield
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is handler:  # or another has been set meanwhile, and stays
                signal.signal(number, usual[number])


@contextmanager
def ctrl_c_interrupts() -> Iterator[None]:
    """Have Ctrl-C raise KeyboardInterrupt, although importing dask-jobqueue makes it exit the program in silence."""
    handler = _python_handlers([signal.SIGINT]).get(signal.SIGINT)
    is_theirs = str(getattr(handler, "__module__", "")).startswith("dask_jobqueue")
    with _handled_by({signal.SIGINT: signal.default_int_handler} if is_theirs else {}):
        yield


def shield_worker() -> None:
    """A terminal sends Ctrl-C to the processes of a pool as well, which must finish their runs."""
    if multiprocessing.parent_process() is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def is_interrupt(error: BaseException) -> bool:
    """Recognise Ctrl-C, which OpenTURNS 1.27 turns into a RuntimeError."""
    return isinstance(error, KeyboardInterrupt) or any(
        word in describe(error) for word in ("KeyboardInterrupt", "InterruptionException")
    )


def describe(error: BaseException) -> str:
    """Return the type and the message of any exception."""
    try:
        return f"{type(error).__name__}: {error}"
    except Exception:  # its __str__ is the user's code
        return type(error).__name__
