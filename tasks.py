"""Set up a virtual environment in .venv, then do one thing in it. It needs only Python.

python tasks.py example | test | lint | doc | figures | benchmarks | package | install
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def run(*command, cwd=ROOT, **variables):
    if status := subprocess.call([str(part) for part in command], cwd=cwd, env={**os.environ, **variables}):
        sys.exit(status)


def python_in(folder):
    return folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def environment(folder, *requirements):
    """Return the Python of an environment that has these requirements."""
    python = python_in(folder)
    if not python.exists():
        venv.create(folder, with_pip=True)
    run(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *requirements)
    return python


def checkout(*extras):
    """Return the Python of .venv. What was installed from this pyproject.toml is not installed again."""
    folder, project = ROOT / ".venv", (ROOT / "pyproject.toml").read_bytes()
    stamps = [folder / f"{name}.installed" for name in ("otak", *extras)]
    if not all(stamp.exists() and stamp.read_bytes() == project for stamp in stamps):
        environment(folder, "--editable", f".[{','.join(extras)}]" if extras else ".")
        for stamp in stamps:
            stamp.write_bytes(project)
    return python_in(folder)


def install():
    """Install for the tests, the linters and the manual at once, after which they can run side by side."""
    checkout("test", "lint", "doc")


def example():
    run(checkout(), "python/examples/quick_start.py")


def test(*options):
    run(checkout("test"), "-m", "pytest", "-n", "auto", "--dist", "worksteal", *options, **ONE_THREAD)


def lint():
    python = checkout("lint")
    for tool in (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]):
        run(python, "-m", *tool)
    run(python.with_name("lint-imports"), "--no-cache")


def doc():
    run(
        checkout("doc"), "-m", "sphinx", "-W", "--keep-going", "-q", "doc", "doc/_build", MPLBACKEND="Agg", **ONE_THREAD
    )


def figures():
    for page in ("tutorial", "methods"):
        run(checkout("doc"), f"doc/figures/{page}.py", MPLBACKEND="Agg")


def benchmarks(*options):
    """otrobopt pins its version of OpenTURNS, so it gets an environment of its own."""
    older = environment(ROOT / ".venv-otrobopt", "--editable", ".", "otrobopt")
    run(checkout("sensitivity"), "python/benchmarks/everything.py", "--otrobopt-python", older, *options)


def package():
    """Install the wheel, the sdist and the git URL, each alone and away from the checkout, and run the example."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(environment(folder / "builder", "build"), "-m", "build", "--outdir", folder / "dist")
        for index, source in enumerate([*sorted((folder / "dist").iterdir()), f"git+{ROOT.as_uri()}"]):
            run(environment(folder / str(index), source), ROOT / "python/examples/quick_start.py", cwd=folder)


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (example, test, lint, doc, figures, benchmarks, package, install)}
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    tasks[sys.argv[1]](*sys.argv[2:])
