"""The distributions of the simulator's inputs: one for each design, and one that spans them all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtr

from otak._arguments import Array, as_distribution
from otak.design.problem import DesignProblem
from otak.inputs.dependence import Dependence
from otak.inputs.marginals import REACH, Marginal
from otak.inputs.space import InputSpace, Points

_SCORES = np.linspace(-6, 6, 13)  # at which the marginals of a design are tabulated
_LEVELS = ot.Point(ndtr(_SCORES))
NEARBY = 0.1  # of the range of a variable: runs of such designs count as runs of this one


@dataclass(eq=False)
class Laws:
    """``law(design)`` gives the distribution of the inputs that are called ``names``."""

    problem: DesignProblem
    law: Callable[[ot.Point], Any]
    names: Sequence[str]

    def __post_init__(self) -> None:
        if not callable(self.law):
            raise TypeError(f"The law must be a function from a design to a distribution; got {self.law!r}.")
        self._table = lru_cache(4096)(self._tabulated)
        self._space = lru_cache(8)(lambda design: DesignSpace.of(self, np.array(design)))

    def at(self, design: Array) -> ot.Distribution:
        physical = self.problem.physical(design).tolist()
        try:
            given = self.law(ot.Point(physical))
        except Exception as error:
            raise ValueError(f"The law fails at the design {physical}: mend it, or the bounds. {error}") from error
        if (law := as_distribution(given)).getDimension() != len(self.names):
            raise ValueError(
                f"The law has dimension {law.getDimension()} at the design {physical}, but the events have "
                f"{len(self.names)} inputs: return one marginal for each, with ot.Dirac for one that is not random."
            )
        return law

    def space(self, design: Array) -> DesignSpace:
        return self._space(tuple(design))

    @cached_property
    def _survey(self) -> Array:
        """The (designs, scores, d) quantiles of the inputs, at some designs and at the ends of the bounds."""
        ends = np.transpose(self.problem.box)
        designs = [*self.problem.spread[:32], *filter(self.problem.admits, ends)]
        return np.array([_quantiles(self.at(design), range(len(self.names))) for design in designs])

    @cached_property
    def moving(self) -> Array:
        """The (d,) flags of the inputs whose marginal depends on the design."""
        return np.asarray(np.ptp(self._survey, axis=0).any(axis=0))

    @cached_property
    def whole(self) -> InputSpace:
        """Independent inputs that span those of all designs. They give the surrogate its coordinates, and no more.

        An input that moves with the design is lognormal here if it is positive, since sizes mostly act as powers.
        """
        first = self.at(self.problem.spread[0])
        marginals = [first.getMarginal(k) for k in range(len(self.names))]
        for k in np.flatnonzero(self.moving).tolist():
            is_positive = (self._survey[..., k] > 0).all()
            usual = self._survey[:, np.abs(_SCORES) <= 2, k]
            low, high = (np.log if is_positive else np.asarray)([usual.min(), usual.max()])
            marginals[k] = (ot.LogNormal if is_positive else ot.Normal)((low + high) / 2, (high - low) / 3 or 1.0)
        law = ot.JointDistribution(marginals)
        law.setDescription(list(self.names))
        return InputSpace(law)

    def inputs(self, designs: Array, scores: Array) -> Array:
        """Return the (n, m, d) inputs of (n, variables) designs at (n, m, d) or (m, d) normal ``scores``, roughly.

        This interpolates in small tables, and is for comparing many designs. `space` is exact.
        """
        tables, scores = np.array([self._table(tuple(design)) for design in designs]), np.atleast_3d(scores.T).T
        position = (scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        knots = np.clip(position.astype(int), 0, len(_SCORES) - 2)
        places = (np.arange(len(tables))[:, None, None] * len(_SCORES) + knots) * tables.shape[2] + np.arange(
            tables.shape[2]
        )
        low, high = tables.take(places), tables.take(places + tables.shape[2])
        return np.asarray(low + (high - low) * np.clip(position - knots, 0, 1))

    def _tabulated(self, design: tuple[float, ...]) -> Array:
        table = self._survey[0].copy()
        if self.moving.any():
            table[:, self.moving] = _quantiles(self.at(np.array(design)), np.flatnonzero(self.moving).tolist())
        return table


def _quantiles(law: ot.Distribution, columns: Sequence[int]) -> Array:
    return np.column_stack([np.ravel(law.getMarginal(k).computeQuantile(_LEVELS)) for k in columns])


@dataclass(eq=False)
class DesignSpace(InputSpace):
    """Maps standard normal points to inputs as a design's ``own`` space does, in the coordinates of ``whole``."""

    whole: InputSpace = field(kw_only=True)
    own: InputSpace = field(kw_only=True)

    @classmethod
    def of(cls, laws: Laws, design: Array) -> DesignSpace:
        return cls(laws.whole.distribution, whole=laws.whole, own=InputSpace(laws.at(design)))

    @property
    def parts(self) -> tuple[list[Marginal], Dependence]:  # type: ignore[override]
        return self.whole.parts

    @property
    def free(self) -> Array:
        return self.own.free

    @property
    def jumps(self) -> list[tuple[int, float]]:  # type: ignore[override]
        return self.own.jumps

    @property
    def is_weighted(self) -> bool:
        return self.own.is_weighted

    def locate(self, u: Array) -> Points:
        return self.at(self.own.locate(u).physical)

    def ratios(self, u: Array) -> Array:
        return self.own.ratios(u)

    def dependent(self, u: Array) -> Array:
        """Return the normal scores of the inputs at (m, d) standard normal points."""
        return np.clip(self.own.parts[1].apply(np.clip(u, -REACH, REACH)), -REACH, REACH)

    def independent(self, X: Array) -> Array:
        """A run that no design near this one could give is put at the origin, where it settles nothing."""
        ends = np.array([marginal(np.array([-REACH, REACH])) for marginal in self.own.marginals]).T
        room = 3 * NEARBY * self.scales  # the designs span three deviations of the whole
        return self.own.independent(X) * ((ends[0] - room <= X) & (ends[1] + room >= X)).all(axis=1)[:, None]
