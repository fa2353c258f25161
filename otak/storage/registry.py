"""The classes whose state is part of the file format, known by a name of their own and not by where their code lies.

Only what the user owns belongs here: the public classes, the problem, the runs and the figures of a result. Changing
the name given to `saved_as`, or the state of such a class, needs a new `FORMAT_VERSION`, a step in `migrations` and
fixtures in the tests. All else is saved inside a `Cache`, and may change freely.
"""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import openturns as ot

from otak.storage import migrations

FORMAT_VERSION = 7

_T = TypeVar("_T", bound=type)
_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}


def saved_as(name: str) -> Callable[[_T], _T]:
    """Register a class under ``name``, for studies, checkpoints and pickles alike.

    Its state is a dataclass's fields, or another class's attributes. A class may choose another with ``__getstate__``,
    and takes that back in ``__restore__``.
    """

    def set_state(self: Any, state: Any) -> None:
        version, fields = (1, state) if isinstance(state, dict) else state  # format 1 pickled bare attributes
        check_version(version, "pickle")
        _restore(self, migrations.upgraded(name, dict(fields), version))

    def register(cls: _T) -> _T:
        _CLASSES[name], _NAMES[cls] = cls, name
        if not issubclass(cls, ot.Object):  # these keep their state as OpenTURNS does
            cls.__reduce__, cls.__setstate__ = _reduce, set_state  # type: ignore[method-assign, assignment, attr-defined]
        return cls

    return register


def blank(kind: str | type) -> Any:
    """Make an empty instance of a registered class, of a retired one, or of the user's subclass.

    This is the one name of otak's that pickles hold, so it must stay where it is.
    """
    return object.__new__(_CLASSES.get(kind, migrations.Retired) if isinstance(kind, str) else kind)


def name_of(value: Any) -> str | None:
    """Return the name that the class of ``value`` is saved under, if it has one."""
    return _NAMES.get(type(value))


def state_of(value: Any) -> dict[str, Any]:
    """Return what is saved of ``value``."""
    if getattr(type(value), "__getstate__", None) is not getattr(object, "__getstate__", None):
        return dict(value.__getstate__())
    return fields_of(value) if dataclasses.is_dataclass(value) and name_of(value) else dict(vars(value))


def fields_of(value: Any) -> dict[str, Any]:
    """Return the arguments that would make this dataclass again, which leaves out what it has worked out since."""
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}


def build(name: str, state: dict[str, Any], version: int) -> Any:
    """Make the object that was saved with this state."""
    value = blank(name)
    _restore(value, migrations.upgraded(name, state, version))
    return value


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
        module_name, _, attribute = f"otak.{path}".rpartition(".")
        module = sys.modules.setdefault(module_name, ModuleType(module_name))
        if not hasattr(module, attribute):
            setattr(module, attribute, _CLASSES.get(name, migrations.Retired))


def _reduce(value: Any) -> tuple[Any, ...]:
    return blank, (name_of(value) or type(value),), (FORMAT_VERSION, state_of(value))


def _restore(value: Any, state: dict[str, Any]) -> None:
    if hasattr(value, "__restore__"):
        value.__restore__(state)
    else:
        vars(value).update(state)
