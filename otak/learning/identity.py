"""What a saved analysis must share with the one that takes it up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.runs import former, identity
from otak.runs.formula import Formula
from otak.runs.ledger import CALLED, PENDING, Ledger
from otak.runs.models import Model

# Under this key, `Target.identity` may give a function that returns its `FormerReading`.
FORMER_READING = "former reading"
_MODELS = "models"  # formats 1 to 6 have another description, under "model"


@dataclass(frozen=True, eq=False)
class FormerReading:
    """A problem as formats 1 to 6 took it apart, into more ``models`` perhaps.

    ``target`` has the entries of `Target.identity` that depend on it, and ``columns`` its column for each of ours.
    """

    target: dict[str, Any]
    models: Sequence[Model]
    formula: Formula | None
    columns: Sequence[int]


@dataclass(frozen=True, eq=False)
class Identity:
    """What a saved analysis must share with this one. ``target`` is what `Target.identity` names."""

    space: InputSpace
    target: dict[str, Any]
    models: Sequence[Model]
    formula: Formula | None

    @cached_property
    def value(self) -> dict[str, Any]:
        models = tuple(identity.fingerprint(model, self._probes) for model in self.models)
        return {**self._settings, "input distribution": self.space.fingerprint(), _MODELS: models}

    @property
    def _settings(self) -> dict[str, Any]:
        return {name: value for name, value in self.target.items() if name != FORMER_READING}

    @cached_property
    def _probes(self) -> Array:
        u = np.random.RandomState(0).normal(size=(identity.PROBES, self.space.dimension))  # a stream that never changes
        return self.space.locate(u * np.linspace(1, 3, len(u))[:, None]).physical

    def ledger_in(self, state: dict[str, Any], like: Ledger) -> Ledger:
        """Return the saved ledger, in the shape of this analysis's; refuse that of another problem."""
        ledger, theirs = state["design"], state["problem"]
        if _MODELS in theirs:
            self._check(self._settings, theirs)
            ours, others = self.value[_MODELS], theirs[_MODELS]
            # An analysis may move between an external simulator and the same model in Python.
            if ours and others and not (len(ours) == len(others) and all(map(identity.is_same_model, ours, others))):
                raise _another_problem("model")
        else:
            ledger = self._former_ledger(state, like)
        if ledger.outputs.shape[1] != like.outputs.shape[1]:  # it was saved as a black box, or is now one
            ledger.outputs = np.full((len(ledger), like.outputs.shape[1]), np.nan)
        if not _follows(ledger, self.formula):
            raise _another_problem("formula")
        if self.formula is not None and (rows := np.asarray(np.isfinite(ledger.outputs).any(axis=1))).any():
            found, known = _recomputed(ledger, self.formula, rows)
            ledger.Y[rows] = np.where(known, ledger.Y[rows], found)  # a formula that raised may have been mended
        return ledger

    def _check(self, ours: dict[str, Any], theirs: dict[str, Any]) -> None:
        for name, value in ours.items():
            if not identity.is_same(value, theirs.get(name)):
                raise _another_problem(name)
        if not self.space.is_like(theirs["input distribution"]):
            raise _another_problem("input distribution")

    def _former_ledger(self, state: dict[str, Any], like: Ledger) -> Ledger:
        """Check an analysis of formats 1 to 6 as they would, and give its ledger the columns and models of today."""
        ledger, theirs, columns = state["design"], dict(state["problem"]), list(range(len(like.owner)))
        whole = FormerReading({}, [former.as_written(model) for model in self.models], self.formula, columns)
        then: FormerReading = self.target[FORMER_READING]() if FORMER_READING in self.target else whole
        models = theirs.get("model", ())
        is_format_1 = any(isinstance(model, str) for model in models)
        has_one_model = "system" in then.target and not any(then.target["system"][1])
        if has_one_model and ledger.models > 1 and (is_format_1 or not models):
            # Format 1 took each formula on a native or external simulator for a model of its own.
            ledger = ledger.as_one_model()
            theirs["system"] = theirs["system"][0], tuple(ledger.owner.tolist())
        settings = {name: value for name, value in self._settings.items() if name in theirs}  # some are newer
        self._check({**settings, **then.target}, theirs)
        if then.models and models and not self._were_saved(then.models, models, ledger, is_format_1):
            raise _another_problem("model")
        if then.formula and ledger.outputs.shape[1] == len(then.formula.names) and not _follows(ledger, then.formula):
            raise _another_problem("formula")
        is_same_system = all(identity.is_same(value, self.target[name]) for name, value in then.target.items())
        if not is_same_system or list(then.columns) != columns:
            ledger = _rearranged(ledger, then.columns, like.owner)
            state["progress"] = None  # it counts components and models in the former way
        if ledger.outputs.shape[1] == like.outputs.shape[1] and not _follows(ledger, self.formula):
            ledger.outputs = np.full_like(ledger.outputs, np.nan)  # they were other outputs than those kept today
        return ledger

    def _were_saved(self, models: Sequence[Model], saved: Any, ledger: Ledger, is_format_1: bool) -> bool:
        if is_format_1:
            return former.suits_format_1(models, saved, ledger)
        return identity.is_same(tuple(former.fingerprint(model, self._probes) for model in models), saved)


def _follows(ledger: Ledger, formula: Formula | None) -> bool:
    """Tell whether the formula turns the simulator's saved outputs into the event's."""
    rows = np.asarray(np.isfinite(ledger.outputs).any(axis=1))
    if formula is None or not rows.any():
        return True
    found, known = _recomputed(ledger, formula, rows)
    return identity.is_same(ledger.Y[rows][known], found[known])


def _recomputed(ledger: Ledger, formula: Formula, rows: Array) -> tuple[Array, Array]:
    """Return the formula's values in these rows, and where the saved ones must equal them."""
    found = formula.observed(ledger.outputs[rows], ledger.X[rows])
    # An older file may hold a value that a missing output could have changed.
    is_decided = np.isfinite(found) | np.isfinite(ledger.outputs[rows]).all(axis=1, keepdims=True)
    return found, ledger.usable[rows] & is_decided


def _rearranged(ledger: Ledger, columns: Sequence[int], owner: Array) -> Ledger:
    """Return the ledger with these of its ``columns``, for the models of ``owner``.

    A point where a model has only some of its columns is asked for again.
    """
    former_owner = ledger.owner[list(columns)]
    groups = [np.unique(former_owner[owner == model]) for model in range(owner.max() + 1)]

    def over_groups(table: Array, reduce: Any) -> Array:
        return np.column_stack([reduce(table[:, group], axis=1) for group in groups])

    least, most = over_groups(ledger.status, np.min), over_groups(ledger.status, np.max)
    return replace(
        ledger,
        Y=ledger.Y[:, list(columns)],
        owner=owner.copy(),
        status=np.where(least >= CALLED, least, np.minimum(most, PENDING)).astype(np.int8),
        raised=over_groups(ledger.raised, np.max),
        killed=over_groups(ledger.killed, np.max),
    )


def _another_problem(name: str) -> ValueError:
    return ValueError(
        f"It comes from another problem: the {name} differs. To reuse its evaluations, open it "
        "with its own problem and pass them to setInitialDesign."
    )
