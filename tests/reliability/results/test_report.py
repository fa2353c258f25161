"""A result to read and to file: its print, its table of runs, its page, and OpenTURNS' names for its figures."""

from html.parser import HTMLParser

import numpy as np
import openturns as ot
import pytest
from openturns.viewer import View
from scipy.special import ndtri
from support import PARABOLA, event_of, interval, parabola, solve_quietly

import otak

HOSTILE = '<script>alert("$x^{$")</script> & a name that goes on for far longer than any drawing has room for'


def model(x):
    if x[0] < -3:
        raise otak.FailedRun("<img src=http://example.invalid/x>")
    return [parabola(x)]


def hostile_event():
    inputs = ot.Normal(2)
    inputs.setDescription([HOSTILE, "b"])
    return event_of(ot.PythonFunction(2, 1, model), inputs)


def stopped(algorithm, calls=14):
    algorithm.setMaximumCallsNumber(calls)
    return solve_quietly(algorithm)


def design_search():
    event = hostile_event()
    event.setName(HOSTILE)
    problem = ot.OptimizationProblem(ot.SymbolicFunction(["a"], ["-a"]))
    problem.setBounds(ot.Interval([-4.0], [1.0]))
    return otak.AK_DesignAlgorithm(problem, lambda design: ot.Normal([design[0], 0.0], [0.5, 1.0]), [event], [1e-3])


def output():
    event = hostile_event()
    return ot.CompositeRandomVector(event.getFunction(), event.getAntecedent())


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: otak.AK_SSAlgorithm(hostile_event()),
        lambda: otak.AK_QuantileAlgorithm(output(), 0.01),
        lambda: otak.AK_CurveAlgorithm(hostile_event(), [0.0, 0.5]),
        design_search,
    ],
    ids=["probability", "quantile", "curve", "design"],
)
def test_the_page_needs_no_network_and_names_stay_text(make, tmp_path):
    stopped(make()).exportToHTMLFile(tmp_path / "note.html")
    page = Page((tmp_path / "note.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert page.tags.count("img") >= 2
    assert all(address.startswith("data:") for address in page.addresses)
    for expected in (HOSTILE, "<img src=http://example.invalid/x>", "NOT converged", "Cap on calls14", ot.__version__):
        assert expected in page.text


def test_a_result_without_a_surrogate_has_a_page_too(tmp_path):
    stopped(otak.AK_SSAlgorithm(event_of("0/0"))).exportToHTMLFile(tmp_path / "note.html")
    assert "12 of 12 runs failed" in Page((tmp_path / "note.html").read_text(encoding="utf-8")).text


def test_the_table_of_runs():
    result = stopped(otak.AK_SSAlgorithm(hostile_event()))
    table = result.getRunSample()
    assert list(table.getDescription()) == [HOSTILE, "b", "y0", "in the event", "failed run", "initial design"]
    x, _, y, in_event, failed, initial = np.array(table).T
    assert np.array_equal(failed, x < -3)
    assert np.array_equal(in_event, np.where(x < -3, np.nan, y < 0), equal_nan=True)
    assert initial.tolist() == [1] * 12 + [0] * 2


def test_a_long_name_stays_inside_its_drawing():
    view = View(stopped(otak.AK_SSAlgorithm(hostile_event())).drawImportanceFactors())
    (axes,) = view.getAxes()
    for text in axes.texts:
        text.set_parse_math(False)
        assert text.get_window_extent().x1 < axes.get_window_extent().x1
    assert len(axes.texts) == 2
    view.close()


@pytest.mark.slow
def test_a_result_on_many_outputs_fits_one_screen():
    weights = np.linspace(0, 1, 1500)
    simulator = ot.PythonFunction(2, 1500, lambda x: x[0] * weights + x[1] * np.sin(3 * weights))
    formula = ot.PythonFunction(1500, 1, func_sample=lambda Y: 3 - np.max(Y, axis=1, keepdims=True))
    margin = otak.DerivedOutput(formula, simulator, ot.RandomVector(ot.Normal(2)))
    lines = str(stopped(otak.AK_SSAlgorithm(ot.ThresholdEvent(margin, ot.Less(), 0.0)))).splitlines()
    assert len(lines) < 20
    assert max(map(len, lines)) <= 120
    assert {"Event", "Leading inputs", "Leading outputs", "Time"} <= {line[:20].strip() for line in lines}


def test_the_names_of_openturns_own_active_learning():
    algorithm = otak.AK_SSAlgorithm(event_of(PARABOLA))
    algorithm.setSurrogate(otak.Kriging("matern52"))
    result = stopped(algorithm, 15)
    indices = result.getReliabilityIndexConfidenceInterval()
    assert [indices.getUpperBound()[0], indices.getLowerBound()[0]] == pytest.approx(-ndtri(interval(result)))
    assert result.getReliabilityIndexHistory()[-1] == pytest.approx(result.getReliabilityIndex())
    assert result.getFunctionCallNumber() == 3
    point = [2.0, 0.3]
    assert result.getGprResult().getMetaModel()(point)[0] == pytest.approx(result.getMetaModel()(point)[0])
    with pytest.raises(ValueError, match="getMetaModel"):
        stopped(otak.AK_SSAlgorithm(event_of("if(x1 > 1, -1, 1)"))).getGprResult()
