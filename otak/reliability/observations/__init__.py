"""Reading a simulator's outputs as observations: for each run a value, an interval, or nothing.

Every output starts as a value. Each reader then looks for one thing that simulators do, and says what those runs really
tell. A new kind of observation is a file here, and an entry in `READERS`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging.observations import PHYSICAL, Observations
from otak.learning.surrogates import can_learn
from otak.reliability.events.system import Component
from otak.reliability.observations import flags, gaps, plateaus, rounding, ties
from otak.runs.ledger import Ledger

Reader = Callable[[Observations, Component, InputSpace], Observations]

READERS: list[Reader] = [
    flags.read,
    rounding.read,
    plateaus.read,
    flags.read_outlier,
    plateaus.read_stall,
    ties.read,
    gaps.read,
]


def read(space: InputSpace, component: Component, ledger: Ledger, surrogate: Any = None) -> Observations:
    """Return what the component's successful runs tell the ``surrogate``."""
    data = as_values(space, component, ledger)
    for reader in READERS:
        found = reader(data, component, space)
        # Runs are only held out if enough remain to fit a model on.
        if found.held_out is data.held_out or can_learn(surrogate, found.inputs[PHYSICAL][~found.held_out]):
            data = found
    return _shifted_to(flags.clipped(data), component.threshold)


def as_values(space: InputSpace, component: Component, ledger: Ledger) -> Observations:
    """Return the component's successful runs at face value."""
    rows = ledger.usable[:, component.output]
    inputs, y = space.at(ledger.X[rows]).on_offer(), ledger.Y[rows, component.output]
    return Observations.of_values(inputs, y, component.threshold, component.others)


def response_threshold(space: InputSpace, component: Component, ledger: Ledger) -> float:
    """Return the level of the continuous response at which the component changes state.

    It differs from the threshold where outputs have atoms: a model that serves several thresholds is compared with it.
    """
    data = as_values(space, component, ledger)
    if grid := rounding.grid_of(data.y, component.threshold):
        return grid.edge(component)
    return ties.clear_of_ties(data.y, component, space.is_discrete)


def nearest_atoms(space: InputSpace, component: Component, ledger: Ledger, responses: Array) -> tuple[Array, Array]:
    """Return the outputs that these responses near the threshold are printed as, and flag those that are atoms."""
    y = as_values(space, component, ledger).y
    if grid := rounding.grid_of(y, component.threshold):
        return grid.printed(responses), np.ones(len(responses), dtype=bool)
    return ties.snapped(responses, y, component.threshold, space.is_discrete)


def _shifted_to(data: Observations, threshold: float) -> Observations:
    """Move the responses so that the state changes at ``threshold``, which the user's event holds the metamodel to."""
    if data.threshold is None or data.threshold == threshold:
        return data
    shift = threshold - data.threshold
    y = np.where(data.held_out, data.y, data.y + shift)
    return replace(data, y=y, low=data.low + shift, high=data.high + shift, threshold=threshold)
