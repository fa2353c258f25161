"""A simulator that runs outside Python."""

from __future__ import annotations

from typing import Any

import openturns as ot

from otak._arguments import as_count, as_distribution

_EXTERNAL = "external_simulator"


def ExternalOutput(distribution: Any, dimension: int = 1) -> ot.CompositeRandomVector:
    """Stand for the output of a simulator that runs outside Python, for ``ask()`` and ``tell()``.

    Parameters
    ----------
    distribution : ot.Distribution or list of marginals
        The inputs.
    dimension : int
        The number of outputs.

    Returns
    -------
    ot.CompositeRandomVector
        Build events on it, or on its marginals, as usual. Its function is a placeholder that is never called.
    """
    law = as_distribution(distribution)
    outputs = [f"{_EXTERNAL}{k}" for k in range(as_count(dimension, "dimension"))]
    program = "; ".join(f"{name} := 0/0" for name in outputs)
    placeholder = ot.SymbolicFunction([f"x{k}" for k in range(law.getDimension())], outputs, program)
    # Wrapped, its marginals still show that they come from one call.
    return ot.CompositeRandomVector(ot.MemoizeFunction(placeholder), ot.RandomVector(law))


def is_external(function: ot.Function) -> bool:
    """Tell whether the function is built on the placeholder of `ExternalOutput`."""
    return _EXTERNAL in repr(function)
