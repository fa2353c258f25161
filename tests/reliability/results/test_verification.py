import pickle

import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtr
from support import counted, event_of, solve, solve_quietly

import otak
from otak.reliability.results.result import content_of
from otak.reliability.results.verification import Check

pytestmark = pytest.mark.slow


def test_a_few_points_that_all_fail_as_predicted_contradict_nothing():
    result = solve(otak.AK_SSAlgorithm(event_of("3 - x1")))
    check = Check(np.zeros((10, 2)), np.full(10, ndtr(-3) / 0.7), np.zeros(10), np.full(10, -9.0))
    verdict = check.judge(content_of(result).outcome, -np.ones(10), 0.03)
    assert not verdict.warning
    assert verdict.probability - 2 * np.sqrt(verdict.variance) < ndtr(-3)


@pytest.mark.filterwarnings("ignore:.*contradicts")
@pytest.mark.parametrize(("shift", "verdict"), [(0.0, "no contradiction"), (1.0, "it CONTRADICTS the estimate")])
def test_the_result_and_its_report_show_the_check(shift, verdict, tmp_path):
    shifts = [0.0]
    algorithm = otak.AK_SSAlgorithm(event_of(counted(lambda x: 3 - x[0] + shifts[-1])[0]))
    assert "Independent check" not in str(solve(algorithm))
    shifts.append(shift)
    line = f"{verdict}: 60 runs give {algorithm.verify(60).getProbabilityEstimate():.4g} ±"
    algorithm.getResult().exportToHTMLFile(page := tmp_path / "note.html")
    assert line in str(pickle.loads(pickle.dumps(algorithm.getResult())))
    assert line in page.read_text(encoding="utf-8")


def test_a_nan_in_an_output_that_never_decides_is_no_failure():
    simulator, _ = counted(lambda x: [x[0] + x[1], x[0] - x[1], -10 + 0.1 * x[0] if x[0] < 2 else np.nan], 2, 3)
    formula = ot.SymbolicFunction(["s", "t", "u"], ["4 - max(s, t, u)"])
    algorithm = otak.AK_SSAlgorithm(event_of(ot.ComposedFunction(formula, simulator)))
    assert solve_quietly(algorithm).getHasConverged()
    assert algorithm.verify(400).getProbabilityEstimate() == pytest.approx(1 - ndtr(4 / np.sqrt(2)) ** 2, rel=0.15)
    assert algorithm.getResult().getHasConverged()


def test_a_nan_in_a_parallel_system_that_another_component_keeps_safe_is_no_failure():
    simulator, _ = counted(lambda x: [2 - x[0], 1 - x[1] if x[0] > 0 else np.nan], 2, 2)
    outputs = ot.CompositeRandomVector(simulator, ot.RandomVector(ot.Normal(2)))
    both = ot.IntersectionEvent([ot.ThresholdEvent(outputs.getMarginal(k), ot.Less(), 0.0) for k in range(2)])
    algorithm = otak.AK_SSAlgorithm(both)
    assert solve_quietly(algorithm).getHasConverged()
    assert algorithm.verify(300).getProbabilityEstimate() == pytest.approx(ndtr(-2) * ndtr(-1), rel=0.15)
    assert algorithm.getResult().getHasConverged()


def test_a_frequency_that_is_missing_near_resonance_is_never_read_as_safe():
    simulator, calls = counted(lambda x: [50 + 2 * x[0] if x[0] > -2.75 else np.nan, 35 + x[1]], 2, 2)
    formula = ot.SymbolicFunction(["f1", "f2"], ["min(abs(f1 - 44), abs(f2 - 39)) - 1"])
    algorithm = otak.AK_SSAlgorithm(event_of(ot.ComposedFunction(formula, simulator)))
    solve_quietly(algorithm)
    with pytest.warns(RuntimeWarning, match="undecided"):
        check = algorithm.verify(200)
    assert len(algorithm.getResult().getFailedRunSample()) == sum(x[0] <= -2.75 for x in calls) > 0
    assert check.getProbabilityEstimate() == pytest.approx(1 - ndtr(2.5) * ndtr(3), rel=0.2)
