import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import otak

ROOT = Path(__file__).parents[1]


def python(code):
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)


@pytest.mark.slow
def test_the_readme_example_runs_silently_but_for_its_result():
    block = re.search(r"code-block:: python\n((?:\n|    .*\n)+)", (ROOT / "README.rst").read_text(encoding="utf-8"))[1]
    code = textwrap.dedent(block).strip()
    assert code in (ROOT / "python/examples/quick_start.py").read_text(encoding="utf-8")
    finished = python(code)
    assert re.search(r"Probability +4\.\d+e-07.*interval.*calls.*Converged +yes", finished.stdout, re.DOTALL)
    assert finished.stderr == ""


@pytest.mark.slow
def test_importing_otak_loads_no_optional_dependency():
    loaded = python("import sys, otak; print(*sys.modules)").stdout.split()
    assert not {"sklearn", "dask", "distributed", "matplotlib", "pandas"} & set(loaded)


def test_every_public_name_is_in_the_manual():
    reference = (ROOT / "doc/api.rst").read_text(encoding="utf-8")
    assert set(re.findall(r":: otak\.(\w+)$", reference, re.MULTILINE)) == set(otak.__all__)
