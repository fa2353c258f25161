"""An OpenTURNS object as a study holds it: the one view that shows every piece, where getters and ``repr`` do not."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from typing import Any
from xml.etree import ElementTree

from otak.runs import programs
from otak.storage.study import from_xml, to_xml

# The attributes and members that have no bearing on what an object computes.
_INCIDENTAL = re.compile(
    r"id|index|name|member|Study\w+|callsNumber_|checkOutput_|useDefault\w+|py(Obj|Instance)_\w*"
    r"|\w*[dD]escription_|gradient_|hessian_|(in|out)putStrategy_|isHistoryEnabled_|cache\w+"
)
_DILL_LOCK = threading.RLock()


class SavedForm:
    """The XML of ``value``. The ``python_objects`` inside are kept by reference, and never pickled."""

    def __init__(self, value: Any) -> None:
        self.python_objects: list[Any] = []
        with _in_place_of_dill("dumps", self._reference_to):
            self._document = ElementTree.fromstring(to_xml("whole", value))
        self._elements = {element.get("id"): element for element in self._document}
        self._whole = next(element for element in self._elements.values() if element.get("StudyLabel") == "whole")
        for symbolic in self._document.findall("object[@class='SymbolicEvaluation']"):
            self._make_loadable(symbolic)

    @property
    def class_names(self) -> set[str]:
        """The classes of the object and of all that it holds."""
        return {element.get("class", "") for element in self._elements.values()}

    def words(self) -> list[str]:
        """Return the classes, numbers and formulas that decide what the object computes, at full precision."""
        return list(self._words(self._whole))

    def parts(self, interface: type) -> list[Any]:
        """Return the members of the object, or of its one collection, as instances of ``interface``."""
        members = [link for link in self._whole.findall("object") if link.get("member") != "parameter_"]
        parts = [self._elements[link.get("id")] for link in members if not _is_incidental(link.get("member"))]
        if "Collection" in parts[0].attrib["class"]:
            parts = [self._elements[link.get("id")] for link in parts[0].findall("object")]
        return self._load(parts, interface, self.python_objects)

    def copy(self, interface: type, python_objects: Sequence[Any]) -> Any:
        """Return a copy of the object in which other ``python_objects`` take the place of its own."""
        return self._load([self._whole], interface, python_objects)[0]

    def _reference_to(self, value: Any) -> bytes:
        self.python_objects.append(value)
        return str(len(self.python_objects) - 1).encode()

    def _make_loadable(self, symbolic: ElementTree.Element) -> None:
        members = {link.get("member"): self._elements[link.get("id")] for link in symbolic.findall("object")}
        outputs, formulas = [name.text or "" for name in members["outputVariablesNames_"]], members["formulas_"]
        if programs.is_program(outputs, texts := [formula.text or "" for formula in formulas]):
            formulas.remove(formulas[0])
            formulas.set("size", str(len(outputs)))
            for index, text in enumerate(programs.as_formulas(outputs, texts[0])):
                formula = ElementTree.SubElement(formulas, "string", index=str(index))
                formula.text, formula.tail = text, "\n"  # OpenTURNS' reader expects space between elements

    def _words(self, element: ElementTree.Element) -> Iterator[str]:
        yield from (f"{name} {value}" for name, value in element.items() if not _is_incidental(name))
        for child in element:
            if _is_incidental(child.get("member") or child.get("name")):
                continue
            if child.tag == "object":
                yield from self._words(self._elements[child.get("id")])
            else:
                yield " ".join(text.strip() for text in child.itertext())

    def _load(self, elements: list[ElementTree.Element], interface: type, python_objects: Sequence[Any]) -> list[Any]:
        labels = [f"part {element.get('id')}" for element in elements]
        document = deepcopy(self._document)
        for element in document:
            if (label := f"part {element.get('id')}") in labels:
                element.attrib.update(StudyVisible="true", StudyLabel=label)
        with _in_place_of_dill("loads", lambda reference: python_objects[int(reference)]):
            study = from_xml(ElementTree.tostring(document, encoding="UTF-8", xml_declaration=True))
        loaded = [interface() for _ in labels]
        for label, blank in zip(labels, loaded, strict=True):
            study.fillObject(label, blank)
        return loaded


def _is_incidental(name: str | None) -> bool:
    return name is not None and _INCIDENTAL.fullmatch(name) is not None


@contextmanager
def _in_place_of_dill(name: str, replacement: Callable[[Any], Any]) -> Iterator[None]:
    """Replace the function with which OpenTURNS pickles or unpickles Python code, for this thread alone.

    A solver may not pickle, and a copy of it would not be the one that the user counts and logs.
    """
    # dill remembers the main module when it is imported. In a spawned worker, that is only the user's script once the
    # script's own imports are done: any sooner, and the functions that dill loads would miss the script's globals.
    import dill

    owner = threading.get_ident()
    with _DILL_LOCK:
        usual = getattr(dill, name)

        def switch(value: Any, *args: Any, **options: Any) -> Any:
            return replacement(value) if threading.get_ident() == owner else usual(value, *args, **options)

        setattr(dill, name, switch)
        try:
            yield
        finally:
            setattr(dill, name, usual)
