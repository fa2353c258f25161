"""A healthy run is never blamed, and whatever a model raises costs no other run."""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np
import openturns as ot
import pytest
from misbehaving import ERRORS, SlowToLoad, dask, hangs_at_two, hangs_at_two_once, raises_once_beside_others, wait_for
from support import PARABOLA, counted, event_of, parabola

import otak

pytestmark = pytest.mark.filterwarnings("ignore:AK-SS", "ignore:.*fork:DeprecationWarning")

LIMIT = 1.0  # seconds, for runs that take next to none
POINTS = [[0.0, 0.0], [1.0, 0.5], [2.0, -1.0], [3.0, 1.5]]


def four_runs(function, executor=None, limit=np.inf):
    """Return an analysis whose budget ends with its initial design, of `POINTS`."""
    run = otak.AK_SSAlgorithm(event_of(function), n_DoE=4, n_SS=100, cv_target=0.5)
    run.setInitialDesign(POINTS)
    run.setMaximumCallsNumber(4)
    run.setBatchSize(4)
    run.setExecutor(executor)
    run.setMaximumEvaluationTimeDuration(limit)
    return run


def answered(run):
    """Return the first input of each run that has its right output; and of each failed run."""
    ledger = run._analysis.ledger
    right = ledger.usable[:, 0] & np.isclose(ledger.Y[:, 0], parabola(ledger.X.T))
    return ledger.X[right, 0].tolist(), ledger.X[ledger.crashed, 0].tolist()


def failures_seen(run):
    """Return a set that gets each point that is ever a failed run, even if a late answer then clears it."""
    seen = set()
    run.setStopCallback(lambda: seen.update(answered(run)[1]))
    return seen


ALL_ANSWERED = ([0, 1, 2, 3], [])


EXECUTORS = [ThreadPoolExecutor, *(pytest.param(kind, marks=pytest.mark.slow) for kind in (ProcessPoolExecutor, dask))]


def test_a_call_on_a_sample_has_the_time_of_all_its_runs():
    sizes = []

    def model(X):
        sizes.append(len(X))
        time.sleep(1.5 * LIMIT)
        return parabola(np.array(X).T)[:, None]

    run = four_runs(ot.PythonFunction(2, 1, func_sample=model), limit=LIMIT)
    run.run()
    assert (answered(run), sizes) == (ALL_ANSWERED, [4])


@pytest.mark.slow
def test_a_point_that_hangs_its_batch_is_the_only_one_to_fail():
    release = threading.Event()

    def model(X):
        if 2 in np.array(X)[:, 0]:
            release.wait()
        return parabola(np.array(X).T)[:, None]

    run = four_runs(ot.PythonFunction(2, 1, func_sample=model), limit=LIMIT)
    try:
        run.run()
        assert answered(run) == ([0, 1, 3], [2])
    finally:
        release.set()
    wait_for(lambda: run.getResult() and answered(run) == ALL_ANSWERED)


@pytest.mark.parametrize("kind", EXECUTORS)
def test_time_in_the_queue_behind_other_work_does_not_count(kind):
    with kind(1) as executor:
        other = executor.submit(time.sleep, 3 * LIMIT)
        seen = failures_seen(run := four_runs(PARABOLA, executor, LIMIT))
        run.run()
        assert other.done()
    assert (answered(run), seen) == (ALL_ANSWERED, set())


@pytest.mark.slow
def test_the_time_that_a_worker_takes_to_start_and_to_load_the_model_does_not_count():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        run = otak.AdaptiveKriging(ot.Normal(2), SlowToLoad(2 * LIMIT))
        run.setExecutor(pool)
        run.setMaximumEvaluationTimeDuration(LIMIT)
        seen = failures_seen(run)
        run.run(4, samples=POINTS)
    assert (answered(run), seen) == (ALL_ANSWERED, set())


class Remote(Executor):
    """Workers on other machines, which do not see the files of this one."""

    def __init__(self, workers):
        self.pool = ThreadPoolExecutor(workers)
        self.shutdown = self.pool.shutdown

    def submit(self, task, X, report_start):
        return self.pool.submit(task, X)


@pytest.mark.parametrize("kind", [*EXECUTORS, Remote])
def test_a_run_that_really_hangs_fails_on_every_executor(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with kind(2) as executor:
        run = four_runs(ot.PythonFunction(2, 1, partial(hangs_at_two, tmp_path / "go")), executor, LIMIT)
        try:
            run.run()
            assert answered(run) == ([0, 1, 3], [2])
        finally:
            (tmp_path / "go").touch()
        wait_for(lambda: run.getResult() and answered(run) == ALL_ANSWERED)
    wait_for(lambda: not list(tmp_path.glob("otak-*")))


@pytest.mark.slow
def test_when_every_worker_hangs_otak_says_so_and_a_new_pool_goes_on(tmp_path):
    with ThreadPoolExecutor(1) as old, ThreadPoolExecutor(1) as new:
        run = four_runs(ot.PythonFunction(2, 1, partial(hangs_at_two, tmp_path / "go")), old, LIMIT)
        try:
            with warnings.catch_warnings(), pytest.raises(UserWarning, match="Every worker is held"):
                warnings.simplefilter("error", UserWarning)
                run.run()
            run.setExecutor(new)
            run.run()
            assert answered(run) == ([0, 1, 3], [2])
        finally:
            (tmp_path / "go").touch()


@pytest.mark.slow
def test_a_run_whose_worker_vanishes_is_timed_anew_and_otak_says_that_it_waits(tmp_path):
    def outage(cluster):
        wait_for((tmp_path / "started").exists)
        time.sleep(0.3)
        cluster.scale(0)
        try:
            wait_for(lambda: any("no worker" in str(warning.message) for warning in said))
            time.sleep(limit)
        finally:
            cluster.scale(1)

    limit = 3.0
    with (
        dask(1, processes=True) as client,
        ThreadPoolExecutor(1) as admin,
        warnings.catch_warnings(record=True) as said,
    ):
        warnings.simplefilter("always")
        model = ot.PythonFunction(2, 1, partial(hangs_at_two_once, tmp_path / "started"))
        seen = failures_seen(run := four_runs(model, client, limit))
        scaling = admin.submit(outage, client.cluster)
        run.run()
        scaling.result()
    assert (answered(run), seen) == (ALL_ANSWERED, set())
    assert sum("no worker" in str(warning.message) for warning in said) == 1


@pytest.mark.slow
@pytest.mark.parametrize("is_asynchronous", [False, True])
def test_a_stop_ends_the_wait_for_a_worker_and_the_run_goes_on_later(is_asynchronous):
    with dask(0) as client:
        run = four_runs(PARABOLA, client, LIMIT)
        run.setAsynchronous(is_asynchronous)
        with pytest.warns(UserWarning, match="no worker.*waiting") as said:
            run.setStopCallback(lambda: any("no worker" in str(warning.message) for warning in said))
            run.run()
        assert answered(run) == ([], [])
        client.cluster.scale(1)
        run.setStopCallback(None)
        run.run()
    assert answered(run) == ALL_ANSWERED


@pytest.mark.slow
def test_a_new_cluster_takes_over_what_a_closed_one_had_under_way():
    with dask(0) as client:
        run = four_runs(PARABOLA, client)
        run.setStopCallback(client.close)
        with pytest.raises(RuntimeError, match="could not run the model"):
            run.run()
    with dask(1) as client:
        run.setStopCallback(None)
        run.setExecutor(client)
        run.run()
    assert answered(run) == ALL_ANSWERED


def no_executor(_):
    return nullcontext()


@pytest.mark.parametrize(
    ("names", "limit"),
    [
        pytest.param(["exit"], np.inf, id="exit"),
        pytest.param(ERRORS, np.inf, id="all", marks=pytest.mark.slow),
        pytest.param(ERRORS, 60, id="all, with a time limit", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("kind", [no_executor, *EXECUTORS])
def test_whatever_a_model_raises_the_other_runs_are_saved_and_run_goes_on(kind, names, limit, tmp_path):
    with kind(4) as executor:
        for name in names:
            (folder := tmp_path / name).mkdir()
            model = ot.PythonFunction(2, 1, partial(raises_once_beside_others, name, folder, executor is not None))
            run, later = four_runs(model, executor, limit), four_runs(model)
            run.setCheckpoint(folder / "run.xml")
            with pytest.raises(RuntimeError, match=r"failed at X0=2\.0"):
                run.run()
            later.setCheckpoint(folder / "run.xml")
            assert answered(later) == ([0, 1] if executor is None else [0, 1, 3], []), name
            run.run()
            assert answered(run) == ALL_ANSWERED, name
            assert len(list(folder.glob("call *"))) == 5, name


def test_a_point_at_which_the_model_always_exits_becomes_a_failed_run():
    run = four_runs(counted(lambda x: sys.exit(0) if x[0] == 2 else parabola(x))[0])
    with pytest.raises(RuntimeError, match="SystemExit"):
        run.run()
    run.run()
    assert answered(run) == ([0, 1, 3], [2])


@pytest.mark.parametrize("kind", [no_executor, ThreadPoolExecutor])
def test_an_exit_on_a_signal_ends_the_program_and_blames_no_point(kind):
    def model(x):
        if x[0] == 2 and len(exits) < 3:
            count = len(exits)
            signal.raise_signal(signal.SIGTERM)
            wait_for(lambda: len(exits) > count)
            raise OSError("the solver got the same signal")
        return parabola(x)

    def leave(*_):
        exits.append(None)
        sys.exit(143)

    exits, usual = [], signal.signal(signal.SIGTERM, leave)
    try:
        with kind(1) as executor:
            run = four_runs(counted(model)[0], executor)
            for _ in range(3):
                with pytest.raises(SystemExit, match="143"):
                    run.run()
                assert answered(run) == ([0, 1], [])
            run.run()
        assert signal.getsignal(signal.SIGTERM) is leave
    finally:
        signal.signal(signal.SIGTERM, usual)
    assert answered(run) == ALL_ANSWERED


def test_ctrl_c_keeps_the_runs_under_way_though_stderr_is_closed(monkeypatch):
    interrupted = threading.Event()

    def interrupt():
        if len(calls) == 4:
            interrupted.set()
            raise KeyboardInterrupt

    function, calls = counted(lambda x: interrupted.wait(60) and parabola(x))
    with open(os.devnull, "w") as closed:
        pass
    with ThreadPoolExecutor(4) as pool, monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sys, "stderr", closed)
        run = four_runs(function, pool)
        run.setStopCallback(interrupt)
        run.run()
    assert answered(run) == ALL_ANSWERED
