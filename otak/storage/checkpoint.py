"""The checkpoint file: an ``ot.Study`` that is replaced whole or not at all, by one writer at a time.

A *stamp* is a hash of the file, by which a writer sees that another has been there.
"""

from __future__ import annotations

import hashlib
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import SoftFileLock, Timeout

from otak.storage.study import text_from_xml, to_xml

LABEL = "otak"
_ABANDONED_AFTER = 20.0  # seconds for one holder of the lock, which a write needs for well under one
_POLL = 0.01  # seconds
_RENAME_TRIES = 200


def read(path: Path) -> tuple[str, str]:
    """Return the text that `write` stored, and the file's stamp."""
    with _locked(path):  # Windows cannot replace a file while it is read
        content = path.read_bytes()
    return text_from_xml(content, LABEL), _stamp(content)


def write(path: Path, compose: Callable[[], str], known: str | None, merge: Callable[[str], None]) -> str:
    """Store the text of ``compose()``, and return the new stamp.

    If the file's stamp is not the ``known`` one, its text goes to ``merge`` first.
    """
    while True:
        with _locked(path), _only_draft(path) as draft:
            if path.exists() and _stamp(found := path.read_bytes()) != known:
                try:
                    merge(text_from_xml(found, LABEL))
                except ValueError as error:
                    raise ValueError(f"Another program has written the checkpoint {path}. {error}") from error
            content = to_xml(LABEL, compose())
            with suppress(FileNotFoundError):  # another writer has taken over, and removed the draft
                _fill(draft, content)
                _rename(draft, path)
                return _stamp(content)


def _stamp(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _prefix(path: Path) -> str:
    """Name the files beside a checkpoint, whose own name may be too long to add to."""
    return f".otak-{_stamp(os.fsencode(path.name.lower()))[:12]}"


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Keep others out by a file that exists only meanwhile. Unlike ``flock``, that works on every file system.

    filelock takes over at once from a dead process of this machine. Of one elsewhere, only time can tell.
    """
    file = path.with_name(f"{_prefix(path)}.lock")
    lock = SoftFileLock(file)
    try:
        while not lock.is_locked:
            holder = _identity(file)
            try:
                lock.acquire(timeout=_ABANDONED_AFTER, poll_interval=_POLL)
            except Timeout:
                if _identity(file) == holder:
                    file.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def _identity(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


@contextmanager
def _only_draft(path: Path) -> Iterator[Path]:
    """Yield an empty file of this writer's own, and remove all other drafts.

    That tidies up after a killed writer. And one that only stalled until it lost the lock has to begin again, so it
    cannot overwrite runs that it has not seen.
    """
    draft = path.with_name(f"{_prefix(path)}-{uuid.uuid4().hex}.tmp")
    try:
        draft.touch()
        for other in set(path.parent.glob(f"{_prefix(path)}*.tmp")) - {draft}:
            with suppress(OSError):
                other.unlink()
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def _fill(draft: Path, content: bytes) -> None:
    with draft.open("r+b") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _rename(draft: Path, path: Path) -> None:
    """Windows refuses for as long as another program, such as a virus scanner, has either file open."""
    for _ in range(_RENAME_TRIES):
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(_POLL)
    draft.replace(path)
