"""`AK_QuantileAlgorithm` and `AK_CurveAlgorithm`: their constructors."""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any, cast

import openturns as ot

from otak._arguments import as_positive, as_table
from otak.inputs.conditional import conditioned
from otak.inputs.space import InputSpace
from otak.reliability.aims.curve import SMALLEST_PROBABILITY, Curve
from otak.reliability.aims.quantile import Quantile
from otak.reliability.algorithm import ReliabilityAlgorithm
from otak.reliability.events.problem import read_event
from otak.reliability.results.curve import AKCurveResult
from otak.reliability.results.quantile import AKQuantileResult
from otak.reliability.target import ReliabilityTarget
from otak.storage.registry import saved_as

_MOST_VALUES = 200
_RAREST_LEVEL = 1e-12


@saved_as("AK quantile")
class AK_QuantileAlgorithm(ReliabilityAlgorithm):
    """A quantile of a model's output, by adaptive Kriging and subset simulation.

    The surrogate tolerance, 0.06 by default, is on the probability beyond the quantile.

    Parameters
    ----------
    output : ot.RandomVector
        Of dimension 1: an ``ot.CompositeRandomVector``, a :func:`DerivedOutput` or an :func:`ExternalOutput`.
    level : float
        The probability that the output is below the quantile. Either tail is tested to 1e-9.
    verbose : bool
        Print the calls and the interval of the probability beyond the quantile at each iteration.
    """

    _aim_class = Quantile

    def __init__(self, output: Any, level: float, verbose: bool = False) -> None:
        if not isinstance(output, ot.RandomVector | ot.RandomVectorImplementation) or output.isEvent():
            raise TypeError(
                f"Expected an output, got {type(output).__name__}: use ot.CompositeRandomVector(model, inputs)."
            )
        if output.getDimension() != 1:
            raise ValueError(
                f"The output has dimension {output.getDimension()}: pick one with getMarginal(i), or apply a formula."
            )
        if not _RAREST_LEVEL <= (level := as_positive(level, "The level", below=1)) <= 1 - _RAREST_LEVEL:
            raise ValueError(f"The level {level!r} is within {_RAREST_LEVEL} of 0 or 1, past the reach of the inputs.")
        if not output.isComposite():
            raise ValueError(
                "The output is not a function of a random vector: use ot.CompositeRandomVector(model, inputs)."
            )
        problem, space = read_event(ot.ThresholdEvent(output, ot.Greater() if level > 0.5 else ot.Less(), 0.0))
        super().__init__(ReliabilityTarget(problem, "AK-quantile", Quantile(level)), space, verbose)

    def getResult(self) -> AKQuantileResult:
        """Return the result. Until the analysis is over, it is the best estimate so far, marked as not converged."""
        return cast(AKQuantileResult, super().getResult())


@saved_as("AK curve")
class AK_CurveAlgorithm(ReliabilityAlgorithm):
    """An exceedance or a fragility curve from one design, by adaptive Kriging and subset simulation.

    Parameters
    ----------
    event : ot.ThresholdEvent, or with ``given`` any event that :class:`AK_SSAlgorithm` takes
    values : sequence of float
        Up to 200 thresholds, which stand in for the event's own, or values of the input ``given``.
    given : str or int, optional
        The name or the index of an input. The model is only called with that input at one of the values,
        and the other inputs follow their distribution given it.
    verbose : bool
        Print the calls, and the probability at the value in hand, at each iteration.
    """

    _aim_class = Curve

    def __init__(self, event: Any, values: Any, given: str | int | None = None, verbose: bool = False) -> None:
        problem, space = read_event(event)
        values = as_table(values, "values", 1)[:, 0]
        if not 0 < len(values) <= _MOST_VALUES:
            raise ValueError(f"There are {len(values)} values: give from 1 to {_MOST_VALUES}.")
        index = None if given is None else _index_of(given, space)
        if index is None and len(problem.system.components) > 1:
            raise ValueError("A system has no one threshold to vary: write it as a formula, or name an input as given.")
        if index is not None:
            space = replace(space, given=(index, values))
            for value in (values.min(), values.max()):  # what cannot be conditioned on shows before any call
                _ = conditioned(space, float(value)).is_weighted
        super().__init__(ReliabilityTarget(problem, "AK-curve", Curve(values, index)), space, verbose)

    def setSmallestProbability(self, probability: float) -> None:
        """Set the probability below which a point of the curve is only bounded. Raising it saves calls."""
        self._loop.configure(smallest_probability=as_positive(probability, "The smallest probability", below=0.5))

    def getSmallestProbability(self) -> float:
        """Return the probability below which a point is only bounded: 1e-9 by default."""
        return self._settings.smallest_probability or SMALLEST_PROBABILITY

    def getResult(self) -> AKCurveResult:
        """Return the result. Until the analysis is over, it is the best estimate so far, marked as not converged."""
        return cast(AKCurveResult, super().getResult())


def _index_of(given: Any, space: InputSpace) -> int:
    if space.dimension == 1:
        raise ValueError("Given its only input, the event is not random: run the model at the values.")
    if isinstance(given, str) and list(space.names).count(given) == 1:
        return list(space.names).index(given)
    if isinstance(given, numbers.Integral) and not isinstance(given, bool) and 0 <= int(given) < space.dimension:
        return int(given)
    raise ValueError(f"given must be one of the inputs, {list(space.names)}, or its index; got {given!r}.")
