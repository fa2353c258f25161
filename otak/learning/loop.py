"""The one learning loop: ask, evaluate, tell."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from otak._arguments import Array, draw_seed
from otak._interruption import Halted, halting_on
from otak._threads import own_threads
from otak.kriging.model import MAX_DESIGN_SIZE, recipe_of
from otak.learning import saving
from otak.learning.analysis import Analysis, Decision, Target
from otak.learning.identity import Identity
from otak.learning.progress import closed_stderr_ignored, progress_bar
from otak.runs.answers import with_answers
from otak.runs.evaluation import Evaluator, Terms
from otak.runs.ledger import Request
from otak.runs.signals import ctrl_c_interrupts, is_interrupt
from otak.storage import checkpoint, codec

BUDGET_SPENT = "the budget of model calls is spent"
TIME_SPENT = "the time allowed is spent"
CALLBACK_FIRED = "the stop callback fired"
TOLD_TO_STOP = (TIME_SPENT, CALLBACK_FIRED)
NO_CANDIDATE = "no new point is left to evaluate"
TOO_FEW_RUNS = "too few distinct runs succeeded (without NaN or an infinity) to fit a surrogate"
DESIGN_FULL = f"the design has reached its limit of {MAX_DESIGN_SIZE} points"


class _Halt:
    """Says, and from then on for good, that the time is spent or that the stop callback has fired."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._started = analysis, time.monotonic()
        self.reason: str | None = None

    def __call__(self) -> str | None:
        limit, callback = self._analysis.settings.max_time, self._analysis.settings.stop_callback
        if self.reason is None and limit is not None and time.monotonic() - self._started >= limit:
            self.reason = TIME_SPENT
        if self.reason is None and callback is not None and callback():
            self.reason = CALLBACK_FIRED
        return self.reason


@dataclass(eq=False)
class Loop:
    """Drives a ``analysis`` towards a ``target``, and keeps its checkpoint up to date.

    ``stamp`` is that of the file as it was last read or written here.
    """

    analysis: Analysis
    evaluator: Evaluator
    target: Target
    checkpoint: Path | None = None
    stamp: str | None = None

    def configure(self, **settings: Any) -> None:
        self.analysis.settings = replace(self.analysis.settings, **settings)
        self.analysis.stop_reason = None  # an analysis that was over may go on

    def drive(self) -> None:
        """Evaluate what the target asks for until it, or the user, says stop."""
        self.require_model()
        analysis, halt = self.analysis, _Halt(self.analysis)
        analysis.stop_reason = None
        wants_bar = analysis.settings.progress_bar is not False and not analysis.settings.verbose
        try:
            with (
                ctrl_c_interrupts(),
                closed_stderr_ignored(),
                progress_bar(wants_bar, analysis.ledger.calls, self.target.budget(analysis)) as show,
            ):
                while requests := self.ask(halt):
                    self.evaluate(requests, halt, is_eager=bool(analysis.settings.asynchronous))
                    self._report(min(99.0, 100 * analysis.ledger.calls / max(1, self.target.budget(analysis))))
                    show(analysis.ledger.calls, self.target.status(analysis))
                    halt()
        except BaseException as error:
            if self.evaluator.is_unattended:
                self.evaluate([])
            if is_interrupt(error) and not isinstance(error, KeyboardInterrupt):
                raise KeyboardInterrupt from error
            raise
        self._report(100.0)

    def ask(self, halt: _Halt | None = None) -> list[Request]:
        """Return what to evaluate next. If that is nothing, the analysis is concluded."""
        self.collect()
        analysis, started = self.analysis, time.monotonic()
        if analysis.stop_reason is not None:
            return []
        with own_threads():
            decision = self._decide(halt)
            # Requests that a limit holds back stay pending, for the day it is raised.
            requests = analysis.ledger.pending()[: max(0, self._allowance())]
            analysis.duration += time.monotonic() - started
            halted = halt.reason if halt else None
            if requests and not halted:
                return requests
            if self.evaluator.under_way:
                self.evaluate([])
            reason = decision.stop or (halted if requests or decision.is_cut_short else None) or self._why_idle()
            analysis.result, analysis.stop_reason = self._conclude(reason, decision.findings, halt)
        return []

    def evaluate(self, requests: list[Request], halt: Callable[[], Any] = lambda: None, is_eager: bool = False) -> None:
        analysis, started, settings = self.analysis, time.monotonic(), self.analysis.settings
        terms = Terms(self.save, settings.executor, settings.batch, settings.evaluation_time, halt, is_eager)
        try:
            self.evaluator.evaluate(analysis.ledger, requests, terms)
        finally:
            analysis.duration += (seconds := time.monotonic() - started)
            analysis.ledger.seconds += seconds

    def tell(self, X: Array, Y: Array) -> None:
        self.analysis.ledger = with_answers(self.analysis.ledger, X, Y, self.analysis.space.scales)
        self.analysis.stop_reason = None
        self.save()

    def collect(self) -> None:
        """Record the evaluations that have ended since they were left: after an interruption, or their time limit."""
        if self.evaluator.collect(self.analysis.ledger, self.save):
            self.analysis.stop_reason = None

    def require_model(self) -> None:
        if not self.evaluator.models:
            raise RuntimeError("This model runs outside Python: drive the loop with ask() and tell().")

    def save(self) -> None:
        """Rewrite the checkpoint, with the runs that another writer has put there meanwhile."""
        if (path := self.checkpoint) is None:
            return

        def merge(text: str) -> None:
            theirs = self._identity.ledger_in(codec.decode("run", text), self.analysis.ledger)
            self.analysis.ledger.merge(theirs, self.analysis.space.scales)

        self.stamp = checkpoint.write(path, self.encode, self.stamp, merge)

    def resume(self, path: Path) -> None:
        text, stamp = checkpoint.read(path)
        self.restore(text)
        self.stamp = stamp

    def encode(self) -> str:
        return saving.encode(self.analysis, self._identity)

    def restore(self, text: str) -> dict[str, Any]:
        """Take over a saved analysis, keeping any evaluation made here, and return its plain settings."""
        self.collect()
        self.analysis, settings = saving.restore(self.analysis, self._identity, self.target, text)
        self.evaluator = replace(self.evaluator)  # what is under way belongs to the rows of another ledger
        return settings

    @cached_property
    def _identity(self) -> Identity:
        return Identity(self.analysis.space, self.target.identity(), self.evaluator.models, self.target.formula)

    def _decide(self, halt: _Halt | None) -> Decision:
        """Make an iteration if nothing is pending, or if a batch that is kept under way has room."""
        analysis = self.analysis
        try:
            with halting_on(halt or (lambda: None)):
                if analysis.progress is None:
                    self._begin()
                pending = len(analysis.ledger.pending())
                has_room = (
                    analysis.settings.asynchronous and pending < analysis.settings.batch and not (halt and halt.reason)
                )
                if pending and not (has_room and pending < self._allowance()):
                    return Decision(analysis.progress)
                decision = self.target.iterate(
                    replace(analysis, settings=replace(analysis.settings, batch_size=analysis.settings.batch - pending))
                )
        except Halted:
            return Decision(analysis.progress, is_cut_short=True)
        ledger = deepcopy(analysis.ledger)
        for x, model in decision.picks:
            ledger.request(x, analysis.space.scales, model)
        analysis.ledger, analysis.progress = ledger, decision.progress  # together, whenever Ctrl-C comes
        self.save()
        return Decision(analysis.progress) if pending else decision  # a stop must wait for what is under way

    def _conclude(self, reason: str, findings: Any, halt: _Halt | None) -> tuple[Any, str]:
        """Return the result and its reason. Concluding may take long, so the user can cut that short too."""
        if halt is not None and reason not in TOLD_TO_STOP:
            with halting_on(halt), suppress(Halted):
                return self.target.conclude(self.analysis, reason, findings), reason
            reason, findings = str(halt.reason), None
        return self.target.conclude(self.analysis, reason, findings), reason

    def _begin(self) -> None:
        """Check the settings against each other, then ask for the initial design."""
        analysis, budget = self.analysis, self.target.budget(self.analysis)
        if analysis.seed is None:
            analysis.seed = draw_seed()
        ledger = deepcopy(analysis.ledger)
        if not budget and not ledger.usable.any():
            raise ValueError(
                "A cap of 0 calls needs runs that exist: give them to setInitialDesign, with their outputs."
            )
        for x in self.target.initial_points(analysis, analysis.rng(0)) if budget else ():
            ledger.request(x, analysis.space.scales)
        recipe = recipe_of(analysis.settings.surrogate)
        if recipe is not None and recipe.trend and len(ledger) < (fewest := recipe.fewest_points(ledger.X)):
            raise ValueError(f"The trend needs {fewest} initial points, not {len(ledger)}: enlarge the design.")
        if (needed := len(ledger.pending())) > max(0, budget - ledger.calls):
            raise ValueError(
                f"The budget of {budget} calls is below the initial design, which needs {needed}: "
                "raise it with setMaximumCallsNumber, or make that design smaller."
            )
        analysis.ledger, analysis.progress = ledger, self.target.start(replace(analysis, ledger=ledger))
        self.save()

    def _allowance(self) -> int:
        """Return how many more calls may be made."""
        ledger = self.analysis.ledger
        return self.target.budget(self.analysis) - ledger.calls if len(ledger) <= MAX_DESIGN_SIZE else 0

    def _why_idle(self) -> str:
        if not self.analysis.ledger.pending():
            return NO_CANDIDATE
        return DESIGN_FULL if len(self.analysis.ledger) > MAX_DESIGN_SIZE else BUDGET_SPENT

    def _report(self, percent: float) -> None:
        if (callback := self.analysis.settings.progress_callback) is not None:
            callback(percent)
