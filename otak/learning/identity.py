"""What a saved run must share with the one that takes it up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from otak.inputs.space import InputSpace
from otak.runs import identity
from otak.runs.formula import Formula
from otak.runs.ledger import Ledger
from otak.runs.models import Model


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
            # An older file may hold a value that a missing output could have changed.
            known &= np.isfinite(found) | np.isfinite(ledger.outputs[rows]).all(axis=1, keepdims=True)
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
