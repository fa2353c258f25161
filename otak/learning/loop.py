"""The one learning loop: ask, evaluate, tell."""

from __future__ import annotations

import time
from collections.abc import Callable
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
from otak.learning.identity import Identity
from otak.learning.progress import closed_stderr_ignored, progress_bar
from otak.learning.run import Decision, Run, Target
from otak.runs.answers import with_answers
from otak.runs.evaluation import Evaluator, Terms
from otak.runs.ledger import Request
from otak.runs.signals import is_interrupt
from otak.storage import checkpoint, codec
from otak.storage.registry import saved_as

BUDGET_SPENT = "the budget of model calls is spent"
TIME_SPENT = "the time allowed is spent"
CALLBACK_FIRED = "the stop callback fired"
TOLD_TO_STOP = (TIME_SPENT, CALLBACK_FIRED)
NO_CANDIDATE = "no new point is left to evaluate"
TOO_FEW_RUNS = "too few distinct runs succeeded (without NaN or an infinity) to fit a surrogate"
DESIGN_FULL = f"the design has reached its limit of {MAX_DESIGN_SIZE} points"


class _Halt:
    """Says, and from then on for good, that the time is spent or that the stop callback has fired."""

    def __init__(self, run: Run) -> None:
        self._run, self._started = run, time.monotonic()
        self.reason: str | None = None

    def __call__(self) -> str | None:
        limit, callback = self._run.settings.max_time, self._run.settings.stop_callback
        if self.reason is None and limit is not None and time.monotonic() - self._started >= limit:
            self.reason = TIME_SPENT
        if self.reason is None and callback is not None and callback():
            self.reason = CALLBACK_FIRED
        return self.reason


@saved_as("loop")
@dataclass(eq=False)
class Loop:
    """Drives a ``run`` towards a ``target``, and keeps its checkpoint up to date.

    ``stamp`` is that of the file as it was last read or written here.
    """

    run: Run
    evaluator: Evaluator
    target: Target
    checkpoint: Path | None = None
    stamp: str | None = None

    def configure(self, **settings: Any) -> None:
        self.run.settings = replace(self.run.settings, **settings)
        self.run.stop_reason = None  # a run that was over may go on

    def drive(self) -> None:
        """Evaluate what the target asks for until it, or the user, says stop."""
        self.require_model()
        run, halt = self.run, _Halt(self.run)
        run.stop_reason = None
        wants_bar = run.settings.progress_bar is not False and not run.settings.verbose
        try:
            with closed_stderr_ignored(), progress_bar(wants_bar, run.ledger.calls, self.target.budget(run)) as show:
                while requests := self.ask(halt):
                    self.evaluate(requests, halt, is_eager=bool(run.settings.asynchronous))
                    self._report(min(99.0, 100 * run.ledger.calls / max(1, self.target.budget(run))))
                    show(run.ledger.calls, self.target.status(run))
                    halt()
        except BaseException as error:
            if self.evaluator.is_unattended:
                self.evaluate([])
            if is_interrupt(error) and not isinstance(error, KeyboardInterrupt):
                raise KeyboardInterrupt from error
            raise
        self._report(100.0)

    def ask(self, halt: _Halt | None = None) -> list[Request]:
        """Return what to evaluate next. If that is nothing, the run is concluded."""
        self.collect()
        run, started = self.run, time.monotonic()
        if run.stop_reason is not None:
            return []
        with own_threads():
            decision = self._decide(halt)
            # Requests that a limit holds back stay pending, for the day it is raised.
            requests = run.ledger.pending()[: max(0, self._allowance())]
            run.duration += time.monotonic() - started
            halted = halt.reason if halt else None
            if requests and not halted:
                return requests
            if self.evaluator.under_way:
                self.evaluate([])
            reason = decision.stop or (halted if requests or decision.is_cut_short else None) or self._why_idle()
            run.result = self.target.conclude(run, reason, decision.findings)
        run.stop_reason = reason
        return []

    def evaluate(self, requests: list[Request], halt: Callable[[], Any] = lambda: None, is_eager: bool = False) -> None:
        run, started, settings = self.run, time.monotonic(), self.run.settings
        terms = Terms(self.save, settings.executor, settings.batch, settings.evaluation_time, halt, is_eager)
        try:
            self.evaluator.evaluate(run.ledger, requests, terms)
        finally:
            run.duration += time.monotonic() - started

    def tell(self, X: Array, Y: Array) -> None:
        self.run.ledger = with_answers(self.run.ledger, X, Y, self.run.space.scales)
        self.run.stop_reason = None
        self.save()

    def collect(self) -> None:
        """Record the evaluations that have ended since they were left: after an interruption, or their time limit."""
        if self.evaluator.collect(self.run.ledger, self.save):
            self.run.stop_reason = None

    def require_model(self) -> None:
        if not self.evaluator.models:
            raise RuntimeError("This model runs outside Python: drive the loop with ask() and tell().")

    def save(self) -> None:
        """Rewrite the checkpoint, with the runs that another writer has put there meanwhile."""
        if (path := self.checkpoint) is None:
            return

        def merge(text: str) -> None:
            theirs = self._identity.ledger_in(codec.decode("run", text), self.run.ledger)
            self.run.ledger.merge(theirs, self.run.space.scales)

        self.stamp = checkpoint.write(path, self.encode, self.stamp, merge)

    def resume(self, path: Path) -> None:
        text, stamp = checkpoint.read(path)
        self.restore(text)
        self.stamp = stamp

    def encode(self) -> str:
        return saving.encode(self.run, self._identity)

    def restore(self, text: str) -> dict[str, Any]:
        """Take over a saved run, keeping any evaluation made here, and return its plain settings."""
        self.collect()
        self.run, settings = saving.restore(self.run, self._identity, text)
        self.evaluator = replace(self.evaluator)  # what is under way belongs to the rows of another ledger
        return settings

    @cached_property
    def _identity(self) -> Identity:
        return Identity(self.run.space, self.target.identity(), self.evaluator.models, self.target.formula)

    def _decide(self, halt: _Halt | None) -> Decision:
        """Take a step if nothing is pending, or if a batch that is kept under way has room."""
        run = self.run
        try:
            with halting_on(halt or (lambda: None)):
                if run.progress is None:
                    self._begin()
                pending = len(run.ledger.pending())
                has_room = run.settings.asynchronous and pending < run.settings.batch and not (halt and halt.reason)
                if pending and not (has_room and pending < self._allowance()):
                    return Decision(run.progress)
                decision = self.target.step(
                    replace(run, settings=replace(run.settings, batch_size=run.settings.batch - pending))
                )
        except Halted:
            return Decision(run.progress, is_cut_short=True)
        ledger = deepcopy(run.ledger)
        for x, model in decision.picks:
            ledger.request(x, run.space.scales, model)
        run.ledger, run.progress = ledger, decision.progress  # together, whenever Ctrl-C comes
        self.save()
        return Decision(run.progress) if pending else decision  # a stop must wait for what is under way

    def _begin(self) -> None:
        """Check the settings against each other, then ask for the initial design."""
        run, budget = self.run, self.target.budget(self.run)
        if run.seed is None:
            run.seed = draw_seed()
        ledger = deepcopy(run.ledger)
        for x in self.target.initial_points(run, run.rng(0)):
            ledger.request(x, run.space.scales)
        recipe = recipe_of(run.settings.surrogate)
        if recipe is not None and recipe.trend and len(ledger) < (fewest := recipe.fewest_points(ledger.X)):
            raise ValueError(f"The trend needs {fewest} initial points, not {len(ledger)}: enlarge the design.")
        if (needed := len(ledger.pending())) > max(0, budget - ledger.calls):
            raise ValueError(
                f"The budget of {budget} calls is below the initial design, which needs {needed}: "
                "raise it with setMaximumCallsNumber, or make that design smaller."
            )
        run.ledger, run.progress = ledger, self.target.start(replace(run, ledger=ledger))
        self.save()

    def _allowance(self) -> int:
        """Return how many more calls may be made."""
        ledger = self.run.ledger
        return self.target.budget(self.run) - ledger.calls if len(ledger) <= MAX_DESIGN_SIZE else 0

    def _why_idle(self) -> str:
        if not self.run.ledger.pending():
            return NO_CANDIDATE
        return DESIGN_FULL if len(self.run.ledger) > MAX_DESIGN_SIZE else BUDGET_SPENT

    def _report(self, percent: float) -> None:
        if (callback := self.run.settings.progress_callback) is not None:
            callback(percent)
