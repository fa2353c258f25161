"""A Kriging model of all the outputs of a simulator.

Outputs that share their hyperparameters cost little more than one. So they fall into a few groups: those
that look best as they are, those that look best as logarithms, and the few that decide most runs, on their own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import openturns as ot

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.kriging import export, selection
from otak.kriging.families.family import STRUCTURE_PENALTY, FitInputs, value_scores
from otak.kriging.kernels import KERNELS
from otak.kriging.models import TransformedProcess
from otak.kriging.observations import PHYSICAL, Observations
from otak.kriging.process import Process
from otak.kriging.recipe import Recipe
from otak.kriging.selection import Choice
from otak.reliability.surrogates.attribution import Margin, output_shares

_TUNED = 8  # outputs that a group's hyperparameters are fitted on
MOST_ALONE = 4  # outputs or components that can afford a model of their own
_LEAST_SHARE = 0.1  # of the runs, for an output to be tried alone


@dataclass(frozen=True, eq=False)
class Group:
    """The ``process`` of some ``columns``, with the ``choice`` that was made on the ``tuned`` ones.

    If ``is_log``, it models the logarithm of their absolute value.
    """

    columns: Array
    tuned: Array
    is_log: bool
    choice: Choice
    process: Process

    @property
    def coordinates(self) -> str:
        return self.choice.best.frame.coordinates

    def predict(self, points: Points) -> tuple[Array, Array]:
        """Return the means, and the standard deviations of what a run would give."""
        mean, std = self.process.predict(points[self.coordinates])
        return mean, np.sqrt(std * std + self.process.noise_variance) if self.process.noise_ratio.any() else std

    def of_columns(self, flags: Array) -> Group:
        return replace(self, columns=self.columns[flags], process=self.process.on(self.process.y[:, flags]))

    def scores(self) -> Array:
        return value_scores(TransformedProcess(self.process)) - self.is_log * self.process.y.sum(axis=0)


@dataclass(frozen=True, eq=False)
class OutputModel:
    """``X`` (n, d) are the distinct runs, and ``typical`` (k,) a value of each output: its sign, or the constant.

    The outputs of all ``groups``, side by side, are the *latent* ones. ``shares`` (k,) say how often each
    output decided a run near the limit state.
    """

    groups: Sequence[Group]
    X: Array
    typical: Array
    shares: Array

    @cached_property
    def columns(self) -> Array:
        """The output that each latent one stands for."""
        return np.concatenate([np.empty(0, int), *(group.columns for group in self.groups)])

    @cached_property
    def _layout(self) -> tuple[int, Array | None]:
        """Where the logarithms start among the latent outputs, and how to order those followed by the constants."""
        constants = np.setdiff1d(np.arange(len(self.typical)), self.columns)
        order = np.argsort(np.append(self.columns, constants))
        return sum(len(g.columns) for g in self.groups if not g.is_log), order if (np.diff(order) != 1).any() else None

    def of_outputs(self, kept: Array) -> OutputModel:
        """Return the model of these outputs alone, which is quicker. It takes the others for constants."""
        groups = [(group, np.isin(group.columns, kept)) for group in self.groups]
        return replace(self, groups=[group.of_columns(flags) for group, flags in groups if flags.any()])

    def _side_by_side(self, parts: list[Array], rows: int) -> Array:
        return parts[0] if len(parts) == 1 else np.hstack([np.empty((rows, 0)), *parts])

    def mean(self, points: Points) -> Array:
        return self._side_by_side([g.process.mean(points[g.coordinates]) for g in self.groups], len(points))

    def predict(self, points: Points) -> tuple[Array, Array]:
        """Return the (m, latent) means and standard deviations."""
        found = [group.predict(points) for group in self.groups]
        mean, std = (self._side_by_side([pair[k] for pair in found], len(points)) for k in (0, 1))
        return mean, std

    @cached_property
    def observed(self) -> Array:
        return self._side_by_side([group.process.y for group in self.groups], len(self.X))

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """The (n, latent) mean and standard deviation of each run, given the others."""
        found = [group.process.leave_one_out() for group in self.groups]
        mean, std = (self._side_by_side([pair[k] for pair in found], len(self.X)) for k in (0, 1))
        return mean, std

    def outputs(self, latent: Array) -> Array:
        """Turn (m, latent) values into the (m, k) outputs."""
        first_log, order = self._layout
        if first_log < len(self.columns) or len(self.columns) < len(self.typical):
            positive = np.exp(np.minimum(latent[:, first_log:], 700))
            constants = np.tile(np.delete(self.typical, self.columns), (len(latent), 1))
            signs = np.sign(self.typical[self.columns[first_log:]])
            latent = np.hstack([latent[:, :first_log], positive * signs, constants])
        return latent if order is None else latent.take(order, axis=1)

    def correlation(self, A: Points, B: Points) -> Array:
        """Return the correlation of the errors between points, averaged over the outputs that matter."""
        weights = np.array([self.shares[group.columns].sum() + 1e-9 for group in self.groups])
        total = np.zeros((len(A), len(B)))
        for weight, group in zip(weights / weights.sum(), self.groups, strict=True):
            total += weight * group.process.correlation(A[group.coordinates], B[group.coordinates])
        return total

    def describe(self) -> str:
        parts = [
            f"{len(g.columns)}{' as logarithms' * g.is_log}: {g.process.describe()}, {g.coordinates} coordinates"
            for g in self.groups
        ]
        return f"the formula on {len(self.typical)} learnt output(s); {'; '.join(parts) or 'all are constant'}"

    def metamodel(self, space: InputSpace) -> ot.Function:
        """Return the native function from physical inputs to all the outputs."""
        names = [f"t{k}" for k in range(len(self.columns))]
        parts = [g.choice.best.frame.before(export.metamodel(g.process), space.standardization) for g in self.groups]
        formulas = [repr(value) if np.isfinite(value) else "0" for value in self.typical.tolist()]
        for index, (name, column) in enumerate(zip(names, self.columns, strict=True)):
            formulas[column] = name if index < self._layout[0] else f"{np.sign(self.typical[column])} * exp({name})"
        if not parts:
            return ot.SymbolicFunction([f"x{k}" for k in range(space.dimension)], formulas)
        return ot.ComposedFunction(ot.SymbolicFunction(names, formulas), ot.AggregatedFunction(parts))


def fit_outputs(
    recipe: Recipe,
    may_be_irregular: bool,
    points: Points,
    outputs: Array,
    margin: Margin,
    previous: OutputModel | None,
    rechoose: bool,
) -> OutputModel:
    """Fit the (n, k) outputs, some of which may be missing, in the groups of ``previous`` if they still serve."""
    data = recipe.prepare(Observations.of_values(points.on_offer(), _filled(points.standard, outputs)))
    given = FitInputs(data, recipe, may_be_irregular)
    X, Y = data.inputs[PHYSICAL], data.y
    varying = np.flatnonzero(np.ptp(Y, axis=0) > 1e-13 * np.abs(Y).max(axis=0))
    one_signed = (Y * np.sign(Y[0]) > 0).all(axis=0)
    if (
        previous is not None
        and not rechoose
        and np.array_equal(np.sort(previous.columns), varying)
        and all(one_signed[g.columns].all() or not g.is_log for g in previous.groups)
        and not any(group.choice.is_due(len(X)) for group in previous.groups)
    ):
        groups = [_group(given, g.columns, g.tuned, g.is_log, g.choice) for g in previous.groups]
        return replace(previous, groups=groups, X=X)
    margins = np.nan_to_num(margin(Y, X), nan=np.inf)
    near = np.argsort(np.abs(margins))[: max(2, len(X) // 2)]
    shares = output_shares(margin, Y[near], X[near], Y.std(axis=0), 128)
    as_logs = _zero_is_harmless(margin, Y, X, int(margins.argmax()), varying[one_signed[varying]])
    groups = _grouped(given, varying, as_logs, shares, previous.groups if previous else ())
    return OutputModel(sorted(groups, key=lambda group: group.is_log), X, Y[0], shares)


def _grouped(given: FitInputs, varying: Array, as_logs: Array, shares: Array, old: Sequence[Group]) -> list[Group]:
    """Fit the rival groups, and give each output to the one that predicts it best."""
    rivals, scores = [], np.full((2 + MOST_ALONE, len(shares)), -np.inf)

    def enter(columns: Array, is_log: bool, penalty: float = 0.0) -> None:
        tuned = _representatives(columns, shares)
        like = [g for g in old if g.is_log == is_log and (len(g.tuned) == 1) == (len(tuned) == 1)]
        earlier = next((g.choice for g in like if np.isin(g.tuned, columns).any()), None)
        rivals.append(_group(given, columns, tuned, is_log, earlier, rechoose=True))
        scores[len(rivals) - 1, columns] = rivals[-1].scores() - penalty

    for columns, is_log in ((varying, False), (as_logs, True)):
        if len(columns):
            enter(columns, is_log)
    for column in np.argsort(-shares)[:MOST_ALONE]:
        if shares[column] >= _LEAST_SHARE and len(varying) > 1 and column in varying:
            enter(np.array([column]), rivals[scores[:, column].argmax()].is_log, STRUCTURE_PENALTY)
    winners, groups = scores.argmax(axis=0), []
    for index, group in enumerate(rivals):
        if (won := winners[group.columns] == index).any():
            kept = np.isin(group.tuned, group.columns[won])
            tuned = group.tuned[kept] if kept.any() else _representatives(group.columns[won], shares)
            groups.append(replace(group.of_columns(won), tuned=tuned))
    return groups


def _representatives(columns: Array, shares: Array) -> Array:
    """Return the outputs that decide most runs, made up to `_TUNED` with evenly spaced others."""
    ranked = columns[np.argsort(-shares[columns], kind="stable")]
    deciding, others = ranked[shares[ranked] > 0][:_TUNED], ranked[shares[ranked] == 0]
    count = min(len(others), _TUNED - len(deciding))
    return np.append(deciding, others[np.linspace(0, len(others) - 1, count).astype(int)])


def _group(
    given: FitInputs,
    columns: Array,
    tuned: Array,
    is_log: bool,
    earlier: Choice | None,
    rechoose: bool = False,
) -> Group:
    def latent(which: Array) -> Array:
        return np.log(np.abs(given.data.y[:, which])) if is_log else given.data.y[:, which]

    # An output that is alone may have modes of its own, as when a member yields.
    data = given.data.with_values(latent(tuned[0] if len(columns) == 1 else tuned))
    choice = selection.update(replace(given, data=data), earlier, rechoose)
    return Group(columns, tuned, is_log, choice, choice.best.process.on(latent(columns)))


def _zero_is_harmless(margin: Margin, Y: Array, X: Array, row: int, columns: Array) -> Array:
    """Keep the outputs whose change of sign would not change the state of that run: a logarithm rules one out."""
    kept = [columns[:0]]
    for block in np.array_split(columns, 1 + len(columns) // 200):
        states = []
        for values in (1e-3 * np.abs(Y[:, block]).min(axis=0), -Y[:, block].std(axis=0)):
            tried = np.tile(Y[row], (len(block), 1))
            tried[np.arange(len(block)), block] = values * np.sign(Y[row, block])
            states.append(margin(tried, np.tile(X[row], (len(block), 1))))
        kept.append(block[~((states[0] >= 0) & (states[1] < 0))])
    return np.concatenate(kept)


def _filled(standard: Array, outputs: Array) -> Array:
    """Stand a plain Kriging prediction in for each missing output, and 0 for an output that was never seen."""
    missing = ~np.isfinite(outputs)
    filled = np.where(missing, 0.0, outputs)
    if not (partial := missing.any(axis=0) & ~missing.all(axis=0)).any():
        return filled
    scaled = (standard - standard.mean(axis=0)) / np.sqrt(standard.shape[1])
    gram = 1 + scaled @ scaled.T + KERNELS["matern52"].gram(scaled / 10)[0]  # nearly linear, and quick
    for pattern in np.unique(missing[:, partial], axis=1).T:
        columns = (missing == pattern[:, None]).all(axis=0)
        known = outputs[np.ix_(~pattern, columns)]
        level = np.median(known, axis=0)
        weights = np.linalg.solve(gram[np.ix_(~pattern, ~pattern)] + 1e-10 * np.eye(len(known)), known - level)
        filled[np.ix_(pattern, columns)] = level + gram[np.ix_(pattern, ~pattern)] @ weights
    return filled
