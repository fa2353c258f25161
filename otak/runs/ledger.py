"""The ledger of a run: every point asked for, and what came back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otak._arguments import Array
from otak.runs.failures import NO_NUMBER
from otak.storage.registry import saved_as

# The status of a model at a point. GIVEN outputs came with the user's design, and cost no call.
UNASKED, PENDING, CALLED, GIVEN = range(4)

Request = tuple[int, int]  # a row, and a model

_BY_ROW = ("X", "asked", "Y", "outputs", "status", "raised", "killed")
_SAME_POINT = 1e-11  # of an input's typical deviation


@saved_as("design")
@dataclass(eq=False)
class Ledger:
    """Points in the order they were asked for, so that the order of the answers changes nothing.

    ``X`` (n, d) is where the model ran, and ``asked`` (n, d) where it was asked to, before any
    rounding. ``Y`` (n, c) has one column per output, ``owner`` (c,) gives the model that computes
    each, and ``status`` (n, models) says where each model stands at each point. ``raised`` (n, models)
    counts the exceptions there, and ``killed`` the workers that died.
    Under a formula, ``outputs`` (n, k) are the simulator's own, NaN where unknown;
    a *record* is then a row of ``Y`` followed by one of these. Otherwise k is 0.
    ``reasons`` pairs points, as `_key` writes them, with why a run failed there. ``seconds`` were spent on runs.
    """

    X: Array
    asked: Array
    Y: Array
    status: Array
    raised: Array
    owner: Array
    outputs: Array
    killed: Array
    reasons: tuple[tuple[str, str], ...] = ()
    seconds: float = 0.0

    @classmethod
    def empty(cls, dimension: int, owner: Sequence[int], outputs: int = 0) -> Ledger:
        points, status = np.empty((0, dimension)), np.empty((0, max(owner) + 1), dtype=np.int8)
        Y, raised = np.empty((0, len(owner))), status.astype(np.int32)
        return cls(points, points.copy(), Y, status, raised, np.array(owner), np.empty((0, outputs)), raised.copy())

    def __len__(self) -> int:
        return len(self.X)

    @property
    def models(self) -> int:
        return int(self.status.shape[1])

    @property
    def calls(self) -> int:
        return int((self.status == CALLED).sum())

    @property
    def finished(self) -> Array:
        """The (n, c) outputs that have come back, finite or not."""
        return self.status[:, self.owner] >= CALLED

    @property
    def usable(self) -> Array:
        """The (n, c) outputs that a surrogate can learn from."""
        return self.finished & np.isfinite(self.Y)

    @property
    def crashed(self) -> Array:
        """The (n,) points where a run gave NaN or an infinity."""
        return np.asarray((self.finished & ~np.isfinite(self.Y)).any(axis=1))

    def pending(self) -> list[tuple[int, int]]:
        """List the (row, model) pairs that wait for an answer; those that have gone wrong come last."""
        waiting = [(row, model) for row, model in np.argwhere(self.status == PENDING).tolist()]
        return sorted(waiting, key=lambda request: (self.killed[request], self.raised[request]))

    def find(self, x: Array, scales: Array) -> int | None:
        """Return the row of this point, if it has one."""
        tolerance = _SAME_POINT * scales
        same = (np.abs(self.asked - x) <= tolerance).all(axis=1) | (np.abs(self.X - x) <= tolerance).all(axis=1)
        return int(same.argmax()) if same.any() else None

    def contains(self, X: Array, scales: Array, model: int) -> Array:
        """Flag the (m,) points at which ``model`` was asked for."""
        known = self.asked[self.status[:, model] != UNASKED]
        if not len(known):
            return np.zeros(len(X), dtype=bool)
        # Along a generic direction, distinct points have distinct projections.
        direction = np.sqrt(np.arange(2, 2 + X.shape[1]) + np.pi) / scales
        marks, probes = np.sort((known - known[0]) @ direction), (X - known[0]) @ direction
        tolerance = 2 * _SAME_POINT * (direction @ scales)
        return np.searchsorted(marks, probes - tolerance) < np.searchsorted(marks, probes + tolerance)

    def append(self, x: Array) -> int:
        """Add a point, and return its row."""
        blank: dict[str, Any] = {
            "X": x,
            "asked": x,
            "Y": np.nan,
            "outputs": np.nan,
            "status": UNASKED,
            "raised": 0,
            "killed": 0,
        }
        grown = {name: np.insert(getattr(self, name), len(self), value, axis=0) for name, value in blank.items()}
        vars(self).update(grown)  # together, whenever Ctrl-C comes
        return len(self) - 1

    def keep(self, rows: Array) -> None:
        """Forget all other rows."""
        vars(self).update({name: getattr(self, name)[rows] for name in _BY_ROW})

    def records(self, rows: Array | int) -> Array:
        return np.concatenate([self.Y[rows], self.outputs[rows]], axis=-1)

    def request(self, x: Array, scales: Array, model: int | None = None) -> None:
        """Ask for one model, or all, at a point. What was asked before is not asked again."""
        row = self.find(x, scales)
        row = self.append(x) if row is None else row
        status = self.status[row, slice(None) if model is None else slice(model, model + 1)]
        status[status == UNASKED] = PENDING

    def record(self, row: int, model: int, values: Array, status: int = CALLED) -> None:
        """Note the outputs of one model at one point, and the simulator's own if they follow."""
        columns = self.owner == model
        self.Y[row, columns] = values[: columns.sum()]
        self.note_outputs(row, values[columns.sum() :])
        self.status[row, model], self.raised[row, model] = status, 0

    def note_reason(self, row: int, reason: str) -> None:
        self.reasons = tuple({**dict(self.reasons), _key(self.X[row]): reason}.items())

    def failure_reasons(self) -> tuple[str, ...]:
        """Say why each of the `crashed` runs has no output."""
        known = dict(self.reasons)
        return tuple(known.get(_key(x), NO_NUMBER) for x in self.X[self.crashed])

    def note_outputs(self, row: int, outputs: Array) -> None:
        """Fill in the simulator's outputs that were missing."""
        if len(outputs):
            self.outputs[row] = np.where(np.isfinite(self.outputs[row]), self.outputs[row], outputs)

    def merge(self, other: Ledger, scales: Array) -> None:
        """Take in the finished runs of another ledger of the same problem."""
        self.reasons = tuple(dict(other.reasons + self.reasons).items())
        for row in np.flatnonzero(other.finished.any(axis=1)).tolist():
            ours = self.find(other.asked[row], scales)
            if ours is not None and not self.finished[ours].any():
                self.X[ours] = other.X[row]  # the other was told a rounded point
            self.include(
                other.X[row], other.records(row)[: len(self.owner) + self.outputs.shape[1]], other.status[row], scales
            )

    def as_one_model(self) -> Ledger:
        """Return the ledger as if one call gave all columns. A row that lacks some is asked for again."""
        status = np.where(
            self.finished.all(axis=1), self.status.min(axis=1), np.minimum(self.status.max(axis=1), PENDING)
        )
        counts = {name: getattr(self, name).max(axis=1, keepdims=True) for name in ("raised", "killed")}
        return replace(self, status=status[:, None].astype(np.int8), owner=0 * self.owner, **counts)

    def include(self, x: Array, record: Array, status: Array, scales: Array) -> None:
        """Take in a row from elsewhere, unless it is here already. Another output there is a replicate."""
        row, (y, outputs) = self.find(x, scales), np.split(record, [len(self.owner)])
        models = np.flatnonzero(status >= CALLED)
        if row is not None:
            columns = np.isin(self.owner, models) & self.finished[row]
            twins = np.flatnonzero((self.X[row] == self.X).all(axis=1))
            known = columns & np.isfinite(y) & self.usable[row]  # an output replaces a failed run, and outlasts one
            if not any(np.array_equal(self.Y[twin, known], y[known]) for twin in twins):
                row = None
        row = self.append(x) if row is None else row
        for model in models.tolist():
            own = self.owner == model
            if self.status[row, model] < CALLED or (np.isfinite(y[own]).all() and not self.usable[row, own].all()):
                self.record(row, model, y[self.owner == model], status[model])
        self.note_outputs(row, outputs)


def _key(x: Array) -> str:
    return " ".join(map(repr, x.tolist()))
