"""Everything that a reliability run leaves behind, as a plain value that can be saved."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging import export
from otak.kriging.fit import STANDARD, Fit
from otak.reliability import reasons
from otak.reliability.events.system import System
from otak.reliability.results.bounds import Bounds
from otak.reliability.surrogates.calibration import TrackRecord
from otak.reliability.surrogates.components import ComponentSurrogate
from otak.reliability.surrogates.formula import ExactMargin, FormulaSurrogate
from otak.reliability.surrogates.output_model import OutputModel
from otak.storage.registry import saved_as


@saved_as("outcome")
@dataclass(frozen=True, eq=False)
class Outcome:
    """``X`` (n, d) and ``Y`` (n, c) are the runs, with (n,) flags for the ``initial`` and the ``crashed``.

    ``history`` (k, 4) holds calls, probability and 95 % bounds, and ``failing`` (m, d) equally likely
    failing points in standard normal space. Under a formula, ``outputs`` (n, k) are the simulator's own.

    The surrogate is ``fits``, one per component, or else the exact ``margin`` on the ``output_model``. Both
    are missing if none could be fitted or saved.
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
    outputs: Array | None = None
    simulator_names: tuple[str, ...] = ()
    output_model: OutputModel | None = None
    margin: ExactMargin | None = None
    diagnosis: tuple[str, ...] = ()
    details: Any = None  # of a quantile or a curve
    as_in_format_1: bool = False  # which map ``failing`` is for

    @property
    def converged(self) -> bool:
        return self.reason in reasons.CONVERGED

    @property
    def has_surrogate(self) -> bool:
        return bool(self.fits or self.output_model)

    def without_surrogate(self) -> Outcome:
        return replace(self, fits=(), output_model=None, margin=None)

    def surrogate(self, space: InputSpace) -> ComponentSurrogate | FormulaSurrogate:
        if self.fits:
            return ComponentSurrogate(space, self.system, self.fits, self.inflation, [0] * self.Y.shape[1])
        if self.output_model is None or self.margin is None:
            raise RuntimeError("This result holds no surrogate: too few runs succeeded, or it could not be saved.")
        return FormulaSurrogate(space, self.margin, self.output_model, TrackRecord(self.inflation[0] ** 2))

    def metamodels(self, space: InputSpace) -> list[ot.Function]:
        """Return each component's surrogate as a function from physical inputs to its physical output."""
        surrogate, components = self.surrogate(space), self.system.components
        if isinstance(surrogate, FormulaSurrogate):
            simulator = surrogate.model.metamodel(space)
            functions = [surrogate.margin.formula.applied_to(simulator, one.output) for one in components]
        else:
            functions = [_metamodel(fit, space) for fit in self.fits]
        return [
            export.finish(function, np.array(space.scales), self.input_names, [self.system.output_names[one.output]])
            for function, one in zip(functions, components, strict=True)
        ]


def _metamodel(fit: Fit, space: InputSpace) -> ot.Function:
    function = export.metamodel(fit.posterior)
    if fit.axes is not None:
        function = ot.ComposedFunction(function, export.linear(fit.axes, np.zeros(len(fit.axes))))
    if fit.switch is not None:
        own = space.standardization if fit.coordinates == STANDARD else ot.IdentityFunction(space.dimension)
        branch = ot.ComposedFunction(ot.SymbolicFunction(["side"], ["side > 0"]), _metamodel(fit.switch, space))
        function = ot.ComposedFunction(function, ot.AggregatedFunction([own, branch]))
    elif fit.coordinates == STANDARD:
        function = ot.ComposedFunction(function, space.standardization)
    if fit.warp.name != "none":
        function = ot.ComposedFunction(fit.warp.inverse_to_openturns(), function)
    for name, cap in zip(("max", "min"), fit.caps, strict=True):
        if np.isfinite(cap):
            function = ot.ComposedFunction(ot.SymbolicFunction(["y"], [f"{name}(y, {cap!r})"]), function)
    for regime in reversed(fit.regimes):
        switch = ot.SymbolicFunction(["y", "inside"], [f"inside > 0 ? ({regime.value!r}) : y"])
        function = ot.ComposedFunction(switch, ot.AggregatedFunction([function, _metamodel(regime.classifier, space)]))
    return function
