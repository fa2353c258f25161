"""The input distribution, as a map from independent standard normal variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
from scipy.spatial.distance import cdist

from otak._arguments import Array, as_sample, column_names
from otak.inputs.dependence import Dependence
from otak.inputs.marginals import REACH, Listed, Marginal, scores_of
from otak.inputs.structure import taken_apart
from otak.kriging.observations import PHYSICAL, STANDARD

MAX_DIMENSION = 200


def _are_default(names: Sequence[str]) -> bool:
    return all(name.lower() == f"x{k}" for k, name in enumerate(names))


MOVABLE = 2.0  # beyond this score, no step changes a bounded input
_BOUNDED = 0.2  # what an input gains from there to a score of 5, over what it gains from 0 to there


@dataclass(eq=False)
class InputSpace:
    """Maps independent standard normal points ``u`` to physical points.

    OpenTURNS' own standard space is not normal under a Student copula; this one always is.
    *Standard* coordinates are each input's normal score (a discrete input is only scaled), so
    they keep the dependence, and each stands for one physical input. An input may be ``given``, as
    (index, values): it then takes those values, whatever its marginal.
    """

    distribution: ot.Distribution
    names: Sequence[str] = ()
    as_in_format_1: bool = False
    given: tuple[int, Array] | None = None

    def __post_init__(self) -> None:
        self.distribution = ot.Distribution(self.distribution)
        if self.dimension > MAX_DIMENSION:
            raise ValueError(
                f"There are {self.dimension} inputs, past the limit of {MAX_DIMENSION}: "
                "fix those that matter least with an ot.ParametricFunction."
            )
        model_names, self.names = self.names, column_names(self.distribution, self.dimension, "X")
        # The model's names serve where the user named its inputs, and not the distribution's.
        if _are_default(self.names) and len(model_names) == self.dimension and not _are_default(model_names):
            self.names = list(model_names)

    @cached_property
    def dimension(self) -> int:
        return int(self.distribution.getDimension())

    @cached_property
    def ungiven_parts(self) -> tuple[list[Marginal], Dependence]:
        return taken_apart(self.distribution, self.as_in_format_1)

    @cached_property
    def parts(self) -> tuple[list[Marginal], Dependence]:
        marginals, dependence = self.ungiven_parts
        if self.given is not None:
            marginals = [Listed(self.given[1]) if k == self.given[0] else one for k, one in enumerate(marginals)]
        return marginals, dependence

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """For the spaces that are derived from this one."""
        return {}

    @property
    def marginals(self) -> list[Marginal]:
        return self.parts[0]

    @property
    def is_weighted(self) -> bool:
        return self.parts[1].ratio is not None

    @cached_property
    def medians(self) -> Array:
        return np.array([marginal.median for marginal in self.marginals])

    @cached_property
    def scales(self) -> Array:
        """The (d,) typical deviations, which exist even where the variance does not."""
        return np.array([marginal.scale for marginal in self.marginals])

    @cached_property
    def jumps(self) -> list[tuple[int, float]]:
        """The discrete inputs' jumps as (input, score), rarest first. No slope leads a search across one."""
        jumps = [(k, score) for k, marginal in enumerate(self.marginals) for score in marginal.jumps()]
        return sorted(jumps, key=lambda jump: -abs(jump[1]))

    @cached_property
    def continuous(self) -> Array:
        """The (d,) flags of the inputs that are."""
        return np.array([marginal.is_continuous for marginal in self.marginals])

    @property
    def free(self) -> Array:
        """The (d,) flags of the standard normal coordinates that move an input smoothly."""
        return self.continuous

    @property
    def is_discrete(self) -> bool:
        """Whether no input is continuous."""
        return not self.continuous.any()

    @cached_property
    def is_affine(self) -> bool:
        """Whether standard coordinates are only a change of units."""
        return all(marginal.is_normal or not marginal.is_continuous for marginal in self.marginals)

    @cached_property
    def groups(self) -> list[tuple[Marginal, list[int]]]:
        """The columns of each distinct marginal that is not normal."""
        distinct = {id(marginal): marginal for marginal in self.marginals if not marginal.is_normal}
        return [(one, [k for k, m in enumerate(self.marginals) if m is one]) for one in distinct.values()]

    @cached_property
    def standardization(self) -> ot.Function:
        """The native function from physical to standard coordinates."""
        names = [f"x{k}" for k in range(self.dimension)]
        columns = (ot.SymbolicFunction(names, [name]) for name in names)
        parts = [
            ot.ComposedFunction(m.standardization(), column) for m, column in zip(self.marginals, columns, strict=True)
        ]
        return ot.AggregatedFunction(parts)

    def locate(self, u: Array) -> Points:
        """Return the points that the (m, d) standard normal ``u`` stand for."""
        return Points(
            self, np.clip(self.parts[1].apply(np.clip(u, -REACH, REACH)) if len(u) else u, -REACH, REACH), None
        )

    def ratios(self, u: Array) -> Array:
        """Return the (m,) weights that make the located points follow the distribution; mostly they are all 1."""
        ratio = self.parts[1].ratio
        return np.ones(len(u)) if ratio is None else ratio(u)

    def is_bounded_towards(self, u: Array) -> Array:
        """Flag the coordinates of standard normal points along which an input soon meets a bound."""
        return np.where(u < 0, self._bounded_sides[0], self._bounded_sides[1])

    @cached_property
    def _bounded_sides(self) -> Array:
        scores = (-5, -MOVABLE, 0, MOVABLE, 5)
        ends = [self.locate(np.diag(np.full(self.dimension, score))).physical.diagonal() for score in scores]
        gaps = np.diff(ends, axis=0)
        return np.asarray(gaps[[0, 3]] < _BOUNDED * gaps[[1, 2]])

    def pulled_inside(self, u: Array) -> Array:
        """Move the points that have no weight, and may lie outside the support, towards some that have."""
        if not self.is_weighted or not (outside := self.ratios(u) == 0).any():
            return u
        u, anchors = u.copy(), np.random.default_rng(0).standard_normal((500, self.dimension))
        anchors = anchors[self.ratios(anchors) > 0]
        nearest = anchors[cdist(u, anchors).argmin(axis=1)]
        for share in (0.8, 0.7, 0.6, 0.5, 0.3, 0.0):
            u[outside] = nearest[outside] + share * (u[outside] - nearest[outside])
            outside[outside] = self.ratios(u[outside]) == 0
        return u

    def at(self, X: Array) -> Points:
        """Wrap (m, d) physical points."""
        return Points(self, None, X)

    def scores(self, X: Array) -> Array:
        """Return each input's normal score; a discrete one's is that of the middle of its step."""
        return scores_of(self.marginals, X)

    def independent(self, X: Array) -> Array:
        """Undo `locate` for (m, d) physical points; for a discrete input, only roughly."""
        return np.clip(self.parts[1].undo(self.scores(X)), -REACH, REACH)

    def outside_support(self, X: Array) -> Array:
        """Flag the (m,) points with an input that its marginal cannot take."""
        return ~np.logical_and.reduce(
            [marginal.takes(column) for marginal, column in zip(self.marginals, X.T, strict=True)]
        )

    def fingerprint(self) -> tuple[Array, Array]:
        """Return a few points, and what differs there between two distributions."""
        return self._probes, self._values_at(self._probes)

    def is_like(self, fingerprint: Any) -> bool:
        if isinstance(fingerprint, np.ndarray):  # format 1 kept the located points, then the medians or discrete means
            space = InputSpace(self.distribution, as_in_format_1=True)
            laws = [self.distribution.getMarginal(k) for k in range(self.dimension)]
            means = [
                law.getMean()[0] if law.isDiscrete() else median
                for law, median in zip(laws, space.medians, strict=True)
            ]
            ours = np.vstack([space._probes, means])
            tolerance = 1e-3 * (space.scales + np.abs(ours - space.medians))
            return fingerprint.shape == ours.shape and bool((np.abs(ours - fingerprint) <= tolerance).all())
        X, values = fingerprint
        if X.shape[1] != self.dimension:
            return False
        ours = self._values_at(X)
        return ours.shape == values.shape and np.allclose(ours, values, 1e-7, 1e-7)

    @cached_property
    def _probes(self) -> Array:
        u = 2.5 * np.sin(np.arange(1, 1 + 6 * self.dimension) ** 2.0).reshape(6, self.dimension)
        return self.locate(self.pulled_inside(u)).physical

    def _values_at(self, X: Array) -> Array:
        if self.is_weighted:  # the map then rests on a sample, which another OpenTURNS may draw differently
            return np.clip(np.array(self.distribution.computeLogPDF(as_sample(X))), -1e3, 1e3)
        ends = self.scores(self.locate(np.outer([-6, 6], np.ones(self.dimension))).physical)
        return np.vstack([self.independent(X), (self._probes - X) / self.scales, ends])


@dataclass(eq=False)
class Points:
    """Points whose coordinates are worked out when first asked for."""

    space: InputSpace
    _scores: Array | None
    _given: Array | None

    @cached_property
    def physical(self) -> Array:
        if self._scores is None:
            assert self._given is not None
            return self._given
        X = self.space.medians + self.space.scales * self._scores
        for marginal, columns in self.space.groups:
            X[:, columns] = marginal(self._scores[:, columns].ravel()).reshape(-1, len(columns))
        return X

    @cached_property
    def standard(self) -> Array:
        space = self.space
        continuous = space.continuous
        if self._scores is not None and continuous.all():
            return self._scores
        scaled = (self.physical - space.medians) / space.scales
        if space.is_affine or not len(scaled):
            return scaled
        scores = space.scores(self.physical) if self._scores is None else self._scores
        return np.where(continuous, scores, scaled)

    def __len__(self) -> int:
        return len(self.physical if self._scores is None else self._scores)

    def at(self, rows: Array | slice) -> Points:
        """Return some of the points."""
        return Points(self.space, *(None if part is None else part[rows] for part in (self._scores, self._given)))

    def __getitem__(self, coordinates: str) -> Array:
        return self.physical if coordinates == PHYSICAL else self.standard

    def on_offer(self) -> dict[str, Array]:
        """Return the coordinates that a model may choose among."""
        return {name: self[name] for name in (PHYSICAL, STANDARD)[: 1 if self.space.is_affine else 2]}
