"""A local cluster, and models that hang or raise, in a module that worker processes can import."""

import asyncio
import threading
import time
import uuid
from contextlib import contextmanager

from support import parabola


@contextmanager
def dask(workers, threads=1, processes=False):
    """Yield the client of a cluster that listens on the loopback interface alone."""
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=workers, threads_per_worker=threads, processes=processes, **local)
    with cluster, Client(cluster) as client:
        yield client


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def hangs_at_two(release, x):
    if x[0] == 2:
        wait_for(release.exists)
    return [parabola(x)]


def hangs_at_two_once(mark, x):
    if x[0] == 2 and not mark.exists():
        mark.touch()
        threading.Event().wait()
    return [parabola(x)]


class SlowToLoad:
    def __init__(self, seconds):
        self.seconds = seconds

    def __setstate__(self, state):
        time.sleep(state["seconds"])

    def __call__(self, x):
        return parabola(x)


class Abort(BaseException):
    pass


class CannotBeRebuilt(Exception):
    def __init__(self, code, text):
        super().__init__(f"{code} {text}")


class Empty(Exception):
    def __len__(self):
        return 0


class Speechless(Exception):
    def __str__(self):
        raise NotImplementedError


ERRORS = {
    "exit": lambda: SystemExit("solver failed"),
    "exit as if all was well": lambda: SystemExit(0),
    "base exception": Abort,
    "generator exit": GeneratorExit,
    "cancelled": asyncio.CancelledError,
    "stop iteration": StopIteration,
    "cannot be pickled": lambda: Abort(threading.Lock()),
    "cannot be unpickled": lambda: CannotBeRebuilt(3, "diverged"),
    "false": Empty,
    "no message": Speechless,
}


def raises_once_beside_others(name, folder, is_parallel, x):
    """Raise at the first call with x[0] = 2. In parallel, four runs have then started, and none has ended."""
    (folder / f"call {uuid.uuid4()}").touch()
    if x[0] == 2 and not (folder / "raised").exists():
        wait_for(lambda: not is_parallel or len(list(folder.glob("call *"))) == 4)
        (folder / "raised").touch()
        raise ERRORS[name]()
    if is_parallel:
        wait_for((folder / "raised").exists)
        time.sleep(0.05)
    return [parabola(x)]
