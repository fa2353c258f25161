"""Phase: refine the limit state until the stopping rule holds."""

from __future__ import annotations

from typing import Any, cast

from otak._arguments import as_table
from otak.kriging.selection import RETUNE_GROWTH
from otak.learning.analysis import Pick
from otak.learning.custom import consult
from otak.learning.functions import Criterion, UFunction, is_built_in
from otak.reliability import reasons
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import REFINEMENT, Move, Situation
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
        if stop or picks:
            return Move(picks, {REFINEMENT: len(picks)}, reasons.USER_STOP if stop else None)
        function = UFunction()
    picks = picking.best(now, cast(Criterion, now.rule.criterion(function, now)), sample, count)
    return Move(picks, {REFINEMENT: len(picks)})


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
