"""The checkpoint among other writers, and odd surroundings: file systems, folders, streams and versions."""

import errno
import io
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openturns as ot
import pytest
from support import event_of

import otak
from otak.storage import checkpoint, codec, study


def external(path):
    run = otak.AK_SSAlgorithm(ot.ThresholdEvent(otak.ExternalOutput(ot.Normal(2)), ot.Less(), 0.0))
    run.setCheckpoint(path)
    return run


def saved_outputs(path):
    ledger = external(path)._analysis.ledger
    return sorted(ledger.Y[ledger.usable])


def tell(run, *values):
    for value in values:
        run.tell([[value, 0.0]], [value])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.xml"


def test_writers_at_the_same_time_keep_every_run_where_flock_fails(path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if "fcntl" in sys.modules:
        monkeypatch.setattr("fcntl.flock", flock)
    runs, values = [external(path) for _ in range(3)], np.arange(30.0)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda k: tell(runs[k], *values[k::3]), range(3)))
    assert saved_outputs(path) == values.tolist()
    assert os.listdir(path.parent) == [path.name]


KILLED_WHILE_WRITING = """
import os, pathlib, sys
from otak.storage import checkpoint
checkpoint.write(pathlib.Path(sys.argv[1]), lambda: os._exit(9), None, lambda text: None)
"""


@pytest.mark.slow
def test_a_writer_that_was_killed_holds_nobody_up_and_leaves_nothing_behind(path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_ABANDONED_AFTER", 1e6)
    tell(external(path), 1.0)
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, path]).returncode == 9
    assert sorted(file.suffix for file in path.parent.iterdir()) == [".lock", ".tmp", ".xml"]
    tell(external(path), 2.0)
    assert saved_outputs(path) == [1, 2]
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_worker_that_starts_during_a_write_neither_frees_nor_keeps_the_lock(path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_ABANDONED_AFTER", 1e6)
    release = multiprocessing.Event()
    brief, lasting = multiprocessing.Process(), multiprocessing.Process(target=release.wait, args=(60,))
    with checkpoint._locked(path):
        lasting.start()
        brief.start()
        brief.join()
        assert list(path.parent.glob("*.lock"))
    tell(external(path), 1.0)
    assert lasting.is_alive()
    release.set()
    lasting.join()
    assert saved_outputs(path) == [1]


@pytest.mark.parametrize("holder", ["", "4321\nanother-node\n"], ids=["nobody", "another machine"])
def test_a_lock_whose_holder_cannot_be_asked_is_taken_after_a_while(holder, path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_ABANDONED_AFTER", 0.1)
    path.with_name(checkpoint._prefix(path) + ".lock").write_text(holder)
    tell(external(path), 1.0)
    assert saved_outputs(path) == [1]
    assert os.listdir(path.parent) == [path.name]


def test_a_writer_that_stalls_until_it_loses_the_lock_overwrites_nothing(path, monkeypatch):
    stalled, overtaken = threading.Event(), threading.Event()

    def to_xml(label, text):
        if not stalled.is_set():
            stalled.set()
            assert overtaken.wait(60)
        return study.to_xml(label, text)

    slow, quick = external(path), external(path)
    monkeypatch.setattr(checkpoint, "_ABANDONED_AFTER", 0.1)
    monkeypatch.setattr(checkpoint, "to_xml", to_xml)
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(tell, slow, 1.0)
        assert stalled.wait(60)
        tell(quick, 2.0)
        overtaken.set()
        writing.result()
    assert saved_outputs(path) == [1, 2]


def test_a_file_that_another_program_has_open_is_replaced_once_it_lets_go(path, monkeypatch):
    refusals = [PermissionError("The file is being used by another process")] * 3

    def replace(draft, target):
        if refusals:
            raise refusals.pop()
        os.replace(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    tell(external(path), 1.0)
    assert not refusals
    assert saved_outputs(path) == [1]


def as_of_openturns_1_99(xml):
    newer, count = re.subn(rb'(<openturns-study[^>]*version=")\d+', rb"\g<1>109900", xml)
    assert count == 1
    return newer


def test_a_checkpoint_of_a_newer_openturns_is_resumed(path):
    tell(external(path), 1.0, 2.0)
    path.write_bytes(as_of_openturns_1_99(path.read_bytes()))
    assert saved_outputs(path) == [1, 2]


def test_what_only_a_newer_openturns_can_read_is_refused_for_its_version(path):
    with pytest.raises(ValueError, match=r"OpenTURNS 1\.99.*upgrade"):
        study.from_xml(as_of_openturns_1_99(study.to_xml("kernel", ot.MaternModel())))
    tell(external(path), 1.0)
    newer = as_of_openturns_1_99(path.read_bytes())
    for content, cause in [(newer.replace(b"PersistentCollection", b"Novel"), r"1\.99"), (newer[:-50], "truncated")]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            external(path)
        assert path.read_bytes() == content


@pytest.mark.parametrize("name", ["a%20b", "%41#%42", "é 中 &%c3%a9", "100%"])
def test_the_temporary_folder_may_have_any_name(name, path, monkeypatch):
    (folder := path.parent / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    tell(external(path), 1.0)
    assert saved_outputs(path) == [1]
    assert codec.decode("run", codec.encode("run", ot.CovarianceModel(ot.MaternModel([3.0], 1.5)))).getScale() == [3]
    outside = ot.DomainComplement(ot.Interval([-3.0] * 2, [3.0] * 2))
    assert len(otak.AK_SSAlgorithm(ot.DomainEvent(otak.ExternalOutput(ot.Normal(2), 2), outside)).ask())
    assert not os.listdir(folder)


def test_a_temporary_folder_that_openturns_cannot_name_is_given_as_the_cause(path, monkeypatch):
    tell(external(path), 1.0)
    (folder := path.parent / "é").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(study, "os", SimpleNamespace(fsencode=lambda name: name.encode("latin-1")))
    with pytest.raises(OSError, match=r"temporary folder.*TMPDIR"):
        external(path)


def test_a_wish_for_compressed_studies_does_not_reach_the_checkpoint(path):
    usual = ot.ResourceMap.GetAsUnsignedInteger(key := "XMLStorageManager-DefaultCompressionLevel")
    ot.ResourceMap.SetAsUnsignedInteger(key, 5)
    try:
        tell(external(path), 1.0)
    finally:
        ot.ResourceMap.SetAsUnsignedInteger(key, usual)
    assert saved_outputs(path) == [1]


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("stream", [None, SimpleNamespace(write=len), closed()], ids=["none", "bare", "closed"])
def test_run_needs_no_proper_stderr(stream, monkeypatch):
    run = otak.AK_SSAlgorithm(event_of("2 - x1"), n_SS=1000, cv_target=0.2)
    with monkeypatch.context() as patch:
        patch.setattr("otak.learning.progress._DELAY", 0)
        patch.setattr(sys, "stderr", stream)
        patch.setitem(sys.modules, "ipykernel", SimpleNamespace())  # where a bar is drawn without a terminal
        run.run()
    assert run.getResult().getHasConverged()


def test_a_warning_to_a_closed_stderr_does_not_cost_the_result(monkeypatch):
    def show(message, *_):
        shown.append(message)
        if sys.stderr is not None:  # as Python does, which pytest has replaced
            sys.stderr.write(str(message))

    run, shown = otak.AK_SSAlgorithm(event_of("2 - x1"), n_SS=1000), []
    run.setMaximumCallsNumber(12)
    with monkeypatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = show
        patch.setattr(sys, "stderr", closed())
        run.run()
    assert len(shown) == 1
    assert "budget" in run.getResult().getStopReason()
