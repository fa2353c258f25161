"""The two extensions that the architecture page shows."""

import pickle
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr
from support import PARABOLA, PARABOLA_PF, assert_right, event_of, solve

import otak
from otak.learning.functions import LimitStateCriterion
from otak.reliability.strategy import picking, step
from otak.reliability.strategy.situation import Move
from otak.storage.registry import saved_as


@saved_as("deep check")
@dataclass(frozen=True)
class Memory:
    calls: int = 0


def check_deep_inside(now):
    calls = now.recall(Memory()).calls
    if calls >= 3:
        return None
    sample = picking.available(now, now.sample)
    return Move(picking.for_every_model(now, sample.u[[sample.score.argmin()]]), Memory(calls + 1))


@dataclass(frozen=True)  # the criterion
class WidestDoubt(LimitStateCriterion):
    def _score(self, pool):
        return pool.std * ndtr(-np.abs(pool.mean) / pool.std)


def test_a_new_phase_runs_and_its_memory_is_saved(monkeypatch):
    monkeypatch.setattr(step, "LEARNING", (*step.LEARNING, check_deep_inside))
    algorithm = otak.AK_SSAlgorithm(event_of(PARABOLA))
    result = solve(algorithm)
    assert_right(result, PARABOLA_PF)
    assert np.max(result.getOutputSample()[-3:]) < 0
    assert solve(pickle.loads(pickle.dumps(algorithm))).getCallsNumber() == result.getCallsNumber()


def test_a_new_criterion_picks_batches():
    algorithm = otak.AK_SSAlgorithm(event_of(PARABOLA))
    algorithm.setLearningFunction(WidestDoubt())
    algorithm.setBatchSize(2)
    assert_right(solve(algorithm), PARABOLA_PF)
