"""
A transistor amplifier in ngspice
=================================

The parts of a common-emitter stage scatter about their nominal values. The stage is out of specification if its gain at
1 kHz is too low, or its collector sits too low to swing. One run of ngspice gives both.

This needs the program ``ngspice``, which Debian has. The manual's build does not
run it: its figures are in :doc:`/benchmarks`.

.. image:: /figures/solver_ngspice_amplifier.png
"""

# sphinx_gallery_thumbnail_path = "figures/solver_ngspice_amplifier.png"

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from string import Template

import openturns as ot
from openturns.viewer import View

import otak

NETLIST = Template("""common-emitter stage
vcc supply 0 12
vin source 0 dc 0 ac 1
cin source base 1u
r1 supply base $r1
r2 base 0 $r2
rc supply collector $rc
re emitter 0 $re
q1 collector base emitter transistor
.model transistor npn(bf=$beta is=1e-14 vaf=80)
.control
op
print v(collector)
ac lin 1 1k 1k
print vm(collector)
quit
.endc
.end
""")
PARTS = {"r1": (68e3, 0.03), "r2": (10e3, 0.03), "rc": (4.7e3, 0.03), "re": (680, 0.03), "beta": (150, 0.25)}


def simulate(x):
    folder = Path(tempfile.mkdtemp(prefix="ngspice-"))
    (folder / "stage.cir").write_text(NETLIST.substitute(dict(zip(PARTS, x, strict=True))))
    try:
        run = subprocess.run(["ngspice", "-b", "stage.cir"], cwd=folder, capture_output=True, text=True, timeout=30)
    except subprocess.TimeoutExpired:
        raise otak.FailedRun(f"killed after 30 s\nsee {folder}") from None
    if len(values := re.findall(r"^vm?\(collector\) = (\S+)", run.stdout, re.MULTILINE)) != 2:
        raise otak.FailedRun(f"{run.stderr.strip()}\nsee {folder}")
    shutil.rmtree(folder)
    return [float(value) for value in values]


inputs = ot.JointDistribution(
    [ot.LogNormalMuSigma(mean, mean * spread).getDistribution() for mean, spread in PARTS.values()]
)
inputs.setDescription(list(PARTS))
model = ot.PythonFunction(len(PARTS), 2, simulate)
model.setOutputDescription(["collector", "gain"])
outputs = ot.CompositeRandomVector(model, ot.RandomVector(inputs))
limits = [ot.ThresholdEvent(outputs.getMarginal(k), ot.Less(), limit) for k, limit in enumerate([5.0, 5.7])]

ot.RandomGenerator.SetSeed(0)
algorithm = otak.AK_SSAlgorithm(ot.UnionEvent(limits))
algorithm.run()
print(algorithm.getResult())
view = View(algorithm.getResult().drawLimitState())

check = algorithm.verify(400)
print(f"400 independent runs: {check.getProbabilityEstimate():.3g} ± {1.96 * check.getStandardDeviation():.2g}")
