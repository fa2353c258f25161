"""The parts of a domain that OpenTURNS built from others. It has no getter for them, but saves them in a study."""

from __future__ import annotations

from typing import Any
from xml.etree import ElementTree

import openturns as ot

from otak.storage.study import from_xml, to_xml

COMPOUND = ("DomainComplement", "DomainUnion", "DomainIntersection", "DomainDifference", "DomainDisjunctiveUnion")


def parts_of(domain: Any) -> list[Any]:
    """Return the domains that a `COMPOUND` one is made of, in order."""
    document = ElementTree.fromstring(to_xml("whole", domain))
    objects = {node.get("id"): node for node in document}
    whole = next(node for node in objects.values() if node.get("StudyLabel") == "whole")
    parts = [objects[link.get("id")] for link in whole.findall("object")]
    if "Collection" in parts[0].attrib["class"]:
        parts = [objects[link.get("id")] for link in parts[0].findall("object")]
    for part in parts:
        part.attrib.update(StudyVisible="true", StudyLabel=f"part {part.get('id')}")
    study = from_xml(ElementTree.tostring(document, encoding="UTF-8", xml_declaration=True))
    found = [getattr(ot, part.attrib["class"])() for part in parts]
    for part, blank in zip(parts, found, strict=True):
        study.fillObject(part.attrib["StudyLabel"], blank)
    return found
