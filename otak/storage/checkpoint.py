"""The checkpoint file: an ``ot.Study`` that is replaced whole or not at all.

OpenTURNS reads a path as a URL, and does not report a full disk. So it only ever sees a temporary file.
"""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from otak.storage.study import get_text, put_text, study_at

if sys.platform != "win32":
    import fcntl

LABEL = "otak"


def write(path: Path, text: str) -> str:
    """Write beside ``path``, flush to disk, then rename. Return the file's `stamp`."""
    with tempfile.TemporaryDirectory() as folder:
        study = study_at(Path(folder, "run.xml"))
        put_text(study, LABEL, text)
        study.save()
        content = Path(folder, "run.xml").read_bytes()
    if not content.rstrip().endswith(b"</openturns-study>"):
        raise OSError(f"The checkpoint {path} could not be written whole: is {tempfile.gettempdir()} full?")
    draft = path.with_name(f".otak-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]}.tmp")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    return hashlib.sha256(content).hexdigest()


def read(path: Path) -> str:
    """Return the text that `write` stored."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.xml").write_bytes(path.read_bytes())
        study = study_at(Path(folder, "run.xml"))
        try:
            study.load()
        except (RuntimeError, TypeError, OSError) as error:
            raise ValueError("It is truncated, or is no OpenTURNS study.") from error
    return get_text(study, LABEL)


def stamp(path: Path) -> str | None:
    """Return what changes whenever the file does; None if there is no file."""
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.exists() else None


@contextmanager
def alone(path: Path) -> Iterator[None]:
    """Keep other writers in the folder out, where the system can lock one."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            with suppress(OSError):
                folder = os.open(path.parent, os.O_RDONLY)
                stack.callback(os.close, folder)
                fcntl.flock(folder, fcntl.LOCK_EX)
                stack.callback(fcntl.flock, folder, fcntl.LOCK_UN)  # a forked worker would hold it for good
        yield
