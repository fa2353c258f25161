"""What all results share: how they are saved, their runs, and how they are shown."""

from __future__ import annotations

import html
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import openturns as ot

from otak._arguments import as_sample
from otak.reliability.results.outcome import Outcome
from otak.storage import codec
from otak.storage.cache import Cache
from otak.storage.registry import blank, name_of
from otak.storage.study import LONGEST_TEXT

MOST_GRAPHS = 9


class Result:
    """To be mixed with the ``_native`` class of OpenTURNS.

    A study keeps only native fields, so all the rest is encoded in the native name, as a text of this ``_kind``.
    """

    _kind: ClassVar[str]
    _native: ClassVar[Any]
    _decoded: tuple[str, Any] | None = None

    def __init__(self) -> None:
        self._native.__init__(self)

    def _decode(self, text: str) -> Any:
        """Return the `_content` that this text holds."""
        raise NotImplementedError

    @property
    def _outcome(self) -> Outcome:
        raise NotImplementedError

    def _headline(self) -> list[tuple[str, str]]:
        """Return the first rows of the printed result, each a label and a text."""
        raise NotImplementedError

    def _hold(self, text: str, content: Any) -> None:
        self._native.setName(self, text)
        self._decoded = text, content

    def _split_name(self) -> tuple[str, str]:
        """Return the encoded outcome, if there is one, and the user's name for the result."""
        name = self._native.getName(self)
        text, _, label = name.partition(" ")
        return (text, label or "Unnamed") if codec.holds(self._kind, name) else ("", name)

    @property
    def _content(self) -> Any:
        if not (text := self._split_name()[0]):
            raise RuntimeError(
                f"This {type(self).__name__} is empty: "
                "get one from an algorithm, or fill it from a study that otak wrote."
            )
        if self._decoded is None or self._decoded[0] != text:
            self._decoded = text, self._decode(text)
        return self._decoded[1]

    def getName(self) -> str:
        """Return the name of the result."""
        return self._split_name()[1]

    def setName(self, name: str) -> None:
        """Name the result."""
        self._native.setName(self, f"{self._split_name()[0]} {name}".lstrip())

    def hasName(self) -> bool:
        """Tell whether the result was given a name."""
        return self.getName() != "Unnamed"

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            blank,
            (name_of(self) or type(self),),
            self._native.__getstate__(self),
        )  # the name holds the format version

    def __setstate__(self, state: Any) -> None:
        self._native.__setstate__(self, state)
        self._decoded = None

    def __deepcopy__(self, memo: Any) -> Any:
        twin = type(self).__new__(type(self))
        self._native.__init__(twin, self)
        vars(twin).update({name: value for name, value in vars(self).items() if name != "this"})  # never changed
        return twin

    def getHasConverged(self) -> bool:
        """Tell whether the analysis met its stopping rule, rather than a limit or a dead end."""
        return self._outcome.converged

    def getStopReason(self) -> str:
        """Say why the analysis ended."""
        return self._outcome.reason

    def getDiagnosis(self) -> ot.Description:
        """Say what the runs showed (modes, noise, rounding, a jump), and whether few have failed so far."""
        return ot.Description(list(self._outcome.diagnosis))

    def getCallsNumber(self) -> int:
        """Return the number of model calls. Outputs given with the initial design cost none."""
        return self._outcome.calls

    def getCallsNumberPerComponent(self) -> ot.Indices:
        """Return the calls of each component, in order of first appearance. A shared call counts for each."""
        return ot.Indices(list(self._outcome.component_calls))

    def getInputSample(self) -> ot.Sample:
        """Return every point at which the model's output is known, failed runs included."""
        return as_sample(self._outcome.X, self._outcome.input_names)

    def getOutputSample(self) -> ot.Sample:
        """Return the outputs there. A system has one column per output, with NaN where it was not needed."""
        return as_sample(self._outcome.Y, self._outcome.system.output_names)

    def getSimulatorOutputSample(self) -> ot.Sample:
        """Return the outputs of the simulator under the event's formula, NaN where they were not given.

        Without a formula, they are those of :meth:`getOutputSample`.
        """
        outcome = self._outcome
        return (
            self.getOutputSample() if outcome.outputs is None else as_sample(outcome.outputs, outcome.simulator_names)
        )

    def getFailedRunSample(self) -> ot.Sample:
        """Return the points where the model gave NaN or an infinity."""
        return as_sample(self._outcome.X[self._outcome.crashed], self._outcome.input_names)

    def getSurrogateDescription(self) -> ot.Description:
        """Say, for each component, which kernel, trend, coordinates and output warp were used."""
        return ot.Description(list(self._outcome.descriptions))

    def _summary(self) -> list[tuple[str, str]]:
        outcome = self._outcome
        calls = str(outcome.calls)
        if 1 < len(outcome.component_calls) <= MOST_GRAPHS:
            calls += f" (per component: {', '.join(map(str, outcome.component_calls))})"
        rows = [
            *self._headline(),
            ("Model calls", calls),
            ("Converged", f"{'yes' if outcome.converged else 'NO'}: {outcome.reason}"),
        ]
        if outcome.crashed.any() and not outcome.descriptions:  # without a surrogate, nothing was measured
            rows.append(("Failed runs", f"{outcome.crashed.sum()} of {len(outcome.crashed)}"))
        elif outcome.crashed.any():
            undecided = sum(outcome.bounds.undecided)
            rows.append(
                (
                    "Failed runs",
                    f"{outcome.crashed.sum()}, leaving a probability of {undecided:.2g} undecided",
                )
            )
        rows += [("Diagnosis", "; ".join(outcome.diagnosis))] * bool(outcome.diagnosis)
        return rows + [("Surrogate", description) for description in dict.fromkeys(outcome.descriptions)]

    def __str__(self, offset: str = "") -> str:
        if not self._split_name()[0]:
            return f"{type(self).__name__} (empty)"
        return "\n".join(
            [f"{self._outcome.method} result", *(f"  {key:<18} {value}" for key, value in self._summary())]
        )

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        if not self._split_name()[0]:
            return str(self)
        cell = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {cell}>{key}</th><td {cell}>{html.escape(value)}</td></tr>" for key, value in self._summary()
        )
        return f"<table><caption>{self._outcome.method} result</caption>{rows}</table>"


def written(probability: float) -> str:
    return f"1 − {1 - probability:.4g}" if 0.99 < probability < 1 else f"{probability:.4g}"


def written_bound(low: float, high: float) -> str:
    """Say what is known of a probability that has an interval, but no estimate."""
    if low == 0:
        return "unknown" if high == 1 else f"at most {written(high)}"
    return f"at least {written(low)}" if high == 1 else f"between {written(low)} and {written(high)}"


def encoded(kind: str, outcome: Outcome) -> str:
    """Write all of the outcome that can be pickled, and fits in a name."""
    bare = replace(outcome, fits=Cache(), formula=None)
    for kept in (outcome, replace(outcome, fits=Cache()), bare):
        with suppress(codec.HoldsPythonCode):
            if len(text := codec.encode(kind, kept, allow_pickle=True)) <= LONGEST_TEXT:
                return text
    return codec.encode(kind, replace(bare, outputs=None, failing=outcome.failing[:100]))
