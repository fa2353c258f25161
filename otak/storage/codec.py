"""Saved state as text: plain values, arrays and registered dataclasses in versioned JSON."""

from __future__ import annotations

import base64
import dataclasses
import json
import pickle
import zlib
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import holds_python
from otak.storage.registry import FORMAT_VERSION, build, check_version, fields_of, name_of
from otak.storage.study import from_xml, to_xml


class HoldsPythonCode(TypeError):
    """The value holds an object of the user's, which only a pickle could save."""


def encode(kind: str, value: Any, allow_pickle: bool = False) -> str:
    """Write ``otak:<kind>:<version>:<compressed JSON>``, which is safe inside XML."""
    packed = zlib.compress(json.dumps(_Writer(allow_pickle).document(value)).encode(), 1)
    return f"otak:{kind}:{FORMAT_VERSION}:{_to_text(packed)}"


def holds(kind: str, text: str) -> bool:
    """Tell whether ``text`` came from `encode` with this ``kind``."""
    return text.startswith(f"otak:{kind}:")


def decode(kind: str, text: str, allow_pickle: bool = False) -> Any:
    """Read back what `encode` wrote."""
    if not holds(kind, text):
        raise ValueError(f"This entry is not an otak {kind}.")
    version, _, body = text.split(":", 2)[2].partition(":")
    if not version.isdigit():
        raise ValueError(f"This {kind} is damaged: it has no format version.")
    check_version(int(version), kind)
    try:
        document = json.loads(zlib.decompress(base64.b64decode(body)))
    except (ValueError, zlib.error) as error:
        raise ValueError(f"This {kind} is truncated or damaged ({error}).") from None
    if not allow_pickle and '{"pickle":' in json.dumps(document["value"]):
        raise ValueError(f"This {kind} holds a pickle, which otak never writes there.")
    return _read(document["value"], document["arrays"], int(version))


def is_plain(value: Any) -> bool:
    """Tell whether ``value`` can be saved without a pickle."""
    try:
        _Writer(allow_pickle=False).write(value)
    except HoldsPythonCode:
        return False
    return True


class _Writer:
    """Turns a value into JSON types. Equal arrays are written once."""

    def __init__(self, allow_pickle: bool) -> None:
        self.allow_pickle = allow_pickle
        self.arrays: dict[bytes, int] = {}

    def document(self, value: Any) -> dict[str, Any]:
        return {"value": self.write(value), "arrays": [_to_text(data) for data in self.arrays]}

    def write(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list | tuple):
            return [self.write(item) for item in value]
        if isinstance(value, dict):
            return {"dict": {key: self.write(item) for key, item in value.items()}}
        if isinstance(value, np.ndarray):
            index = self.arrays.setdefault(value.tobytes(), len(self.arrays))
            return {"array": index, "type": value.dtype.str, "shape": value.shape}
        if dataclasses.is_dataclass(value) and (name := name_of(value)):
            return {"class": name, "fields": {key: self.write(item) for key, item in fields_of(value).items()}}
        if isinstance(value, ot.CovarianceModel | ot.Basis) and not holds_python(value):
            return {"openturns": type(value).__name__, "xml": _to_xml(value)}
        return {"pickle": self._pickle(value)}

    def _pickle(self, value: Any) -> str:
        if not self.allow_pickle:
            raise HoldsPythonCode(type(value).__name__)
        try:
            return _to_text(pickle.dumps(value))
        except Exception as error:  # pickling raises whatever the user's object raises
            raise HoldsPythonCode(type(value).__name__) from error


def _read(node: Any, arrays: list[str], version: int) -> Any:
    if isinstance(node, list):
        return tuple(_read(item, arrays, version) for item in node)
    if not isinstance(node, dict):
        return node
    if "dict" in node:
        return {key: _read(item, arrays, version) for key, item in node["dict"].items()}
    if "array" in node:
        return np.frombuffer(base64.b64decode(arrays[node["array"]]), node["type"]).reshape(node["shape"]).copy()
    if "class" in node:
        return build(
            node["class"], {key: _read(item, arrays, version) for key, item in node["fields"].items()}, version
        )
    if "openturns" in node:
        return _from_xml(getattr(ot, node["openturns"])(), node["xml"])
    return pickle.loads(base64.b64decode(node["pickle"]))


def _to_text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _to_xml(value: Any) -> str:
    return to_xml("object", value).decode()


def _from_xml(blank: Any, xml: str) -> Any:
    from_xml(xml.encode()).fillObject("object", blank)
    return blank
