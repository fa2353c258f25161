"""BLAS thread control: on small matrices, waking threads costs more than they save."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

THREADED_FROM = 600  # design points


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def blas_threads_for(design_size: int) -> AbstractContextManager[Any]:
    """Hold BLAS to one thread unless the design is large. Never wrap a model call in this."""
    if design_size >= THREADED_FROM:
        return nullcontext()
    return _controller().limit(limits=1, user_api="blas")
