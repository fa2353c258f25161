import copy
import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern
from support import loaded_study, study_at
from threadpoolctl import threadpool_limits

from otak import Kriging
from otak.kriging.kernels import KERNELS
from otak.kriging.likelihood import Likelihood
from otak.kriging.process import Process
from otak.kriging.trends import PolynomialTrend

RNG = np.random.default_rng(0)
X, NEW = RNG.random((30, 2)), RNG.random((40, 2))


def bumpy(X):
    return np.sin(9 * X[:, 0]) * np.cos(5 * X[:, 1]) + 2 * X[:, 1]


Y = bumpy(X)
BASES = {
    "constant": ot.ConstantBasisFactory(2).build(),
    "linear": ot.LinearBasisFactory(2).build(),
    "quadratic": ot.QuadraticBasisFactory(2).build(),
}


def openturns_prediction(covariance, basis, noise=None):
    fitter = ot.GaussianProcessFitter(X, Y[:, None], covariance, basis)
    fitter.setOptimizeParameters(False)
    if noise is not None:
        fitter.setNoise(noise)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    result = regression.getResult()
    variance = ot.GaussianProcessConditionalCovariance(result).getConditionalMarginalVariance(NEW)
    return np.ravel(result.getMetaModel()(NEW)), np.ravel(variance)


@pytest.mark.parametrize("trend", BASES)
@pytest.mark.parametrize("kernel", KERNELS)
def test_mean_and_variance_agree_with_openturns_at_the_same_parameters(kernel, trend):
    lengths = np.array([0.04, 0.05] if kernel == "additive" else [0.15, 0.25])
    process = Process(KERNELS[kernel], PolynomialTrend(trend).suited_to(X), X, Y, lengths, 4.0, np.zeros(len(X)))
    mean, variance = openturns_prediction(KERNELS[kernel].to_openturns(lengths, 2.0), BASES[trend])
    assert process.predict(NEW)[0] == pytest.approx(mean, abs=1e-5)
    assert process.predict(NEW)[1] ** 2 == pytest.approx(variance, rel=1e-4, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "reference"),
    [("gaussian", RBF()), ("exponential", Matern(nu=0.5)), ("matern32", Matern(nu=1.5)), ("matern52", Matern(nu=2.5))],
)
def test_radial_and_product_kernels_agree_with_scikit_learn(name, reference):
    assert KERNELS[name].correlation(NEW, X) == pytest.approx(reference(NEW, X))
    if name != "gaussian":
        product = reference(NEW[:, :1], X[:, :1]) * reference(NEW[:, 1:], X[:, 1:])
        assert KERNELS[f"{name}_product"].correlation(NEW, X) == pytest.approx(product)


@pytest.mark.parametrize(
    ("name", "values"),
    [("linear", [0.9, 0.5]), ("spherical", [0.8505, 0.3125]), ("cubic", [0.972, 0.5]), ("spline", [0.88, 0.15625])],
)
def test_compact_kernels_follow_their_formulas(name, values):
    found = KERNELS[name].correlation(np.array([[0.1], [-0.5], [1.3]]), np.zeros((1, 1)))
    assert found[:, 0] == pytest.approx([*values, 0])


@pytest.mark.parametrize("noise", [None, "estimate", np.linspace(0.01, 0.1, 30)], ids=["exact", "estimated", "known"])
@pytest.mark.parametrize("cautious", [False, True])
@pytest.mark.parametrize("kernel", ["gaussian", "matern52", "exponential", "matern32_product", "spline", "additive"])
def test_the_likelihood_gradient_equals_finite_differences(kernel, cautious, noise):
    likelihood = Likelihood(KERNELS[kernel], PolynomialTrend("linear").suited_to(X), X, Y, noise, cautious, 1e-4)
    theta = np.log([0.1, 0.2] + [0.05] * (noise is not None))
    steps = 1e-6 * np.eye(len(theta))
    slopes = [(likelihood(theta + step)[0] - likelihood(theta - step)[0]) / 2e-6 for step in steps]
    assert likelihood(theta)[1] == pytest.approx(slopes, rel=1e-4, abs=1e-4)


def test_the_fit_is_as_likely_as_that_of_openturns():
    fitter = ot.GaussianProcessFitter(X, Y[:, None], ot.MaternModel([0.3, 0.3], 2.5), BASES["constant"])
    fitter.run()
    likelihood = fitter.getReducedLogLikelihoodFunction()
    ours = Kriging(ot.MaternModel([1.0, 1.0], 2.5), BASES["constant"]).fit(X, Y).getResult().getCovarianceModel()
    assert likelihood(ours.getScale())[0] > likelihood(fitter.getResult().getCovarianceModel().getScale())[0] - 0.01


@pytest.mark.parametrize(
    "covariance",
    [
        *KERNELS,
        ot.MaternModel([1.0, 1.0], 2.2),
        ot.GeneralizedExponential([1.0, 1.0], 1.7),
        ot.IsotropicCovarianceModel(ot.MaternModel([0.3], 2.5), 2),
        ot.ProductCovarianceModel([ot.MaternModel([0.3], 2.5), ot.SquaredExponential([0.3])]),
    ],
    ids=lambda covariance: str(covariance)[:22],
)
def test_every_kernel_gives_native_results_and_gradients_that_match_its_predictions(covariance):
    model = Kriging(covariance, "linear").fit(X, Y)
    mean, std = model.predict(NEW, return_std=True)
    assert np.ravel(model.getMetaModel()(NEW)) == pytest.approx(mean, abs=1e-6)
    native = ot.GaussianProcessConditionalCovariance(model.getResult()).getConditionalMarginalVariance(NEW)
    assert np.ravel(native) == pytest.approx(std**2, rel=1e-4, abs=1e-8)
    assert "Python" not in repr(model.getMetaModel())
    slopes = np.column_stack([(model.predict(NEW + h) - model.predict(NEW - h)) / 2e-6 for h in 1e-6 * np.eye(2)])
    assert model.predictGradient(NEW) == pytest.approx(slopes, rel=1e-3, abs=2e-3)
    assert np.ravel(model.getMetaModel().gradient(NEW[0])) == pytest.approx(slopes[0], rel=1e-3, abs=2e-3)


def test_a_covariance_model_with_no_active_parameter_is_used_as_it_is():
    covariance = ot.MaternModel([0.2, 0.3], [1.5], 2.5)
    covariance.setActiveParameter([])
    mean, std = Kriging(covariance, BASES["linear"]).fit(X, Y).predict(NEW, return_std=True)
    expected = openturns_prediction(covariance, BASES["linear"])
    assert mean == pytest.approx(expected[0], abs=1e-6)
    assert std**2 == pytest.approx(expected[1], rel=1e-5)


def test_known_noise_agrees_with_openturns():
    noise = np.linspace(0.01, 0.1, len(X))
    model = Kriging("matern52", "constant", noise).fit(X, Y)
    mean, variance = openturns_prediction(model.getResult().getCovarianceModel(), BASES["constant"], noise)
    assert model.predict(NEW) == pytest.approx(mean, abs=1e-6)
    assert model.predict(NEW, return_std=True)[1] ** 2 == pytest.approx(variance, rel=1e-5)


@pytest.mark.parametrize(
    "covariance", [None, "matern52", ot.MaternModel([1.0, 1.0], 3.5)], ids=["chosen", "named", "native"]
)
def test_estimated_noise_is_near_the_truth_and_intervals_cover(covariance):
    rng = np.random.default_rng(1)
    inputs, tests = rng.random((120, 2)), rng.random((3000, 2))
    model = Kriging(covariance, noise="estimate").fit(inputs, bumpy(inputs) + 0.1 * rng.normal(size=120))
    assert np.sqrt(model.getNoiseVariance()[0]) == pytest.approx(0.1, rel=0.25)
    mean, std = model.predict(tests, return_std=True, include_noise=True)
    assert 0.90 <= np.mean(np.abs(bumpy(tests) + 0.1 * rng.normal(size=3000) - mean) < 1.96 * std) <= 0.99


@pytest.mark.parametrize("noise", [None, 0.02])
def test_leave_one_out_equals_refitting_without_the_point(noise):
    model = Kriging("matern52", "linear", noise).fit(X, Y)
    whole, refitted = model._fitted.processes[0], []
    for left in range(len(X)):
        kept = np.arange(len(X)) != left
        rest = Process(
            whole.kernel, whole.trend, X[kept], Y[kept], whole.lengths, whole.variance, whole.noise_ratio[kept]
        )
        refitted.append(rest.mean(X[[left]])[0])
    validation, errors = model.getValidation(), Y - refitted
    assert np.ravel(validation.getPredictions()) == pytest.approx(refitted, abs=1e-7)
    assert validation.computeR2Score()[0] == pytest.approx(1 - errors @ errors / (len(Y) * Y.var()))
    assert validation.computeNRMSE()[0] == pytest.approx(np.sqrt(np.mean(errors**2)) / np.ptp(Y))
    assert validation.computeCorrelation()[0] == pytest.approx(np.corrcoef(Y, refitted)[0, 1])


def cauchy(A, B):
    return 1 / (1 + ((A[:, None] - B) ** 2).sum(axis=2))


def waves(X):
    return np.column_stack([np.ones(len(X)), np.sin(9 * X[:, 0])])


def test_a_python_kernel_is_fitted_like_its_built_in_twin():
    ours = Kriging(Matern(nu=2.5), "constant").fit(X, Y)
    assert ours.predict(NEW) == pytest.approx(Kriging("matern52", "constant").fit(X, Y).predict(NEW), abs=1e-3)
    assert np.ravel(ours.getMetaModel()(NEW)) == pytest.approx(ours.predict(NEW))


@pytest.mark.parametrize(
    "basis",
    [waves, ot.Basis([ot.SymbolicFunction(["a", "b"], [f]) for f in ("1", "sin(9*a)")])],
    ids=["python", "native"],
)
def test_the_users_trend_extrapolates(basis):
    model = Kriging("gaussian", basis).fit(X, 2 + 3 * np.sin(9 * X[:, 0]))
    assert model.getMetaModel()([5.0, 5.0])[0] == pytest.approx(2 + 3 * np.sin(45))


def test_several_outputs_keep_their_names_and_are_fitted_alone():
    outputs = pd.DataFrame({"stress": Y, "mass": X.sum(axis=1) ** 2})
    model = Kriging().fit(pd.DataFrame(X, columns=["width", "height"]), outputs)
    mean, std = model.predict(NEW, return_std=True)
    assert mean.shape == std.shape == (40, 2)
    assert model.predictGradient(NEW).shape == (40, 2, 2)
    assert mean[:, 0] == pytest.approx(Kriging().fit(X, Y).predict(NEW))
    assert list(model.getMetaModel().getDescription()) == ["width", "height", "stress", "mass"]
    assert model.getValidation().draw().getNbColumns() == 2


@given(st.integers(-12, 12), st.integers(-12, 12), st.sampled_from([0, 1e6]))
def test_units_make_no_difference(input_power, output_power, offset):
    units, unit = np.array([10.0**input_power, 1e-6]), 10.0**output_power
    scaled = Kriging(ot.MaternModel([1.0, 1.0], 2.5), BASES["quadratic"]).fit(X * units, (Y + offset) * unit)
    plain = Kriging("matern52", "quadratic").fit(X, Y)
    assert np.ravel(scaled.getMetaModel()(NEW * units)) / unit - offset == pytest.approx(plain.predict(NEW), abs=1e-4)


@given(st.permutations(range(len(X))))
def test_the_order_of_the_points_makes_no_difference(order):
    assert Kriging().fit(X[order], Y[order]).predict(NEW) == pytest.approx(Kriging().fit(X, Y).predict(NEW), abs=1e-4)


def test_duplicates_a_constant_input_and_a_constant_output_are_harmless():
    doubled = Kriging("matern52", "linear").fit(np.vstack([X, X[:5], X[:3] + 1e-13]), [*Y, *Y[:5], *Y[:3]])
    plain = Kriging("matern52", "linear").fit(X, Y).predict(NEW)
    assert doubled.predict(NEW) == pytest.approx(plain, abs=1e-6)
    assert doubled.getValidation().getPredictions().getSize() == 38
    padded = Kriging("matern52", "linear").fit(np.column_stack([X, np.full(30, 7.0)]), Y)
    assert padded.predict(np.column_stack([NEW, np.full(40, 7.0)])) == pytest.approx(plain, abs=0.01)
    assert Kriging().fit(X, np.full(30, 3.0)).predict(NEW) == pytest.approx(3.0)


def test_the_cubic_kernel_survives_a_design_on_which_it_is_indefinite():
    dense = np.linspace(0, 1, 120)
    assert np.linalg.eigvalsh(KERNELS["cubic"].gram(dense[:, None] / 0.1)[0]).min() < 0
    mean, std = Kriging("cubic", "constant").fit(dense, np.sin(20 * dense)).predict(NEW[:, 0], return_std=True)
    assert mean == pytest.approx(np.sin(20 * NEW[:, 0]), abs=0.05)
    assert np.isfinite(std).all()


@pytest.mark.parametrize(
    ("covariance", "basis"),
    [(None, None), (ot.MaternModel([1.0, 1.0], 2.2), BASES["linear"]), (cauchy, waves)],
    ids=range(3),
)
def test_a_study_a_pickle_and_a_copy_keep_the_model(tmp_path, covariance, basis):
    model = Kriging(covariance, basis).fit(X, Y)
    study = study_at(tmp_path / "study.xml")
    model.save(study, "model")
    study.save()
    twins = (
        Kriging().load(loaded_study(tmp_path / "study.xml"), "model"),
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model),
    )
    for twin in twins:
        assert np.allclose(twin.predict(NEW, return_std=True), model.predict(NEW, return_std=True), rtol=1e-9)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Kriging("matern"), "choose among gaussian"),
        (lambda: Kriging(basis="cubic"), "choose among constant"),
        (lambda: Kriging(3), "kernel name"),
        (lambda: Kriging(noise=-1), "negative"),
        (lambda: Kriging(noise=[1, 2]).fit(X, Y), "2 variances for 30"),
        (lambda: Kriging(ot.MaternModel(3)).fit(X, Y), "input dimension 3"),
        (lambda: Kriging(basis=ot.LinearBasisFactory(3).build()).fit(X, Y), "input dimension 3"),
        (lambda: Kriging(basis="quadratic").fit(X[:5], Y[:5]), "at least 7"),
        (lambda: Kriging().fit(X, Y[:-1]), "different lengths"),
        (lambda: Kriging().fit(X, np.append(Y[:-1], np.nan)), "row 29"),
        (lambda: Kriging().predict(X), "not fitted"),
        (lambda: Kriging().fit(X, Y).predict(np.ones((4, 3))), "dimension 3"),
        (lambda: Kriging(lambda A, B: np.ones(3)).fit(X, Y), "one row per point"),
    ],
)
def test_bad_input_is_refused_with_its_cause(attempt, message):
    with pytest.raises((ValueError, TypeError, RuntimeError), match=message):
        attempt()


def test_a_large_design_agrees_with_scikit_learn_on_any_number_of_threads():
    inputs, tests = np.random.default_rng(2).random((450, 3)), np.random.default_rng(3).random((3000, 3))
    outputs = np.abs(bumpy(inputs)) + inputs[:, 2]
    model = Kriging("matern32", ot.Basis()).fit(inputs, outputs)
    covariance = model.getResult().getCovarianceModel()
    kernel = covariance.getAmplitude()[0] ** 2 * Matern(np.array(covariance.getScale()), nu=1.5)
    expected = GaussianProcessRegressor(kernel, optimizer=None).fit(inputs, outputs).predict(tests, return_std=True)
    assert np.allclose(model.predict(tests, return_std=True), expected, atol=1e-4)
    constant = Kriging("matern32", "constant").fit(inputs, outputs)
    with threadpool_limits(1):
        alone = constant.predict(tests, return_std=True)
    with threadpool_limits(2):
        assert np.array_equal(constant.predict(tests, return_std=True), alone)


def test_a_trend_that_is_zero_on_the_design_leaves_simple_kriging():
    X = np.linspace(0, 6, 12)[:, None]
    model = Kriging("matern52", ot.Basis([ot.SymbolicFunction("x", "0*x")])).fit(X, np.sin(X))
    assert np.ravel(model.predict([[1.0], [1e4]])) == pytest.approx([np.sin(1), 0], abs=1e-2)
