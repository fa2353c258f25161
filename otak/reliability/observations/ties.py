"""Outputs that equal the threshold, where that has a probability of its own.

A surrogate that passes through such a value would give it a random sign, so it is put on the side that the event's
operator gives it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging.observations import NEGLIGIBLE, Observations
from otak.reliability.events.system import Component
from otak.reliability.observations.flags import are_flags


def read(data: Observations, component: Component, space: InputSpace) -> Observations:
    """Move ties off the threshold, by half the distance of the nearest other output."""
    tied = (data.y == component.threshold) & (data.widths == 0) & ~data.held_out
    if component.others or tied.sum() < (1 if space.is_discrete else 2):
        return data
    distances = np.abs(data.y[data.y != component.threshold] - component.threshold)
    distance = distances[~are_flags(distances, 0.0)].min(initial=np.inf) / 2
    side = 1 if component.is_above(component.threshold) else -1
    moved = component.threshold + side * (distance if distance < np.inf else abs(component.threshold) or 1.0)
    return replace(data, y=np.where(tied, moved, data.y)).with_intervals(tied, moved, moved)


def clear_of_ties(y: Array, component: Component, is_discrete: bool) -> float:
    """Return the threshold, moved just off an atom of the output if it is on one, or may be."""
    threshold = component.threshold
    (value,), (is_atom,) = snapped(np.array([threshold]), y, threshold, is_discrete)
    if not is_atom:
        return threshold
    room = _room(_distinct(y, threshold)[0], value)
    return float(value - room if component.is_above(value) else value + room)


def snapped(responses: Array, y: Array, threshold: float, is_discrete: bool) -> tuple[Array, Array]:
    """Replace responses that are all but an atom among the outputs ``y`` by it, and flag those that are atoms.

    An atom is an output that several runs gave. Where all inputs are discrete, every output is one.
    """
    values, counts = _distinct(y, threshold)
    responses, are_atoms = responses.copy(), np.full(len(responses), is_discrete and len(values) > 1)
    for value in values[(counts > 1) | is_discrete] if len(values) > 1 else ():
        near = np.abs(responses - value) < _room(values, value)
        responses[near], are_atoms[near] = value, True
    return responses, are_atoms


def _distinct(y: Array, threshold: float) -> tuple[Array, Array]:
    values, counts = np.unique(y[~are_flags(y, threshold)], return_counts=True)
    return values, counts


def _room(values: Array, value: float) -> float:
    """Return a distance from ``value`` that a surrogate can resolve, and that holds no other output."""
    return float(min(2 * NEGLIGIBLE * values.std(), np.abs(values[values != value] - value).min() / 4))
