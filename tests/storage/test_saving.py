"""Studies, checkpoints, pickles and copies."""

import copy
import pickle
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from problems import REFERENCE
from sklearn.gaussian_process import GaussianProcessRegressor
from support import (
    ALGORITHMS,
    PARABOLA,
    PARABOLA_PF,
    assert_right,
    assert_same_run,
    counted,
    event_of,
    interval,
    loaded_study,
    parabola,
    solve,
    solve_quietly,
    study_at,
    without_time,
)

import otak
from otak import AK_ISAlgorithm, AK_MCSAlgorithm, AK_SSAlgorithm, AKResult
from otak.runs.ledger import CALLED, Ledger
from otak.storage.registry import FORMAT_VERSION

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parents[1] / "fixtures"
BEAM = REFERENCE["beam-si-units"]


def everything(result):
    point = result.getInputSample()[0]
    return [
        str(result),
        result.getProbabilityEstimate(),
        interval(result, 0.9),
        result.getStandardDeviation(),
        *(np.array(table).tolist() for table in (result.getInputSample(), result.getOutputSample())),
        np.array(result.getProbabilityHistory()).tolist(),
        list(result.getInputSample().getDescription()),
        round(result.getMetaModel()(point)[0], 9),
        round(result.getEvent().getFunction()(point)[0], 9),
        np.round(result.getImportanceFactors(), 6).tolist(),
        len(result.drawLimitState().getDrawables()),
        result.drawValidation().getNbRows(),
    ]


def python(code, *arguments):
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], check=True, capture_output=True, text=True
    ).stdout


@pytest.fixture(scope="module")
def beam():
    ot.RandomGenerator.SetSeed(0)
    return solve(AK_SSAlgorithm(BEAM.event(counted(BEAM.function(), 4)[0])))


@pytest.mark.parametrize("manager", [ot.XMLStorageManager, ot.XMLH5StorageManager])
def test_a_study_brings_back_everything_beside_other_objects_and_holds_no_pickle(beam, manager, tmp_path):
    study = study_at(tmp_path / "study.xml", manager)
    study.add("point", ot.Point([1.0, 2.0]))
    study.add("r", beam)
    study.add("other", other := solve(AK_MCSAlgorithm(event_of(PARABOLA))))
    study.save()
    study, result, point = loaded_study(tmp_path / "study.xml", manager), AKResult(), ot.Point()
    study.fillObject("point", point)
    for label, saved in (("r", beam), ("other", other)):
        study.fillObject(label, result)
        assert everything(result) == everything(saved)
    assert list(point) == [1, 2]
    assert "Python" not in (tmp_path / "study.xml").read_text()


def test_another_process_reads_the_study_with_and_without_otak(beam, tmp_path):
    study = study_at(tmp_path / "study.xml")
    study.add("r", beam)
    study.save()
    printed = python(
        """
import sys, openturns as ot
study = ot.Study(); study.setStorageManager(ot.XMLStorageManager(sys.argv[1])); study.load()
plain = ot.ProbabilitySimulationResult(); study.fillObject("r", plain)
print(plain.getProbabilityEstimate(), plain.getEvent().getThreshold(), "otak" in sys.modules)
import otak
from otak.storage.registry import FORMAT_VERSION
result = otak.AKResult(); study.fillObject("r", result); print(result)
""",
        tmp_path / "study.xml",
    )
    assert printed == f"{beam.getProbabilityEstimate()} 0.24 False\n{beam}\n"


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_pickles_and_copies_keep_a_result_and_its_name(beam, clone):
    named = copy.deepcopy(beam)
    named.setName("tip deflection")
    assert everything(clone(named)) == everything(beam)
    assert (clone(named).getName(), beam.getName()) == ("tip deflection", "Unnamed")


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_pickles_and_copies_keep_an_algorithm_in_mid_run(algorithm, clone):
    run = algorithm(event_of(PARABOLA), sim_budget=2)
    solve_quietly(run)
    run.setMaximumCallsNumber(100)
    twin = clone(run)
    assert_same_run(solve(twin), solve(run))


def test_an_empty_result_says_so():
    assert "empty" in str(AKResult())
    with pytest.raises(RuntimeError, match="empty"):
        AKResult().getCallsNumber()


SCRIPT = """
import sys, time, openturns as ot, otak
def model(x):
    with open(sys.argv[1] + ".log", "a") as log:
        log.write(repr(list(x)) + "\\n")
    time.sleep(0.01)
    return [3 - x[0] + 0.1 * x[1] ** 2 + 0.1 * x[1] ** 3]
ot.RandomGenerator.SetSeed(3)
output = ot.CompositeRandomVector(ot.PythonFunction(2, 1, model), ot.RandomVector(ot.Normal(2)))
algorithm = otak.AK_SSAlgorithm(ot.ThresholdEvent(output, ot.Less(), 0.0))
algorithm.setCheckpoint(sys.argv[1])
algorithm.run()
print(algorithm.getResult(), algorithm.getResult().getProbabilityEstimate())
"""


def test_a_process_killed_again_and_again_ends_like_an_uninterrupted_one(tmp_path):
    def calls(name):
        log = tmp_path / f"{name}.xml.log"
        return log.read_text().splitlines() if log.exists() else []

    expected = python(SCRIPT, tmp_path / "whole.xml")
    moments = [(3, 0.0), (12, 0.012), (17, 0.005)]
    for count, delay in moments:
        process = subprocess.Popen([sys.executable, "-c", SCRIPT, str(tmp_path / "killed.xml")])
        while len(calls("killed")) < count and process.poll() is None:
            time.sleep(0.002)
        time.sleep(delay)
        process.kill()
        assert process.wait() != 0
    assert without_time(python(SCRIPT, tmp_path / "killed.xml")) == without_time(expected)
    assert set(calls("killed")) == set(calls("whole"))
    assert len(calls("killed")) <= len(calls("whole")) + len(moments)


@pytest.mark.parametrize(
    "make",
    [
        lambda event: AK_MCSAlgorithm(event, 2e4, cov_model=ot.MaternModel([1.0, 1.0], 2.5), u_criterion=2),
        lambda event: AK_ISAlgorithm(event, FORM_solver=ot.AbdoRackwitz()),
    ],
)
def test_resuming_after_every_call_changes_nothing(make, tmp_path):
    expected = solve(make(event_of(counted(parabola)[0])))
    ot.RandomGenerator.SetSeed(0)
    function, calls = counted(parabola)
    for _ in range(expected.getCallsNumber() + 2):
        run = make(event_of(function))
        run.setCheckpoint(tmp_path / "run.xml")
        if len(points := run.ask()[:1] if len(run.ask()) else []):
            run.tell(points, function(points))
    assert_same_run(solve(run), expected)
    assert len(calls) == expected.getCallsNumber()


def test_a_checkpoint_with_the_users_surrogate_holds_no_pickle_and_resumes(tmp_path):
    function, calls = counted(parabola)
    for budget in (14, 100):
        run = AK_SSAlgorithm(event_of(function))
        run.setSurrogate(GaussianProcessRegressor(normalize_y=True, optimizer=None))
        run.setCheckpoint(tmp_path / "run.xml")
        run.setMaximumCallsNumber(budget)
        result = solve_quietly(run)
    assert_right(result, PARABOLA_PF)
    assert result.getCallsNumber() == len(calls) == len(set(calls))
    assert pickle.loads(pickle.dumps(result)).drawLimitState().getDrawables()


def test_the_same_script_with_its_own_design_resumes_in_either_order(tmp_path):
    start = 2 * np.random.default_rng(0).normal(size=(12, 2))
    function, calls = counted(parabola)
    results = []
    for order in (1, -1, 1):
        run = AK_SSAlgorithm(event_of(function))
        for setter, arguments in [
            (run.setCheckpoint, [tmp_path / "run.xml"]),
            (run.setInitialDesign, [start, parabola(start.T)]),
        ][::order]:
            setter(*arguments)
        results.append(solve(run))
    assert_same_run(results[0], results[1])
    assert_same_run(results[0], results[2])
    assert len(calls) == results[0].getCallsNumber()


@pytest.mark.parametrize(
    ("event", "damage", "message"),
    [
        (event_of(PARABOLA, threshold=0.1), str, "threshold differs"),
        (event_of(PARABOLA, operator=ot.Greater()), str, "operator differs"),
        (event_of("3 - x1"), str, "model differs"),
        (event_of(PARABOLA, ot.Normal([0, 0], [1, 1.01])), str, "distribution differs"),
        (event_of(PARABOLA, ot.JointDistribution([ot.Normal()] * 2, ot.FrankCopula(1))), str, "distribution differs"),
        (event_of(PARABOLA, ot.Normal(3)), str, "distribution differs"),
        (event_of(PARABOLA), lambda text: text[: len(text) // 2], "truncated"),
        (event_of(PARABOLA), lambda text: "", "truncated"),
        (event_of(PARABOLA), lambda text: text[:900] + text[940:], "damaged"),
        (event_of(PARABOLA), lambda text: re.sub(r"otak:run:\d+:", "otak:run:99:", text), "upgrade otak"),
    ],
)
def test_a_checkpoint_that_cannot_be_resumed_is_refused_and_left_untouched(event, damage, message, tmp_path):
    first, path = AK_SSAlgorithm(event_of(PARABOLA)), tmp_path / "run.xml"
    first.setCheckpoint(path)
    first.ask()
    path.write_text(text := damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        AK_SSAlgorithm(event).setCheckpoint(path)
    assert path.read_text() == text


@pytest.mark.parametrize("version", (1, 6, FORMAT_VERSION))
def test_the_study_of_each_format_loads_whole(version):
    study, result = loaded_study(FIXTURES / f"study_format_{version}.xml"), AKResult()
    study.fillObject("result", result)
    assert_right(result, BEAM.pf)
    assert result.getCallsNumber() == len(result.getInputSample()) == result.getProbabilityHistory()[-1, 0]
    outputs = np.array(BEAM.function()(result.getInputSample()))
    assert np.array(result.getOutputSample()) == pytest.approx(outputs)
    assert np.array(result.getMetaModel()(result.getInputSample())) == pytest.approx(outputs, rel=1e-3)
    assert interval(result)[0] < BEAM.pf < interval(result)[1]
    assert everything(result)[-2] >= 5
    assert otak.Kriging().load(study, "kriging").predict([[1.0]]) == pytest.approx(np.sin(1), abs=1e-3)
    search = otak.AdaptiveKriging(ot.Interval(2), lambda x: x[0] * x[1])
    search.load(study, "adaptive")
    assert search.getLearningFunction() == otak.MMSEw(2)
    assert search.qoi == pytest.approx(search.samples.prod(axis=1))
    assert len(search.samples) == 12


@pytest.mark.parametrize("version", (1, 6, FORMAT_VERSION))
def test_the_checkpoint_of_each_format_resumes(version, tmp_path):
    function = ot.MemoizeFunction(ot.SymbolicFunction(["x1", "x2"], [PARABOLA]))
    run = AK_MCSAlgorithm(event_of(function))
    run.setCheckpoint(shutil.copy(FIXTURES / f"checkpoint_format_{version}.xml", tmp_path))
    result = solve(run)
    assert_right(result, PARABOLA_PF, 0.15)
    assert result.getCallsNumber() == 14 + len(function.getInputHistory())


@pytest.mark.parametrize(
    "make",
    [
        lambda c: ot.LinearFunction([0, 0], [c], ot.Matrix([[-1.0, 0.0]])),
        lambda c: ot.SymbolicFunction(["a", "b"], [f"{c}"]) - ot.SymbolicFunction(["a", "b"], ["a"]),
        lambda c: ot.ParametricFunction(ot.PythonFunction(3, 1, lambda x: [x[2] - x[0]]), [2], [c]),
    ],
)
def test_a_checkpoint_tells_native_coefficients_apart(make, tmp_path):
    for _ in range(2):
        run = AK_SSAlgorithm(event_of(make(3.0)))
        run.setCheckpoint(tmp_path / "run.xml")
        run.run()
    with pytest.raises(ValueError, match="model differs"):
        AK_SSAlgorithm(event_of(make(2.0))).setCheckpoint(tmp_path / "run.xml")


def test_a_script_with_a_verification_or_a_restart_pays_once(tmp_path):
    function, calls = counted(parabola)
    seen = []
    for _ in range(2):
        run = AK_SSAlgorithm(event_of(function))
        run.setCheckpoint(tmp_path / "run.xml")
        run.run()
        check = run.verify(30)
        search = otak.AdaptiveKriging(ot.Normal(2), function, learning_function=otak.MMSEw())
        search.setCheckpoint(tmp_path / "search.xml")
        search.run(12)
        search.run(14, append_samples=False)
        seen.append((len(calls), check.getProbabilityEstimate(), search.samples.tolist()))
    assert seen[0] == seen[1]
    run.verify(10)
    assert len(calls) == seen[0][0] + 10


def test_the_largest_design_fits_in_a_checkpoint(tmp_path):
    X = np.random.default_rng(0).normal(size=(4000, 200))
    event = ot.ThresholdEvent(otak.ExternalOutput(ot.Normal(200)), ot.Less(), 0.0)
    run = AK_SSAlgorithm(event)
    zeros = np.zeros((4000, 1), int)
    run._analysis.ledger = Ledger(X, X + 1e-9, X[:, :1], zeros + CALLED, zeros, np.array([0]), X[:, :0], zeros)
    run.setCheckpoint(tmp_path / "run.xml")
    resumed = AK_SSAlgorithm(event)
    resumed.setCheckpoint(tmp_path / "run.xml")
    assert np.array_equal(resumed._analysis.ledger.X, X)
