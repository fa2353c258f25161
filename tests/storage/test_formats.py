"""What every released format saved opens whole, and goes on."""

import io
import json
import pickle
import zipfile
from functools import cache
from pathlib import Path

import cases
import numpy as np
import openturns as ot
import pytest
from support import PARABOLA, PARABOLA_PF, assert_right, assert_same_run, event_of, loaded_study, solve, solve_quietly

import otak
from otak.storage import codec, registry
from otak.storage.cache import Cache

ARCHIVES = sorted((Path(__file__).parents[1] / "fixtures").glob("archive_format_*.zip"))


def held(names):
    """Return each archive with each of these cases that it holds."""
    pairs = [
        (path, name) for path in ARCHIVES for name in names if f"{name}.pickle" in zipfile.ZipFile(path).namelist()
    ]
    return pytest.mark.parametrize(("folder", "name"), pairs, indirect=["folder"], ids=lambda v: getattr(v, "stem", v))


@pytest.fixture(scope="module")
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(f"{request.param.stem}-")
    zipfile.ZipFile(request.param).extractall(folder)
    return folder


@cache
def study_in(folder):
    return loaded_study(folder / "study.xml")


def expected(folder, name):
    return json.loads((folder / "expected.json").read_text())[name]


def unpickled(folder, name):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


def test_every_released_format_has_an_archive():
    assert [path.stem for path in ARCHIVES] == [f"archive_format_{k}" for k in (1, 6, registry.FORMAT_VERSION)]


@pytest.mark.slow
@held(cases.ALGORITHMS)
def test_results_come_back_from_studies_pickles_and_pickled_algorithms(folder, name):
    filled, figures = type(unpickled(folder, f"{name} result"))(), expected(folder, name)
    study_in(folder).fillObject(f"{name} result", filled)
    last = len(figures) - 1 - {"quantile": 2, "curve": 4, "fragility": 4}.get(name, 0)
    factors = slice(last - filled.getInputSample().getDimension(), last)
    if name == "fragility":
        figures[factors] = [0.0, 1.0]  # up to format 6, the given input had a share
    again = pickle.loads(pickle.dumps(unpickled(folder, name)))
    for result in (filled, unpickled(folder, f"{name} result"), unpickled(folder, name).getResult(), again.getResult()):
        assert cases.figures(result) == pytest.approx(figures, rel=1e-4, abs=1e-7, nan_ok=True)
    for drawing in (filled.drawLimitState, filled.drawProbabilityHistory, filled.drawOutputShares):
        assert drawing().getDrawables()
    assert filled.drawValidation().getGraph(0, 0).getDrawables()


@pytest.mark.slow
@held(cases.ALGORITHMS)
def test_analyses_go_on_alike_from_a_pickle_a_study_and_a_checkpoint_and_then_converge(folder, name):
    make = cases.ALGORITHMS[name][0]
    pickled, loaded, resumed = unpickled(folder, name), make(), make()
    before, calls = pickled.getResult().getInputSample(), pickled.getResult().getCallsNumber()
    assert pickled.getMaximumCallsNumber() == cases.ALGORITHMS[name][1]
    was_over = pickled.getResult().getHasConverged()
    loaded.load(study_in(folder), name)
    resumed.setCheckpoint(folder / f"{name}.xml")
    samples = []
    for algorithm in (pickled, loaded, resumed):
        algorithm.setMaximumCallsNumber(calls + 2)
        samples.append(solve_quietly(algorithm).getInputSample())
    assert samples[0][: len(before)] == before
    # A call may fill in a component at a known point, so it is the calls that must grow.
    assert pickled.getResult().getCallsNumber() > calls or was_over
    assert samples[0] == samples[1] == samples[2]
    resumed.setCheckpoint(None)
    resumed.setMaximumCallsNumber(200)
    assert solve(resumed).getHasConverged()


@held(["waiting", "adaptive", "kriging", "validation", "function", "nataf", "sensitivity", "srom", "design"])
def test_every_other_public_object_comes_back_from_its_pickle(folder, name):
    assert cases.figures(unpickled(folder, name)) == pytest.approx(expected(folder, name), rel=1e-4, abs=1e-7)


@held(["adaptive"])
def test_an_adaptive_design_goes_on_from_its_pickle(folder, name):
    search = unpickled(folder, name)
    search.run(16)
    assert len(search.samples) == 16


@held(["monte carlo"])
def test_a_population_is_drawn_again_from_its_seed(folder, name):
    algorithm = unpickled(folder, name)
    result, population = algorithm.getResult(), algorithm.getMonteCarloSamples()
    assert np.mean(np.array(result.getMetaModel()(population)) < 0) == pytest.approx(result.getProbabilityEstimate())


def test_a_cache_is_only_read_by_the_code_that_wrote_it(monkeypatch):
    text = codec.encode("test", Cache(otak.UFunction(3)))
    assert codec.decode("test", text).value == otak.UFunction(3)
    monkeypatch.setattr(codec, "code_stamp", lambda: "another version")
    assert codec.decode("test", text).value is None


@pytest.mark.slow
def test_another_version_drops_the_fits_and_keeps_the_rest(monkeypatch):
    algorithm = otak.AK_SSAlgorithm(event_of(PARABOLA), sim_budget=3)
    result, saved = solve_quietly(algorithm), pickle.dumps(algorithm)
    monkeypatch.setattr(codec, "code_stamp", lambda: "another version")
    monkeypatch.setattr(codec, "_own_dataclass", None)  # none of the classes in a cache need still exist
    later = pickle.loads(saved)
    assert_same_run(later.getResult(), result)
    assert later.getResult().getMetaModel()([1.0, 2.0]) == result.getMetaModel()([1.0, 2.0])
    assert later.getResult().drawLimitState().getDrawables()
    later.setMaximumCallsNumber(100)
    assert_right(solve(later), PARABOLA_PF)


@pytest.mark.slow
def test_the_metamodel_of_hidden_modes_is_the_same_after_saving():
    result = cases.stopped("modes").getResult()
    assert "modes" in result.getSurrogateDescription()[0]
    points = result.getInputSample()
    assert np.allclose(pickle.loads(pickle.dumps(result)).getMetaModel()(points), result.getMetaModel()(points))


def test_few_classes_are_file_format_and_none_is_a_part_of_the_strategy():
    modules = {kind.__module__ for kind in registry._CLASSES.values()}
    assert len(registry._CLASSES) <= 40
    assert not [name for name in modules if name.split(".")[2:3] in (["strategy"], ["surrogates"], ["families"])]


def test_a_native_formula_is_saved_without_a_pickle():
    formula = ot.SymbolicFunction(["s", "t"], ["max(s, t)"])
    assert codec.decode("test", codec.encode("test", formula))([1.0, 2.0]) == [2.0]


def test_new_pickles_name_one_function_of_otak_and_no_class():
    named = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    archive = zipfile.ZipFile(ARCHIVES[-1])
    objects = [pickle.loads(archive.read(name)) for name in archive.namelist() if name.endswith(".pickle")]
    Watcher(io.BytesIO(pickle.dumps(objects))).load()
    assert {name for name in named if name.startswith("otak")} == {"otak.storage.registry.blank"}


class Tagged(otak.AK_SSAlgorithm):
    pass


def test_a_users_subclass_keeps_its_class_and_attributes():
    algorithm = Tagged(cases.worst_stress())
    algorithm.tag = "bridge"
    twin = pickle.loads(pickle.dumps(algorithm))
    assert (type(twin), twin.tag) == (Tagged, "bridge")
