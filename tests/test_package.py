import re
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from support import assert_right, event_of

import otak
from otak.reliability.events.problem import read_event

ROOT = Path(__file__).parents[1]


def python(code):
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)


def code_blocks(page):
    blocks = re.findall(r"code-block:: python\n((?:\n|    .*\n)+)", (ROOT / page).read_text(encoding="utf-8"))
    return [textwrap.dedent(block).strip() for block in blocks]


@pytest.mark.slow
def test_the_readme_example_runs_silently_but_for_its_result():
    (code,) = code_blocks("README.rst")
    assert code in (ROOT / "python/examples/quick_start.py").read_text(encoding="utf-8")
    finished = python(code)
    assert re.search(r"Probability +4\.\d+e-07.*interval.*calls.*Converged +yes", finished.stdout, re.DOTALL)
    assert finished.stderr == ""


@pytest.mark.slow
def test_the_tutorial_runs_and_is_right(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in code_blocks("doc/tutorial.rst"):
        exec(block, names)

    def chance_of_failure(temperature):
        highest, lowest = 200 / (1 + np.exp(-(temperature + 30) / 5)), 1.8 * temperature + 10
        return norm.pdf(temperature, 10, 12) * min(norm.sf(highest, 120, 22) + norm.cdf(lowest, 120, 22), 1)

    assert_right(names["result"], quad(chance_of_failure, -70, 90, limit=200)[0])
    assert {path.name for path in tmp_path.iterdir()} == {"note.html", "runs.csv"}


def test_the_manuals_recipe_for_a_black_box_hides_the_formula():
    formula, simulator = ot.SymbolicFunction(["a", "b"], ["max(a, b)"]), ot.PythonFunction(2, 2, lambda x: x)
    names = {"ot": ot, "formula": formula, "simulator": simulator}
    exec(code_blocks("doc/outputs.rst")[0], names)
    assert [read_event(event_of(names[name]))[0].kept_outputs for name in ("whole", "black_box")] == [2, 0]
    assert names["black_box"]([1.0, 2.0]) == [2.0]


@pytest.mark.slow
def test_importing_otak_loads_no_optional_dependency():
    loaded = python("import sys, otak; print(*sys.modules)").stdout.split()
    assert not {"sklearn", "dask", "distributed", "matplotlib", "pandas"} & set(loaded)


def test_every_public_name_is_in_the_manual():
    reference = (ROOT / "doc/api.rst").read_text(encoding="utf-8")
    assert set(re.findall(r":: otak\.(\w+)$", reference, re.MULTILINE)) == set(otak.__all__)
