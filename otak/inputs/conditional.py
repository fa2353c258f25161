"""The inputs, given the value of one of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri

from otak._arguments import Array, as_sample, class_name
from otak.inputs import weighted
from otak.inputs.dependence import Dependence, normal_given
from otak.inputs.marginals import REACH, Marginal, scores_of, values_of
from otak.inputs.space import InputSpace, Points
from otak.inputs.structure import taken_apart

_FARTHEST_GIVEN = 6  # in normal score; the inputs that follow it must stay within reach


@dataclass(eq=False)
class _Conditional(InputSpace):
    """Locates points in the coordinates of ``whole``.

    The given input's own entry of ``u`` only places its score within the step of a discrete value.
    """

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
        """The other inputs' marginals, and the map from all of ``u`` to their scores."""
        law, k, cache = self.distribution, self._index, self.whole.cache
        if "independent" not in cache:
            cache["independent"] = _without(law, k) if _is_independent(law, k) else None
        if cache["independent"]:
            return cache["independent"]
        marginals, problem = self.whole.ungiven_parts[0], f"The other inputs depend on {self.names[k]}"
        if law.getMarginal(k).computePDF([self.value]) == 0:
            raise ValueError(f"{problem}, which cannot take the value {self.value}.")
        if abs(np.clip(0, *(span := marginals[k].span(self.value)))) > _FARTHEST_GIVEN:
            raise ValueError(
                f"{problem}, and {self.value} is over {_FARTHEST_GIVEN} standard deviations out in its tail."
            )

        def own(u: Array) -> Array:
            low, high = ndtr(span)
            return np.clip(ndtri(low + (high - low) * ndtr(u[:, k])), *span)

        if (class_name(law) == "Normal" or weighted.has_copula(law)) and class_name(law.getCopula()) == "NormalCopula":
            dependence = normal_given(np.array(law.getCopula().getShapeMatrix()), k, own)
        else:
            dependence = weighted.of_conditional(law, marginals, k, self.value, own)
        return [*marginals[:k], *marginals[k + 1 :]], dependence

    @property
    def free(self) -> Array:
        return np.asarray(self.continuous & (np.arange(self.dimension) != self._index))

    @property
    def is_weighted(self) -> bool:
        return self._rest[1].ratio is not None

    def locate(self, u: Array) -> Points:
        marginals, dependence = self._rest
        scores = np.clip(dependence.apply(np.clip(u, -REACH, REACH)), -REACH, REACH)
        return self.at(np.insert(values_of(marginals, scores), self._index, self.value, axis=1))

    def ratios(self, u: Array) -> Array:
        ratio = self._rest[1].ratio
        return np.ones(len(u)) if ratio is None else ratio(u)

    def independent(self, X: Array) -> Array:
        (marginals, dependence), others = self._rest, np.delete(X, self._index, axis=1)
        return np.clip(dependence.undo(scores_of(marginals, others)), -REACH, REACH)


def conditioned(space: InputSpace, value: float) -> InputSpace:
    """Return the space in which the input that ``space`` has as given equals ``value``."""
    if value not in space.cache:
        space.cache[value] = _Conditional(space.distribution, space.names, whole=space, value=value)
    return space.cache[value]


def _without(law: ot.Distribution, k: int) -> tuple[list[Marginal], Dependence]:
    marginals, rest = taken_apart(law.getMarginal([column for column in range(law.getDimension()) if column != k]))
    ratio = rest.ratio
    return marginals, Dependence(
        lambda u: rest.apply(np.delete(u, k, axis=1)),
        lambda z: np.insert(rest.undo(z), k, 0.0, axis=1),
        None if ratio is None else lambda u: ratio(np.delete(u, k, axis=1)),
    )


def _is_independent(law: ot.Distribution, k: int) -> bool:
    """Tell whether the density factorises, at a few points."""
    if class_name(law) in ("JointDistribution", "Normal") and law.hasIndependentCopula():
        return True
    law = law.getCopula() if weighted.has_copula(law) else law
    others, space = [column for column in range(law.getDimension()) if column != k], InputSpace(law)
    u = np.random.default_rng(0).standard_normal((12, space.dimension))
    X = ndtr(u) if law.isCopula() else space.locate(space.pulled_inside(u)).physical
    whole, own, rest = (
        np.ravel(one.computeLogPDF(as_sample(X[:, columns])))
        for one, columns in ((law, slice(None)), (law.getMarginal(k), [k]), (law.getMarginal(others), others))
    )
    return bool(np.abs(whole - own - rest).max() < 1e-6)
