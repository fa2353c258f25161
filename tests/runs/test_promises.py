"""No finished run is lost, none is paid for twice, and a checkpoint of another model is refused."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import get_context

import numpy as np
import openturns as ot
import pytest
from misbehaving import dask
from scipy.spatial.distance import pdist
from support import (
    PARABOLA,
    PARABOLA_PF,
    assert_right,
    counted,
    event_of,
    kills_its_worker,
    parabola,
    solve,
    solve_quietly,
    solve_with_one_warning,
)

import otak
from otak import AK_SSAlgorithm

# The waiting model must run no finalizer, such as that of an unclosed file: Python drops a Ctrl-C that lands in one.
INTERRUPTED = """
import concurrent.futures as pools, os, pathlib, signal, subprocess, sys, time, openturns as ot, otak
signal.signal(signal.SIGINT, signal.default_int_handler)
mode, folder = sys.argv[1], pathlib.Path(sys.argv[2])
def started():
    return len((folder / "started").read_text().split())
def model(x):
    with open(folder / "started", "a") as log:
        log.write("run\\n")
    if started() > 2:
        solver = subprocess.Popen(["sleep", "60"]) if mode == "waiting" else None
        (folder / "held").touch()
        while not os.path.exists(sys.argv[2] + "/go"):
            solver.wait() if solver else sum(range(1000)) if mode == "busy" else time.sleep(0.02)
    return [3 - x[0]]
output = ot.CompositeRandomVector(ot.PythonFunction(2, 1, model), ot.RandomVector(ot.Normal(2)))
run = otak.AK_SSAlgorithm(ot.ThresholdEvent(output, ot.Less(), 0.0))
if mode in ("Thread", "Process"):
    run.setExecutor(getattr(pools, mode + "PoolExecutor")(2))
try:
    run.run()
except KeyboardInterrupt:
    print(run.getResult().getCallsNumber(), started())
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="it signals a process group")
@pytest.mark.parametrize("mode", ["busy", "waiting", "Thread", "Process"])
def test_a_real_ctrl_c_is_a_keyboard_interrupt_and_keeps_the_runs_under_way(mode, tmp_path):
    command, is_pool = [sys.executable, "-c", INTERRUPTED, mode, str(tmp_path)], mode.istitle()
    child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True)
    try:
        while child.poll() is None and not (tmp_path / "held").exists():
            time.sleep(0.01)
        time.sleep(0.3)
        os.killpg(child.pid, signal.SIGINT)  # the child's own group, as its terminal would
        if is_pool:
            assert "waits" in child.stderr.readline()
            (tmp_path / "go").touch()
        kept, started = map(int, child.communicate(timeout=60)[0].split())
    finally:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
    assert child.returncode == 0
    assert kept == started - (not is_pool) >= 2


def test_a_ctrl_c_between_sending_a_run_and_noting_it_loses_no_run():
    class Interrupting(ThreadPoolExecutor):
        def submit(self, *arguments):
            future = super().submit(*arguments)
            future.result()
            if len(calls) == 3:
                signal.raise_signal(signal.SIGINT)
            return future

    function, calls = counted(parabola)
    run, handler = AK_SSAlgorithm(event_of(function)), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with Interrupting(1) as pool, pytest.raises(KeyboardInterrupt):
            run.setExecutor(pool)
            run.run()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert run.getResult().getCallsNumber() == len(calls) == 3


def test_a_run_that_a_broken_pool_has_forgotten_is_not_waited_for():
    class Forgetful(ThreadPoolExecutor):
        def submit(self, *arguments):
            self._broken = "A child process terminated abruptly"
            return Future()

    run = AK_SSAlgorithm(event_of(PARABOLA))
    run.setExecutor(Forgetful(2))
    with pytest.raises(RuntimeError, match="new pool"):
        run.run()


def symbolic(inputs, formula):
    return ot.SymbolicFunction(list(inputs), [formula])


PYTHON = ot.PythonFunction(3, 1, lambda x: [3 * x[2] - x[0] - 1.5 * x[1]])
PAIR = ot.PythonFunction(2, 2, list)
OTHER_MODELS = {
    "inputs swapped": (symbolic("ab", "3*b - a"), symbolic("ba", "3*b - a")),
    "a far branch": (symbolic("ab", "min(3 - a, 3 - b)"), symbolic("ab", "min(3 - a, 3.0001 - b)")),
    "another input frozen": (ot.ParametricFunction(PYTHON, [2], [1.0]), ot.ParametricFunction(PYTHON, [1], [1.0])),
    "a formula's inputs swapped": tuple(
        ot.ComposedFunction(symbolic(order, "3*b - a"), PAIR) for order in ("ab", "ba")
    ),
    "another output": (PAIR.getMarginal(0), PAIR.getMarginal(1)),
    "another change of variables": tuple(
        ot.ComposedFunction(PAIR.getMarginal(0), ot.SymbolicFunction(list(order), ["a", "b"])) for order in ("ab", "ba")
    ),
}


def opened(function, path):
    run = AK_SSAlgorithm(event_of(function))
    run.setCheckpoint(path)
    return run


@pytest.mark.parametrize(("old", "new"), OTHER_MODELS.values(), ids=OTHER_MODELS)
def test_a_native_model_is_known_by_what_it_computes(old, new, tmp_path):
    points = opened(old, tmp_path / "run.xml").ask()
    assert len(points) == 12
    assert opened(old, tmp_path / "run.xml").ask() == points
    with pytest.raises(ValueError, match="model differs"):
        opened(new, tmp_path / "run.xml")


def test_neither_spelling_nor_print_precision_makes_another_model(tmp_path):
    points = opened(ot.LinearFunction([0, 0], [np.pi], ot.Matrix([[-1 / 3, -1]])), tmp_path / "run.xml").ask()
    usual = ot.PlatformInfo.GetNumericalPrecision()
    ot.PlatformInfo.SetNumericalPrecision(3)
    try:
        assert opened(symbolic("uv", "pi_ - v - u/3"), tmp_path / "run.xml").ask() == points
    finally:
        ot.PlatformInfo.SetNumericalPrecision(usual)


@pytest.mark.slow
def test_resuming_python_code_says_once_what_it_takes_on_trust(tmp_path):
    function, calls = counted(parabola)
    first = opened(function, tmp_path / "run.xml")
    first.setMaximumCallsNumber(13)
    solve_with_one_warning(first, "budget")
    with pytest.warns(UserWarning, match="13 saved run.s. on trust") as caught:
        result = solve(opened(function, tmp_path / "run.xml"))
    assert len(caught) == 1
    assert result.getCallsNumber() == len(calls) == len(set(calls)) > 13
    assert_right(result, PARABOLA_PF)


def external(law=None, path=None):
    run = AK_SSAlgorithm(ot.ThresholdEvent(otak.ExternalOutput(law or ot.Normal(2)), ot.Less(), 0.0))
    run.setCheckpoint(path)
    return run


@pytest.mark.parametrize("name", ["run%20a.xml", "é #1?&.h5", "x" * 255])
def test_two_writers_on_any_path_keep_each_others_runs(name, tmp_path):
    first = external(path=tmp_path / name)
    points, second = np.array(first.ask()), external(path=tmp_path / name)
    first.tell(points[:6], 3 - points[:6, 0])
    second.tell(points[6:], 3 - points[6:, 0])
    assert np.array_equal(external(path=tmp_path / name).getResult().getInputSample(), points)
    assert os.listdir(tmp_path) == [name]


def test_on_an_offset_distinct_runs_are_kept_and_a_corrected_output_is_reported():
    run, own = (
        external(ot.Normal([300.0, 400.0], [1.0, 1.0])),
        np.array([[301.0, 400], [300, 401], [302, 402], [304, 400]]),
    )
    for points in (asked := np.array(run.ask()), own):
        run.tell(points, 530.3 - 0.1 * points[:, 0])
    assert len(run.getResult().getInputSample()) == len(asked) + 4
    with pytest.raises(ValueError, match="told before"):
        run.tell(asked[:1], [499.7])


def test_no_point_is_asked_twice_however_coarsely_it_is_rounded():
    run, asked = external(ot.Normal([1000.0] * 2, [1.0] * 2)), []
    run.setBatchSize(4)
    with pytest.warns(UserWarning, match="more digits"):
        while len(asked) < 40 and len(points := np.array(run.ask())):
            asked += map(tuple, points)
            points = np.vectorize(lambda value: float(f"{value:.3g}"))(points)
            run.tell(points, parabola((points - 1000).T))
    assert len(asked) == len(set(asked)) > 12


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 6])
def test_an_outage_leaves_no_point_failed(workers):
    function, calls = counted(lambda x: 1 / 0 if 4 < len(calls) < 40 else parabola(x))
    with ThreadPoolExecutor(workers or 1) as pool:
        run = AK_SSAlgorithm(event_of(function))
        run.setExecutor(pool if workers else None)
        while len(calls) < 40:
            try:
                run.run()
            except RuntimeError as error:
                assert "division" in str(error)
        assert_right(result := solve(run), PARABOLA_PF)
    assert not len(result.getFailedRunSample())


def test_a_model_that_cannot_be_sent_blames_no_point():
    lock = threading.Lock()
    search = otak.AdaptiveKriging(ot.Normal(2), lambda x: lock.locked() + x[0])
    search.setInitialDesign(points := ot.Normal(2).getSample(5), points[:, 0])
    with ProcessPoolExecutor(1) as pool:
        search.setExecutor(pool)
        for _ in range(3):
            with pytest.raises(RuntimeError, match="could not run the model"):
                search.run(12)
    assert search.getCallsNumber() == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:otak takes", "ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif(os.name == "nt", reason="it forks")
def test_a_point_that_kills_its_worker_is_isolated_named_and_passed(tmp_path):
    messages = []
    while len(messages) < 5:
        run = opened(ot.PythonFunction(2, 1, kills_its_worker), tmp_path / "run.xml")
        run.setInitialDesign([[0.5, 0.5], [1.0, 1.0], [-7.0, 0.0], [1.5, 0.0]])
        with ProcessPoolExecutor(2, get_context("fork")) as pool:
            run.setExecutor(pool)
            try:
                result = solve_quietly(run)
                break
            except RuntimeError as error:
                messages.append(str(error))
    assert ["=" in message.splitlines()[0] for message in messages] == [False, True]
    assert "X0=-7.0" in messages[1]
    assert np.array_equal(result.getFailedRunSample(), [[-7.0, 0.0]])
    assert_right(result, PARABOLA_PF)


@pytest.mark.slow
def test_nothing_new_starts_on_dask_after_a_stop():
    with dask(1, threads=2) as client:
        run = AK_SSAlgorithm(event_of(PARABOLA), n_DoE=30)
        run.ask()
        run.setExecutor(client)
        run.setStopCallback(lambda: True)
        assert solve_with_one_warning(run, "callback").getCallsNumber() == 2


def test_form_works_whichever_exception_openturns_lets_through(monkeypatch):
    def unwrapping(analysis, run=ot.FORM.run):
        try:
            run(analysis)
        except RuntimeError:
            raise LookupError from None

    monkeypatch.setattr(ot.FORM, "run", unwrapping)
    assert_right(solve(otak.AK_ISAlgorithm(event_of(PARABOLA), FORM_solver=ot.AbdoRackwitz())), PARABOLA_PF)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 3])
def test_a_hung_run_fails_the_rest_go_on_and_its_late_answer_is_kept(workers):
    release, hung = threading.Event(), [-6.0, 0.0]
    function, _ = counted(lambda x: (x[0] == -6 and release.wait(), parabola(x))[1])
    with ThreadPoolExecutor(workers or 1) as pool:
        run = AK_SSAlgorithm(event_of(function))
        run.setInitialDesign([hung])
        run.setExecutor(pool if workers else None)
        run.setMaximumEvaluationTimeDuration(1.0)
        try:
            result = solve_with_one_warning(run, "1 model run")
        finally:
            release.set()
    assert_right(result, PARABOLA_PF)
    assert np.array_equal(result.getFailedRunSample(), [hung])
    while len(run.getResult().getFailedRunSample()):
        time.sleep(0.01)
    assert run.getResult().getOutputSample()[0, 0] == parabola(hung)


def test_asynchronous_runs_go_on_beside_a_slow_one():
    others_have_run = threading.Event()

    def model(x):
        if tuple(x) == calls[0]:
            assert others_have_run.wait(60)
        elif len(calls) >= 15:
            others_have_run.set()
        return parabola(x)

    function, calls = counted(model)
    with ThreadPoolExecutor(3) as pool:
        run = AK_SSAlgorithm(event_of(function))
        run.setExecutor(pool)
        run.setBatchSize(3)
        run.setAsynchronous(True)
        result = solve(run)
    assert_right(result, PARABOLA_PF)
    assert result.getCallsNumber() == len(calls) == len(set(calls))


@pytest.mark.parametrize("kind", ["reliability", "design"])
def test_asynchronous_picks_keep_away_from_the_runs_under_way(kind):
    def model(X):
        return np.sin(2 * X[:, 0]) + parabola(X.T)

    run = (
        external()
        if kind == "reliability"
        else otak.AdaptiveKriging(ot.Normal(2), None, learning_function=otak.MMSEw())
    )
    run.setAsynchronous(True)
    run.setBatchSize(3)
    run.tell(points := np.array(run.ask()), model(points))
    for _ in range(3):
        waiting = np.array(run.ask())
        assert len(waiting) == 3
        assert pdist(waiting).min() > 0.05
        run.tell(waiting[:1], model(waiting[:1]))


SCRIPT_WITH_A_GLOBAL = """
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
import openturns as ot
import otak

CAPACITY = 3.0

if __name__ == "__main__":
    model = ot.PythonFunction(2, 1, lambda x: [CAPACITY - x[0]])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2))), ot.Less(), 0.0)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        algorithm = otak.AK_SSAlgorithm(event)
        algorithm.setExecutor(pool)
        algorithm.run()
    print(algorithm.getResult().getProbabilityEstimate())
"""


@pytest.mark.slow
def test_a_model_in_a_spawned_worker_sees_the_globals_of_its_script(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT_WITH_A_GLOBAL)
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True).stdout
    assert float(printed) == pytest.approx(0.00135, rel=0.1)
