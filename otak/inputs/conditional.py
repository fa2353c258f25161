"""The inputs, given the value of one of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import openturns as ot

from otak._arguments import Array, as_sample, class_name
from otak.inputs import weighted
from otak.inputs.dependence import Dependence, linear, normal_given
from otak.inputs.marginals import REACH, Marginal
from otak.inputs.space import InputSpace, Points
from otak.inputs.structure import taken_apart


@dataclass(eq=False)
class _Conditional(InputSpace):
    """Locates points in the coordinates of ``whole``. The given input's own entry of ``u`` does nothing."""

    whole: InputSpace = field(default_factory=lambda: InputSpace(ot.Normal()))
    value: float = 0.0

    @property
    def parts(self) -> tuple[list[Marginal], Dependence]:  # type: ignore[override]
        return self.whole.parts

    @property
    def _index(self) -> int:
        assert self.whole.given is not None
        return self.whole.given[0]

    @cached_property
    def _rest(self) -> tuple[list[Marginal], Dependence]:
        law, k = self.distribution, self._index
        others = [column for column in range(self.dimension) if column != k]
        if "independent" not in self.whole.cache:
            self.whole.cache["independent"] = taken_apart(law.getMarginal(others)) if _is_independent(law, k) else None
        if self.whole.cache["independent"]:
            return self.whole.cache["independent"]
        if law.getMarginal(k).computePDF([self.value]) == 0:
            raise ValueError(f"The other inputs depend on {self.names[k]}, which cannot take the value {self.value}.")
        marginals = self.whole.ungiven_parts[0]
        is_normal = class_name(law) in ("JointDistribution", "Normal") and class_name(law.getCopula()) == "NormalCopula"
        if is_normal and marginals[k].is_continuous:
            score = float(marginals[k].scores(np.array(self.value)))
            dependence = linear(*normal_given(np.array(law.getCopula().getShapeMatrix()), k, score))
        else:
            dependence = weighted.of_conditional(law, marginals, k, self.value)
        return [marginals[column] for column in others], dependence

    @property
    def is_weighted(self) -> bool:
        return self._rest[1].ratio is not None

    def locate(self, u: Array) -> Points:
        marginals, dependence = self._rest
        scores = np.clip(dependence.apply(np.delete(np.clip(u, -REACH, REACH), self._index, axis=1)), -REACH, REACH)
        rest = np.column_stack([marginal(column) for marginal, column in zip(marginals, scores.T, strict=True)])
        return self.at(np.insert(rest, self._index, self.value, axis=1))

    def ratios(self, u: Array) -> Array:
        ratio = self._rest[1].ratio
        return np.ones(len(u)) if ratio is None else ratio(np.delete(u, self._index, axis=1))

    def independent(self, X: Array) -> Array:
        marginals, dependence = self._rest
        scores = [
            marginal.scores(column)
            for marginal, column in zip(marginals, np.delete(X, self._index, axis=1).T, strict=True)
        ]
        return np.insert(np.clip(dependence.undo(np.column_stack(scores)), -REACH, REACH), self._index, 0.0, axis=1)


def conditioned(space: InputSpace, value: float) -> InputSpace:
    """Return the space in which the input that ``space`` has as given equals ``value``."""
    if value not in space.cache:
        space.cache[value] = _Conditional(space.distribution, space.names, whole=space, value=value)
    return space.cache[value]


def _is_independent(law: ot.Distribution, k: int) -> bool:
    """Tell whether the density factorises, at a few points."""
    if class_name(law) in ("JointDistribution", "Normal") and law.hasIndependentCopula():
        return True
    others, space = [column for column in range(law.getDimension()) if column != k], InputSpace(law)
    X = space.locate(space.pulled_inside(np.random.default_rng(0).standard_normal((12, space.dimension)))).physical
    whole, own, rest = (
        np.ravel(one.computeLogPDF(as_sample(X[:, columns])))
        for one, columns in ((law, slice(None)), (law.getMarginal(k), [k]), (law.getMarginal(others), others))
    )
    return bool(np.abs(whole - own - rest).max() < 1e-6)
