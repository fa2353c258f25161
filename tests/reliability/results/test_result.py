import matplotlib
import numpy as np
import openturns as ot
import pytest
from openturns.viewer import View
from problems import REFERENCE, series_parallel
from scipy.special import ndtr
from scipy.stats import norm
from support import counted, event_of, solve, solve_quietly

from otak import AK_SSAlgorithm

matplotlib.use("Agg")

pytestmark = pytest.mark.slow

# The load over the strength is lognormal, so every figure has a closed form.
SIGMAS = np.array([0.3, -0.15, 0.05])
ALPHA = SIGMAS / np.linalg.norm(SIGMAS)
BETA = 3.0
LOG_MEANS = np.log([1e4, 2e11, 1e-6])
NAMES = ["load", "modulus", "area"]


@pytest.fixture(scope="module")
def solved():
    ot.RandomGenerator.SetSeed(0)
    law = ot.JointDistribution([ot.LogNormal(mean, abs(sigma)) for mean, sigma in zip(LOG_MEANS, SIGMAS, strict=True)])
    law.setDescription(NAMES)
    function, calls = counted(lambda x: x[0] * x[2] / x[1], 3)
    threshold = np.exp(LOG_MEANS @ [1, -1, 1] + BETA * np.linalg.norm(SIGMAS))
    return solve(AK_SSAlgorithm(event_of(function, law, ot.Greater(), threshold))), calls


def scores(points):
    return (np.log(points) - LOG_MEANS) / np.abs(SIGMAS)


def test_what_drives_the_failure_matches_closed_forms_at_no_call(solved):
    result, calls = solved
    factors, mean, failing = (
        result.getImportanceFactors(),
        result.getMeanPointInEventDomain(),
        result.getEventInputSample(),
    )
    assert list(factors) == pytest.approx(ALPHA**2, abs=0.02)
    assert scores(result.getDesignPoints()) == pytest.approx(BETA * ALPHA[None], abs=0.03)
    assert scores(failing).mean(axis=0) == pytest.approx(ALPHA * norm.pdf(BETA) / ndtr(-BETA), abs=0.12)
    assert (scores(failing) @ ALPHA > BETA - 0.02).all()
    assert list(mean) == pytest.approx(np.mean(failing, axis=0))
    for described in (factors, mean, failing, result.getDesignPoints(), result.getInputSample()):
        assert list(described.getDescription()) == NAMES
    assert len(calls) == result.getCallsNumber()


def test_symmetric_modes_do_not_cancel_in_the_importance_factors():
    result = solve(AK_SSAlgorithm(event_of("9 - x1^2 + 0*x2")))
    assert list(result.getImportanceFactors()) == pytest.approx([1, 0], abs=0.02)
    assert np.sort(np.array(result.getDesignPoints())[:, 0]) == pytest.approx([-3, 3], abs=0.02)


def test_every_inherited_getter_works(solved):
    result = solved[0]
    inherited = [name for name in dir(ot.ProbabilitySimulationResult) if name.startswith(("get", "draw", "has"))]
    assert all(getattr(result, name)() is not None for name in inherited)
    assert result.getProbabilityDistribution().getMean()[0] == result.getProbabilityEstimate()
    assert result.getTimeDuration() > 0


def test_the_text_and_notebook_views_give_the_headline(solved):
    result = solved[0]
    for view in (str(result), result._repr_html_()):
        assert all(part in view for part in (f"{result.getProbabilityEstimate():.4g}", "interval", "kernel", "yes"))


@pytest.mark.parametrize("analysis", [ot.FORM, ot.SORM])
@pytest.mark.parametrize("solver", [ot.AbdoRackwitz, ot.Cobyla])
def test_the_event_runs_under_form_and_sorm(analysis, solver):
    problem = REFERENCE["beam-si-units"]
    found = []
    for event in (problem.event(), solve(AK_SSAlgorithm(problem.event())).getEvent()):
        optimiser = solver()
        optimiser.setStartingPoint(problem.distribution().getMean())
        search = analysis(optimiser, event)
        search.run()
        result = search.getResult()
        found.append(result.getEventProbability() if analysis is ot.FORM else result.getEventProbabilityBreitung())
    assert found[1] == pytest.approx(found[0], rel=0.05)


@pytest.mark.parametrize(
    "simulation",
    [
        lambda event: ot.NAIS(event, 0.25),
        lambda event: ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.25),
        ot.DirectionalSampling,
    ],
    ids=["NAIS", "cross-entropy", "directional"],
)
def test_the_event_runs_under_other_simulations(simulation):
    result = solve(AK_SSAlgorithm(event_of("3.2 - x1 - x2 + 0.1*x3^2", ot.Normal(3))))
    algorithm = simulation(result.getEvent())
    algorithm.setMaximumOuterSampling(2500)
    algorithm.setMaximumCoefficientOfVariation(0.05)
    algorithm.run()
    assert algorithm.getResult().getProbabilityEstimate() == pytest.approx(result.getProbabilityEstimate(), rel=0.3)


@pytest.mark.parametrize(
    "event",
    [
        REFERENCE["rp53"].event,
        REFERENCE["beam-si-units"].event,
        series_parallel,
        lambda: event_of("5 - x1", ot.Exponential()),
    ],
)
def test_each_drawing_renders_with_labelled_axes(event):
    result = solve(AK_SSAlgorithm(event()))
    graphs = [result.drawProbabilityHistory(), result.drawLimitState(), result.drawImportanceFactors()]
    for graph in [*graphs, result.drawValidation().getGraph(0, 0)]:
        view = View(graph)
        view.getFigure().canvas.draw()
        assert view.getAxes()[0].get_xlabel()
        assert view.getAxes()[0].get_ylabel()
        view.close()
    assert {"initial points", "added points"} <= set(result.drawLimitState().getLegends())


def test_the_slice_is_on_the_inputs_asked_for_or_the_most_important(solved):
    result = solved[0]
    for axes, names in (((), ("load", "modulus")), ((2, 0), ("area", "load"))):
        graph = result.drawLimitState(*axes)
        assert (graph.getXTitle(), graph.getYTitle()) == names
    with pytest.raises(ValueError, match="different inputs"):
        result.drawLimitState(1, 1)


def test_a_result_without_failure_still_draws_and_explains_what_is_missing():
    result = solve_quietly(AK_SSAlgorithm(event_of("1 + x1^2")))
    assert result.drawLimitState().getDrawables()
    assert result.drawProbabilityHistory().getDrawables()
    with pytest.raises(RuntimeError, match="no failure region"):
        result.getImportanceFactors()
