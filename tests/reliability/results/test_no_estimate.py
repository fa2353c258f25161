"""No figure is printed where the runs give none."""

import numpy as np
import openturns as ot
import pytest
from support import counted, event_of, solve_quietly, solve_with_one_warning

import otak

AIMS = {
    "probability": otak.AK_SSAlgorithm,
    "curve": lambda event: otak.AK_CurveAlgorithm(event, [0.0, 1.0]),
    "quantile": lambda event: otak.AK_QuantileAlgorithm(
        ot.CompositeRandomVector(event.getFunction(), event.getAntecedent()), 0.01
    ),
}


@pytest.mark.parametrize("aim", AIMS.values(), ids=AIMS)
def test_a_broken_model_is_reported_within_the_initial_design(aim):
    function, calls = counted(lambda x: np.nan, 12)
    result = solve_with_one_warning(aim(event_of(function, ot.Normal(12))), "none succeeded")
    assert len(calls) == 18
    for view in (str(result), result._repr_html_()):
        assert "unknown" in view and "18 of 18" in view
        assert not any(word in view for word in ("index", "interval", "nan", "at most", "undecided"))
    assert list(result.drawProbabilityHistory().getLegends()) == ["upper bound, 1"]


@pytest.mark.slow
@pytest.mark.parametrize(("formula", "bound"), [("1 + x1^2", "at most 0."), ("-1 - x1^2", "at least 0.")])
def test_a_model_with_one_state_shows_a_bound_and_no_index(formula, bound):
    text = str(solve_quietly(otak.AK_SSAlgorithm(event_of(formula))))
    assert bound in text
    assert "index" not in text
