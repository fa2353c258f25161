"""A run as text, for a study or a checkpoint, and how it is taken up again."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

from otak.learning.identity import Identity
from otak.learning.run import Run
from otak.runs import identity
from otak.runs.ledger import CALLED
from otak.storage import codec


def encode(run: Run, own: Identity) -> str:
    """Write the run without a pickle."""
    state = {
        "problem": own.value,
        "design": run.ledger,
        "seed": run.seed,
        "duration": run.duration,
        "progress": run.progress,
        "settings": run.settings.plain(),
    }
    try:
        return codec.encode("run", state)
    except codec.HoldsPythonCode:
        return codec.encode("run", {**state, "progress": run.progress.without_surrogates()})


def restore(run: Run, own: Identity, text: str) -> tuple[Run, dict[str, Any]]:
    """Return the saved run with the evaluations of ``run`` added, and its plain settings."""
    state, scales, given = codec.decode("run", text), run.space.scales, list(run.initial_rows)
    ledger = own.ledger_in(state, run.ledger)
    if trusted := sum(
        int((ledger.status[:, k] == CALLED).sum()) for k, one in enumerate(own.models) if identity.is_on_trust(one)
    ):
        message = (
            f"otak takes {trusted} saved run(s) on trust: it cannot tell whether the model's Python code has changed."
        )
        warnings.warn(message, UserWarning, stacklevel=4)
    ledger.merge(run.ledger, scales)
    for x in run.ledger.X[given][~run.ledger.finished[given].any(axis=1)]:
        ledger.request(x, scales)
    rows = [row for x in run.ledger.X[given] if (row := ledger.find(x, scales)) is not None]
    saved = {name: state[name] for name in ("seed", "duration", "progress")}
    return replace(run, ledger=ledger, initial_rows=rows, stop_reason=None, result=None, **saved), state["settings"]
