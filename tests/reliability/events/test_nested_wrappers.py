"""OpenTURNS' wrappers, nested at random round one counted simulator, against OpenTURNS' own evaluation."""

import numpy as np
import openturns as ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import otak
from otak.reliability.events.problem import read_event

GRID = ot.RegularGrid(0, 1, 3)
POINTS = np.random.default_rng(0).normal(size=(6, 2))


class Builder:
    """Builds an event from a recipe. Each number in it has a label, and the one that is ``changed`` moves a little."""

    def __init__(self, changed=None):
        self.calls, self.labels, self.outputs, self._changed = [], [], [], changed
        self.solver = ot.PythonFunction(3, 3, lambda x: self._solve(x))
        self.history = ot.PythonPointToFieldFunction(3, GRID, 1, lambda x: [[y] for y in self._solve(x)])

    def _solve(self, x):
        self.calls.append(tuple(x))
        return [x[0] + x[1] * x[2], x[0] - 0.5 * x[1], np.sin(x[0] * x[2]) + x[1]]

    def number(self, label):
        if label not in self.labels:
            self.labels.append(label)
        return (0.6 + 0.07 * self.labels.index(label)) * (1 + 1e-7 * (label == self._changed))

    def formula(self, inputs, outputs, label):
        names = [f"v{k}" for k in range(inputs)]
        texts = [
            f"{self.number(label)!r} * {names[k % inputs]} + sin({names[-1 - k % inputs]})" for k in range(outputs)
        ]
        if outputs == 2:
            formula = ot.SymbolicFunction(names, ["p", "q"], "p := {}; q := {}".format(*texts))
        else:
            formula = ot.SymbolicFunction(names, texts)
        formula(np.ones((2, inputs)))  # a parser that has been used is copied in another way
        return formula

    def event(self, recipe):
        self._simulator_recipe, inputs_kind, logic, branches = recipe
        inputs = ot.RandomVector(ot.Normal(2))
        if inputs_kind == "composite":
            inputs = ot.CompositeRandomVector(self.formula(2, 2, "inputs"), inputs)
        events = [self._branch(branch, inputs, f"branch {k}") for k, branch in enumerate(branches)]
        return events[0] if len(events) == 1 else logic(events)

    def _branch(self, recipe, inputs, label):
        vector_kind, event_kind, function_recipe = recipe
        function = self.function(function_recipe, label)
        k = function.getOutputDimension()
        vector = ot.CompositeRandomVector(function, inputs)
        if vector_kind == "composite":
            vector = ot.CompositeRandomVector(self.formula(k, 2, f"{label} vector"), vector)
        elif vector_kind == "derived":
            vector = otak.DerivedOutput(in_python(k), vector)
        elif vector_kind == "derived with inputs":
            vector = otak.DerivedOutput(self.formula(k + 2, 2, f"{label} vector"), function, inputs)
        if event_kind == "domain":
            self.outputs += [vector.getFunction()]
            return ot.DomainEvent(vector, ot.Interval([-1.5] * vector.getDimension(), [2.0] * vector.getDimension()))
        last = ot.CompositeRandomVector(
            marginal(vector.getFunction(), [vector.getDimension() - 1]), vector.getAntecedent()
        )
        self.outputs += [last.getFunction()]
        return ot.ThresholdEvent(last, ot.Greater(), 0.25)

    def simulator(self):
        """Wrap the solver anew at each use, always so that it gets the same point."""
        base, *wrappers = self._simulator_recipe
        if base == "parametric":
            function = ot.ParametricFunction(self.solver, [1], [self.number("solver")])
        elif base == "composed":
            function = ot.ComposedFunction(self.solver, self.formula(2, 3, "solver"))
        else:
            reader = ot.PythonFieldToPointFunction(GRID, 1, 2, lambda field: [field[0][0], field[1][0] * field[2][0]])
            if base == "parametric field":
                field = ot.ParametricPointToFieldFunction(self.history, [1], [self.number("solver")])
            else:
                field = ot.PointToFieldConnection(self.history, self.formula(2, 3, "solver"))
            if base == "transformed field":
                field = ot.PointToFieldConnection(ot.ValueFunction(self.formula(1, 1, "values"), GRID), field)
                reader = ot.FieldToPointConnection(self.formula(2, 2, "reader"), reader)
            function = ot.PointToPointConnection(reader, field)
        for rank, wrapper in enumerate(wrappers):
            if wrapper == "memoized":
                function = ot.MemoizeFunction(function)
            else:
                function = ot.ComposedFunction(function, self.formula(2, 2, f"before {rank}"))
        return ot.Function(function)

    def function(self, recipe, label):
        if recipe == "simulator":
            return self.simulator()
        kind, *operands = recipe
        parts = [self.function(operand, f"{label}.{k}") for k, operand in enumerate(operands)]
        return ot.Function(self._wrapped(kind, parts[0], parts[-1], label))

    def _wrapped(self, kind, f, g, label):
        k = f.getOutputDimension()
        first, last = marginal(f, [0]), marginal(g, [g.getOutputDimension() - 1])
        wrappers = {
            "marginal": lambda: last,
            "reversed": lambda: marginal(f, list(range(k))[::-1]),
            "memoized": lambda: ot.MemoizeFunction(f),
            "formula": lambda: ot.ComposedFunction(self.formula(k, 2, label), f),
            "python formula": lambda: ot.ComposedFunction(in_python(k), f),
            "connected": lambda: ot.PointToPointConnection(self.formula(k, 2, label), f),
            "parametric formula": lambda: ot.ComposedFunction(
                ot.ParametricFunction(self.formula(k + 1, 2, "shared"), [0], [self.number(label)]), f
            ),
            "table": lambda: ot.ComposedFunction(
                ot.Function(ot.PiecewiseLinearEvaluation([-1e3, 0, 1e3], [[-1e3], [self.number(label)], [2e3]])), first
            ),
            "derived": lambda: otak.DerivedOutput(in_python(k + 2), f, ot.RandomVector(ot.Normal(2))).getFunction(),
            "beside native": lambda: ot.AggregatedFunction([self.formula(2, 1, label), f]),
            "less native": lambda: f - self.formula(2, k, label),
            "times native": lambda: self.formula(2, 1, label) * f,
            "aggregated": lambda: ot.AggregatedFunction([f, g]),
            "difference": lambda: first - last,
            "product": lambda: first * g,
            "sum": lambda: ot.LinearCombinationFunction([first, last], [self.number(label), 2.0]),
            "dual sum": lambda: ot.DualLinearCombinationFunction([first, last], [[self.number(label), 1], [-1, 2]]),
        }
        return wrappers[kind]()


def in_python(inputs):
    return ot.PythonFunction(inputs, 2, lambda y: [max(y), y[0] - 0.3 * y[inputs - 1]])


def marginal(function, outputs):
    try:
        return function.getMarginal(outputs)
    except RuntimeError:  # a reader of fields in Python has none
        choice = ot.IdentityFunction(function.getOutputDimension()).getMarginal(outputs)
        return ot.Function(ot.ComposedFunction(choice, function))


UNARY = ["marginal", "reversed", "memoized", "formula", "python formula", "connected", "parametric formula", "table"]
UNARY += ["derived", "beside native", "less native", "times native"]
BINARY = ["aggregated", "difference", "product", "sum", "dual sum"]
FUNCTIONS = st.recursive(
    st.just("simulator"),
    lambda inner: st.tuples(st.sampled_from(UNARY), inner) | st.tuples(st.sampled_from(BINARY), inner, inner),
    max_leaves=3,
)
SIMULATORS = st.builds(
    lambda base, wrappers: (base, *wrappers),
    st.sampled_from(["parametric", "composed", "parametric field", "connected field", "transformed field"]),
    st.lists(st.sampled_from(["memoized", "composed"]), max_size=2),
)
BRANCHES = st.tuples(
    st.sampled_from(["plain", "composite", "derived", "derived with inputs"]),
    st.sampled_from(["threshold", "domain"]),
    FUNCTIONS,
)
RECIPES = st.tuples(
    SIMULATORS,
    st.sampled_from(["plain", "composite"]),
    st.sampled_from([ot.UnionEvent, ot.IntersectionEvent]),
    st.lists(BRANCHES, min_size=1, max_size=3),
)


def check_margin_and_calls(recipe):
    builder = Builder()
    event = builder.event(recipe)
    problem, _ = read_event(event)
    assert builder.calls == []
    Y, owner, runs = np.empty((len(POINTS), len(problem.owner))), np.array(problem.owner), []
    for index, model in enumerate(problem.models):
        before, records = len(builder.calls), model(POINTS)
        Y[:, owner == index], kept = np.split(records, [np.sum(owner == index)], axis=1)
        runs.append(len(builder.calls) - before)
    # One model runs the solver, once a point. Any other is a native output, which OpenTURNS has split off.
    assert [count for count in runs if count] in ([len(POINTS)], [])
    if problem.kept_outputs:
        assert problem.formula.predicted(kept, POINTS) == pytest.approx(Y, rel=1e-12)
    truth = np.hstack([function(POINTS) for function in builder.outputs])
    gaps = np.abs(Y[:, :, None] - truth[:, None, :]).max(axis=0)
    assert gaps.min(axis=0).max() < 1e-10 and gaps.min(axis=1).max() < 1e-10
    fails = problem.system.combine(problem.system.margins(Y)) < 0
    assert fails.tolist() == [bool(event.getFrozenRealization(point)[0]) for point in POINTS]


def check_identity(recipe, choice):
    study, builder = ot.Study(), Builder()
    otak.AK_SSAlgorithm(builder.event(recipe)).save(study, "run")
    otak.AK_SSAlgorithm(Builder().event(recipe)).load(study, "run")
    assert builder.calls == []
    other = Builder(changed=builder.labels[choice % len(builder.labels)])
    algorithm = otak.AK_SSAlgorithm(other.event(recipe))
    ours, theirs = (np.hstack([function(POINTS) for function in one.outputs]) for one in (builder, other))
    if not np.array_equal(ours, theirs):  # else the number is in an output that the event leaves out
        with pytest.raises(ValueError, match="another problem"):
            algorithm.load(study, "run")


@settings(max_examples=4)
@given(RECIPES)
def test_the_margin_is_that_of_openturns_and_the_solver_runs_once_a_point(recipe):
    check_margin_and_calls(recipe)


@settings(max_examples=2)
@given(RECIPES, st.integers(0, 30))
def test_a_changed_number_makes_another_problem(recipe, choice):
    check_identity(recipe, choice)


@pytest.mark.slow
@settings(max_examples=30)
@given(RECIPES, st.integers(0, 30))
def test_many_more_nestings(recipe, choice):
    check_margin_and_calls(recipe)
    check_identity(recipe, choice)
