"""The extensions that the architecture page shows: each is one definition, and one entry in a list."""

import pickle
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pytest
from analytic import ledger_of, normal_space
from scipy.special import ndtr
from support import PARABOLA, PARABOLA_PF, assert_right, event_of, solve

import otak
from otak.kriging import selection
from otak.kriging.families import FAMILIES, smooth
from otak.kriging.families.family import FitInputs
from otak.kriging.observations import PHYSICAL, Observations
from otak.kriging.recipe import Recipe
from otak.kriging.trends import PolynomialTrend
from otak.learning.functions import LimitStateCriterion
from otak.reliability import observations
from otak.reliability.events.system import Component
from otak.reliability.strategy import guard


def read_zero_as_no_result(data, component, space):
    return data.with_intervals(data.y == 0, -np.inf, np.inf, held_out=True)


class FullQuadratic(smooth.Smooth):
    name = "quadratic"

    def applies(self, given):
        return given.smooth_fit_falls_short

    def fit(self, given, earlier):
        return smooth.choose(Recipe(trend=PolynomialTrend("quadratic")), given.data, earlier)


def probe_surest_failure(now):
    return now.sample.u[[now.sample.signed_u.argmin()] if now.spent["surest failure"] == 0 else []]


@dataclass(frozen=True)
class WidestDoubt(LimitStateCriterion):
    def _score(self, pool):
        return pool.std * ndtr(-np.abs(pool.mean) / pool.std)


def test_a_new_reader_is_heard(monkeypatch):
    monkeypatch.setattr(observations, "READERS", [read_zero_as_no_result, *observations.READERS])
    ledger = ledger_of(np.random.default_rng(0).normal(size=(5, 2)), [1.0, 2.0, 0.0, 3.5, -1.2])
    data = observations.read(normal_space(), Component(0, "Less", -1.0), ledger)
    assert data.fitted.y.tolist() == [1.0, 2.0, 3.5, -1.2]


def test_a_new_family_competes_and_is_refitted(monkeypatch):
    monkeypatch.setattr(selection, "FAMILIES", [*FAMILIES, FullQuadratic()])
    X, choice = np.random.default_rng(0).normal(size=(31, 5)), None
    for size in (30, 31):
        data = Observations.of_values({PHYSICAL: X[:size]}, (X[:size] * np.roll(X[:size], 1, axis=1)).sum(axis=1))
        choice = selection.update(FitInputs(data), choice)
        assert (choice.winner, choice.chosen_at, len(choice.best.process.y)) == ("quadratic", 30, size)


@pytest.mark.slow
def test_a_new_probe_runs_and_what_it_spent_is_saved(monkeypatch):
    monkeypatch.setitem(guard.PROBES, "surest failure", probe := mock.Mock(wraps=probe_surest_failure))
    algorithm = otak.AK_SSAlgorithm(event_of(PARABOLA))
    result = solve(algorithm)
    assert_right(result, PARABOLA_PF)
    assert probe.call_args.args[0].spent["surest failure"] == 1
    assert solve(pickle.loads(pickle.dumps(algorithm))).getCallsNumber() == result.getCallsNumber()


@pytest.mark.slow
def test_a_new_criterion_picks_batches():
    algorithm = otak.AK_SSAlgorithm(event_of(PARABOLA))
    algorithm.setLearningFunction(WidestDoubt())
    algorithm.setBatchSize(2)
    assert_right(solve(algorithm), PARABOLA_PF)
