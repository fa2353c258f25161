"""`FailedRun`, and the reasons that otak gives to a run without an output."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from otak.runs.signals import describe

NO_NUMBER = "gave NaN or an infinity"
KILLED_ITS_WORKER = "killed its worker"
_LONGEST = 2000  # characters, so that a solver's whole log does not fill every checkpoint


class FailedRun(Exception):
    """Raise this in a model for a run that has no output, with the reason: ``FailedRun("no convergence at step 12")``.

    The analysis goes on as it does after a NaN, and its result keeps the reason. Any other exception stops it.
    """


def reason_in(error: BaseException) -> str | None:
    """Return the reason if this is a `FailedRun`, which OpenTURNS 1.27 turns into the traceback in a RuntimeError."""
    if isinstance(error, FailedRun):
        return shortened(describe(error).partition(": ")[2])
    names = "|".join(re.escape(kind.__name__) for kind in _with_subclasses(FailedRun))
    _, is_wrapped, last_traceback = describe(error).rpartition("Traceback (most recent call last):")
    pattern = rf"^(?:[\w.<>]+\.)?(?:{names})(?:: (.*))?$"
    found = re.search(pattern, last_traceback, re.DOTALL | re.MULTILINE) if is_wrapped else None
    return shortened(found[1] or "") if found else None


def shortened(reason: str) -> str:
    """Keep the start and the end of a long text: a solver's last words say most."""
    reason = reason.strip() or "no reason given"
    return reason if len(reason) <= _LONGEST else f"{reason[: _LONGEST // 4]} […] {reason[-3 * _LONGEST // 4 :]}"


def remedy(error: str) -> str:
    """Return what to do about an error of the model."""
    if "sequence object" in error:  # OpenTURNS' words for an output of the wrong shape
        return "An ot.PythonFunction must return a list with one number for each output, such as [y]."
    return "To give a point up, tell() it with the output NaN, or have the model raise otak.FailedRun(reason)."


def summary(reasons: Sequence[str]) -> str:
    """Say in a line how many runs failed, and the first lines of the commonest reasons."""
    counts = Counter(reason.splitlines()[0][:80] for reason in reasons)
    parts = [
        f"{count} model run(s) {why if why == NO_NUMBER else f'failed ({why})'}" for why, count in counts.most_common(3)
    ]
    return ", ".join(parts + ["and others"] * (len(counts) > 3))


def _with_subclasses(kind: type[Exception]) -> Iterator[type[Exception]]:
    yield kind
    for child in kind.__subclasses__():
        yield from _with_subclasses(child)
