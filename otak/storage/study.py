"""otak's encoded state as an entry of an ``ot.Study``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import openturns as ot

LONGEST_TEXT = 9_500_000  # the XML parser refuses a string of ten million characters
_PIECE = 1_000_000


def put_text(study: ot.Study, label: str, text: str) -> None:
    """Store ``text`` under ``label``, in place of any earlier entry."""
    _check(study)
    study.add(label, ot.Description([text[i : i + _PIECE] for i in range(0, len(text), _PIECE)]), True)


def get_text(study: ot.Study, label: str) -> str:
    """Return the text stored under ``label``."""
    _check(study)
    if not study.hasObject(label):
        raise ValueError(
            f"The study has no entry {label!r}; it has {list(study.getLabels())}. Was study.load() called?"
        )
    entry = ot.Description()
    try:
        study.fillObject(label, entry)
    except (RuntimeError, TypeError):
        raise ValueError(f"The entry {label!r} was not written by otak's save().") from None
    return "".join(entry)


def _check(study: Any) -> None:
    if not isinstance(study, ot.Study):
        raise TypeError(f"Expected an ot.Study, got {type(study).__name__}.")


def study_at(path: Path) -> ot.Study:
    """Make an empty study, stored as XML at ``path``."""
    study = ot.Study()
    study.setStorageManager(ot.XMLStorageManager(str(path)))
    return study
