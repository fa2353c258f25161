"""The ledger's promises, through any mix of asking, telling, errors, stops and reloads."""

import pickle
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from support import loaded_study, study_at

import otak

STATE = {"down": False, "answered": []}


class Model:
    """The user's simulator, in shifted and scaled units. It logs each answer, unless its licence server is down."""

    def __init__(self, shift, scale):
        self.shift, self.scale = shift, scale

    def value(self, x):
        u = (np.array(x) - self.shift) / self.scale
        return float(self.shift + self.scale * (2 - u[0] + np.sin(3 * u[1])))

    def __call__(self, x):
        if STATE["down"]:
            raise OSError("no licence")
        STATE["answered"].append(tuple(x))
        return [self.value(x)]


class Promises(RuleBasedStateMachine):
    @initialize(offset=st.sampled_from([0.0, 300.0, -1e5]), scale=st.sampled_from([1.0, 1e-9, 1e7]))
    def start(self, offset, scale):
        ot.RandomGenerator.SetSeed(0)
        STATE.update(down=False, answered=[])
        self.model, self.folder, self.told = Model(offset * scale, scale), Path(tempfile.mkdtemp()), []
        self.digits, self.rng = 4 + int(np.log10(abs(offset) + 1)), np.random.default_rng(0)
        self.answered_points = set()
        self.run = self.fresh()
        self.run.setCheckpoint(self.folder / "run.xml")

    def fresh(self):
        law = ot.Normal([self.model.shift] * 2, [self.model.scale] * 2)
        output = ot.CompositeRandomVector(ot.PythonFunction(2, 1, self.model), ot.RandomVector(law))
        run = otak.AK_SSAlgorithm(
            ot.ThresholdEvent(output, ot.Less(), self.model.shift), n_SS=100, n_DoE=6, cv_target=0.2
        )
        run.setBatchSize(3)
        return run

    def teardown(self):
        shutil.rmtree(getattr(self, "folder", ""), ignore_errors=True)

    def tell(self, points):
        self.run.tell(points, [self.model.value(x) for x in points])

    @rule(share=st.sampled_from([1, 2, 9]), is_rounded=st.booleans())
    def answer_some(self, share, is_rounded):
        asked = np.array(self.run.ask())
        assert not set(map(tuple, asked)) & self.answered_points, "a point is asked for again"
        asked = asked[self.rng.permutation(len(asked))[:share]]
        points = np.array([[float(f"{v:.{self.digits}g}") for v in x] for x in asked]) if is_rounded else asked
        if len(points):
            self.tell(points)
        self.told += map(tuple, points)
        self.answered_points |= set(map(tuple, asked))

    @rule()
    def bring_a_run_of_ones_own(self):
        self.told.append(point := tuple(self.model.shift + self.model.scale * self.rng.normal(size=2)))
        self.tell([point])

    @precondition(lambda self: self.told)
    @rule(count=st.sampled_from([1, 99]))
    def tell_again(self, count):
        self.tell(self.told[::-1][:count])

    @precondition(lambda self: self.told)
    @rule()
    def contradict(self):
        with pytest.raises(ValueError, match="told before"):
            self.run.tell(self.told[-1:], [self.model.value(self.told[-1]) - 0.7 * self.model.scale])

    @rule(is_down=st.booleans(), calls=st.integers(1, 3))
    def run_until_stopped(self, is_down, calls):
        STATE["down"], enough = is_down, len(STATE["answered"]) + calls
        self.run.setStopCallback(lambda: len(STATE["answered"]) >= enough)
        try:
            self.run.run()
        except RuntimeError as error:
            assert is_down and "no licence" in str(error)
        self.run.setStopCallback(None)
        self.answered_points |= set(STATE["answered"])

    @rule(way=st.sampled_from(["checkpoint", "study", "pickle"]))
    def reload(self, way):
        if way == "pickle":
            self.run = pickle.loads(pickle.dumps(self.run))
            return
        old, self.run = self.run, self.fresh()
        if way == "study":
            old.save(study := study_at(self.folder / "study.xml"), "run")
            study.save()
            self.run.load(loaded_study(self.folder / "study.xml"), "run")
        self.run.setCheckpoint(self.folder / "run.xml")

    @invariant()
    def every_finished_run_is_there_once_with_its_own_output(self):
        ledger, finished = self.run._analysis.ledger, [*self.told, *STATE["answered"]]
        rows = ledger.usable[:, 0]
        assert sorted(map(tuple, ledger.X[rows])) == sorted(finished)
        assert ledger.Y[rows, 0].tolist() == [self.model.value(x) for x in ledger.X[rows]]
        assert len(STATE["answered"]) == len(set(STATE["answered"])), "a run was paid for twice"


@pytest.mark.slow
def test_the_ledger_keeps_its_promises():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "AK-|otak takes")
        run_state_machine_as_test(Promises, settings=settings(max_examples=12, stateful_step_count=20))
