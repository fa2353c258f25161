"""The state of a run, and how it is saved and taken up again."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from otak import _codec, _study
from otak._arguments import Array
from otak.learning import checkpoint
from otak.learning.design import Design
from otak.learning.evaluation import Evaluator
from otak.learning.models import Model
from otak.learning.settings import LoopSettings
from otak.learning.space import InputSpace


class RunState(LoopSettings, ABC):
    """A run is its design, its seed and ``_progress``, a plain value that each step replaces whole."""

    def __init__(self, space: InputSpace, models: Sequence[Model], owner: Sequence[int]) -> None:
        super().__init__(space.dimension)
        self._space = space
        self._design = Design.empty(space.dimension, owner)
        self._evaluator = Evaluator(models, space.names)
        self._seed: int | None = None
        self._progress: Any = None
        self._checkpoint: Path | None = None
        self._initial_rows: list[int] = []
        self._duration = 0.0

    @abstractmethod
    def _problem(self) -> dict[str, Any]:
        """Name what, beside distribution and model, a saved run must share with this one."""

    def setCheckpoint(self, path: str | os.PathLike[str] | None) -> None:
        """Keep the run in an ``ot.Study`` file, rewritten after every evaluation.

        An existing file is resumed at once, under the settings of this object. One that comes from
        another problem, is truncated or has a newer format raises ``ValueError`` and is left untouched.
        """
        target = None if path is None else Path(path).expanduser().resolve()
        if target is not None and (target.is_dir() or not os.access(target.parent, os.W_OK)):
            raise ValueError(f"The checkpoint {target} cannot be written: name a file in an existing folder.")
        if target is not None and target.exists():
            try:
                self._restore(checkpoint.read(target))
            except ValueError as error:
                raise ValueError(
                    f"The checkpoint {target} cannot be resumed, and is left untouched. {error}"
                ) from error
        self._checkpoint = target
        if self._design.calls:
            self._write_checkpoint()

    def getCheckpoint(self) -> str | None:
        """Return the path of the checkpoint, if there is one."""
        return None if self._checkpoint is None else str(self._checkpoint)

    def save(self, study: ot.Study, label: str) -> None:
        """Add the state of the run to ``study``; ``study.save()`` then writes it."""
        self._evaluator.collect(self._design, self._write_checkpoint)
        _study.put(study, label, self._encode())

    def load(self, study: ot.Study, label: str) -> None:
        """Go on with the run saved under ``label`` in a loaded ``study``.

        Its settings come back too, unless this object has its own. A FORM solver and Python code of
        yours (callbacks, executor, surrogate, learning function) are not saved: give them again.
        """
        self._settings = {**self._restore(_study.get(study, label)), **self._settings}
        self._write_checkpoint()

    def _identity(self) -> dict[str, Any]:
        models = tuple(model.signature() for model in self._evaluator.models)
        return {"input distribution": self._space.fingerprint(), **self._problem(), "model": models}

    def _encode(self) -> str:
        state = {
            "problem": self._identity(),
            "design": self._design,
            "seed": self._seed,
            "duration": self._duration,
            "progress": self._progress,
            "settings": self._plain_settings(),
        }
        try:
            return _codec.encode("run", state)
        except _codec.HoldsPythonCode:
            return _codec.encode("run", {**state, "progress": self._progress.without_surrogates()})

    def _write_checkpoint(self) -> None:
        if self._checkpoint is not None:
            checkpoint.write(self._checkpoint, self._encode())

    def _restore(self, text: str) -> dict[str, Any]:
        """Take over a saved run, keeping any evaluation made here, and return its settings."""
        state = _codec.decode("run", text)
        for name, ours in self._identity().items():
            if not _matches(name, ours, state["problem"].get(name), self._space.scales):
                raise ValueError(
                    f"It comes from another problem: the {name} differs. To reuse its evaluations, open it "
                    "with its own problem and pass them to setInitialDesign."
                )
        own, design = self._design, state["design"]
        for row in np.flatnonzero(own.finished.any(axis=1)):
            design.include(own.X[row], own.Y[row], own.status[row], self._space.scales)
        for x in own.X[self._initial_rows][~own.finished[self._initial_rows].any(axis=1)]:
            design.request(x, self._space.scales)
        self._initial_rows = [
            row for x in own.X[self._initial_rows] if (row := design.find(x, self._space.scales)) is not None
        ]
        self._design, self._seed, self._duration = design, state["seed"], state["duration"]
        self._progress, self._stop_reason = state["progress"], None
        self._evaluator = Evaluator(self._evaluator.models, self._space.names)
        return self._revived(state["settings"])


def _matches(name: str, ours: Any, theirs: Any, scales: Array) -> bool:
    if isinstance(ours, np.ndarray):
        return np.shape(theirs) == ours.shape and bool((np.abs(ours - theirs) <= 1e-7 * scales).all())
    # A run may move between an external simulator and the same model in Python.
    return ours == theirs or (name == "model" and not (ours and theirs))
