"""An event is read as OpenTURNS would sample it, with one run of the solver a point, or it is refused."""

import pickle
import threading

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from scipy.special import ndtr
from support import assert_right, counted, event_of, loaded_study, solve, study_at

import otak
from otak import AK_SSAlgorithm
from otak.reliability.events.problem import read_event
from otak.runs import fields, wrappers

X = ot.RandomVector(ot.Normal(2))
POINTS = np.random.default_rng(0).normal(size=(5, 2))
SUM, DIFFERENCE = POINTS.sum(axis=1), POINTS[:, 0] - POINTS[:, 1]
GRID = ot.RegularGrid(0, 1, 2)
FACTORED = ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], ["1.5 * a", "1.5 * b"]), X)


def sum_and_difference():
    return counted(lambda x: [x[0] + x[1], x[0] - x[1]], outputs=2)


def history():
    calls = []
    return ot.PythonPointToFieldFunction(2, GRID, 1, lambda x: calls.append(x) or [[x[0]], [x[1]]]), calls


def reader(function):
    return ot.PythonFieldToPointFunction(GRID, 1, 1, lambda field: [function(np.ravel(field))])


def above(output, threshold=3.0):
    vector = output if hasattr(output, "isComposite") else ot.CompositeRandomVector(output, X)
    return ot.ThresholdEvent(vector, ot.Greater(), threshold)


def columns(event):
    """Return the event's outputs at the points, from its one model."""
    problem, _ = read_event(event)
    (model,) = problem.models
    return model(POINTS)[:, : len(problem.owner)].T


class Sampled(ot.PythonRandomVector):
    def __init__(self):
        super().__init__(1)

    def getRealization(self):
        return [0.0]


LOAD = ot.JointDistribution([ot.Normal(0.0, 0.8), ot.Dirac(1.0)])
ITSELF = ot.SymbolicFunction("x", "x")
ONLY_SAMPLED = {
    "CompoundRandomVector.*CompoundDistribution": lambda: ot.CompoundRandomVector(ot.Normal(), ot.RandomVector(LOAD)),
    "PythonRandomVector": lambda: ot.RandomVector(Sampled()),
    "UnionEvent": lambda: ot.UnionEvent([event_of("x1")]),
    "RandomWalkMetropolisHastings": lambda: ot.RandomWalkMetropolisHastings(ot.Normal(), [0.0], ot.Normal()),
}


@pytest.mark.parametrize("message", ONLY_SAMPLED)
def test_inputs_that_are_more_than_their_distribution_are_refused(message):
    output = ot.CompositeRandomVector(ITSELF, ONLY_SAMPLED[message]())
    for event in (above(output), ot.DomainEvent(output, ot.Interval(1)), ot.UnionEvent([above(output)])):
        with pytest.raises(ValueError, match=message):
            AK_SSAlgorithm(event)


@pytest.mark.parametrize("event", [ot.ProcessEvent(ot.WhiteNoise(), ot.Interval(1)), ot.UnionEvent()])
def test_an_event_of_another_kind_is_refused(event):
    with pytest.raises(ValueError, match="not a function of a random vector"):
        AK_SSAlgorithm(event)


@pytest.mark.slow
def test_the_remedy_for_random_parameters_gives_the_probability():
    law = ot.CompoundDistribution(ot.Normal(), LOAD)
    assert_right(solve(AK_SSAlgorithm(event_of(ITSELF, law, ot.Greater(), 4.0))), ndtr(-4 / np.sqrt(1.64)))


def test_a_derived_output_keeps_a_function_that_comes_before_it():
    simulator, _ = sum_and_difference()
    worst = otak.DerivedOutput(ot.PythonFunction(2, 1, lambda y: [max(y)]), simulator, X)
    event = above(ot.CompositeRandomVector(worst.getFunction(), FACTORED))
    assert columns(event)[0] == pytest.approx(1.5 * np.maximum(SUM, DIFFERENCE))
    assert read_event(event)[0].kept_outputs == 2


def test_a_derived_output_takes_the_simulators_own_inputs_or_asks_which():
    simulator, _ = sum_and_difference()
    formula = ot.SymbolicFunction(["s", "t", "z0", "z1"], ["s + z0"])
    found = columns(above(otak.DerivedOutput(formula, simulator, FACTORED)))
    assert found[0] == pytest.approx(1.5 * (SUM + POINTS[:, 0]))
    with pytest.raises(ValueError, match=r"unclear which inputs.*DerivedOutput\(formula, simulator, inputs\)"):
        otak.DerivedOutput(formula, ot.CompositeRandomVector(simulator, FACTORED))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((ITSELF,), TypeError, "needs its inputs"),
        ((X, X), TypeError, "simulator must be"),
        ((ITSELF, ot.Normal()), TypeError, "must be a random vector"),
        ((ITSELF, X), ValueError, "takes 1 inputs"),
    ],
)
def test_a_derived_output_checks_its_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        otak.DerivedOutput(ITSELF, *arguments)


def test_the_outputs_of_a_derived_output_are_told_in_the_order_of_its_simulator():
    simulator, _ = sum_and_difference()
    output = otak.DerivedOutput(ot.SymbolicFunction(["t", "s"], ["t + 2 * s"]), simulator.getMarginal([1, 0]), X)
    algorithm = AK_SSAlgorithm(above(output))
    algorithm.setInitialDesign(POINTS, np.c_[DIFFERENCE, SUM])
    assert np.ravel(algorithm.getInitialDesign()[1]) == pytest.approx(DIFFERENCE + 2 * SUM)


TWICE = {
    "difference": (lambda f: f.getMarginal(0) - f.getMarginal(1), SUM - DIFFERENCE),
    "product": (lambda f: f.getMarginal(0) * f.getMarginal(1), SUM * DIFFERENCE),
    "memoized sum": (lambda f: ot.MemoizeFunction(f.getMarginal(0) + f.getMarginal(0)), 2 * SUM),
    "aggregated": (
        lambda f: ot.ComposedFunction(
            ot.SymbolicFunction(["t", "s"], ["t + 2 * s"]), ot.AggregatedFunction([f.getMarginal(1), f.getMarginal(0)])
        ),
        DIFFERENCE + 2 * SUM,
    ),
}


@pytest.mark.parametrize(("wrap", "exact"), TWICE.values(), ids=TWICE)
def test_a_wrapper_that_would_run_the_solver_twice_runs_it_once(wrap, exact):
    simulator, calls = sum_and_difference()
    event = above(wrap(simulator))
    assert columns(event)[0] == pytest.approx(exact)
    assert len(calls) == len(POINTS)
    (model,) = read_event(event)[0].models
    assert model.is_pointwise
    assert pickle.loads(pickle.dumps(model))(POINTS)[:, 0] == pytest.approx(exact)


def test_an_adaptive_design_runs_the_solver_once_a_point_too():
    simulator, calls = sum_and_difference()
    search = otak.AdaptiveKriging(ot.Normal(2), simulator.getMarginal(0) - simulator.getMarginal(1))
    search.run(12)
    assert search.qoi == pytest.approx(2 * search.samples[:, 1])
    assert len(calls) == len(search.samples)


def test_a_formula_that_is_undefined_deep_inside_gives_nan_at_that_point_alone():
    simulator, _ = sum_and_difference()
    root = ot.ComposedFunction(ot.SymbolicFunction("s", "sqrt(s)"), simulator.getMarginal(0))
    (reading,) = read_event(above(ot.Function(root) - simulator.getMarginal(1)))[0].formula.readings
    found = reading.predicted(np.array([[4.0, 1.0], [-1.0, 0.0], [9.0, 1.0]]), POINTS[:3], errors := [])
    assert found == pytest.approx([1.0, np.nan, 2.0], nan_ok=True)
    assert errors == []


@pytest.mark.parametrize(
    ("outputs", "program"), [(["u", "v"], "u := s + t; v := u * t;"), (["v"], "var u := s + t; v := u * t")]
)
def test_a_formula_may_be_a_program_that_has_been_used(outputs, program):
    simulator, _ = sum_and_difference()
    formula = ot.SymbolicFunction(["s", "t"], outputs, program)
    formula(POINTS)
    last = formula.getMarginal(len(outputs) - 1)
    composed, exact = ot.Function(ot.ComposedFunction(last, simulator)), (SUM + DIFFERENCE) * DIFFERENCE
    assert columns(above(composed))[0] == pytest.approx(exact)
    assert columns(above(composed * simulator.getMarginal(0)))[0] == pytest.approx(exact * SUM)
    assert np.ravel(composed(POINTS)) == pytest.approx(exact)


def test_a_solver_that_cannot_be_pickled_is_found_inside_a_product():
    calls, lock, pending = [], threading.Lock(), (k for k in range(99))

    def solver(x):
        with lock:
            calls.append(next(pending))
        return x

    simulator = ot.PythonFunction(2, 2, solver)
    assert columns(above(simulator.getMarginal(0) * simulator.getMarginal(1)))[0] == pytest.approx(POINTS.prod(axis=1))
    assert len(calls) == len(POINTS)


class Session:
    """A handle on a running solver: it is shared by all copies, and does not pickle."""

    def __init__(self, factor):
        self.factor, self.lock, self.runs = factor, threading.Lock(), 0

    def __deepcopy__(self, _):
        return self


class Connected(ot.OpenTURNSPythonFunction):
    def __init__(self, session):
        super().__init__(2, 2)
        self.session = session

    def _exec(self, x):
        self.session.runs += 1
        return [self.session.factor * x[0], x[1]]


def test_wrappers_are_one_model_if_they_share_their_handle_on_the_solver():
    sessions = Session(1.0), Session(2.0)
    first, second = (ot.Function(Connected(session)) for session in sessions)
    found = columns(above(ot.Function(second.getMarginal(0) * second.getMarginal(1)) - first.getMarginal(0)))
    assert found[0] == pytest.approx(2 * POINTS.prod(axis=1) - POINTS[:, 0])
    assert [session.runs for session in sessions] == [len(POINTS)] * 2


def test_marginals_of_a_parametric_function_share_its_run():
    simulator, calls = counted(lambda x: [x[0] + x[1] * x[2], x[0] - x[1] * x[2]], 3, 2)
    model = ot.ParametricFunction(simulator, [2], [1.0])
    found = columns(ot.UnionEvent([above(model.getMarginal(k)) for k in range(2)]))
    assert found == pytest.approx(np.array([SUM, DIFFERENCE]))
    assert len(calls) == len(POINTS)


@pytest.mark.parametrize(
    "make",
    [
        lambda f, value: ot.ParametricFunction(f, [2], [value]),
        lambda f, value: ot.ComposedFunction(f, ot.LinearFunction([0, 0], [0, 0, value], ot.Matrix(np.eye(3, 2)))),
    ],
)
def test_a_number_that_differs_in_its_last_digits_makes_another_model(make):
    simulator, _ = counted(lambda x: x[0] + x[2], 3)
    problem, _ = read_event(ot.UnionEvent([above(make(simulator, value)) for value in (1.0, 1 + 1e-14)]))
    assert len(problem.models) == 2


def test_a_wrapper_stays_whole_where_opening_it_saves_no_run():
    simulator, _ = counted(np.sum)
    function = ot.MemoizeFunction(ot.SymbolicFunction(["a", "b"], ["2 * a"]) - simulator)
    assert columns(above(function))[0] == pytest.approx(DIFFERENCE)
    assert np.array(function.getInputHistory()) == pytest.approx(POINTS)


def test_readers_of_one_history_share_its_run():
    field, calls = history()
    events = [above(ot.PointToPointConnection(reader(function), field)) for function in (np.max, np.sum)]
    assert columns(ot.UnionEvent(events)) == pytest.approx(np.array([POINTS.max(axis=1), SUM]))
    assert len(calls) == len(POINTS)


def test_readers_share_a_solver_from_fields_to_fields():
    calls = []
    solver = ot.PythonFieldFunction(GRID, 1, GRID, 1, lambda field: calls.append(1) or np.cumsum(field, axis=0))
    load = ot.VertexValuePointToFieldFunction(ot.SymbolicFunction(["t", "a", "b"], ["t < 0.5 ? a : b"]), GRID)
    readers = [ot.FieldToPointConnection(reader(function), solver) for function in (np.max, np.sum)]
    event = ot.UnionEvent([above(ot.PointToPointConnection(one, load)) for one in readers])
    AK_SSAlgorithm(event).save(ot.Study(), "run")
    assert columns(event) == pytest.approx(np.array([np.maximum(POINTS[:, 0], SUM), POINTS[:, 0] + SUM]))
    assert len(calls) == len(POINTS)


def test_a_declared_reader_is_a_formula_on_the_values_of_the_field():
    field = ot.PythonPointToFieldFunction(2, GRID, 2, lambda x: [[x[0], 1.0], [x[1], 5.0]])
    ends = ot.PythonFieldToPointFunction(GRID, 2, 2, lambda values: [values[0][1], values[1][0] * values[1][1]])
    output = otak.DerivedOutput(ends, field, X)
    assert np.array(output.getFunction()(POINTS)) == pytest.approx(np.c_[np.ones(5), 5 * POINTS[:, 1]])
    assert columns(above(output.getMarginal(1)))[0] == pytest.approx(5 * POINTS[:, 1])
    assert read_event(above(output.getMarginal(1)))[0].kept_outputs == 4


def native_readers(mesh, dimension):
    """Return readers of a field that give one number, in every way that OpenTURNS has to write them."""
    covariance = ot.ExponentialModel([1.0], [1.0] * dimension)
    (expansion := ot.KarhunenLoeveP1Algorithm(mesh, covariance)).run()
    projection = ot.KarhunenLoeveProjection(expansion.getResult())
    linear = [projection]
    if hasattr(ot, "VertexFieldToPointFunction"):  # from 1.28 on
        linear.append(ot.VertexFieldToPointFunction(mesh, dimension, [1]))
    readers = []
    for one in linear:
        names = [f"z{k}" for k in range(one.getOutputDimension())]
        readers.append(ot.FieldToPointConnection(ot.SymbolicFunction(names, [f"max({', '.join(names)})"]), one))
    values = [f"v{k}" for k in range(dimension)]
    steps = [
        ot.ValueFunction(ot.SymbolicFunction(values, [f"abs({name})" for name in values]), mesh),
        ot.VertexValueFunction(ot.SymbolicFunction(["t", *values], [f"(1 + t) * {name}" for name in values]), mesh),
        ot.TrendTransform(ot.SymbolicFunction(["t"], ["3 * t + 1"] * dimension), mesh),
    ]
    return readers + [ot.FieldToPointConnection(readers[-1], step) for step in steps]


def test_a_native_reader_is_a_formula_on_the_values_of_the_field():
    field = ot.PythonPointToFieldFunction(2, GRID, 2, lambda x: [[x[0], 1.0], [x[1], x[0] * x[1]]])
    for one in native_readers(GRID, 2):
        connection = ot.PointToPointConnection(one, field)
        for function in (connection, ot.ComposedFunction(ot.SymbolicFunction("y", "2 * y"), connection)):
            problem = read_event(above(function))[0]
            assert problem.kept_outputs == 4
            assert columns(above(function))[0] == pytest.approx(np.ravel(function(POINTS)))
            # Through OpenTURNS, which otak falls back on, the millions of predictions would take minutes.
            quick = fields.reader_code(problem.formula.readings[0].post)(problem.models[0](POINTS)[:, 1:])
            assert quick == pytest.approx(np.array(function(POINTS)))


def test_a_field_that_is_too_long_to_learn_stays_inside_the_simulator(monkeypatch):
    monkeypatch.setattr(wrappers, "MAX_OUTPUTS", 3)
    mesh = ot.RegularGrid(0, 1, 4)
    (expansion := ot.KarhunenLoeveP1Algorithm(mesh, ot.ExponentialModel(1))).setNbModes(1)
    expansion.run()
    field = ot.PythonPointToFieldFunction(2, mesh, 1, lambda x: [[x[0]], [x[1]]] * 2)
    function = ot.PointToPointConnection(ot.KarhunenLoeveProjection(expansion.getResult()), field)
    assert read_event(above(function))[0].kept_outputs == 0
    assert columns(above(function))[0] == pytest.approx(np.ravel(function(POINTS)))


def test_a_sum_of_external_outputs_is_a_formula():
    outputs = otak.ExternalOutput(ot.Normal(2), 2).getFunction()
    algorithm = AK_SSAlgorithm(above(outputs.getMarginal(1) - outputs.getMarginal(0)))
    algorithm.setInitialDesign(POINTS, np.c_[SUM, DIFFERENCE])
    assert np.ravel(algorithm.getInitialDesign()[1]) == pytest.approx(DIFFERENCE - SUM)


def test_an_external_simulator_on_other_inputs_is_refused():
    output = ot.CompositeRandomVector(otak.ExternalOutput(ot.Normal(2)).getFunction(), FACTORED)
    with pytest.raises(ValueError, match="cannot be taken apart"):
        AK_SSAlgorithm(above(output))


def two_formulas(simulator):
    formulas = [ot.SymbolicFunction(["s", "t"], [text]) for text in ("s + t", "s - t")]
    return AK_SSAlgorithm(ot.UnionEvent([above(ot.ComposedFunction(formula, simulator)) for formula in formulas]))


def test_a_table_that_could_be_the_simulators_or_the_events_must_say_which():
    simulator, _ = sum_and_difference()
    algorithm = two_formulas(simulator)
    for table in (simulator(POINTS), np.c_[SUM, DIFFERENCE]):
        for give in (algorithm.setInitialDesign, algorithm.tell):
            with pytest.raises(ValueError, match=r"could be the simulator's.*'simulator y0'.*'event y0'"):
                give(POINTS, table)
    algorithm.setInitialDesign(POINTS, pd.DataFrame({"simulator y1": DIFFERENCE, "simulator y0": SUM}))
    assert np.array(algorithm.getInitialDesign()[1]) == pytest.approx(2 * POINTS)
    (other := two_formulas(simulator)).setInitialDesign(*algorithm.getInitialDesign())
    assert np.array(other.getInitialDesign()[1]) == pytest.approx(2 * POINTS)


def test_all_the_outputs_of_a_simulator_are_not_taken_for_as_many_of_the_events():
    simulator, _ = counted(lambda x: [x[0], x[1], 0.0], outputs=3)
    formulas = [ot.SymbolicFunction(["s", "t"], [text]) for text in ("s + t", "s - t", "s * t")]
    event = ot.UnionEvent([above(ot.ComposedFunction(one, simulator.getMarginal([0, 1]))) for one in formulas])
    with pytest.raises(ValueError, match="could be the simulator's"):
        AK_SSAlgorithm(event).setInitialDesign(POINTS, simulator(POINTS))


def test_a_single_column_that_otak_named_comes_back_as_what_it_is():
    def opened():
        return AK_SSAlgorithm(above(otak.DerivedOutput(ot.SymbolicFunction("s", "3 - s"), counted(np.sum)[0], X)))

    (first := opened()).setInitialDesign(POINTS, counted(np.sum)[0](POINTS))
    (second := opened()).setInitialDesign(*first.getInitialDesign())
    assert np.ravel(second.getInitialDesign()[1]) == pytest.approx(3 - SUM)


def test_a_table_follows_the_outputs_of_the_function_as_it_was_written():
    simulator, _ = sum_and_difference()
    function = ot.AggregatedFunction([simulator.getMarginal(1), simulator.getMarginal(0)])
    event = ot.DomainEvent(ot.CompositeRandomVector(function, X), ot.Interval(2))
    assert columns(event) == pytest.approx(np.array([DIFFERENCE, SUM]))


def _difference():
    simulator, calls = sum_and_difference()
    return above(simulator.getMarginal(0) - simulator.getMarginal(1), 6.0), calls, ndtr(-3)


def _transformed():
    simulator, calls = sum_and_difference()
    worst = otak.DerivedOutput(ot.SymbolicFunction(["s", "t", "z0", "z1"], ["s + z0"]), simulator, FACTORED)
    return above(worst, 8.0), calls, ndtr(-8 / 1.5 / np.sqrt(5))


def _two_readers():
    field, calls = history()
    readers = [reader(lambda values: values[0]), reader(lambda values: values[1])]
    return ot.UnionEvent([above(ot.PointToPointConnection(one, field)) for one in readers]), calls, 1 - ndtr(3) ** 2


def _declared_reader():
    field, calls = history()
    highest = ot.PythonFieldToPointFunction(GRID, 1, 1, lambda values: max(values))
    return above(otak.DerivedOutput(highest, field, X), 2.0), calls, 1 - ndtr(2) ** 2


def _native_reader():
    field, calls = history()
    largest = native_readers(GRID, 1)[0]
    # It takes two coefficients, which are multiples of the sum and of the difference, and so independent.
    slopes = np.abs(largest.getFieldToPointFunction()([[1.0], [0.0]]))
    function = ot.PointToPointConnection(largest, field)
    return above(function, 2.0), calls, 1 - ndtr(2 / np.sqrt(2) / slopes).prod()


@pytest.mark.slow
@pytest.mark.parametrize("case", [_difference, _transformed, _two_readers, _declared_reader, _native_reader])
def test_the_estimate_is_right_and_the_count_is_the_solvers(case, tmp_path):
    event, calls, exact = case()
    result = solve(AK_SSAlgorithm(event))
    assert_right(result, exact)
    assert result.getCallsNumber() == len(calls) < 40
    study, loaded = study_at(tmp_path / "study.xml"), otak.AKResult()
    study.add("r", result)
    study.save()
    loaded_study(tmp_path / "study.xml").fillObject("r", loaded)
    predicted = np.transpose(loaded.getMetaModel()(POINTS))
    assert predicted == pytest.approx(columns(event), abs=1e-2)
