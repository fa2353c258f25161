"""Named columns are matched by name, or refused, in every method that takes a table."""

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import otak

X = pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["a", "b"])
Y = 10 * X.a + X.b**2
SWAPPED = X[["b", "a"]]


def test_kriging_reads_columns_by_name():
    model = otak.Kriging().fit(X, Y)
    assert model.predict(SWAPPED) == pytest.approx(Y, abs=1e-4)
    assert model.predict(SWAPPED.iloc[3]) == pytest.approx(Y[3], abs=1e-4)
    assert np.array_equal(model.predictGradient(SWAPPED), model.predictGradient(X))
    assert model.predict(X.to_numpy()) == pytest.approx(Y, abs=1e-4)
    picked = [otak.MMSEw().evaluate_function(None, 1, model, table / 2, Y, table)[0] for table in (X, SWAPPED)]
    assert np.array_equal(*picked)
    with pytest.raises(ValueError, match="out of place"):
        model.predict(X.rename(columns={"a": "b", "b": "c"}))


def test_tell_reads_outputs_by_name():
    output = otak.ExternalOutput(ot.Normal(2), 2)
    run = otak.AK_SSAlgorithm(ot.UnionEvent([ot.ThresholdEvent(output.getMarginal(k), ot.Less(), 0.0) for k in (0, 1)]))
    run.tell(run.ask()[:2], pd.DataFrame({"y1": [1.0, 2.0], "y0": [3.0, 4.0]}))
    assert np.array_equal(run.getResult().getOutputSample(), [[3, 1], [4, 2]])


def test_srom_and_nataf_read_by_name():
    law = ot.JointDistribution([ot.Uniform(0, 1), ot.Beta(2, 5, 0, 1)])
    law.setDescription(["a", "b"])
    moments, weights = pd.DataFrame({"a": [0.5, 0.33], "b": [0.3, 0.12]}), pd.Series({"a": 1.0, "b": 5.0})
    models = [
        otak.SROM(X[order], law, moments[order], cdf_weights=weights[order]) for order in (["a", "b"], ["b", "a"])
    ]
    for model in models:
        model.run()
    assert models[0].getDistribution() == models[1].getDistribution()
    marginals, names = [ot.LogNormal(), ot.Gumbel(), ot.Normal()], ["p", "q", "r"]
    for marginal, name in zip(marginals, names, strict=True):
        marginal.setDescription([name])
    target = pd.DataFrame([[1, 0.5, 0.1], [0.5, 1, 0.3], [0.1, 0.3, 1]], names, names)
    found = [
        otak.Nataf(marginals, target.loc[order, order]).getCopulaCorrelation() for order in (names, ["r", "p", "q"])
    ]
    assert found[0] == found[1]


def test_scikit_learns_tools_take_kriging():
    assert clone(otak.Kriging("gaussian", noise=0.1)).get_params() == {
        "covariance": "gaussian",
        "basis": None,
        "noise": 0.1,
    }
    assert cross_val_score(otak.Kriging(), X, Y, cv=3).min() > 0.999
    assert make_pipeline(StandardScaler(), otak.Kriging()).fit(X, Y).predict(X) == pytest.approx(Y, abs=1e-4)
    search = GridSearchCV(otak.Kriging(basis="constant"), {"covariance": ["exponential", "gaussian"]}, cv=3).fit(X, Y)
    assert search.best_params_ == {"covariance": "gaussian"}
