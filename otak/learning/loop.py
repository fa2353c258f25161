"""The one learning loop: ask, evaluate, tell."""

from __future__ import annotations

import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from otak._arguments import Array, draw_seed
from otak._threads import own_threads
from otak.kriging.model import MAX_DESIGN_SIZE, recipe_of
from otak.learning import saving
from otak.learning.run import Decision, Run, Target
from otak.runs.answers import with_answers
from otak.runs.evaluation import Evaluator, Request
from otak.storage import checkpoint
from otak.storage.registry import saved_as

BUDGET_SPENT = "the budget of model calls is spent"
TIME_SPENT = "the time allowed is spent"
CALLBACK_FIRED = "the stop callback fired"
NO_CANDIDATE = "no new point is left to evaluate"
TOO_FEW_RUNS = "too few distinct runs succeeded (without NaN or an infinity) to fit a surrogate"
DESIGN_FULL = f"the design has reached its limit of {MAX_DESIGN_SIZE} points"


@saved_as("loop")
@dataclass(eq=False)
class Loop:
    """Drives a ``run`` towards a ``target``, and keeps its checkpoint up to date."""

    run: Run
    evaluator: Evaluator
    target: Target
    checkpoint: Path | None = None

    def configure(self, **settings: Any) -> None:
        self.run.settings = replace(self.run.settings, **settings)
        self.run.stop_reason = None  # a run that was over may go on

    def drive(self) -> None:
        """Evaluate what the target asks for until it, or the user, says stop."""
        self.require_model()
        run, halt = self.run, self._halt()
        run.stop_reason, halted = None, None
        while requests := self.ask(halted):
            self.evaluate(requests, halt)
            self._report(min(99.0, 100 * run.ledger.calls / max(1, self.target.budget(run))))
            halted = halt()
        self._report(100.0)

    def ask(self, halted: str | None = None) -> list[Request]:
        """Return what to evaluate next. If that is nothing, the run is concluded."""
        run, started = self.run, time.monotonic()
        if run.stop_reason is not None:
            return []
        self.collect()
        if run.progress is None:
            self._begin()
        with own_threads():
            decision = Decision(run.progress) if run.ledger.pending() else self._step()
            # Requests that a limit holds back stay pending, for the day it is raised.
            requests = run.ledger.pending()[: max(0, self._allowance())]
            run.duration += time.monotonic() - started
            if (reason := decision.stop or (halted if requests else self._why_idle())) is None:
                return requests
            run.result = self.target.conclude(run, reason, decision.findings)
        run.stop_reason = reason
        return []

    def evaluate(self, requests: list[Request], halt: Callable[[], Any] = lambda: None) -> None:
        run, started = self.run, time.monotonic()
        if (executor := run.settings.executor) is None:
            self.evaluator.run_here(run.ledger, requests, run.settings.batch, self.save)
        else:
            self.evaluator.run_on(executor, run.ledger, requests, self.save, halt)
        run.duration += time.monotonic() - started

    def tell(self, X: Array, Y: Array) -> None:
        self.run.ledger = with_answers(self.run.ledger, X, Y, self.run.space.scales)
        self.run.stop_reason = None
        self.save()

    def collect(self) -> None:
        """Record the evaluations that have ended since an interruption."""
        self.evaluator.collect(self.run.ledger, self.save)

    def require_model(self) -> None:
        if not self.evaluator.models:
            raise RuntimeError("This model runs outside Python: drive the loop with ask() and tell().")

    def save(self) -> None:
        if self.checkpoint is not None:
            checkpoint.write(self.checkpoint, self.encode())

    def encode(self) -> str:
        return saving.encode(self.run, self._identity())

    def restore(self, text: str) -> dict[str, Any]:
        """Take over a saved run, keeping any evaluation made here, and return its plain settings."""
        self.run, settings = saving.restore(self.run, self._identity(), text)
        self.evaluator = replace(self.evaluator)  # what is under way belongs to the rows of another ledger
        return settings

    def _identity(self) -> dict[str, Any]:
        models = tuple(model.signature() for model in self.evaluator.models)
        return {"input distribution": self.run.space.fingerprint(), **self.target.identity(), "model": models}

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
        run.ledger = ledger
        run.progress = self.target.start(run)
        self.save()

    def _step(self) -> Decision:
        run = self.run
        decision, ledger = self.target.step(run), deepcopy(run.ledger)
        for x, model in decision.picks:
            ledger.request(x, run.space.scales, model)
        run.ledger, run.progress = ledger, decision.progress  # together, whenever Ctrl-C comes
        self.save()
        return decision

    def _allowance(self) -> int:
        """Return how many more calls may be made."""
        ledger = self.run.ledger
        return self.target.budget(self.run) - ledger.calls if len(ledger) <= MAX_DESIGN_SIZE else 0

    def _why_idle(self) -> str:
        if not self.run.ledger.pending():
            return NO_CANDIDATE
        return DESIGN_FULL if len(self.run.ledger) > MAX_DESIGN_SIZE else BUDGET_SPENT

    def _halt(self) -> Callable[[], str | None]:
        """Return a function that says, for good, once the time is spent or the stop callback has fired."""
        started, reason = time.monotonic(), None

        def halt() -> str | None:
            nonlocal reason
            settings = self.run.settings
            if reason is None and settings.max_time is not None and time.monotonic() - started >= settings.max_time:
                reason = TIME_SPENT
            if reason is None and settings.stop_callback is not None and settings.stop_callback():
                reason = CALLBACK_FIRED
            return reason

        return halt

    def _report(self, percent: float) -> None:
        if (callback := self.run.settings.progress_callback) is not None:
            callback(percent)
