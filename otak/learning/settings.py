"""What the user set, as one value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import openturns as ot

from otak.kriging.model import Kriging, arguments_of, recipe_of
from otak.learning.functions import LearningFunction
from otak.storage import codec

DEFAULT_BUDGET = 500


@dataclass(frozen=True, eq=False)
class Settings:
    """None stands for what the user left alone, so that a default stays a default. The names are file format."""

    # Of every algorithm.
    max_calls: int | None = None
    max_time: float | None = None
    initial_size: int | None = None
    batch_size: int | None = None
    learning_function: LearningFunction | None = None
    surrogate: Any = None
    executor: Any = None
    progress_callback: Callable[[float], Any] | None = None
    stop_callback: Callable[[], Any] | None = None
    evaluation_time: float | None = None
    asynchronous: bool | None = None
    progress_bar: bool | None = None
    # Of the reliability algorithms.
    verbose: bool | None = None
    sim_budget: int | None = None
    infinite_outputs: bool | None = None
    tolerance: float | None = None
    variation: float | None = None
    least_u: float | None = None
    sample_size: int | None = None
    level_size: int | None = None
    level_probability: float | None = None
    proposal_width: float | None = None
    form_solver: ot.OptimizationAlgorithm | None = None
    smallest_probability: float | None = None
    failure_costs: tuple[float, ...] | None = None
    # Of AdaptiveKriging.
    nsamples: int | None = None
    candidates: int | None = None
    target_accuracy: float | None = None

    @property
    def batch(self) -> int:
        return self.batch_size or 1

    def given(self) -> dict[str, Any]:
        """Return the settings that are set, by name."""
        return {field.name: value for field in fields(self) if (value := getattr(self, field.name)) is not None}

    def plain(self) -> dict[str, Any]:
        """Return those that can be saved without a pickle."""
        recipe = recipe_of(self.surrogate)
        given = replace(self, surrogate=recipe and arguments_of(recipe)).given()
        return {name: value for name, value in given.items() if codec.is_plain(value)}

    def over(self, plain: dict[str, Any]) -> Settings:
        """Fill in what is not set from what `plain` returned."""
        if "surrogate" in plain:
            plain = {**plain, "surrogate": Kriging(**plain["surrogate"])}
        return Settings(**{**plain, **self.given()})
