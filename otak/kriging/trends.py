"""Trends: the regression part of a Kriging model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array

# "squares" is the quadratic without its cross terms.
POLYNOMIALS = ("constant", "linear", "squares", "quadratic")


def spread(X: Array) -> Array:
    """Return the (d,) range of each column, or 1 where it is constant."""
    ranges = np.ptp(X, axis=0)
    return np.where(ranges > 0, ranges, 1.0)


class Trend(ABC):
    """A set of regression functions."""

    name: str

    @abstractmethod
    def matrix(self, X: Array) -> Array:
        """Return the (m, p) values of the functions."""

    @abstractmethod
    def suited_to(self, X: Array) -> Trend:
        """Return the same trend, scaled and pruned to be well conditioned on this design."""

    def ridge(self, shrinkage: float) -> Array | None:
        """Return the ``ridge`` of `Factors`, if the coefficients have a prior."""
        return None

    def to_openturns(self) -> ot.Basis | None:
        """Return the functions as a native basis, or None if they are Python code."""
        return None

    def gradient(self, X: Array, coefficients: Array, steps: Array) -> Array:
        """Return the (m, d) gradient by central differences, which are exact for the polynomials."""
        slopes = [(self.matrix(X + step) - self.matrix(X - step)) @ coefficients for step in np.diag(steps)]
        return np.column_stack(slopes) / (2 * steps)


def _independent_columns(F: Array) -> Array:
    """Index the columns that the earlier ones do not span. A design that is too small keeps them all."""
    if not 0 < F.shape[1] <= len(F):
        return np.arange(F.shape[1])
    norms = np.linalg.norm(F, axis=0)
    return np.flatnonzero(np.abs(np.diag(np.linalg.qr(F, mode="r"))) > 1e-10 * norms)


@dataclass(frozen=True, eq=False)
class PolynomialTrend(Trend):
    """Monomials of the centred and scaled inputs. ``terms`` (p, 2) indexes two of (1, x0, x1, …).

    If it ``shrinks``, all but the constant have a prior.
    """

    name: str
    center: Array | None = None
    width: Array | None = None
    terms: Array | None = None
    shrinks: bool = False

    def ridge(self, shrinkage: float) -> Array | None:
        return shrinkage * (self.terms.sum(axis=1) > 0) if self.shrinks and self.terms is not None else None

    def matrix(self, X: Array) -> Array:
        assert self.terms is not None
        if len(self.terms) == 1:
            return np.ones((len(X), 1))
        factors = np.ones((len(X), X.shape[1] + 1))
        factors[:, 1:] = (X - self.center) / self.width
        if self.name == "linear":
            return factors if len(self.terms) == factors.shape[1] else factors[:, self.terms[:, 1]]
        return factors[:, self.terms[:, 0]] * factors[:, self.terms[:, 1]]

    def suited_to(self, X: Array) -> PolynomialTrend:
        varying = (1 + np.flatnonzero(np.ptp(X, axis=0) > 0)).tolist()
        terms = [(0, 0)]
        if self.name != "constant":
            terms += [(0, i) for i in varying]
        if self.name == "squares":
            terms += [(i, i) for i in varying]
        if self.name == "quadratic":
            terms += [(i, j) for i in varying for j in varying if i <= j]
        full = PolynomialTrend(self.name, X.mean(axis=0), spread(X), np.array(terms))
        kept = np.array(terms)[_independent_columns(full.matrix(X))]
        return PolynomialTrend(self.name, full.center, full.width, kept)

    def to_openturns(self) -> ot.Basis:
        assert self.center is not None and self.width is not None and self.terms is not None
        names = [f"x{k}" for k in range(len(self.center))]
        scaling = zip(names, self.center.tolist(), self.width.tolist(), strict=True)
        factors = ["1", *(f"(({x} - ({center!r})) / {width!r})" for x, center, width in scaling)]
        return ot.Basis([ot.SymbolicFunction(names, [f"{factors[i]} * {factors[j]}"]) for i, j in self.terms])


@dataclass(frozen=True, eq=False)
class UserTrend(Trend):
    """An ``ot.Basis``, or the user's ``function(X)``, on the physical inputs."""

    functions: ot.Basis | Callable[[Array], Any]
    kept: Array | None = None
    name: str = "user-defined"

    @cached_property
    def _native(self) -> list[ot.Function]:
        assert isinstance(self.functions, ot.Basis)
        return [self.functions.build(i) for i in range(self.functions.getSize())]

    def matrix(self, X: Array) -> Array:
        if isinstance(self.functions, ot.Basis):
            F = np.array(ot.AggregatedFunction(self._native)(X)) if self._native else np.empty((len(X), 0))
        else:
            F = np.array(self.functions(X), dtype=float)
            if F.ndim not in (1, 2) or len(F) != len(X):
                raise ValueError(f"basis(X) must return one row per point; it returned shape {F.shape}.")
            F = F.reshape(len(X), -1)
        return F if self.kept is None else F[:, self.kept]

    def suited_to(self, X: Array) -> Trend:
        return UserTrend(self.functions, _independent_columns(UserTrend(self.functions).matrix(X)))

    def to_openturns(self) -> ot.Basis | None:
        if not isinstance(self.functions, ot.Basis) or self.kept is None:
            return None
        return ot.Basis([self._native[i] for i in self.kept]) if len(self.kept) else ot.Basis()


def as_trend(basis: Any) -> Trend | None:
    """Read the ``basis`` argument; None leaves the choice open."""
    if basis is None:
        return None
    if isinstance(basis, str):
        if basis not in POLYNOMIALS:
            raise ValueError(f"Unknown basis {basis!r}: choose among {', '.join(POLYNOMIALS)}.")
        return PolynomialTrend(basis)
    if isinstance(basis, ot.Basis):
        if not basis.isFinite():
            raise ValueError("The basis must be finite: build an ot.Basis from its first functions.")
        if any(basis.build(i).getOutputDimension() != 1 for i in range(basis.getSize())):
            raise ValueError("The functions of the basis must have output dimension 1.")
        return UserTrend(basis)
    if callable(basis):
        return UserTrend(basis)
    raise TypeError(f"The basis must be a trend name, an ot.Basis or a function, got {basis!r}.")


def basis_of(trend: Trend) -> Any:
    """Undo `as_trend`."""
    return trend.functions if isinstance(trend, UserTrend) else trend.name


def polynomial_twin(basis: ot.Basis) -> PolynomialTrend | None:
    """Recognise OpenTURNS' constant, linear and quadratic bases, whose scaled twins are safe in any units."""
    size = basis.getSize()
    d = basis.build(0).getInputDimension() if size else 0
    name = {(d + 1) * (d + 2) // 2: "quadratic", d + 1: "linear", 1: "constant"}.get(size)
    if not size or name is None:
        return None
    probe = np.random.default_rng(0).normal(size=(2 * size + 8, d))
    twin = PolynomialTrend(name).suited_to(probe).matrix(probe)
    try:
        values = UserTrend(basis).matrix(probe)
    except (RuntimeError, TypeError):  # a basis with a restricted domain is no polynomial
        return None
    if not np.isfinite(values).all():
        return None
    same_span = np.linalg.matrix_rank(values) == np.linalg.matrix_rank(np.hstack([values, twin])) == size
    return PolynomialTrend(name) if same_span else None
