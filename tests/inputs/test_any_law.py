"""The quick part of the sweep in python/benchmarks/distributions.py, and time limits on slow laws."""

import laws
import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import ALGORITHMS, assert_right, event_of, solve, solve_with_one_warning

import otak
from otak import _interruption

QUICK = [
    *("GalambosCopula", "EmpiricalBernsteinCopula", "Dirichlet", "TruncatedDistribution", "InverseGamma", "Histogram"),
    *("KPermutationsDistribution", "MixedHistogramFiniteDiscreteDistribution", "MinCopula", "JointDistribution"),
    *("SciPy continuous", "SciPy discrete", "smoothed logarithms", "sum of lognormals", "an atom and a density"),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "name"),
    [*((otak.AK_SSAlgorithm, name) for name in QUICK), *((a, "Dirichlet") for a in ALGORITHMS[:2])],
)
def test_the_probability_is_that_of_plain_monte_carlo_and_no_run_leaves_the_support(algorithm, name):
    event, reference, noise = laws.problem(name, 30_000)
    result = solve(algorithm(event))
    assert_right(result, reference, 0.06 + 2 * noise)
    if name in ("Dirichlet", "TruncatedDistribution", "Histogram", "KPermutationsDistribution"):
        assert np.min(event.getAntecedent().getDistribution().computePDF(result.getInputSample())) > 0
    assert np.mean(np.array(result.getMetaModel()(result.getEventInputSample())) > event.getThreshold()) > 0.99


def test_a_law_with_no_density_and_no_transformation_is_refused_by_name():
    with pytest.raises(ValueError, match="MarshallOlkinCopula has no density"):
        otak.AK_SSAlgorithm(laws.problem("MarshallOlkinCopula", 100)[0]).run()


def test_a_weighted_law_leaves_the_generators_alone_and_resumes_only_its_own_checkpoint(tmp_path):
    def opened(theta):
        run = otak.AK_SSAlgorithm(
            event_of("4 - x1 - x2", ot.JointDistribution([ot.Normal()] * 2, ot.GalambosCopula(theta)))
        )
        run.setCheckpoint(tmp_path / "run.xml")
        return run

    points, state = opened(1.0).ask(), ot.RandomGenerator.GetState()
    assert len(points) == 12
    assert opened(1.0).ask() == points
    assert ot.RandomGenerator.GetState() == state
    with pytest.raises(ValueError, match="distribution differs"):
        opened(1.1)


@pytest.mark.slow
def test_a_law_written_in_python_serves_in_every_class():
    law = ot.SciPyDistribution(stats.lognorm(1.0))
    assert otak.Nataf([law, law], [[1, 0.5], [0.5, 1]]).getCopulaCorrelation()[0, 1] == pytest.approx(0.6201, abs=2e-3)
    srom = otak.SROM([0.5, 1.0, 50.0], law, error_weights=(1, 0, 0))
    srom.run()
    assert srom.getWeights()[0] == pytest.approx(stats.lognorm(1.0).cdf(0.5), abs=1e-3)
    search = otak.AdaptiveKriging([law, ot.Normal()], lambda x: np.log(x[0]) + x[1], learning_function=otak.MMSEw())
    search.run(12)
    assert search.samples[:, 0].min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("questions", [1, 40, 250])
def test_a_stop_cuts_into_set_up_and_learning_and_the_run_goes_on_unchanged(questions, monkeypatch):
    event = laws.problem("TruncatedDistribution", 1000)[0]
    whole = solve(otak.AK_SSAlgorithm(event))
    laws.problem("TruncatedDistribution", 1000)  # it seeds the generator
    monkeypatch.setattr(_interruption, "_PATIENCE", 0.0)
    run, asked = otak.AK_SSAlgorithm(event), []
    run.setStopCallback(lambda: asked.append(None) or len(asked) >= questions)
    assert solve_with_one_warning(run, "callback").getCallsNumber() < whole.getCallsNumber()
    run.setStopCallback(None)
    assert solve(run).getInputSample() == whole.getInputSample()
