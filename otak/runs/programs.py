"""Symbolic functions that are one program, which assigns their outputs. OpenTURNS saves them, but cannot load them."""

from __future__ import annotations

import re
from collections.abc import Sequence


def is_program(outputs: Sequence[str], formulas: Sequence[str]) -> bool:
    """Tell a program from a formula for each output."""
    if len(formulas) != 1 or len(outputs) != 1:
        return len(formulas) != len(outputs)
    name = re.escape(outputs[0])
    return bool(re.search(rf"\b{name}\s*:=", formulas[0])) and not re.search(rf"\bvar\s+{name}\b", formulas[0])


def as_formulas(outputs: Sequence[str], program: str) -> list[str]:
    """Return a formula for each output, which runs the whole program."""
    return [f"{_self_contained(outputs, program)};\n{name}" for name in outputs]


def canonical(outputs: Sequence[str], formulas: Sequence[str]) -> tuple[str, ...]:
    """Return the text of a symbolic function, the same for a program and for what `as_formulas` makes of it."""
    if is_program(outputs, formulas):
        return (_self_contained(outputs, formulas[0]),)
    program = formulas[0].rpartition(";\n")[0]
    is_split = all(formula == f"{program};\n{name}" for formula, name in zip(formulas, outputs, strict=True))
    return (program,) if is_split else tuple(formulas)


def _self_contained(outputs: Sequence[str], program: str) -> str:
    return "".join(f"var {name} := 0; " for name in outputs) + program.strip().rstrip(";")
