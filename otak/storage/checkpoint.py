"""The checkpoint file: an ``ot.Study`` that is replaced whole or not at all."""

from __future__ import annotations

import os
from pathlib import Path

from otak.storage.study import get_text, put_text, study_at

LABEL = "otak"


def write(path: Path, text: str) -> None:
    """Write beside ``path``, flush to disk, then rename."""
    draft = path.with_name(f"{path.name}.tmp")
    draft.write_bytes(b"")  # raises a plain OSError where OpenTURNS would only log
    study = study_at(draft)
    put_text(study, LABEL, text)
    study.save()
    with draft.open("rb+") as file:
        # OpenTURNS does not report a full disk.
        if not file.read().rstrip().endswith(b"</openturns-study>"):
            raise OSError(f"The checkpoint {path} could not be written whole: is the disk full?")
        os.fsync(file.fileno())
    draft.replace(path)


def read(path: Path) -> str:
    """Return the text that `write` stored."""
    study = study_at(path)
    try:
        study.load()
    except (RuntimeError, TypeError, OSError) as error:
        raise ValueError("It is truncated, or is no OpenTURNS study.") from error
    return get_text(study, LABEL)
