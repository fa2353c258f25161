"""otak's state as an entry of an ``ot.Study``: an empty point whose name is the encoded state.

A study drops the Python attributes of what it is given, but keeps names of any length.
"""

from __future__ import annotations

from typing import Any

import openturns as ot


def put(study: ot.Study, label: str, text: str) -> None:
    """Store ``text`` under ``label``, in place of any earlier entry."""
    _check(study)
    entry = ot.Point()
    entry.setName(text)
    study.add(label, entry, True)


def get(study: ot.Study, label: str) -> str:
    """Return the text stored under ``label``."""
    _check(study)
    if not study.hasObject(label):
        raise ValueError(
            f"The study has no entry {label!r}; it has {list(study.getLabels())}. Was study.load() called?"
        )
    entry = ot.Point()
    try:
        study.fillObject(label, entry)
    except (RuntimeError, TypeError):
        raise ValueError(f"The entry {label!r} was not written by otak's save().") from None
    return str(entry.getName())


def _check(study: Any) -> None:
    if not isinstance(study, ot.Study):
        raise TypeError(f"Expected an ot.Study, got {type(study).__name__}.")
