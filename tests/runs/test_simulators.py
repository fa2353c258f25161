"""Real simulators: ask and tell, batches, executors, failed runs and interruptions."""

import os
import runpy
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from misbehaving import dask
from problems import REFERENCE
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtr
from support import (
    ALGORITHMS,
    PARABOLA,
    PARABOLA_PF,
    assert_covers,
    assert_right,
    assert_same_run,
    counted,
    event_of,
    interval,
    loaded_study,
    logged_parabola_that_dies_once,
    parabola,
    solve,
    solve_quietly,
    solve_with_one_warning,
    study_at,
)

import otak
from otak import AK_SSAlgorithm


def external():
    return ot.ThresholdEvent(otak.ExternalOutput(ot.Normal(2)), ot.Less(), 0.0)


def reference_run(algorithm=AK_SSAlgorithm, batch_size=1):
    run = algorithm(event_of(counted(parabola)[0]))
    run.setBatchSize(batch_size)
    result = solve(run)
    ot.RandomGenerator.SetSeed(0)
    return result


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_ask_save_load_tell_gives_the_result_of_run(algorithm, tmp_path):
    expected = reference_run(algorithm, 2)
    run = algorithm(external())
    run.setBatchSize(2)
    while len(points := np.array(run.ask())):
        study = study_at(tmp_path / "run.xml")
        run.save(study, "run")
        study.save()
        run = algorithm(external())
        run.load(loaded_study(tmp_path / "run.xml"), "run")
        run.tell(points[::-1], parabola(points[::-1].T))
    assert_same_run(run.getResult(), expected)
    assert run.getResult().getCallsNumber() > 12
    assert_right(run.getResult(), PARABOLA_PF)


@pytest.mark.parametrize("style", ["%.3g", "%.3f", "%.8e"])
def test_answers_may_be_partial_repeated_and_rounded_by_a_text_file(style, tmp_path):
    run, told = AK_SSAlgorithm(external()), np.empty((0, 2))
    run.setBatchSize(4)
    while len(asked := np.array(run.ask())):
        np.savetxt(tmp_path / "points.txt", asked[-3:], style)
        told = np.vstack([told, np.loadtxt(tmp_path / "points.txt")])
        run.tell(told, parabola(told.T))  # the whole file of results, each time
        assert len(asked) <= 3 or np.array_equal(run.ask(), asked[:-3])
    assert_right(run.getResult(), PARABOLA_PF)
    assert run.getResult().getCallsNumber() == len(told)


def test_tell_keeps_extra_points_takes_retries_and_refuses_conflicts_whole():
    run = AK_SSAlgorithm(external())
    points = np.array(run.ask())
    run.tell(points[:2], [1.0, np.nan])
    run.tell([[7.0, 7.0], points[1]], [[2.0], [3.0]])
    run.tell(pd.DataFrame(points[2:3, ::-1], columns=["X1", "X0"]), [4.0])
    with pytest.raises(ValueError, match="told before"):
        run.tell([points[3], points[0]], [5.0, 6.0])
    assert np.ravel(run.getResult().getOutputSample()).tolist() == [1, 3, 4, 2]
    assert not run.getResult().getHasConverged()
    assert np.array_equal(run.ask(), points[3:])


def test_an_external_event_cannot_be_run():
    with pytest.raises(RuntimeError, match="ask"):
        AK_SSAlgorithm(external()).run()


@pytest.mark.slow
def test_a_batch_is_one_call_on_a_sample_and_is_spread_out():
    batches, problem = [], REFERENCE["four-branch-6"]

    def model(X):
        batches.append(np.array(X))
        return problem.function()(X)

    run = AK_SSAlgorithm(event_of(ot.PythonFunction(2, 1, func_sample=model)))
    run.setBatchSize(6)
    assert_right(solve(run), problem.pf)
    assert [len(batch) for batch in batches[:4]] == [6] * 4
    assert pdist(batches[2]).min() > 0.1


@pytest.mark.slow
def test_a_batch_stops_at_the_budget():
    function, calls = counted(REFERENCE["four-branch-6"].function())
    run = AK_SSAlgorithm(event_of(function))
    run.setBatchSize(8)
    run.setMaximumCallsNumber(23)
    assert solve_with_one_warning(run, "budget").getCallsNumber() == len(calls) == 23


@pytest.mark.slow
def test_a_process_pool_gives_the_result_of_a_plain_batch():
    expected = solve(batched(event_of(PARABOLA), None))
    ot.RandomGenerator.SetSeed(0)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert_same_run(solve(batched(event_of(PARABOLA), pool)), expected)


def batched(event, executor):
    run = AK_SSAlgorithm(event)
    run.setBatchSize(4)
    run.setExecutor(executor)
    return run


@pytest.mark.slow
def test_a_dask_cluster_survives_the_death_of_a_worker(tmp_path):
    log, mark = str(tmp_path / "calls.txt"), str(tmp_path / "killed")

    model = partial(logged_parabola_that_dies_once, log, mark)
    with dask(2, processes=True) as client:
        result = solve(batched(event_of(ot.PythonFunction(2, 1, model)), client))
    calls = Path(log).read_text().splitlines()
    assert os.path.exists(mark)
    assert_right(result, PARABOLA_PF)
    assert result.getCallsNumber() == len(set(calls)) >= len(calls) - 2


@pytest.mark.slow
def test_a_model_that_workers_cannot_load_is_an_error_and_no_hang():
    with dask(1, processes=True) as client:
        search = otak.AdaptiveKriging(ot.Interval(2), Unloadable())
        search.setExecutor(client)
        with pytest.raises(RuntimeError, match="could not load the model"):
            search.run(10)


class Unloadable:
    def __call__(self, x):
        return 0.0

    def __reduce__(self):
        return __import__, ("a_module_that_is_not_there",)


@pytest.mark.slow
def test_the_example_of_an_external_program_converges(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(RuntimeWarning, match="no convergence at step 12"):
        example = runpy.run_path(str(Path(__file__).parents[2] / "python/examples/simulators/plot_external_program.py"))
    assert_right(example["result"], example["exact"])


@pytest.mark.parametrize("batch_size", [1, 4])
@pytest.mark.parametrize("error", [ValueError("mesh is tangled"), KeyboardInterrupt()], ids=repr)
def test_an_exception_or_ctrl_c_loses_nothing_and_run_goes_on(error, batch_size):
    expected = reference_run(batch_size=batch_size)

    def model(x):
        if len(calls) == 14:
            raise error
        return parabola(x)

    function, calls = counted(model)
    run = AK_SSAlgorithm(event_of(function))
    run.setBatchSize(batch_size)
    with pytest.raises(KeyboardInterrupt if isinstance(error, KeyboardInterrupt) else RuntimeError) as raised:
        run.run()
    assert str(error) in str(raised.value)
    assert repr(calls[-1][0]) in str(raised.value)
    assert run.getResult().getCallsNumber() == 13
    assert_same_run(solve(run), expected)
    assert len(calls) == expected.getCallsNumber() + 1


def test_an_exception_on_an_executor_keeps_the_runs_in_flight():
    def model(x):
        if calls.index(tuple(x)) == 2 and calls.count(tuple(x)) == 1:
            raise ValueError("licence lost")
        time.sleep(0.02)
        return parabola(x)

    function, calls = counted(model)
    with ThreadPoolExecutor(3) as pool:
        run = batched(event_of(function), pool)
        with pytest.raises(RuntimeError, match="licence lost"):
            run.run()
        assert run.getResult().getCallsNumber() == len(calls) - 1
        assert solve(run).getCallsNumber() == len(set(calls)) == len(calls) - 1


def test_a_point_that_always_raises_becomes_a_failed_run():
    def model(x):
        if len(calls) > 13 and tuple(x) == calls[13]:
            raise ValueError("diverged")
        return parabola(x)

    function, calls = counted(model)
    run = AK_SSAlgorithm(event_of(function))
    with pytest.raises(RuntimeError, match="diverged"):
        run.run()
    result = solve_with_one_warning(run, "1 model run")
    assert np.array_equal(result.getFailedRunSample(), [calls[13]])
    assert_covers(result, PARABOLA_PF)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_region_of_failed_runs_is_never_counted_as_safe(algorithm, value):
    function, calls = counted(lambda x: value if x[1] > 2 else 2.5 - x[0])
    result = solve_with_one_warning(algorithm(event_of(function)), "NaN")
    low, high = interval(result)
    assert not result.getHasConverged()
    assert low < ndtr(-2.5) * ndtr(2)
    assert 1 - ndtr(2.5) * ndtr(2) < 1.2 * high < 0.3
    failed = np.array(result.getFailedRunSample())
    assert 0 < len(failed) == sum(x[1] > 2 for x in calls) < 15
    assert "Failed runs" in str(result)


def test_scattered_failed_runs_are_kept_away_from_and_do_not_stop_convergence():
    function, calls = counted(lambda x: np.nan if len(calls) in (3, 14) else parabola(x))
    result = solve_with_one_warning(AK_SSAlgorithm(event_of(function)), "2 model run")
    assert_right(result, PARABOLA_PF)
    assert np.sort(cdist(result.getFailedRunSample(), calls))[:, 1].min() > 0.02


def test_a_model_that_only_gives_nan_ends_with_no_knowledge():
    result = solve_with_one_warning(AK_SSAlgorithm(event_of(counted(lambda x: np.nan)[0])), "too few")
    assert interval(result) == (0, 1)
    assert result.getCallsNumber() == 12


def test_distinct_runs_on_a_large_offset_are_all_kept():
    run = AK_SSAlgorithm(
        ot.ThresholdEvent(otak.ExternalOutput(ot.Normal([1000.0] * 2, [1.0] * 2)), ot.Greater(), 2004.0)
    )
    points = 1000 + np.random.default_rng(0).normal(size=(30, 2))
    run.tell(points, points.sum(axis=1))
    run.ask()
    assert run.getResult().getCallsNumber() == 30


@pytest.mark.slow
def test_two_points_that_round_to_the_same_both_get_their_answer():
    run = AK_SSAlgorithm(ot.ThresholdEvent(otak.ExternalOutput(ot.Normal(10.0, 1.0)), ot.Less(), 0.0))
    run.setBatchSize(6)
    for _ in range(20):
        told = np.array([float(f"{x:.3g}") for x in np.ravel(run.ask())])
        run.tell(told, 12.5 - told)
    assert_right(run.getResult(), ndtr(-2.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("raises_at", "unknown"),
    [(lambda x: not x.any(), 0.0), (lambda x: x[0] < -1.5, ndtr(-1.5))],
    ids=["the median", "a region"],
)
def test_a_model_that_always_raises_somewhere_cannot_block_a_restarted_script(raises_at, unknown, tmp_path):
    def model(x):
        if raises_at(x):
            raise ValueError("diverged")
        return parabola(x)

    function, restarts = counted(model)[0], 0
    while restarts < 60:
        run = AK_SSAlgorithm(event_of(function))
        run.setCheckpoint(tmp_path / "run.xml")
        try:
            result = solve_quietly(run)
            break
        except RuntimeError:
            restarts += 1
    assert 0 < restarts < 60
    assert {bool(raises_at(x)) for x in np.array(result.getFailedRunSample())} == {True}
    low, high = interval(result, 0.99)
    assert PARABOLA_PF / 3 < low < PARABOLA_PF
    assert PARABOLA_PF + unknown < high < 3 * (PARABOLA_PF + unknown)  # every crash might be a failure


@pytest.mark.slow
def test_a_broken_wrapper_condemns_no_point():
    function, calls = counted(lambda x: 1 / 0 if len(calls) <= 30 else parabola(x))
    run = AK_SSAlgorithm(event_of(function))
    for _ in range(30):
        with pytest.raises(RuntimeError, match="division"):
            run.run()
    assert_right(result := solve(run), PARABOLA_PF)
    assert not len(result.getFailedRunSample())


def test_ctrl_c_on_an_executor_waits_for_the_runs_under_way(capsys):
    def interrupt():
        raise KeyboardInterrupt

    function, calls = counted(lambda x: time.sleep(0.02 * len(calls)) or parabola(x))
    with ThreadPoolExecutor(3) as pool:
        run = batched(event_of(function), pool)
        run.setStopCallback(interrupt)
        with pytest.raises(KeyboardInterrupt):
            run.run()
    assert len(run.ask()) == 12 - len(calls) > 0
    assert "waits" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_formula_that_is_undefined_far_out_gives_failed_runs_and_the_right_answer(batch_size):
    run = AK_SSAlgorithm(event_of("2 - x1 + 1e-9*sqrt(x2 + 4)"))
    run.setInitialDesign([[0.0, -5.0]])
    run.setBatchSize(batch_size)
    assert_right(solve_with_one_warning(run, "NaN"), ndtr(-2))
