"""Calling a learning function through its public method, and checking what it returns."""

from __future__ import annotations

from typing import Any

from otak._arguments import Array, as_table
from otak.inputs.space import InputSpace
from otak.learning.functions import LearningFunction


def consult(
    function: LearningFunction,
    space: InputSpace,
    count: int,
    surrogate: Any,
    population: Array,
    y: Array,
    X: Array,
) -> tuple[Array, bool]:
    """Return at most ``count`` physical points, and whether the function says stop."""
    name = f"{type(function).__name__}.evaluate_function"
    answer = function.evaluate_function(space.distribution, count, surrogate, population, qoi=y, samples=X)
    if not isinstance(answer, tuple | list) or len(answer) != 3:
        raise TypeError(f"{name} must return (new points, their scores, stop); got {answer!r}.")
    points = as_table(answer[0], f"What {name} picked", space.dimension, names=space.names)[:count]
    if space.outside_support(points).any():
        raise ValueError(f"{name} picked a point outside the support of the inputs: {points.tolist()}.")
    return points, bool(answer[2])
