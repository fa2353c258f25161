"""A run as text, for a study or a checkpoint, and how it is taken up again."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from otak._arguments import Array
from otak.learning.run import Run
from otak.storage import codec


def encode(run: Run, identity: dict[str, Any]) -> str:
    """Write the run without a pickle. ``identity`` tells its problem from others."""
    state = {
        "problem": identity,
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


def restore(run: Run, identity: dict[str, Any], text: str) -> tuple[Run, dict[str, Any]]:
    """Return the saved run with the evaluations of ``run`` added, and its plain settings."""
    state, scales = codec.decode("run", text), run.space.scales
    for name, ours in identity.items():
        if not _matches(name, ours, state["problem"].get(name), scales):
            raise ValueError(
                f"It comes from another problem: the {name} differs. To reuse its evaluations, open it "
                "with its own problem and pass them to setInitialDesign."
            )
    own, ledger, given = run.ledger, state["design"], list(run.initial_rows)
    if ledger.outputs.shape[1] != own.outputs.shape[1]:  # it was saved as a black box, or is now one
        ledger.outputs = np.full((len(ledger), own.outputs.shape[1]), np.nan)
    for row in np.flatnonzero(own.finished.any(axis=1)):
        ledger.include(own.X[row], np.append(own.Y[row], own.outputs[row]), own.status[row], scales)
    for x in own.X[given][~own.finished[given].any(axis=1)]:
        ledger.request(x, scales)
    rows = [row for x in own.X[given] if (row := ledger.find(x, scales)) is not None]
    saved = {name: state[name] for name in ("seed", "duration", "progress")}
    return replace(run, ledger=ledger, initial_rows=rows, stop_reason=None, result=None, **saved), state["settings"]


def _matches(name: str, ours: Any, theirs: Any, scales: Array) -> bool:
    if isinstance(ours, np.ndarray):
        return np.shape(theirs) == ours.shape and bool((np.abs(ours - theirs) <= 1e-7 * scales).all())
    # A run may move between an external simulator and the same model in Python.
    return ours == theirs or (name == "model" and not (ours and theirs))
