"""What all results share: how they are saved, their runs, and how they are shown."""

from __future__ import annotations

import html
import os
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import openturns as ot

from otak._arguments import as_sample
from otak.reliability.observations.flags import HUGE
from otak.reliability.results import report
from otak.reliability.results.outcome import Outcome
from otak.runs import failures
from otak.storage import codec
from otak.storage.cache import Cache
from otak.storage.registry import blank, name_of
from otak.storage.study import LONGEST_TEXT

MOST_GRAPHS = 9
_LABEL, _LINE = 18, 118  # characters, of the printed result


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

    def _causes(self) -> list[tuple[str, str]]:
        """Return the rows that say what drives the failure."""
        return []

    def _problem(self) -> list[tuple[str, str]]:
        """Return the rows that describe the problem in a report."""
        raise NotImplementedError

    def _drawings(self) -> list[Callable[[], ot.Graph]]:
        """Return the methods that draw the graphs of a report."""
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
        """Return the points where the model gave no output: NaN, an infinity, a :class:`FailedRun` or a time-out."""
        return as_sample(self._outcome.X[self._outcome.crashed], self._outcome.input_names)

    def getFailedRunReasons(self) -> ot.Description:
        """Say why each point of :meth:`getFailedRunSample` has no output."""
        return ot.Description(list(self._outcome.failure_reasons))

    def getRunSample(self) -> ot.Sample:
        """Return the table of runs, with a named row for each point.

        Its columns are the inputs, the outputs of the event, and the simulator's own if there is a formula. Three
        flags follow: "in the event", which is NaN where that is unknown, "failed run" and "initial design".
        """
        outcome = self._outcome
        states = outcome.system.states(np.clip(outcome.Y, -HUGE, HUGE))
        states[outcome.crashed] = outcome.system.states(outcome.Y[outcome.crashed])
        outputs = outcome.Y[:, :0] if outcome.outputs is None else outcome.outputs
        names = [*outcome.input_names, *outcome.system.output_names, *outcome.simulator_names[: outputs.shape[1]]]
        table = np.column_stack([outcome.X, outcome.Y, outputs, (1 - states) / 2, outcome.crashed, outcome.initial])
        return as_sample(table, [*names, "in the event", "failed run", "initial design"])

    def getFunctionCallNumber(self) -> int:
        """Return the calls after the initial design, as OpenTURNS' ``ActiveLearningReliabilityResult`` counts them."""
        outcome = self._outcome
        if outcome.initial_calls is None:
            return int(min(outcome.calls, (~outcome.initial).sum()))
        return outcome.calls - outcome.initial_calls

    def exportToHTMLFile(self, path: str | os.PathLike[str]) -> None:
        """Write the result as one page that needs no network, for a calculation note. This needs Matplotlib.

        It holds the problem, the estimate and its interval, the convergence and its limits, drawings, the failed runs,
        the settings, the seed and the versions.
        """
        graphs = []
        for draw in self._drawings():
            with suppress(RuntimeError):  # too few runs to draw it from
                graphs.append(draw())
        Path(path).write_text(report.page(self._outcome, self._problem(), self._summary(), graphs), encoding="utf-8")

    def getSurrogateDescription(self) -> ot.Description:
        """Say, for each component, which kernel, trend, coordinates and output warp were used."""
        return ot.Description(list(self._outcome.descriptions))

    def _summary(self) -> list[tuple[str, str]]:
        outcome = self._outcome
        calls = str(outcome.calls)
        if 1 < len(outcome.component_calls) <= MOST_GRAPHS and set(outcome.component_calls) != {outcome.calls}:
            calls += f" (per component: {', '.join(map(str, outcome.component_calls))})"
        rows = [
            *self._headline(),
            ("Model calls", calls),
            ("Converged", f"{'yes' if outcome.converged else 'NO'}: {outcome.reason}"),
        ]
        if outcome.checks:
            rows.append(("Independent check", _checked(outcome.checks)))
        if outcome.crashed.any():
            undecided = f", leaving a probability of {sum(outcome.bounds.undecided):.2g} undecided"
            rest = undecided if outcome.has_surrogate else f" of {len(outcome.crashed)}"  # else nothing was measured
            rows += [("Failed runs", f"{outcome.crashed.sum()}{rest}"), ("", failures.summary(outcome.failure_reasons))]
        rows += [("Diagnosis", "; ".join(outcome.diagnosis))] * bool(outcome.diagnosis) + self._causes()
        if outcome.model_duration:
            own = outcome.duration - outcome.model_duration
            rows.append(("Time", f"{_duration(outcome.model_duration)} in the model, {_duration(own)} in otak"))
        return rows + [("Surrogate", description) for description in dict.fromkeys(outcome.descriptions)]

    def __str__(self, offset: str = "") -> str:
        if not self._split_name()[0]:
            return f"{type(self).__name__} (empty)"
        lines, counts = [f"{self._outcome.method} result"], Counter[str]()
        for label, text in self._summary():
            counts[label] += 1
            if counts[label] <= 3:  # a large system has many surrogates
                lines += [f"  {label:<{_LABEL}} {text}"] if label == "Converged" else _wrapped(label, text)
        return "\n".join(lines)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        if not self._split_name()[0]:
            return str(self)
        return report.table(self._summary()).replace(
            ">", f"><caption>{html.escape(self._outcome.method)} result</caption>", 1
        )


def _checked(checks: Sequence[tuple[float, float, int, bool]]) -> str:
    # Runs that were all safe show no scatter, which is no proof that there is none.
    figures = ", ".join(f"{mean:.4g} ± {1.96 * std:.2g} (95 %)" if mean else "no failure" for mean, std, *_ in checks)
    verdict = "it CONTRADICTS the estimate" if any(contradicts for *_, contradicts in checks) else "no contradiction"
    return f"{verdict}: {checks[0][2]} runs give {figures}"


def _wrapped(label: str, text: str) -> list[str]:
    return textwrap.wrap(
        text,
        _LINE,
        initial_indent=f"  {label:<{_LABEL}} ",
        subsequent_indent=" " * (_LABEL + 3),
        break_on_hyphens=False,
        max_lines=2 if label == "Surrogate" else 4,
        placeholder=" …",
    )


def _duration(seconds: float) -> str:
    unit, size = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 120 else ("s", 1)
    return f"{max(seconds, 0) / size:.3g} {unit}"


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
