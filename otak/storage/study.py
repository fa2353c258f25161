"""otak's encoded state as an entry of an ``ot.Study``, and a study as XML."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import openturns as ot

LONGEST_TEXT = 9_500_000  # the XML parser refuses a string of ten million characters
_PIECE = 1_000_000
_VERSION = re.compile(rb'(<openturns-study[^>]* version=")(\d+)')
_OUR_VERSION = ot.XMLStorageManager("").getDefaultStudyVersion()  # 102700 for 1.27

# libxml2 decodes a path that is a valid URL, so that a folder "a%20b" becomes "a b". No URL ends like this name.
_NO_URL = "study %.xml"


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
    """Make an empty study, stored as uncompressed XML at ``path``."""
    study = ot.Study()
    study.setStorageManager(ot.XMLStorageManager(str(path), 0))
    return study


def to_xml(label: str, value: Any) -> bytes:
    """Return the XML of a study that holds ``value``, a text or an OpenTURNS object, under ``label``."""
    with _temporary_file() as path:
        study = study_at(path)
        if isinstance(value, str):
            put_text(study, label, value)
        else:
            study.add(label, value)
        study.save()
        xml = path.read_bytes()
    if not _is_whole(xml):  # OpenTURNS does not report a full disk
        raise OSError(f"A study could not be written whole: is {tempfile.gettempdir()} full?")
    return xml


def from_xml(xml: bytes) -> ot.Study:
    """Return the loaded study. One that a newer OpenTURNS wrote is refused, since its objects might be misread."""
    _check_version(xml)
    with _temporary_file() as path:
        path.write_bytes(xml)
        study = study_at(path)
        try:
            study.load()
        except (RuntimeError, TypeError, OSError) as error:
            if "FileOpenException" in str(error):
                raise _unusable_folder() from error
            raise ValueError("It is truncated, or is no OpenTURNS study.") from error
    return study


def text_from_xml(xml: bytes, label: str) -> str:
    """Return the text under ``label``, whichever OpenTURNS wrote it: otak's text states its own format."""
    try:
        return get_text(from_xml(_VERSION.sub(rb"\g<1>%d" % _OUR_VERSION, xml, count=1)), label)
    except ValueError:
        if _is_whole(xml):
            _check_version(xml)
        raise


def _is_whole(xml: bytes) -> bool:
    return xml.rstrip().endswith(b"</openturns-study>")


def _check_version(xml: bytes) -> None:
    if (found := _VERSION.search(xml)) and (theirs := int(found[2])) > _OUR_VERSION:
        raise ValueError(
            f"It was written by OpenTURNS {theirs // 100_000}.{theirs // 100 % 1000}, "
            f"and this is {ot.__version__}: upgrade OpenTURNS."
        )


@contextmanager
def _temporary_file() -> Iterator[Path]:
    """Yield a path that OpenTURNS takes as it is. It reads and writes studies as files only."""
    with tempfile.TemporaryDirectory() as folder:
        if folder.encode("utf-8", "replace") != os.fsencode(folder):  # OpenTURNS passes paths on in UTF-8
            raise _unusable_folder()
        yield Path(folder, _NO_URL)


def _unusable_folder() -> OSError:
    return OSError(
        f"OpenTURNS cannot open a file in the temporary folder {tempfile.gettempdir()!a}: "
        "set the environment variable TMPDIR to a folder with a plain name."
    )
