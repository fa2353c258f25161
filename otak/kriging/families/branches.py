"""The family of two branches: an output that jumps across a surface, as where a joint slips or a mesh gains a node.

The branch that a run is on is a hidden binary input of the process. It is inferred from the outputs, by moving runs to
the branch that predicts them better (classification EM), and a classifier, the *switch*, predicts it at other points.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import openturns as ot
from scipy.special import expit, log_ndtr

from otak._arguments import Array
from otak._interruption import poll
from otak.kriging import export
from otak.kriging.families import classifier
from otak.kriging.families.family import Family, FitInputs, noise_penalty, side_score
from otak.kriging.families.modes import HiddenModes, Modes
from otak.kriging.families.smooth import Smooth
from otak.kriging.likelihood import Search
from otak.kriging.models import (
    PLAUSIBLE,
    Comparison,
    Coordinates,
    Gate,
    LeafMargin,
    TransformedProcess,
    student_log_density,
)
from otak.kriging.observations import Observations, membership

# Branches that are chosen to suit the runs gain nearly this much log density on a continuous output too.
_PENALTY = 22.0
_POPULATION = (400, 20)  # planes in each generation of the search for a first surface, and those that survive it
_MUTATIONS = (0.5, 0.35, 0.25, 0.17, 0.1, 0.06, 0.03)  # by generation, in standard deviations of the inputs


@dataclass(frozen=True, eq=False)
class Branch(TransformedProcess):
    """A process whose last input is the branch, held at ``label``."""

    label: bool = False

    def inputs(self, points: Coordinates) -> Array:
        X = self.frame(points)
        return np.column_stack([X, np.full(len(X), self.label)])


@dataclass(frozen=True, eq=False)
class TwoBranches(TransformedProcess):
    """A process whose last input is the branch, as the ``switch`` predicts it."""

    switch: classifier.Classifier = field(kw_only=True)

    @property
    def labels(self) -> Array:
        """The (n,) branches of the runs."""
        return self.process.X[:, -1] > 0.5

    @cached_property
    def branches(self) -> tuple[Branch, Branch]:
        shared = self.process, self.frame, self.warp, self.original, self.noise_is_output
        return Branch(*shared, label=False), Branch(*shared, label=True)

    def inputs(self, points: Coordinates) -> Array:
        return np.column_stack([self.frame(points), self.switch.outputs(points) > 0])

    def margin(self, comparison: Comparison, of_leaf: LeafMargin) -> Array:
        return Gate(self.switch, *self.branches).margin(comparison, of_leaf)

    def likelier_branch(self, points: Coordinates, y: Array) -> Array:
        """Return the branch that each of the (m,) outputs is likelier to come from, by Bayes' rule."""
        mean, std = self.switch.predict(points)
        off, on = (_log_density(branch, points, y) for branch in self.branches)
        return on - off + _log_odds(mean / np.sqrt(std**2 + self.switch.noise_variance)) > 0

    def predict_observed(self, points: Coordinates, y: Array) -> tuple[Array, Array]:
        off, on = (branch.predict(points) for branch in self.branches)
        mean, std = np.where(self.likelier_branch(points, y), on, off)
        return mean, std

    def to_openturns(self, standardization: ot.Function) -> ot.Function:
        inputs = self.frame.before(ot.IdentityFunction(standardization.getInputDimension()), standardization)
        is_on = ot.SymbolicFunction(["side"], ["side > 0"])
        label = ot.ComposedFunction(is_on, self.switch.to_openturns(standardization))
        return self.warp.after(
            ot.ComposedFunction(export.metamodel(self.process), ot.AggregatedFunction([inputs, label]))
        )

    def describe(self) -> str:
        return f"{super().describe()}, on two branches"

    def findings(self) -> list[str]:
        return ["two branches, with a jump or a sharp kink between them"]


class Branches(Family):
    name = "branches"

    def applies(self, given: FitInputs) -> bool:
        has_values = given.data.threshold is not None and not given.data.are_sides
        return given.may_be_irregular and has_values and given.smooth_fit_falls_short

    def fit(self, given: FitInputs, earlier: TransformedProcess | None) -> TransformedProcess | None:
        return max(self._candidates(given, earlier), key=lambda fit: self.score(fit, given.data), default=None)

    def refit(self, given: FitInputs, old: TransformedProcess, search: Search) -> TwoBranches | None:
        assert isinstance(old, TwoBranches)
        data = given.data
        if not _are_two(labels := old.likelier_branch(data.inputs, data.y)):
            return None
        fit = Smooth().refit(_labelled(given, labels), old, search)
        if fit is None:
            return None
        switch = classifier.refit(membership(data.inputs, labels), old.switch)
        return TwoBranches(fit.process, fit.frame, fit.warp, switch=switch)

    def penalty(self, fit: TransformedProcess) -> float:
        """The labels were inferred, so they cost their own leave-one-out log probability as well."""
        assert isinstance(fit, TwoBranches)
        return noise_penalty(fit) + _PENALTY - side_score(fit.switch.left_out_excess(0.0), fit.labels)

    def _candidates(self, given: FitInputs, earlier: TransformedProcess | None) -> Iterator[TwoBranches]:
        """Start from the earlier branches, from two modes, and from where a step would help the smooth fit."""
        data = given.data
        starts = [_best_step(data, given.fits["smooth"])]
        modes = given.fits.get(Modes.name)
        if isinstance(modes, HiddenModes) and len(modes.leaves) == 2:  # they may not meet where the one takes over
            starts.append(modes.process.responsibilities[0] > 0.5)
        if isinstance(earlier, TwoBranches):
            starts.append(earlier.likelier_branch(data.inputs, data.y))
        tried: set[bytes] = set()
        for labels in starts:
            last_score = -np.inf
            while labels is not None and _are_two(labels) and (key := (labels ^ labels[0]).tobytes()) not in tried:
                tried.add(key)
                joint = Smooth().fit(_labelled(given, labels), None)
                switch = classifier.choose(membership(data.inputs, labels))
                yield (fit := TwoBranches(joint.process, joint.frame, joint.warp, switch=switch))
                if (score := self.score(fit, data)) < last_score + 1:
                    break
                last_score, labels = score, _relabelled(data, fit)


def _are_two(labels: Array) -> bool:
    """Tell whether each branch has runs enough to predict one another."""
    return bool(2 <= labels.sum() <= len(labels) - 2)


def _labelled(given: FitInputs, labels: Array) -> FitInputs:
    """Give the runs their branch as a last input."""
    inputs = {name: np.column_stack([X, labels]) for name, X in given.data.inputs.items()}
    return replace(given, data=replace(given.data, inputs=inputs))


def _best_step(data: Observations, fit: TransformedProcess) -> Array | None:
    """Return the (n,) sides of the plane at which a step in the trend would serve ``fit`` best; None if none would.

    A regressor s takes the share (sᵀK⁻¹r)² / (sᵀK⁻¹s · rᵀK⁻¹r) off the misfit of the residuals r. That is maximised by
    an evolutionary search, which starts from planes through the runs that were predicted worst.
    """
    X, factors, rng = data.inputs[data.standard_if_any], fit.process.factors, np.random.default_rng(len(data))
    Z, weights, precision = (X - X.mean(axis=0)) / (X.std(axis=0) + 1e-300), factors.weights, factors.precision(True)
    squared_errors = (weights**2 / factors.misfit) * factors.leave_one_out()[1] + 1e-300
    size, survivors = _POPULATION
    normals = rng.standard_normal((size, X.shape[1]))
    through = Z[rng.choice(len(Z), size, p=squared_errors / squared_errors.sum())]
    planes = np.column_stack([-(normals * through).sum(axis=1), normals])
    for mutation in _MUTATIONS:
        poll()
        planes /= np.linalg.norm(planes[:, 1:], axis=1, keepdims=True)
        # Until the last generation the steps are logistic, which gives the search a slope to climb.
        width = 0.3 * mutation if mutation > _MUTATIONS[-1] else 1e-9
        steps = expit((planes[:, :1] + planes[:, 1:] @ Z.T) / width)
        sizes = ((steps @ precision) * steps).sum(axis=1) + 1e-6 * np.abs(precision.diagonal()).min() + 1e-300
        explained = np.where(np.ptp(steps, axis=1) > 0.5, (steps @ weights) ** 2 / sizes / factors.misfit, 0)
        planes = np.resize(planes[np.argsort(-explained)[:survivors]], planes.shape)
        planes[survivors:] += mutation / np.sqrt(X.shape[1]) * rng.standard_normal(planes[survivors:].shape)
    # The log-likelihood gains −(n / 2) log(1 − share).
    return steps[explained.argmax()] > 0.5 if explained.max() > -np.expm1(-2 * _PENALTY / len(Z)) else None


def _relabelled(data: Observations, fit: TwoBranches) -> Array:
    """Return the labels after moving the runs that the other branch predicts better than the rest of their own."""
    labels, (mean, std) = fit.labels, fit.process.leave_one_out()
    off, on = (_log_density(branch, data.inputs, data.y) for branch in fit.branches)
    gains = np.where(labels, off, on) - student_log_density(fit.process.y - mean, std)
    return labels ^ (gains + _log_odds(np.where(labels, -1, 1) * fit.switch.left_out_excess(0.0)) > 1)


def _log_density(branch: Branch, points: Coordinates, y: Array) -> Array:
    mean, std = branch.predict(points)
    return student_log_density(branch.warp(y) - mean, np.sqrt(std**2 + branch.noise_variance))


def _log_odds(excess: Array) -> Array:
    z = np.clip(excess, -PLAUSIBLE, PLAUSIBLE)
    return log_ndtr(z) - log_ndtr(-z)
