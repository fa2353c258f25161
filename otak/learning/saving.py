"""An analysis as a study's entry or as a pickle, and how it is taken up again.

Either holds what the user owns: the runs, the settings, the seed, and the few figures that a target lists in
``Progress.owned``. The rest of its progress is a `Cache`.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

from otak.learning.analysis import Analysis, Target
from otak.learning.identity import Identity
from otak.runs import identity
from otak.runs.ledger import CALLED
from otak.storage import codec
from otak.storage.cache import Cache


def progress_state(progress: Any) -> dict[str, Any]:
    """Return the entries that `progress_from` reads."""
    return {"progress": progress and progress.owned(), "cache": Cache(progress)}


def progress_from(state: dict[str, Any], target: Target) -> Any:
    """Return the saved progress: whole if this version wrote it, and else what the target can go on from."""
    return state["cache"].value or (None if state["progress"] is None else target.resumed(state["progress"]))


def encode(analysis: Analysis, own: Identity) -> str:
    """Write the analysis without a pickle."""
    state = {
        "problem": own.value,
        "design": analysis.ledger,
        "seed": analysis.seed,
        "duration": analysis.duration,
        "settings": analysis.settings.plain(),
    }
    try:
        return codec.encode("run", {**state, **progress_state(analysis.progress)})
    except codec.HoldsPythonCode:
        return codec.encode("run", {**state, **progress_state(analysis.progress.without_python_code())})


def restore(analysis: Analysis, own: Identity, target: Target, text: str) -> tuple[Analysis, dict[str, Any]]:
    """Return the saved analysis with the evaluations of ``analysis`` added, and its plain settings."""
    state, scales, given = codec.decode("run", text), analysis.space.scales, list(analysis.initial_rows)
    ledger = own.ledger_in(state, analysis.ledger)
    if trusted := sum(
        int((ledger.status[:, k] == CALLED).sum()) for k, one in enumerate(own.models) if identity.is_on_trust(one)
    ):
        message = (
            f"otak takes {trusted} saved run(s) on trust: it cannot tell whether the model's Python code has changed."
        )
        warnings.warn(message, UserWarning, stacklevel=4)
    ledger.merge(analysis.ledger, scales)
    for x in analysis.ledger.X[given][~analysis.ledger.finished[given].any(axis=1)]:
        ledger.request(x, scales)
    rows = [row for x in analysis.ledger.X[given] if (row := ledger.find(x, scales)) is not None]
    saved = {"seed": state["seed"], "duration": state["duration"], "progress": progress_from(state, target)}
    return replace(analysis, ledger=ledger, initial_rows=rows, stop_reason=None, result=None, **saved), state[
        "settings"
    ]
