"""A failed run keeps its reason, wherever the model runs."""

import pickle
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np
import openturns as ot
import pytest
from distributed import Client
from support import PARABOLA_PF, event_of, parabola, solve_quietly, solve_with_one_warning

import otak
from otak.runs import failures


class MeshFailure(otak.FailedRun):
    def __init__(self, element, angle):  # such a class cannot be unpickled
        super().__init__(f"element {element} is inverted\nby {angle} degrees")


def fragile(x):
    if x[0] < -3.5:
        raise otak.FailedRun("no convergence at step 12")
    if x[0] < -2.5:
        raise MeshFailure(7, 3)
    return [np.nan if x[0] < -1.5 else parabola(x)]


def fragile_on_samples(X):
    return [fragile(x) for x in X]


POINTS = [[-4.0, 0.0], [-3.0, 0.0], [-2.0, 0.0]]
REASONS = ["no convergence at step 12", "element 7 is inverted\nby 3 degrees", failures.NO_NUMBER]


@pytest.mark.parametrize(
    "executor",
    [
        nullcontext,
        ThreadPoolExecutor,
        pytest.param(partial(ProcessPoolExecutor, 2), marks=pytest.mark.slow),
        pytest.param(partial(Client, n_workers=1, processes=False, dashboard_address=None), marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("code", [{"func": fragile}, {"func_sample": fragile_on_samples}], ids=["points", "samples"])
def test_the_analysis_goes_on_and_the_reasons_are_saved_and_shown(executor, code, tmp_path):
    event = event_of(ot.PythonFunction(2, 1, **code))
    algorithm, resumed = otak.AK_SSAlgorithm(event), otak.AK_SSAlgorithm(event)
    algorithm.setInitialDesign(POINTS)
    algorithm.setBatchSize(4)
    algorithm.setMaximumCallsNumber(13)
    algorithm.setCheckpoint(tmp_path / "run.xml")
    with executor() as workers:
        algorithm.setExecutor(workers)
        result = solve_with_one_warning(algorithm, "failed (no convergence at step 12)")
    with pytest.warns(UserWarning, match="on trust"):
        resumed.setCheckpoint(tmp_path / "run.xml")
    for one in (result, pickle.loads(pickle.dumps(result)), resumed.getResult()):
        assert np.array(one.getFailedRunSample())[:3].tolist() == POINTS
        assert list(one.getFailedRunReasons())[:3] == REASONS
    assert "no convergence at step 12" in " ".join(str(result).split())


def test_a_time_out_has_its_own_reason():
    algorithm = otak.AK_SSAlgorithm(
        event_of(ot.PythonFunction(2, 1, lambda x: time.sleep(3 * (x[0] == -4)) or [parabola(x)]))
    )
    algorithm.setInitialDesign(POINTS[:1])
    algorithm.setMaximumEvaluationTimeDuration(0.5)
    algorithm.setMaximumCallsNumber(12)
    assert list(solve_quietly(algorithm).getFailedRunReasons()) == ["ran past the time limit of 0.5 s"]


def test_only_a_failed_run_is_taken_for_one():
    wrapped = (
        'InternalException : a: b\nTraceback (most recent call last):\n  File "model.py"\n    raise FailedRun(x)\n'
    )
    assert failures.reason_in(RuntimeError(f"{wrapped}model.MeshFailure: a: b\n")) == "a: b"
    assert failures.reason_in(RuntimeError(f"{wrapped}NameError: FailedRun\n")) is None
    assert failures.reason_in(otak.FailedRun()) == "no reason given"
    assert failures.reason_in(otak.FailedRun("x" * 10**6 + "end")).endswith("end")


def test_ctrl_c_interrupts_although_dask_jobqueue_made_it_exit():
    def leave(*_):
        raise SystemExit

    leave.__module__, usual = "dask_jobqueue.runner", signal.getsignal(signal.SIGINT)
    model = ot.PythonFunction(2, 1, lambda x: signal.raise_signal(signal.SIGINT) or [1.0])
    signal.signal(signal.SIGINT, leave)
    try:
        with pytest.raises(KeyboardInterrupt):
            otak.AK_SSAlgorithm(event_of(model)).run()
        assert signal.getsignal(signal.SIGINT) is leave
    finally:
        signal.signal(signal.SIGINT, usual)


def test_runs_that_exist_give_a_result_with_no_new_call():
    def model(x):
        raise AssertionError("The model was called.")

    X = 2 * np.random.default_rng(0).normal(size=(9, 2))
    algorithm = otak.AK_SSAlgorithm(event_of(ot.PythonFunction(2, 1, model)))
    algorithm.setMaximumCallsNumber(0)
    with pytest.raises(ValueError, match="setInitialDesign"):
        algorithm.run()
    algorithm.setInitialDesign(X, parabola(X.T))
    result = solve_with_one_warning(algorithm, "budget")
    assert (result.getCallsNumber(), len(result.getInputSample())) == (0, 9)
    assert result.getProbabilityConfidenceInterval().contains([PARABOLA_PF])


def test_a_model_that_returns_a_bare_number_is_told_to_return_a_list():
    with pytest.raises(RuntimeError, match=r"must return a list.*\[y\]"):
        otak.AK_SSAlgorithm(event_of(ot.PythonFunction(2, 1, lambda x: x[0]))).run()
