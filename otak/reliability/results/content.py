"""What a result holds, and what is worked out from it on demand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openturns as ot

from otak._arguments import Array
from otak._threads import own_threads
from otak.inputs.space import InputSpace
from otak.kriging.validation import KrigingValidation
from otak.reliability.results import sensitivity
from otak.reliability.results.base import MOST_GRAPHS
from otak.reliability.results.final_fits import FinalFits
from otak.reliability.results.outcome import Outcome
from otak.reliability.sampling.design_points import find_modes
from otak.reliability.surrogates.components import ComponentSurrogate
from otak.reliability.surrogates.formula import FormulaSurrogate


@dataclass(eq=False)
class Content:
    """What a result holds beyond its native fields, and what follows from it."""

    outcome: Outcome
    space: InputSpace
    metamodels: Sequence[ot.Function]  # of the components

    @cached_property
    def fits(self) -> FinalFits:
        return FinalFits.of(self.outcome, self.space)

    @cached_property
    def surrogate(self) -> ComponentSurrogate | FormulaSurrogate:
        return self.fits.surrogate(self.outcome, self.space)

    @property
    def failing(self) -> Array:
        if not len(self.outcome.failing):
            raise RuntimeError(f"No failing point is known: {self.outcome.reason}.")
        return self.outcome.failing

    @cached_property
    def sensitivity(self) -> Sequence[ot.PointWithDescription]:
        if getattr(self.outcome.details, "given", None) is not None:
            raise RuntimeError("A fragility curve has no sensitivities: run AK_SSAlgorithm with the input fixed.")
        with own_threads():
            surrogate = self.surrogate if self.outcome.has_surrogate else None
            return sensitivity.by_parameters(self.space, surrogate, self.outcome.bounds, self.failing)

    @cached_property
    def design_points(self) -> Array:
        """Those of the limit state that the estimate was made on, which a fit that is made again only comes near."""
        surrogate = self.surrogate
        # The metamodel of a code or a verdict is flat, so no search could follow its slope.
        is_flat = isinstance(surrogate, ComponentSurrogate) and any(
            m.model.has_constant_parts for m in surrogate.models
        )
        margin = self._saved_margin if self.outcome.fits.value is None and not is_flat else surrogate.mean
        return find_modes(margin, self.failing).design_points

    def _saved_margin(self, u: Array) -> Array:
        system, X = self.outcome.system, self.space.locate(u).physical
        margins = [one.margin(np.ravel(g(X))) for one, g in zip(system.components, self.metamodels, strict=True)]
        return system.combine(np.column_stack(margins))


def validations(content: Content) -> list[KrigingValidation]:
    """Return the leave-one-out view of each component; of a large system, only that of its margin."""
    surrogate, system = content.surrogate, content.outcome.system
    names = [system.output_names[component.output] for component in system.components]
    if isinstance(surrogate, ComponentSurrogate):
        pairs = [list(one.choice.best.leave_one_out()) for one in surrogate.models]
    elif len(names) > MOST_GRAPHS:
        pairs, names = [[surrogate.observed, surrogate.left_out]], ["scaled margin"]
    else:
        model, formula = surrogate.model, surrogate.margin.formula
        tables = [formula.predicted(model.outputs(latent), model.X) for latent in (model.observed, model.left_out[0])]
        pairs = [[table[:, component.output] for table in tables] for component in system.components]
    return [
        KrigingValidation(y[:, None], found[:, None], [name]) for (y, found), name in zip(pairs, names, strict=True)
    ]


def placeholders(outcome: Outcome) -> list[ot.Function]:
    """Functions that cannot be evaluated, so that the user's own model never ends up in a study."""
    names = [f"x{k}" for k in range(len(outcome.input_names))]
    return [ot.SymbolicFunction(names, ["0/0"]) for _ in outcome.system.components]
