"""An analysis as a plain value, and what a target must do with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.learning.settings import Settings
from otak.runs.formula import Formula
from otak.runs.ledger import Ledger

# A physical point, and the model to run there; None stands for all of them.
Pick = tuple[Array, int | None]


@dataclass(eq=False)
class Analysis:
    """``progress`` is the target's own state, which each iteration replaces whole; None until it has begun.

    ``initial_rows`` are the ledger's rows that the user gave, and ``result`` is what the target last concluded.
    """

    space: InputSpace
    ledger: Ledger
    settings: Settings
    seed: int | None = None
    progress: Any = None
    duration: float = 0.0
    initial_rows: Sequence[int] = ()
    stop_reason: str | None = None
    result: Any = None

    def rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed or 0, *stream])


@dataclass(frozen=True, eq=False)
class Decision:
    """The outcome of an iteration: points to evaluate, or why to stop. ``findings`` go to `Target.conclude`."""

    progress: Any
    picks: Sequence[Pick] = ()
    stop: str | None = None
    findings: Any = None
    is_cut_short: bool = False


class Target(Protocol):
    """What is being learnt. It keeps no state, and reads the analysis alone, so a resumed one takes the same path."""

    @property
    def output_names(self) -> Sequence[str]:
        """The names of the ledger's columns."""

    @property
    def formula(self) -> Formula | None:
        """What turns the simulator's outputs into those that are learnt about, if anything does."""

    def identity(self) -> dict[str, Any]:
        """Name what, beside distribution and model, a saved analysis must share with this one."""

    def budget(self, analysis: Analysis) -> int:
        """Return the cap on model calls."""

    def initial_points(self, analysis: Analysis, rng: np.random.Generator) -> Array:
        """Return the physical points that complete the initial design."""

    def start(self, analysis: Analysis) -> Any:
        """Return the progress of an analysis whose initial design has just been asked for."""

    def resumed(self, owned: dict[str, Any]) -> Any:
        """Return the progress to go on from, given only what its ``owned()`` returned."""

    def status(self, analysis: Analysis) -> str:
        """Say in a few words how the analysis stands."""

    def iterate(self, analysis: Analysis) -> Decision:
        """Learn from the ledger, and decide."""

    def conclude(self, analysis: Analysis, reason: str, findings: Any) -> Any:
        """Return the result, and warn of what the user must know."""
