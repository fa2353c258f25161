"""The parts of a domain that OpenTURNS built from others. It has no getter for them, but saves them in a study."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import openturns as ot

from otak.storage.study import study_at

COMPOUND = ("DomainComplement", "DomainUnion", "DomainIntersection", "DomainDifference", "DomainDisjunctiveUnion")


def parts_of(domain: Any) -> list[Any]:
    """Return the domains that a `COMPOUND` one is made of, in order."""
    with tempfile.TemporaryDirectory() as folder:
        study = study_at(path := Path(folder, "domain.xml"))
        study.add("whole", domain)
        study.save()
        document = ElementTree.parse(path)
        objects = {node.get("id"): node for node in document.getroot()}
        whole = next(node for node in objects.values() if node.get("StudyLabel") == "whole")
        parts = [objects[link.get("id")] for link in whole.findall("object")]
        if "Collection" in parts[0].attrib["class"]:
            parts = [objects[link.get("id")] for link in parts[0].findall("object")]
        for part in parts:
            part.attrib.update(StudyVisible="true", StudyLabel=f"part {part.get('id')}")
        document.write(path, encoding="UTF-8", xml_declaration=True)
        (study := study_at(path)).load()
        found = [getattr(ot, part.attrib["class"])() for part in parts]
        for part, blank in zip(parts, found, strict=True):
            study.fillObject(part.attrib["StudyLabel"], blank)
    return found
