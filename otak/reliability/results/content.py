"""What a result holds, how that is written into a name, and what is worked out from it on demand."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import openturns as ot

from otak._arguments import Array
from otak._threads import own_threads
from otak.inputs.space import InputSpace
from otak.kriging.validation import KrigingValidation
from otak.reliability.results import sensitivity
from otak.reliability.results.outcome import Outcome
from otak.reliability.sampling.design_points import find_modes
from otak.reliability.surrogates.components import ComponentSurrogate
from otak.reliability.surrogates.formula import FormulaSurrogate
from otak.storage import codec
from otak.storage.study import LONGEST_TEXT

MOST_GRAPHS = 9


@dataclass(eq=False)
class Content:
    """What a result holds beyond its native fields, and what follows from it."""

    outcome: Outcome
    space: InputSpace

    @cached_property
    def surrogate(self) -> ComponentSurrogate | FormulaSurrogate:
        return self.outcome.surrogate(self.space)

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
        return find_modes(self.surrogate.mean, self.failing).design_points


def encoded(outcome: Outcome) -> str:
    """Write all of the outcome that can be pickled, and fits in a name."""
    bare = outcome.without_surrogate()
    for kept in (outcome, bare):
        with suppress(codec.HoldsPythonCode):
            if len(text := codec.encode("result", kept, allow_pickle=True)) <= LONGEST_TEXT:
                return text
    return codec.encode("result", replace(bare, outputs=None, failing=outcome.failing[:100]))


def validations(content: Content) -> list[KrigingValidation]:
    """Return the leave-one-out view of each component; of a large system, only that of its margin."""
    surrogate, system = content.surrogate, content.outcome.system
    names = [system.output_names[component.output] for component in system.components]
    if isinstance(surrogate, ComponentSurrogate):
        pairs = [
            [fit.warp.inverse(y) for y in (fit.process.y, fit.process.leave_one_out()[0])] for fit in surrogate.fits
        ]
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
