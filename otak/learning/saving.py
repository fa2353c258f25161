"""A run as text, for a study or a checkpoint, and how it is taken up again."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from otak.inputs.space import InputSpace
from otak.learning.run import Run
from otak.runs import identity
from otak.runs.formula import Formula
from otak.runs.ledger import CALLED, Ledger
from otak.runs.models import Model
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


@dataclass(frozen=True, eq=False)
class Identity:
    """What a saved run must share with this one. ``target`` is what `Target.identity` names."""

    space: InputSpace
    target: dict[str, Any]
    models: Sequence[Model]
    formula: Formula | None

    @cached_property
    def value(self) -> dict[str, Any]:
        u = np.random.RandomState(0).normal(size=(identity.PROBES, self.space.dimension))  # a stream that never changes
        probes = self.space.locate(u * np.linspace(1, 3, len(u))[:, None]).physical
        models = tuple(identity.fingerprint(model, probes) for model in self.models)
        return {**self.target, "input distribution": self.space.fingerprint(), "model": models}

    def ledger_in(self, state: dict[str, Any], like: Ledger) -> Ledger:
        """Return the saved ledger, in the shape of this run's; refuse that of another problem."""
        ledger, theirs = state["design"], dict(state["problem"])
        is_format_1 = any(isinstance(model, str) for model in theirs.get("model", ()))
        if ledger.models > like.models == 1 and (is_format_1 or not theirs.get("model")) and "system" in theirs:
            # Format 1 took each formula on a native or external simulator for a model of its own.
            ledger = ledger.as_one_model()
            theirs["system"] = theirs["system"][0], tuple(ledger.owner.tolist())
        for name, ours in self.value.items():
            if not self._matches(name, ours, theirs.get(name), ledger, is_format_1):
                raise _another_problem(name)
        if ledger.outputs.shape[1] != like.outputs.shape[1]:  # it was saved as a black box, or is now one
            ledger.outputs = np.full((len(ledger), like.outputs.shape[1]), np.nan)
        if self.formula is not None and (rows := np.isfinite(ledger.outputs).any(axis=1)).any():
            found, known = self.formula.observed(ledger.outputs[rows], ledger.X[rows]), ledger.usable[rows]
            if not identity.is_same(ledger.Y[rows][known], found[known]):
                raise _another_problem("formula")
            ledger.Y[rows] = np.where(known, ledger.Y[rows], found)  # a formula that raised may have been mended
        return ledger

    def _matches(self, name: str, ours: Any, theirs: Any, ledger: Ledger, is_format_1: bool) -> bool:
        if name == "input distribution":
            return self.space.is_like(theirs)
        if name != "model":
            return identity.is_same(ours, theirs)
        if not (ours and theirs):  # a run may move between an external simulator and the same model in Python
            return True
        return identity.suits_format_1(self.models, theirs, ledger) if is_format_1 else identity.is_same(ours, theirs)


def _another_problem(name: str) -> ValueError:
    return ValueError(
        f"It comes from another problem: the {name} differs. To reuse its evaluations, open it "
        "with its own problem and pass them to setInitialDesign."
    )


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
