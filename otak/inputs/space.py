"""The input distribution, as a map from independent standard normal variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array, as_sample, column_names
from otak.inputs.dependence import Dependence, dependence_of
from otak.inputs.marginals import REACH, Marginal
from otak.kriging.selection import PHYSICAL, STANDARD
from otak.storage.registry import saved_as

MAX_DIMENSION = 200


def _are_default(names: Sequence[str]) -> bool:
    return all(name.lower() == f"x{k}" for k, name in enumerate(names))


@saved_as("input space")
@dataclass(eq=False)
class InputSpace:
    """Maps independent standard normal points ``u`` to physical points.

    OpenTURNS' own standard space is not normal under a Student copula; this one always is.
    *Standard* coordinates are each input's normal score (a discrete input is only scaled), so
    they keep the dependence, and each stands for one physical input.
    """

    distribution: ot.Distribution
    names: Sequence[str] = ()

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
    def marginals(self) -> list[Marginal]:
        distinct: dict[str, Marginal] = {}
        marginals = []
        for k in range(self.dimension):
            law = ot.Distribution(self.distribution.getMarginal(k))
            key = repr(law) + str(list(law.computeQuantile([0.01, 0.3, 0.9]).asPoint()))
            marginals.append(distinct.get(key) or distinct.setdefault(key, Marginal(law)))
        return marginals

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
    def is_affine(self) -> bool:
        """Whether standard coordinates are only a change of units."""
        return all(marginal.is_normal or not marginal.is_continuous for marginal in self.marginals)

    @cached_property
    def groups(self) -> list[tuple[Marginal, list[int]]]:
        """The columns of each distinct marginal that is not normal."""
        distinct = {id(marginal): marginal for marginal in self.marginals if not marginal.is_normal}
        return [(one, [k for k, m in enumerate(self.marginals) if m is one]) for one in distinct.values()]

    @cached_property
    def _dependence(self) -> Dependence:
        return dependence_of(self.distribution)

    @cached_property
    def standardization(self) -> ot.Function:
        """The native function from physical to standard coordinates."""
        laws = [m.distribution if m.is_continuous else ot.Normal(m.median, m.scale) for m in self.marginals]
        scores = ot.Function(ot.MarginalTransformationEvaluation(laws, [ot.Normal()] * self.dimension))
        # Past the ends of a marginal, OpenTURNS raises or gives infinities.
        ends = [m.quantiles(np.array([-REACH, REACH])).tolist() if m.is_continuous else None for m in self.marginals]
        names = [f"x{k}" for k in range(self.dimension)]
        clamped = [f"max({end[0]!r}, min({end[1]!r}, {x}))" if end else x for x, end in zip(names, ends, strict=True)]
        return ot.ComposedFunction(scores, ot.SymbolicFunction(names, clamped))

    def locate(self, u: Array) -> Points:
        """Return the points that the (m, d) standard normal ``u`` stand for."""
        mapped = self._dependence.apply(np.clip(u, -REACH, REACH)) if len(u) else u
        if self._dependence.gives_physical:
            return Points(self, None, mapped)
        return Points(self, np.clip(mapped, -REACH, REACH), None)

    def at(self, X: Array) -> Points:
        """Wrap (m, d) physical points."""
        return Points(self, None, X)

    def independent(self, X: Array) -> Array:
        """Undo `locate` for (m, d) physical points; for a discrete input, only roughly."""
        mapped = X if self._dependence.gives_physical else self.at(X).standard
        return np.clip(self._dependence.undo(mapped), -REACH, REACH)

    def outside_support(self, X: Array) -> Array:
        """Flag the (m,) points with an input that its marginal cannot take."""
        outside = np.zeros(len(X), dtype=bool)
        for marginal, column in zip(self.marginals, X.T, strict=True):
            outside |= (column < marginal.lower) | (column > marginal.upper)
            if marginal.distribution.isDiscrete():
                outside |= np.ravel(marginal.distribution.computePDF(column[:, None].copy())) == 0
        return outside

    def is_like(self, fingerprint: Any) -> bool:
        ours = self.fingerprint()
        return np.shape(fingerprint) == ours.shape and bool((np.abs(ours - fingerprint) <= 1e-7 * self.scales).all())

    def fingerprint(self) -> Array:
        """Return numbers that differ between two distributions."""
        probe = 2.5 * np.sin(np.arange(1, 1 + 6 * self.dimension) ** 2.0).reshape(6, self.dimension)
        physical = self.locate(probe).physical
        means = [m.distribution.getMean()[0] if m.distribution.isDiscrete() else m.median for m in self.marginals]
        return np.vstack([physical, means])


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
        continuous = np.array([marginal.is_continuous for marginal in space.marginals])
        if self._scores is not None and continuous.all():
            return self._scores
        scaled = (self.physical - space.medians) / space.scales
        if space.is_affine or not len(scaled):
            return scaled
        scores = np.array(space.standardization(as_sample(self.physical))) if self._scores is None else self._scores
        return np.where(continuous, np.clip(scores, -REACH, REACH), scaled)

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
