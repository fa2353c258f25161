"""The manual's SLURM recipe on a real scheduler: a cancelled job, two expiries and Ctrl-C, with no run lost.

python python/benchmarks/slurm.py [--one-node] FOLDER

It needs dask-jobqueue, and a FOLDER that the nodes share. It submits jobs of one minute, and takes about five. With
--one-node it first starts a SLURM of its own on the loopback interface, which needs root, slurm-wlm and munge.
"""

import argparse
import os
import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

import openturns as ot
from dask.distributed import Client
from dask_jobqueue import SLURMCluster

import otak

WORKERS, SECONDS_A_RUN, EXPIRIES = 2, 20, 2
ONE_NODE = """
ClusterName=otak
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=64000 State=UNKNOWN
PartitionName=main Nodes={host} Default=YES MaxTime=INFINITE State=UP
"""


@contextmanager
def one_node(folder):
    """Run the three daemons for the length of the block."""
    (folder / "slurm.conf").write_text(ONE_NODE.format(host=socket.gethostname().split(".")[0], folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    subprocess.run(["mungekey", "--create", "--force", "--keyfile", folder / "munge.key"], check=True)
    files = {"key-file": "key", "socket": "sock", "pid-file": "pid", "log-file": "log", "seed-file": "seed"}
    try:
        subprocess.run(["munged", *(f"--{name}={folder}/munge.{end}" for name, end in files.items())], check=True)
        subprocess.run(["slurmctld"], check=True)
        subprocess.run(["slurmd"], check=True)
        yield
    finally:
        for name in ("slurmd", "slurmctld", "munge"):
            if (path := folder / f"{name}.pid").exists():
                os.kill(int(path.read_text()), signal.SIGTERM)


def simulate(log, seconds, x):
    """Note the job and the point as a run starts, and again as it ends."""
    import os  # OpenTURNS sends a script's function to a worker without the script's imports
    import time

    def note(event):
        with open(log, "a") as file:
            print(event, os.environ.get("SLURM_JOB_ID"), *x, file=file)

    note("start")
    time.sleep(seconds)
    note("end")
    return [2.5 - x[0] + 0.1 * x[1] ** 2]


def analysis(log, seconds):
    ot.RandomGenerator.SetSeed(0)
    model = ot.PythonFunction(2, 1, partial(simulate, str(log), seconds))
    margin = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    algorithm = otak.AK_SSAlgorithm(ot.ThresholdEvent(margin, ot.Less(), 0.0))
    algorithm.setBatchSize(WORKERS)
    return algorithm


def logged(log, event):
    """Return the job and the point of each such event."""
    lines = [line.split() for line in log.read_text().splitlines()] if log.exists() else []
    return [(job, tuple(point)) for kind, job, *point in lines if kind == event]


def after_starts(log, count, action):
    def wait():
        while len(logged(log, "start")) < count:
            time.sleep(0.2)
        time.sleep(2)
        action()

    threading.Thread(target=wait, daemon=True).start()


def job_states():
    lines = subprocess.run(["scontrol", "-o", "show", "jobs"], capture_output=True, text=True, check=True).stdout
    fields = [dict(word.partition("=")[::2] for word in line.split()) for line in lines.splitlines()]
    return {one["JobId"]: one["JobState"] for one in fields if "JobId" in one}


def on_slurm(folder, is_local):
    log, states = folder / "runs.log", {}
    algorithm = analysis(log, SECONDS_A_RUN)
    algorithm.setCheckpoint(folder / "run.xml")
    algorithm.setMaximumEvaluationTimeDuration(3 * SECONDS_A_RUN)
    algorithm.setProgressCallback(lambda _: states.update(job_states()))  # SLURM soon forgets a job that has ended
    options = ["--no-dashboard", "--nthreads", "1", *["--dashboard-address", "127.0.0.1:0"] * is_local]
    with (
        SLURMCluster(
            cores=1,
            processes=1,
            memory="1GB",
            walltime="00:01:00",
            interface="lo" if is_local else None,
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
            worker_extra_args=options,
            log_directory=str(folder),
        ) as cluster,
        Client(cluster) as client,
    ):
        cluster.adapt(minimum_jobs=WORKERS, maximum_jobs=WORKERS)
        algorithm.setExecutor(client)
        after_starts(log, 2, lambda: subprocess.run(["scancel", logged(log, "start")[0][0]], check=True))
        after_starts(log, 5, lambda: os.kill(os.getpid(), signal.SIGINT))
        try:
            algorithm.run()
        except KeyboardInterrupt:
            print(f"Ctrl-C raised KeyboardInterrupt, with {len(logged(log, 'end'))} runs ended", flush=True)
        else:
            raise AssertionError("Ctrl-C did not interrupt the analysis.")
        algorithm.run()
    return algorithm.getResult(), logged(log, "start"), logged(log, "end"), states


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="a new one")
    parser.add_argument("--one-node", action="store_true")
    options = parser.parse_args()
    (folder := options.folder.resolve()).mkdir()
    (local := analysis(folder / "local.log", 0)).run()
    with one_node(folder) if options.one_node else nullcontext():
        result, starts, ends, states = on_slurm(folder, options.one_node)
    expired = sum(states.get(job) == "TIMEOUT" for job in {job for job, _ in starts})
    print(f"{result.getCallsNumber()} calls; {len(starts)} runs started and {len(ends)} ended; {expired} jobs expired")
    assert states[starts[0][0]] == "CANCELLED"
    assert expired >= EXPIRIES * WORKERS, "The runs are too short for each worker to expire twice."
    assert len(ends) == len({point for _, point in ends}) == result.getCallsNumber(), "A finished run was lost."
    assert result.getInputSample() == local.getResult().getInputSample()
    assert result.getProbabilityEstimate() == local.getResult().getProbabilityEstimate()
    print("The result is that of a local analysis.")


if __name__ == "__main__":
    main()
