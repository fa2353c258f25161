import numpy as np
import openturns as ot
import pytest
from problems import FOUR_BRANCH_PARTS, REFERENCE, SERIES_PARALLEL_PF, four_branch_union, series_parallel
from scipy.special import ndtr
from support import ALGORITHMS, assert_right, assert_same_run, counted, loaded_study, solve, solve_quietly, study_at

import otak
from otak import AK_SSAlgorithm
from otak.reliability.events.system import Component, System

FOUR_BRANCH = REFERENCE["four-branch-6"]
X = ot.RandomVector(ot.Normal(2))


def below_zero(function):
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, X), ot.Less(), 0.0)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    ("event", "exact"), [(four_branch_union, FOUR_BRANCH.pf), (series_parallel, SERIES_PARALLEL_PF)]
)
def test_the_estimate_matches_quadrature(algorithm, event, exact):
    precise = algorithm(event())
    precise.setMaximumCoefficientOfVariation(0.01)  # so that what is tested is the surrogate, and not the sample
    assert_right(solve(precise), exact, 0.05)


@pytest.mark.slow
def test_only_the_deciding_component_is_evaluated_and_calls_are_reported_for_each():
    parts = [counted(ot.SymbolicFunction(["x1", "x2"], [formula])) for formula in FOUR_BRANCH_PARTS]
    result = solve(AK_SSAlgorithm(ot.UnionEvent([below_zero(function) for function, _ in parts]), n_DoE=5))
    assert list(result.getCallsNumberPerComponent()) == [len(calls) for _, calls in parts]
    assert result.getCallsNumber() < 4 * solve(AK_SSAlgorithm(FOUR_BRANCH.event())).getCallsNumber()
    evaluated = np.isfinite(result.getOutputSample())
    assert evaluated.sum() == result.getCallsNumber()
    assert (evaluated.sum(axis=1) == 1).any()
    assert result.getMetaModel().getOutputDimension() == 4
    assert len(result.getDesignPoints()) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [
        lambda f: f,
        ot.MemoizeFunction,
        lambda f: ot.ComposedFunction(f, ot.SymbolicFunction(["a", "b"], ["b", "a"])),
        lambda f: ot.PythonFunction(2, 4, func_sample=lambda sample: f(sample)),
    ],
    ids=["plain", "memoized", "composed", "func_sample"],
)
def test_outputs_of_one_model_share_its_call(wrap):
    function, calls = counted(ot.SymbolicFunction(["x1", "x2"], FOUR_BRANCH_PARTS), outputs=4)
    output = ot.CompositeRandomVector(wrap(function), X)
    result = solve(
        AK_SSAlgorithm(ot.UnionEvent([ot.ThresholdEvent(output.getMarginal(k), ot.Less(), 0.0) for k in range(4)]))
    )
    assert_right(result, FOUR_BRANCH.pf)
    assert list(result.getCallsNumberPerComponent()) == [len(calls)] * 4
    assert result.getCallsNumber() == len(calls) == len(set(calls))


@pytest.mark.slow
def test_models_that_only_look_alike_are_told_apart():
    def shifted(limit, sign):
        return ot.PythonFunction(2, 2, lambda x: [0.0, limit + sign * x[0]]).getMarginal(1)

    result = solve(AK_SSAlgorithm(ot.UnionEvent([below_zero(shifted(2.5, 1)), below_zero(shifted(2.7, -1))])))
    assert_right(result, ndtr(-2.5) + ndtr(-2.7))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_domain_event_on_an_interval(algorithm):
    function, calls = counted(lambda x: [np.exp(x[0]), x[1]], outputs=2)
    box = ot.Interval([np.exp(1.5), 0.0], [np.exp(2.0), 0.5], [True, False], [True, True])
    result = solve(algorithm(ot.DomainEvent(ot.CompositeRandomVector(function, X), box)))
    assert_right(result, (ndtr(2) - ndtr(1.5)) * ndtr(0.5), 0.12)
    assert result.getCallsNumber() == len(calls)


DISC = ot.LevelSet(ot.SymbolicFunction(["a", "b"], ["a^2 + b^2"]), ot.LessOrEqual(), 11.0)
RIGHT, ABOVE = (ot.Interval(lower, [9.0, 9.0]) for lower in ([2.0, -9.0], [-9.0, 1.5]))
DOMAINS = {
    "level set": (ot.LevelSet(ot.SymbolicFunction(["a", "b"], ["a + b"]), ot.Greater(), 4.0), ndtr(-np.sqrt(8))),
    "complement": (ot.DomainComplement(DISC), np.exp(-5.5)),
    "union": (ot.DomainUnion([RIGHT, ABOVE]), 1 - ndtr(2) * ndtr(1.5)),
    "intersection": (ot.DomainIntersection([RIGHT, ot.DomainComplement(ABOVE)]), ndtr(-2) * ndtr(1.5)),
    "difference": (ot.DomainDifference(ABOVE, RIGHT), ndtr(2) * ndtr(-1.5)),
    "either": (ot.DomainDisjunctiveUnion([RIGHT, ABOVE]), ndtr(-2) * ndtr(1.5) + ndtr(2) * ndtr(-1.5)),
}


@pytest.mark.slow
@pytest.mark.parametrize(("domain", "exact"), DOMAINS.values(), ids=DOMAINS)
def test_a_domain_event_on_level_sets_and_compound_domains(domain, exact):
    function, calls = counted(list, outputs=2)
    result = solve(AK_SSAlgorithm(ot.DomainEvent(ot.CompositeRandomVector(function, X), domain)))
    assert_right(result, exact)
    assert result.getCallsNumber() == len(calls) < 40


@pytest.mark.slow
def test_a_level_set_of_the_inputs_is_the_model():
    function, calls = counted(lambda x: x[0] + x[1])
    result = solve(AK_SSAlgorithm(ot.DomainEvent(X, ot.LevelSet(function, ot.Greater(), 4.0))))
    assert_right(result, ndtr(-np.sqrt(8)))
    assert result.getCallsNumber() == len(calls)


def test_a_domain_with_no_margin_is_refused():
    mesh = ot.MeshDomain(ot.IntervalMesher([2, 2]).build(ot.Interval(2)))
    with pytest.raises(ValueError, match="MeshDomain has no margin"):
        AK_SSAlgorithm(ot.DomainEvent(X, ot.DomainComplement(mesh)))


@pytest.mark.slow
def test_a_thin_wedge_converges():
    now, later = (ot.SymbolicFunction(["a", "b"], [formula]) for formula in ("a - 3", "3 - a - 0.001*b"))
    result = solve(AK_SSAlgorithm(ot.IntersectionEvent([below_zero(now), below_zero(later)])))
    assert_right(result, 0.001 * np.exp(-4.5) / (2 * np.pi))


@pytest.mark.slow
def test_batches_checkpoints_and_studies_hold_for_a_system(tmp_path):
    def run(budget, checkpoint):
        ot.RandomGenerator.SetSeed(0)
        algorithm = AK_SSAlgorithm(series_parallel())
        algorithm.setBatchSize(3)
        algorithm.setCheckpoint(checkpoint)
        algorithm.setMaximumCallsNumber(budget)
        return solve_quietly(algorithm)

    whole = run(500, None)
    assert not run(whole.getCallsNumber() - 5, tmp_path / "run.xml").getHasConverged()
    study, loaded = study_at(tmp_path / "study.xml"), otak.AKResult()
    study.add("r", run(500, tmp_path / "run.xml"))
    study.save()
    loaded_study(tmp_path / "study.xml").fillObject("r", loaded)
    assert_same_run(loaded, whole)
    assert loaded.getCallsNumberPerComponent() == whole.getCallsNumberPerComponent()
    assert np.mean(loaded.getEvent().getSample(40_000)) == pytest.approx(SERIES_PARALLEL_PF, rel=0.25)
    assert loaded.drawValidation().getNbRows() == 2


@pytest.mark.slow
def test_ask_says_which_outputs_a_system_needs():
    model, algorithm, calls = (
        ot.SymbolicFunction(["x1", "x2"], FOUR_BRANCH_PARTS),
        AK_SSAlgorithm(four_branch_union()),
        0,
    )
    while len(points := algorithm.ask()):
        outputs = np.full((len(points), 4), np.nan)
        for row, columns in enumerate(map(list, algorithm.getAskedOutputs())):
            outputs[row, columns] = np.array(model(points[row]))[columns]
            calls += len(columns)
        algorithm.tell(points, outputs)
    assert_right(algorithm.getResult(), FOUR_BRANCH.pf)
    assert algorithm.getResult().getCallsNumber() == calls


@pytest.mark.slow
def test_components_composed_on_one_model_share_its_call():
    function, calls = counted(lambda x: [x[0], x[1]], outputs=2)
    output = ot.CompositeRandomVector(function, X)
    posts = [ot.SymbolicFunction(["a", "b"], [formula]) for formula in ("2.5 - a", "2.7 + b")]
    events = [ot.ThresholdEvent(ot.CompositeRandomVector(post, output), ot.Less(), 0.0) for post in posts]
    result = solve(AK_SSAlgorithm(ot.UnionEvent(events)))
    assert_right(result, 1 - ndtr(2.5) * ndtr(2.7))
    assert result.getCallsNumber() == len(calls) == len(set(calls))


@pytest.mark.slow
def test_an_external_simulator_with_several_outputs():
    output = otak.ExternalOutput(ot.Normal(2), 2)
    events = [ot.ThresholdEvent(output.getMarginal(k), ot.Greater(), limit) for k, limit in ((1, 5.0), (0, 2.7))]
    algorithm = AK_SSAlgorithm(ot.UnionEvent(events))
    while len(points := np.array(algorithm.ask())):
        algorithm.tell(points, points * [1, 2])
    assert_right(algorithm.getResult(), 1 - ndtr(2.5) * ndtr(2.7))
    assert algorithm.getResult().getCallsNumber() == len(algorithm.getResult().getInputSample())


@pytest.mark.parametrize(
    ("margins", "witnesses"),
    [([-1, -2, 3], {0, 1}), ([-1, -2, -3], {2}), ([1, -2, 3], {0, 2}), ([1, 2, 3], {1, 2})],
)
def test_a_state_is_proved_by_the_fewest_components(margins, witnesses):
    components = tuple(Component(k, "Less", 0.0) for k in range(3))
    system = System(components, ("union", (("intersection", (0, 1)), 2)), ("a", "b", "c"))
    assert system.witnesses(np.array(margins, dtype=float)) == witnesses
