"""Everything that a reliability run leaves behind, as a plain value that can be saved."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import openturns as ot

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging import export
from otak.kriging.selection import STANDARD, Fit
from otak.reliability import reasons
from otak.reliability.events.system import System
from otak.reliability.results.bounds import Bounds
from otak.storage.registry import saved_as


@saved_as("outcome")
@dataclass(frozen=True, eq=False)
class Outcome:
    """``X`` (n, d) and ``Y`` (n, c) are the runs, with (n,) flags for the ``initial`` and the ``crashed``.

    ``history`` (k, 4) holds calls, probability and 95 % bounds, and ``failing`` (m, d) equally likely
    failing points in standard normal space. ``fits`` is empty if no surrogate could be fitted or saved.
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
    fits: tuple[Fit, ...]
    inflation: tuple[float, ...]
    descriptions: tuple[str, ...]

    @property
    def converged(self) -> bool:
        return self.reason in reasons.CONVERGED

    def metamodels(self, space: InputSpace) -> list[ot.Function]:
        """Return each component's surrogate as a function from physical inputs to its physical output."""
        functions = []
        for fit, component in zip(self.fits, self.system.components, strict=True):
            function = export.metamodel(fit.process)
            if fit.coordinates == STANDARD:
                function = ot.ComposedFunction(function, space.standardization)
            if fit.warp.name != "none":
                function = ot.ComposedFunction(fit.warp.inverse_to_openturns(), function)
            output = [self.system.output_names[component.output]]
            functions.append(export.finish(function, np.array(space.scales), self.input_names, output))
        return functions
