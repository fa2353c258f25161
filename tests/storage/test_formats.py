"""What every released format saved opens whole, and goes on."""

import io
import json
import pickle
import zipfile
from functools import cache
from pathlib import Path

import cases
import pytest
from support import loaded_study, solve_quietly

import otak

ARCHIVES = sorted((Path(__file__).parents[1] / "fixtures").glob("archive_format_*.zip"))
# The first and the last format resume every case. Those between resume the cases that are new in them, or that
# a later format changed.
RESUMED = {
    2: ("guarding", "system", "formula", "modes", "verdict", "quantile", "curve", "fragility"),
    3: ("formula", "modes", "verdict"),
    4: ("finished", "formula", "verdict"),
    5: ("verdict", "regime"),
}
CONVERGED = {1: ("in form", "guarding", "formula"), 2: ("modes", "curve"), 5: ("verdict",)}


@pytest.fixture(scope="module", params=ARCHIVES, ids=lambda path: path.stem)
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(f"{request.param.stem}-")
    zipfile.ZipFile(request.param).extractall(folder)
    return folder


@cache
def study_in(folder):
    return loaded_study(folder / "study.xml")


def expected(folder, name):
    figures = json.loads((folder / "expected.json").read_text())[name]
    if name == "fragility":
        figures[-7:-5] = [0.0, 1.0]  # the importance factors: up to format 6, the given input had a share
    return pytest.approx(figures, rel=1e-4, abs=1e-7, nan_ok=True)


def unpickled(folder, name):
    if not (folder / f"{name}.pickle").exists():
        pytest.skip("This case is newer than the format.")
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", cases.ALGORITHMS)
def test_results_come_back_from_studies_pickles_and_pickled_algorithms(folder, name):
    filled = type(unpickled(folder, f"{name} result"))()
    study_in(folder).fillObject(f"{name} result", filled)
    for result in (filled, unpickled(folder, f"{name} result"), unpickled(folder, name).getResult()):
        assert cases.figures(result) == expected(folder, name)
    assert filled.drawLimitState().getDrawables()


@pytest.mark.parametrize("name", cases.ALGORITHMS)
def test_runs_go_on_alike_from_a_pickle_a_study_and_a_checkpoint(folder, name):
    version = int(folder.name.split("-")[0].rpartition("_")[2])
    if name not in RESUMED.get(version, cases.ALGORITHMS):
        pytest.skip("Another format holds the same fields.")
    make = cases.ALGORITHMS[name][0]
    pickled, loaded, resumed = unpickled(folder, name), make(), make()
    before, calls = pickled.getResult().getInputSample(), pickled.getResult().getCallsNumber()
    assert pickled.getMaximumCallsNumber() == cases.ALGORITHMS[name][1]
    loaded.load(study_in(folder), name)
    resumed.setCheckpoint(folder / f"{name}.xml")
    results = []
    for algorithm in (pickled, loaded, resumed):
        algorithm.setMaximumCallsNumber(calls + 1)
        results.append(solve_quietly(algorithm))
    assert results[0].getInputSample()[: len(before)] == before
    assert results[0].getInputSample() == results[1].getInputSample() == results[2].getInputSample()
    if name in CONVERGED.get(version, ()):  # a whole run takes seconds
        resumed.setMaximumCallsNumber(150)
        assert solve_quietly(resumed).getHasConverged()


@pytest.mark.parametrize(
    "name", ["waiting", "adaptive", "kriging", "validation", "function", "nataf", "sensitivity", "srom"]
)
def test_every_other_public_object_comes_back_from_its_pickle(folder, name):
    assert cases.figures(unpickled(folder, name)) == expected(folder, name)


def test_an_adaptive_design_goes_on_from_its_pickle(folder):
    search = unpickled(folder, "adaptive")
    search.run(16)
    assert len(search.samples) == 16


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
