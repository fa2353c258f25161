"""
An external program: a wrapper to copy
======================================

The model is a separate program that reads one file and writes another. The wrapper fills in a template, gives each run
a folder of its own, and stops a run that hangs. A run that fails keeps its folder, and its reason goes into the result.

A small script stands for your solver here. It does not converge when the strength is very high.
"""

import math
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from string import Template

import openturns as ot
from openturns.viewer import View

import otak

ROOT = Path(tempfile.mkdtemp())  # take a folder that lasts
COMMAND, TIME_LIMIT = [sys.executable, ROOT / "solver.py"], 60  # seconds
NAMES, TEMPLATE = ["load", "strength"], Template("$load\n$strength\n")

(ROOT / "solver.py").write_text(
    "load, strength = map(float, open('input.txt'))\n"
    "if strength > 100:\n"
    "    raise SystemExit('no convergence at step 12')\n"
    "open('output.txt', 'w').write(str(load / strength))\n"
)


def simulate(x):
    folder = Path(tempfile.mkdtemp(prefix="run-", dir=ROOT))
    (folder / "input.txt").write_text(TEMPLATE.substitute(dict(zip(NAMES, x, strict=True))))
    with open(folder / "solver.log", "w") as log:
        try:
            code = subprocess.run(COMMAND, cwd=folder, stdout=log, stderr=log, timeout=TIME_LIMIT).returncode
        except subprocess.TimeoutExpired:
            raise otak.FailedRun(f"killed after {TIME_LIMIT} s\nsee {folder.name}") from None
    if code:
        last_words = (folder / "solver.log").read_text(errors="replace").strip().rpartition("\n")[2]
        raise otak.FailedRun(f"{last_words or f'exit code {code}'}\nsee {folder.name}")
    # Any other trouble, such as a missing program, raises. That stops the analysis, and loses no run.
    usage = float((folder / "output.txt").read_text())
    shutil.rmtree(folder)
    return [usage]


ot.RandomGenerator.SetSeed(0)
inputs = ot.JointDistribution([ot.LogNormal(3.0, 0.2), ot.LogNormal(4.0, 0.15)])
inputs.setDescription(NAMES)
model = ot.PythonFunction(2, 1, simulate)
model.setOutputDescription(["usage"])
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(inputs)), ot.Greater(), 0.75)

# %%
# Threads are enough, since the work is done in other processes. After a crash, running the script again goes on from
# the last finished run in the checkpoint.
algorithm = otak.AK_SSAlgorithm(event)
algorithm.setCheckpoint(ROOT / "checkpoint.xml")
algorithm.setBatchSize(4)
with ThreadPoolExecutor(4) as executor:
    algorithm.setExecutor(executor)
    algorithm.run()
result = algorithm.getResult()
print(result)
exact = ot.Normal().computeCDF(-(1 + math.log(0.75)) / 0.25)
print(f"Exact: {exact:.4g}")
view = View(result.drawLimitState())

# %%
# The table of runs and the page for the calculation note go beside the folders of the failed runs.
result.getRunSample().exportToCSVFile(str(ROOT / "runs.csv"))
result.exportToHTMLFile(ROOT / "note.html")
print(sorted(path.name for path in ROOT.iterdir()))
shutil.rmtree(ROOT)
