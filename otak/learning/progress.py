"""Showing how a long analysis goes: in the log, and as a bar where someone is watching."""

from __future__ import annotations

import importlib.util
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stderr

LOGGER = logging.getLogger("otak")
_DELAY = 2.0  # seconds; a quick analysis shows nothing


@contextmanager
def progress_bar(is_wanted: bool, calls: int, budget: int) -> Iterator[Callable[[int, str], None]]:
    """Yield a function of the calls so far and a status. It draws only in a terminal or a notebook, with tqdm."""
    if not (is_wanted and _is_watched() and importlib.util.find_spec("tqdm")):
        yield lambda calls, status: None
        return
    from tqdm.auto import tqdm

    # Most runs end well within their budget, so a time left would mislead.
    layout = "otak |{bar:12}| {n}/{total} calls, {elapsed}{postfix}"
    with tqdm(total=budget, initial=calls, delay=_DELAY, leave=False, bar_format=layout) as bar:

        def show(calls: int, status: str) -> None:
            bar.set_postfix_str(status, refresh=False)
            bar.update(calls - bar.n)

        yield show


def closed_stderr_ignored() -> AbstractContextManager[None]:
    """Put None in place of a closed stderr. Python drops a warning for the one, but raises for the other."""
    return redirect_stderr(None) if getattr(sys.stderr, "closed", False) is True else nullcontext()


def _is_watched() -> bool:
    try:
        return sys.stderr.isatty() or "ipykernel" in sys.modules
    except (AttributeError, ValueError, OSError):  # the stream is None, a bare writer, or closed
        return False
