"""What is saved only to spare work: fits, samples, and what the strategy remembers.

A cache is read back by the very code that wrote it, so that a resumed analysis takes the same path. Any other version
drops it, and rebuilds what it needs from the runs. So a change of surrogate or strategy needs no new file format.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any


@dataclass(frozen=True, eq=False)
class Cache:
    """Holds an immutable ``value`` made of plain values, arrays and any of otak's dataclasses; None once dropped."""

    value: Any = None

    def __deepcopy__(self, memo: Any) -> Cache:
        return self


@cache
def code_stamp() -> str:
    """Return a digest of otak's code. The version number would miss the changes between two releases."""

    def contents(folder: Any) -> list[bytes]:
        entries = sorted(folder.iterdir(), key=lambda entry: entry.name)
        files = [entry.read_bytes() for entry in entries if entry.name.endswith((".py", ".pyc"))]
        packages = [entry for entry in entries if entry.is_dir() and entry.name != "__pycache__"]
        return files + [content for package in packages for content in contents(package)]

    return hashlib.sha256(b"".join(contents(resources.files("otak"))).replace(b"\r\n", b"\n")).hexdigest()[:16]


code_stamp()  # now, while the files are those that were imported: an upgrade may replace them under a long analysis
