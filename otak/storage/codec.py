"""Saved state as text: plain values, arrays, registered classes and caches in versioned JSON."""

from __future__ import annotations

import base64
import dataclasses
import json
import pickle
import sys
import zlib
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import holds_python
from otak.storage import migrations
from otak.storage.cache import Cache, code_stamp
from otak.storage.registry import FORMAT_VERSION, build, check_version, fields_of, name_of, saved_as, state_of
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


def version_of(text: str) -> int:
    """Return the format of a text that `decode` can read."""
    return int(text.split(":", 3)[2])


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
    value = _read(document["value"], document["arrays"], int(version))
    return migrations.upgraded(f"{kind} entry", value, int(version))


@saved_as("cache")
class PickledCache:
    """A `Cache` inside a pickle. It goes as text: a pickle would fail on a class that was renamed later."""

    def __init__(self, cache: Cache) -> None:
        self.cache = cache

    def __getstate__(self) -> dict[str, Any]:
        try:
            return {"text": encode("cache", self.cache, allow_pickle=True)}
        except HoldsPythonCode:
            return {"text": encode("cache", Cache())}

    def __restore__(self, state: dict[str, Any]) -> None:
        self.cache = decode("cache", state["text"], allow_pickle=True)

    def __deepcopy__(self, memo: Any) -> PickledCache:
        return self

    @property
    def value(self) -> Any:
        return self.cache.value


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

    def write(self, value: Any, is_cached: bool = False) -> Any:
        def each(items: dict[str, Any]) -> dict[str, Any]:
            return {key: self.write(item, is_cached) for key, item in items.items()}

        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list | tuple):
            return [self.write(item, is_cached) for item in value]
        if isinstance(value, dict):
            return {"dict": each(value)}
        if isinstance(value, np.ndarray):
            index = self.arrays.setdefault(value.tobytes(), len(self.arrays))
            return {"array": index, "type": value.dtype.str, "shape": value.shape}
        if isinstance(value, Cache):
            return {"cache": self.write(value.value, is_cached=True), "code": code_stamp()}
        if is_cached and dataclasses.is_dataclass(value) and (kind := type(value)).__module__.startswith("otak."):
            return {"dataclass": [kind.__module__, kind.__name__], "fields": each(fields_of(value))}
        if dataclasses.is_dataclass(value) and (name := name_of(value)):
            return {"class": name, "fields": each(state_of(value))}
        if isinstance(value, ot.CovarianceModel | ot.Basis | ot.Function) and not holds_python(value):
            kind = ot.Function if isinstance(value, ot.Function) else type(value)
            return {"openturns": kind.__name__, "xml": _to_xml(kind(value))}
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

    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {key: _read(item, arrays, version) for key, item in items.items()}

    if "dict" in node:
        return each(node["dict"])
    if "array" in node:
        return np.frombuffer(base64.b64decode(arrays[node["array"]]), node["type"]).reshape(node["shape"]).copy()
    if "class" in node:
        return build(node["class"], each(node["fields"]), version)
    if "cache" in node:
        return Cache(_read(node["cache"], arrays, version) if node["code"] == code_stamp() else None)
    if "dataclass" in node:
        return _own_dataclass(*node["dataclass"])(**each(node["fields"]))
    if "openturns" in node:
        return _from_xml(getattr(ot, node["openturns"])(), node["xml"])
    return pickle.loads(base64.b64decode(node["pickle"]))


def _own_dataclass(module: str, name: str) -> Any:
    """Look a class up by name, but let no file call anything else than a dataclass of otak's."""
    kind = getattr(sys.modules.get(module), name, None)
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind) and kind.__module__.startswith("otak.")):
        raise ValueError(f"This entry is damaged: otak has no class {module}.{name}.")
    return kind


def _to_text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _to_xml(value: Any) -> str:
    return to_xml("object", value).decode()


def _from_xml(blank: Any, xml: str) -> Any:
    from_xml(xml.encode()).fillObject("object", blank)
    return blank
