"""A saved run is taken up by its own problem, and by no other."""

import zipfile

import former_events
import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtr
from support import assert_right, counted, event_of, solve

from otak import AK_SSAlgorithm

GRID = ot.RegularGrid(0, 1, 2)
NAMES = [f"s{k}" for k in range(25)]


def never(*_):
    raise AssertionError("The user's code must not run.")


def python(inputs=2, outputs=1):
    return ot.PythonFunction(inputs, outputs, never)


def symbolic(text):
    return ot.SymbolicFunction(["a", "b"], [text])


def on_a_field(p):
    field = ot.ParametricPointToFieldFunction(ot.PythonPointToFieldFunction(3, GRID, 1, never), [2], [p])
    return ot.PointToPointConnection(ot.PythonFieldToPointFunction(GRID, 1, 1, never), field)


def in_the_last_output(p):
    outputs = ot.SymbolicFunction(["a", "b"], [f"a - {k + 5}" for k in range(24)] + [f"a + b + {p}"])
    return ot.ComposedFunction(ot.SymbolicFunction(NAMES, [f"max({','.join(NAMES)})"]), outputs)


def set_on_python(p):
    function = python()
    function.setParameter([p])
    return function


def transformed(p):
    law = ot.JointDistribution([ot.Gumbel(p, 0.0), ot.Normal()])
    return ot.ComposedFunction(python(), law.getInverseIsoProbabilisticTransformation())


PLACES = {
    "field": on_a_field,
    "product": lambda p: ot.ParametricFunction(python(3), [2], [p]) * symbolic("1"),
    "25th output": in_the_last_output,
    "set on Python code": set_on_python,
    "level of an indicator": lambda p: ot.IndicatorFunction(ot.LevelSet(python(), ot.Less(), p)),
    "far step": lambda p: symbolic(f"a - (b > {20 * p!r})"),
    "far parameter": lambda p: ot.ParametricFunction(ot.SymbolicFunction(list("abc"), ["a - (b > 20 * c)"]), [2], [p]),
    "transformation": transformed,
}


def saved(event):
    AK_SSAlgorithm(event).save(study := ot.Study(), "run")
    return study


@pytest.mark.parametrize("make", PLACES.values(), ids=PLACES)
def test_a_changed_number_is_refused_wherever_it_sits(make):
    study = saved(event_of(make(1.0)))
    AK_SSAlgorithm(event_of(make(1.0))).load(study, "run")
    with pytest.raises(ValueError, match="model differs"):
        AK_SSAlgorithm(event_of(make(1 + 1e-9))).load(study, "run")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda native: native * python(),
        lambda native: ot.MemoizeFunction(python() - native),
        lambda native: ot.ComposedFunction(python(1), native),
        lambda native: ot.MemoizeFunction(ot.ComposedFunction(native, python(2, 2))),
    ],
)
def test_a_native_part_beside_python_code_is_known_by_what_it_computes(wrap):
    study = saved(event_of(wrap(symbolic("a + 2 * b"))))
    AK_SSAlgorithm(event_of(wrap(symbolic("b + a + b")))).load(study, "run")
    with pytest.raises(ValueError, match="model differs"):
        AK_SSAlgorithm(event_of(wrap(symbolic("a - 2 * b")))).load(study, "run")


def test_a_program_is_known_by_what_it_computes():
    study = saved(event_of(ot.SymbolicFunction(["a", "b"], ["u", "v"], "u := a + b; v := u * b").getMarginal(1)))
    with pytest.raises(ValueError, match="model differs"):
        other = ot.SymbolicFunction(["a", "b"], ["u", "v"], "u := a - b; v := u * b")
        AK_SSAlgorithm(event_of(other.getMarginal(1))).load(study, "run")


def test_neither_a_cache_nor_a_count_makes_another_model():
    function = ot.MemoizeFunction(counted(np.sum)[0] * symbolic("a"))
    study = saved(event_of(function))
    function([[1.0, 2.0], [3.0, 4.0]])
    AK_SSAlgorithm(event_of(function)).load(study, "run")
    assert len(function.getInputHistory()) == 2


def test_thresholds_that_change_places_between_outputs_are_refused():
    def event(order):
        outputs = ot.CompositeRandomVector(python(2, 2), ot.RandomVector(ot.Normal(2)))
        return ot.UnionEvent(
            [ot.ThresholdEvent(outputs.getMarginal(k), ot.Less(), t) for k, t in zip(order, (3, 4), strict=True)]
        )

    with pytest.raises(ValueError, match="order of the outputs differs"):
        AK_SSAlgorithm(event((1, 0))).load(saved(event((0, 1))), "run")


def resumed(event, name, folder):
    algorithm = AK_SSAlgorithm(event)
    algorithm.setCheckpoint(zipfile.ZipFile(former_events.ARCHIVE).extract(f"{name}.xml", folder))
    return algorithm


@pytest.mark.parametrize("version", [1, 6])
@pytest.mark.parametrize("make", [former_events.marginals, former_events.difference])
def test_a_former_checkpoint_is_known_though_its_event_is_now_read_otherwise(make, version, tmp_path):
    name = f"{make.__name__} {version}"
    with pytest.raises(ValueError, match="model differs"):
        resumed(make(1.5), name, tmp_path)
    ledger = resumed(make(1.0), name, tmp_path)._analysis.ledger
    first, second = former_events.stresses([*ledger.X.T, 1.0])
    exact = np.c_[first, second] if make is former_events.marginals else np.c_[first - second]
    assert ledger.calls >= 12
    assert ledger.Y[ledger.usable] == pytest.approx(exact[ledger.usable])


def test_a_former_checkpoint_of_a_native_reader_keeps_its_runs(tmp_path):
    ledger = resumed(former_events.field_reader(1.0), "field_reader 6", tmp_path)._analysis.ledger
    assert ledger.calls == 13
    assert ledger.Y[:13, 0] == pytest.approx(2 * ledger.X[:13, 1])


def test_a_former_checkpoint_whose_runs_were_made_at_other_points_is_refused(tmp_path):
    with pytest.raises(ValueError, match="made without the function"):
        resumed(former_events.transformed(1.0), "transformed 6", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 6])
def test_a_former_run_on_two_models_ends_on_one(version, tmp_path):
    calls = []
    event = former_events.marginals(1.0, lambda x: calls.append(x) or former_events.stresses(x))
    algorithm = resumed(event, f"marginals {version}", tmp_path)
    before, result = algorithm._analysis.ledger.calls, solve(algorithm)
    assert_right(result, 1 - ndtr(4 / np.sqrt(2)) ** 2)
    assert result.getCallsNumber() == before + len(calls)
