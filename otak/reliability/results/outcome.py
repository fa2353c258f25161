"""Everything that a reliability analysis leaves behind, as a plain value that can be saved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from otak._arguments import Array
from otak.reliability import reasons
from otak.reliability.events.system import System
from otak.reliability.results.bounds import Bounds
from otak.runs.failures import NO_NUMBER
from otak.runs.formula import Formula
from otak.storage.cache import Cache
from otak.storage.registry import saved_as


@saved_as("outcome")
@dataclass(frozen=True, eq=False)
class Outcome:
    """``X`` (n, d) and ``Y`` (n, c) are the runs, with (n,) flags for the ``initial`` and the ``crashed``.

    ``history`` (k, 4) holds calls, probability and 95 % bounds, and ``failing`` (m, d) equally likely
    failing points in standard normal space. Under a formula, ``outputs`` (n, k) are the simulator's own, and the
    ``formula`` is kept if they were learnt.

    ``descriptions`` is empty if no surrogate could be fitted. Its metamodel is in the result's event, and its
    ``fits`` are a cache of `FinalFits`. ``checks`` has what the last ``verify`` found for each event: the estimate,
    its standard deviation, the runs, and whether it contradicts. Format 7 added ``reasons`` to ``checks``.
    """

    method: str
    reason: str
    system: System
    input_names: tuple[str, ...]
    X: Array
    Y: Array
    initial: Array
    crashed: Array
    calls: int
    component_calls: tuple[int, ...]
    bounds: Bounds
    sample_size: int
    duration: float
    history: Array
    failing: Array
    descriptions: tuple[str, ...] = ()
    outputs: Array | None = None
    simulator_names: tuple[str, ...] = ()
    formula: Formula | None = None
    diagnosis: tuple[str, ...] = ()
    details: Any = None  # of a quantile or a curve
    reasons: tuple[str, ...] = ()
    initial_calls: int | None = None
    model_duration: float = 0.0
    provenance: tuple[tuple[str, str], ...] = ()
    checks: tuple[tuple[float, float, int, bool], ...] = ()
    as_in_format_1: bool = False  # which map ``failing`` is for
    fits: Cache = Cache()  # noqa: RUF009 (immutable)

    @property
    def converged(self) -> bool:
        return self.reason in reasons.CONVERGED

    @property
    def failure_reasons(self) -> tuple[str, ...]:
        return self.reasons or (NO_NUMBER,) * int(self.crashed.sum())

    @property
    def has_surrogate(self) -> bool:
        return bool(self.descriptions)
