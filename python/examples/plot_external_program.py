"""
An external program, in parallel, with a checkpoint
===================================================

The model is a separate program that reads one file and writes another, driven through
``openturns.coupling_tools``. Here it is a small script that stands for your solver.
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openturns as ot
import openturns.coupling_tools as coupling
import openturns.viewer as otv

import otak

workspace = tempfile.TemporaryDirectory()
root = Path(workspace.name)
(root / "template.txt").write_text("@load\n@strength\n")
(root / "solver.py").write_text(
    "load, strength = map(float, open('input.txt'))\n"
    "with open('output.txt', 'w') as output:\n"
    "    print('usage =', load / strength, file=output)\n"
)


def simulate(x):
    # Each run has its own folder, so that several can go at once.
    with tempfile.TemporaryDirectory(dir=root) as folder:
        coupling.replace(str(root / "template.txt"), str(Path(folder, "input.txt")), ["@load", "@strength"], x)
        subprocess.run([sys.executable, root / "solver.py"], cwd=folder, check=True)
        return [coupling.get_value(str(Path(folder, "output.txt")), token="usage =")]


ot.RandomGenerator.SetSeed(0)
inputs = ot.JointDistribution([ot.LogNormal(3.0, 0.2), ot.LogNormal(4.0, 0.15)])
inputs.setDescription(["load", "strength"])
usage = ot.CompositeRandomVector(ot.PythonFunction(2, 1, simulate), ot.RandomVector(inputs))

# %%
# Threads are enough, since the work is done in other processes. With the checkpoint in a folder that
# lasts, running this script again after a crash would go on from the last finished evaluation.
algorithm = otak.AK_SSAlgorithm(ot.ThresholdEvent(usage, ot.Greater(), 1.0))
algorithm.setCheckpoint(root / "checkpoint.xml")
algorithm.setBatchSize(4)
with ThreadPoolExecutor(4) as executor:
    algorithm.setExecutor(executor)
    algorithm.run()
result = algorithm.getResult()
workspace.cleanup()

exact = ot.Normal().computeCDF(-1 / 0.25)
print(result)
print(f"Exact: {exact:.4g}")
view = otv.View(result.drawLimitState())
