"""The classes that are saved, known by a name of their own and not by where their code lies.

The names given to `saved_as` and the fields of those classes are the format, in studies, checkpoints and
pickles alike. Changing one needs a new `FORMAT_VERSION`, a step in `migrations` and fixtures in the tests.
"""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import openturns as ot

from otak.storage import migrations

FORMAT_VERSION = 6

_T = TypeVar("_T", bound=type)
_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}


class _Retired:
    """Holds the fields of a class that is gone."""

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state if isinstance(state, dict) else state[1])


def _class(name: str) -> type:
    return _Retired if name in migrations.RETIRED else _CLASSES[name]


def saved_as(name: str) -> Callable[[_T], _T]:
    """Register a class under ``name``. What is saved is a dataclass's fields, or another class's attributes."""

    def set_state(self: Any, state: Any) -> None:
        version, fields = (1, state) if isinstance(state, dict) else state  # format 1 pickled bare attributes
        check_version(version, "pickle")
        vars(self).update(migrations.upgraded(name, fields, version, build))

    def register(cls: _T) -> _T:
        _CLASSES[name], _NAMES[cls] = cls, name
        if not issubclass(cls, ot.Object):  # these keep their state as OpenTURNS does
            cls.__reduce__, cls.__setstate__ = _reduce, set_state  # type: ignore[method-assign, assignment, attr-defined]
        return cls

    return register


def _reduce(value: Any) -> tuple[Any, ...]:
    has_own_state = getattr(type(value), "__getstate__", None) is not getattr(object, "__getstate__", None)
    state = value.__getstate__() if has_own_state else fields_of(value)
    return blank, (name_of(value) or type(value),), (FORMAT_VERSION, state)


def blank(kind: str | type) -> Any:
    """Make an empty instance of a registered class, or of the user's subclass.

    This is the one name of otak's that pickles hold, so it must stay where it is.
    """
    return object.__new__(_class(kind) if isinstance(kind, str) else kind)


def name_of(value: Any) -> str | None:
    """Return the name that the class of ``value`` is saved under, if it has one."""
    return _NAMES.get(type(value))


def fields_of(value: Any) -> dict[str, Any]:
    """Return what is saved of ``value``, which leaves out what a dataclass has cached."""
    if dataclasses.is_dataclass(value) and name_of(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
    return dict(vars(value))


def build(name: str, fields: dict[str, Any], version: int = FORMAT_VERSION) -> Any:
    """Make the dataclass that was saved with these fields."""
    return _class(name)(**migrations.upgraded(name, fields, version, build))


def check_version(version: int, kind: str) -> None:
    """Refuse what a later otak wrote."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {kind} has format version {version}, newer than the version {FORMAT_VERSION} "
            "that this otak reads: upgrade otak."
        )


def answer_to_old_names() -> None:
    """Make the classes importable from where pickles of format 1 look for them."""
    for path, name in migrations.PICKLED_PATHS.items():
        module, _, attribute = f"otak.{path}".rpartition(".")
        setattr(sys.modules.setdefault(module, ModuleType(module)), attribute, _class(name))
