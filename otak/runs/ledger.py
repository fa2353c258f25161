"""The ledger of a run: every point asked for, and what came back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otak._arguments import Array
from otak.storage.registry import saved_as

# The status of a model at a point. GIVEN outputs came with the user's design, and cost no call.
UNASKED, PENDING, CALLED, GIVEN = range(4)

_SAME_POINT = 1e-11  # of an input's typical deviation


@saved_as("design")
@dataclass(eq=False)
class Ledger:
    """Points in the order they were asked for, so that the order of the answers changes nothing.

    ``X`` (n, d) is where the model ran, and ``asked`` (n, d) where it was asked to, before any
    rounding. ``Y`` (n, c) has one column per output, ``owner`` (c,) gives the model that computes
    each, and ``status`` (n, models) says where each model stands at each point. ``raised`` (n, models)
    counts the exceptions there. Under a formula, ``outputs`` (n, k) are the simulator's own, NaN where unknown;
    a *record* is then a row of ``Y`` followed by one of these. Otherwise k is 0.
    """

    X: Array
    asked: Array
    Y: Array
    status: Array
    raised: Array
    owner: Array
    outputs: Array

    @classmethod
    def empty(cls, dimension: int, owner: Sequence[int], outputs: int = 0) -> Ledger:
        points, status = np.empty((0, dimension)), np.empty((0, max(owner) + 1), dtype=np.int8)
        Y, raised = np.empty((0, len(owner))), status.astype(np.int32)
        return cls(points, points.copy(), Y, status, raised, np.array(owner), np.empty((0, outputs)))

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
        """List the (row, model) pairs that wait for an answer; those that have raised come last."""
        waiting = [(row, model) for row, model in np.argwhere(self.status == PENDING).tolist()]
        return sorted(waiting, key=lambda request: self.raised[request])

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
        self.X, self.asked, self.Y, self.status, self.raised, self.outputs = (
            np.vstack([self.X, x]),
            np.vstack([self.asked, x]),
            np.vstack([self.Y, np.full(len(self.owner), np.nan)]),
            np.vstack([self.status, np.full(self.status.shape[1], UNASKED, dtype=np.int8)]),
            np.vstack([self.raised, np.zeros(self.raised.shape[1], dtype=np.int32)]),
            np.vstack([self.outputs, np.full(self.outputs.shape[1], np.nan)]),
        )
        return len(self) - 1

    def keep(self, rows: Array) -> None:
        """Forget all other rows."""
        self.X, self.asked, self.Y = self.X[rows], self.asked[rows], self.Y[rows]
        self.status, self.raised, self.outputs = self.status[rows], self.raised[rows], self.outputs[rows]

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
        self.status[row, model] = status

    def note_outputs(self, row: int, outputs: Array) -> None:
        """Fill in the simulator's outputs that were missing."""
        if len(outputs):
            self.outputs[row] = np.where(np.isfinite(self.outputs[row]), self.outputs[row], outputs)

    def include(self, x: Array, record: Array, status: Array, scales: Array) -> None:
        """Take in a row from elsewhere, unless it is here already. Another output there is a replicate."""
        row, (y, outputs) = self.find(x, scales), np.split(record, [len(self.owner)])
        models = np.flatnonzero(status >= CALLED)
        if row is not None:
            columns = np.isin(self.owner, models) & self.finished[row]
            twins = np.flatnonzero((self.X[row] == self.X).all(axis=1))
            if not any(np.array_equal(self.Y[twin, columns], y[columns], equal_nan=True) for twin in twins):
                row = None
        row = self.append(x) if row is None else row
        for model in models.tolist():
            if self.status[row, model] < CALLED:
                self.record(row, model, y[self.owner == model], status[model])
        self.note_outputs(row, outputs)
