"""Run every benchmark on the present commit, and write what they print to ``doc/benchmark_results.rst``.

    python tasks.py benchmarks

It takes about an hour on two cores. Each output is cached by otak's code, so the command can be interrupted.
"""

import argparse
import hashlib
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import simulators

from otak.storage.cache import code_stamp

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parents[1] / "doc" / "benchmark_results.rst"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

# The commands of each section. They start in this order, so the longest come first.
SECTIONS = {
    "What each part buys": [
        "ablation.py",
        # Some parts seldom act, or seldom matter: they need more problems of their kind.
        "ablation.py --first 11000 --times 3 --parts rotated outliers 'early outliers' 'noise bias'",
        "ablation.py --first 12000 --times 10 --sets hidden --parts interior 'faint residuals'",
        "ablation.py --first 14000 --times 7 --sets series --parts 'early probes' corners 'picks by part'",
        "ablation.py --first 15000 --times 10 --sets series --cap 100 --parts 'random runs'",
        "ablation.py --first 13000 --times 10 --sets series --cap 50 --parts 'room for missed modes'",
    ],
    "Design optimisation": ["design.py --seeds 5"],
    "Problems made up at random": [
        "random_problems.py 3000 3060 --kind series --caps 50 100 300",
        "random_problems.py 4000 4060 --kind flawed --caps 200",
        "random_problems.py 10000 10060 --kind hidden --caps 200",
    ],
    "Textbook and irregular problems": [
        "reliability.py --suite textbook --seeds 10",
        "reliability.py --suite textbook --seeds 1 --peer OpenTURNS",
        "reliability.py --suite irregular --seeds 3",
    ],
    "Simulators": [
        *(f"reliability.py --suite {suite} --seeds 1 --caps 100 500" for suite in simulators.SUITES),
        "reliability.py --suite simulators --seeds 1 --outputs",
        "outputs.py",
    ],
    "AK-MCS, AK-IS, batches and systems": [
        "reliability.py --seeds 3 --method MCS four-branch-6 four-branch-7 rastrigin oscillator lognormal-sum-40",
        "reliability.py --seeds 3 --method IS cubic-2d oscillator-rare four-branch-7",
        "reliability.py --seeds 5 --batch 8 four-branch-6 oscillator-rare rp25",
        "workers.py 0.25 1",
        "systems.py",
    ],
    "Quantiles, curves and distributions": [
        *(f"quantiles.py {part} --seeds 3" for part in ("truss", "fragility")),
        "quantiles.py coverage --seeds 1",
        "distributions.py",
    ],
    "Global fit, optimisation, noise and analysis": ["surrogates.py optimisation global_fit noise", "analysis.py"],
}
# These compare times, so each has the machine to itself.
ALONE = {"Speed": ["speed.py", "surrogates.py speed"]}


def printed(python, *arguments, **variables):
    environment = {**os.environ, **variables}
    return subprocess.run(
        [python, *arguments], cwd=FOLDER, env=environment, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def output_of(command, options, variables):
    """Return what a command prints, under a line that names it and its version of OpenTURNS."""
    path = options.cache / f"{hashlib.sha256(command.encode()).hexdigest()[:12]}.txt"
    if not path.exists():
        print(command, flush=True)
        python = options.otrobopt_python if command.startswith("design.py") else sys.executable
        version = printed(python, "-c", "import openturns; print(openturns.__version__)").strip()
        output = printed(python, *shlex.split(command), **variables)
        path.write_text(f"$ {command}    # OpenTURNS {version}\n{output}", encoding="utf-8")
    return path.read_text(encoding="utf-8")


def page(outputs):
    commit = printed("git", "log", "-1", "--format=%h", "--", FOLDER.parents[1] / "otak").strip()
    lines = ["Benchmark results", "=================", ""]
    lines += [f"``tasks.py benchmarks`` wrote this page, on otak at commit {commit}. :doc:`benchmarks` explains it."]
    for title, commands in sorted((SECTIONS | ALONE).items()):
        lines += ["", title, "-" * len(title)]
        for command in commands:
            block = [f"   {line}".rstrip() for line in outputs[command].splitlines()]
            lines += ["", ".. code-block:: text", "", *block]
    return "\n".join(lines) + "\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2, help="processes, of one thread each")
    parser.add_argument("--otrobopt-python", default=sys.executable, help="otrobopt needs an older OpenTURNS")
    parser.add_argument("--cache", type=Path, default=Path.home() / ".cache" / "otak-benchmarks" / code_stamp())
    options = parser.parse_args()
    if printed("git", "status", "--porcelain", FOLDER.parents[1] / "otak"):
        sys.exit("Commit the changes to otak first: the page names the commit that it measured.")
    options.cache.mkdir(parents=True, exist_ok=True)
    outputs = {command: output_of(command, options, {}) for commands in ALONE.values() for command in commands}
    shared = [command for commands in SECTIONS.values() for command in commands]
    with ThreadPoolExecutor(options.jobs) as pool:
        outputs |= dict(zip(shared, pool.map(lambda one: output_of(one, options, ONE_THREAD), shared), strict=True))
    PAGE.write_text(page(outputs), encoding="utf-8")


if __name__ == "__main__":
    main()
