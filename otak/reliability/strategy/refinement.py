"""Phase: refine the limit state until the stopping rule holds."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from otak._arguments import as_table
from otak.inputs.marginals import REACH
from otak.kriging.selection import RETUNE_GROWTH
from otak.learning.analysis import Pick
from otak.learning.custom import consult
from otak.learning.functions import Criterion, UFunction, is_built_in
from otak.learning.resampling import systematic_sample
from otak.reliability import reasons
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.strategy import picking, random_runs
from otak.reliability.strategy.situation import REFINEMENT, Draw, Move, Situation
from otak.reliability.surrogates.interface import Complement, Surrogate


def refine(now: Situation) -> Move | None:
    return None if now.rule.is_met(now) else _pick(now, now.sample)


def refine_on_whole_sample(now: Situation) -> Move | None:
    assert now.estimate is not None
    return None if now.rule.is_confirmed(now, now.estimate) else _pick(now, now.estimate.sample)


def _pick(now: Situation, sample: Candidates) -> Move:
    function, sample = now.function, picking.available(now, sample)
    # On a large design one more run changes little, so a fit serves for all the runs until it is next tuned.
    count = now.batch_size * max(1, int((RETUNE_GROWTH - 1) * len(now.ledger)) // now.batch_size)
    if not is_built_in(function):
        picks, stop = _consult(now, sample) if len(sample.u) else ([], False)
        if stop:
            return Move(stop=reasons.USER_STOP)
        if picks:  # only a discredited surrogate adds random runs to the user's: it cannot converge without them
            due = random_runs.count_due(now, len(picks)) if now.surrogate.is_discredited else 0
            return _move(now, picks, random_runs.draw(now, due))
        function = UFunction()
    draws = random_runs.draw(now, random_runs.count_due(now, count))
    criterion, count = cast(Criterion, now.rule.criterion(function, now)), count - len(draws)
    picks = _by_part(now, criterion, sample, count) if now.rule.guarded else picking.best(now, criterion, sample, count)
    return _move(now, picks, draws)


def _move(now: Situation, picks: list[Pick], draws: list[Draw]) -> Move:
    drawn = [(one.x, model) for one in draws for model in range(now.ledger.models)]
    return Move(picks + drawn, {REFINEMENT: len(picks) + len(draws)}, draws=draws)


def _by_part(now: Situation, criterion: Criterion, sample: Candidates, count: int) -> list[Pick]:
    """Share the picks among the parts of the surrogate, in proportion to their misclassified probability.

    U alone would go on with the parts that are known best, since most points of U near 0 are theirs. A part that is
    barely known may have no such candidate at all, and its pick is then moved onto its limit state.
    """
    if not count or not sample.misclassified.any():
        return picking.best(now, criterion, sample, count)
    doubtful = sample.where(sample.misclassified > 0)
    parts = now.surrogate.predict(now.space.locate(doubtful.u)).part + np.zeros(len(doubtful.u), dtype=int)
    if not parts.any():
        return picking.best(now, criterion, sample, count)
    picks = []
    masses = np.bincount(parts, doubtful.misclassified)
    for part, share in zip(*systematic_sample(masses, count, now.context.rng(20).random()), strict=True):
        own = doubtful.where(parts == part)
        if np.abs(own.signed_u).min() > 1:
            own = Candidates.joined([own, _on_limit_state(now, own.where(np.argsort(np.abs(own.signed_u))[:share]))])
        picks += picking.best(now, criterion, own, share)
    return picks


def _on_limit_state(now: Situation, starts: Candidates) -> Candidates:
    """Follow the slope of the margin from each point, as a step of FORM does, to where U is least."""
    surrogate, space, ends = now.surrogate, now.space, []
    for start, signed_u in zip(starts.u, starts.signed_u, strict=True):
        means = surrogate.predict(space.locate(np.vstack([start, start + 0.01 * np.eye(space.dimension)]))).mean
        slope = np.sign(signed_u) * (means[1:] - means[0]) * space.free
        ray = start - np.outer(np.linspace(0, REACH, 100), slope / (np.linalg.norm(slope) + 1e-300))
        ray = space.pulled_inside(np.clip(ray, -REACH, REACH))
        ends.append(ray[np.maximum(np.sign(signed_u) * surrogate.signed_u(ray), 0).argmin()])
    return picking.available(now, Candidates(np.array(ends), starts.weights, surrogate.signed_u(np.array(ends))))


def _consult(now: Situation, sample: Candidates) -> tuple[list[Pick], bool]:
    """Return what the user's function picks, if it is new, and whether it says stop."""
    view, X = _UserView(now.surrogate), now.ledger.X[now.ledger.usable.any(axis=1)]
    population = now.space.locate(sample.u).physical
    points, stop = consult(now.function, now.space, now.batch_size, view, population, view.predict(X), X)
    models = now.surrogate.predict(now.space.at(points)).model.tolist()
    return [] if stop else picking.new(now, list(zip(points, models, strict=True))), stop


class _UserView:
    """The surrogate as a user's learning function sees it: physical points in, negative on failure."""

    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate = surrogate

    def predict(self, X: Any, return_std: bool = False) -> Any:
        space = self._surrogate.space
        found = self._surrogate.predict(space.at(as_table(X, "X", space.dimension, names=space.names)))
        mean = -found.mean if isinstance(self._surrogate, Complement) else found.mean
        return (mean, found.std) if return_std else mean
