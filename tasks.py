"""Set up a virtual environment in .venv, then do one thing in it. It needs only Python.

python tasks.py example | test | lint | doc | package
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def run(*command, cwd=ROOT, **variables):
    if status := subprocess.call([str(part) for part in command], cwd=cwd, env={**os.environ, **variables}):
        sys.exit(status)


def environment(folder, *requirements):
    """Return the Python of an environment that has these requirements."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)
    run(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *requirements)
    return python


def checkout(extra=""):
    return environment(ROOT / ".venv", "--editable", f".[{extra}]" if extra else ".")


def example():
    run(checkout(), "python/examples/quick_start.py")


def test(*options):
    run(checkout("test"), "-m", "pytest", "-n", "auto", *options, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


def lint():
    python = checkout("lint")
    for tool in (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]):
        run(python, "-m", *tool)
    run(python.with_name("lint-imports"), "--no-cache")


def doc():
    run(checkout("doc"), "-m", "sphinx", "-W", "--keep-going", "-q", "doc", "doc/_build", MPLBACKEND="Agg")


def package():
    """Install the wheel, the sdist and the git URL, each alone and away from the checkout, and run the example."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(environment(folder / "builder", "build"), "-m", "build", "--outdir", folder / "dist")
        for index, source in enumerate([*sorted((folder / "dist").iterdir()), f"git+{ROOT.as_uri()}"]):
            run(environment(folder / str(index), source), ROOT / "python/examples/quick_start.py", cwd=folder)


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (example, test, lint, doc, package)}
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    tasks[sys.argv[1]](*sys.argv[2:])
