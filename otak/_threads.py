"""Threads. BLAS's own gain nothing on small designs, and on large ones NumPy's and SciPy's fight each other.

So BLAS is held to one thread, and large predictions share their blocks among Python threads instead.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_allowed = ContextVar("threads that BLAS was allowed", default=1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def own_threads() -> Iterator[None]:
    """Take over the threads that the user allows BLAS. Never wrap a model call in this."""
    token = _allowed.set(max([_allowed.get(), *(library.num_threads for library in _blas().lib_controllers)]))
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _allowed.reset(token)


def for_each(task: Callable[[Any], None], items: Sequence[Any], in_parallel: bool) -> None:
    """Run the task on each item; in parallel only inside `own_threads`."""
    workers = min(_allowed.get(), len(items) // 2) if in_parallel else 1
    if workers < 2:
        for item in items:
            task(item)
        return
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(task, items))
