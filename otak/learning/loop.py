"""The one learning loop: ask, evaluate, tell."""

from __future__ import annotations

import time
from abc import abstractmethod
from copy import deepcopy
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array, as_sample, as_table, check_same_length, column_names, draw_seed
from otak._threads import own_threads
from otak.kriging.model import MAX_DESIGN_SIZE
from otak.learning.answers import with_answers
from otak.learning.design import CALLED, GIVEN, UNASKED
from otak.learning.evaluation import Request
from otak.learning.state import RunState
from otak.learning.surrogates import recipe_of

BUDGET_SPENT = "the budget of model calls is spent"
TIME_SPENT = "the time allowed is spent"
CALLBACK_FIRED = "the stop callback fired"
NO_CANDIDATE = "no new point is left to evaluate"
TOO_FEW_RUNS = "too few distinct runs succeeded (without NaN or an infinity) to fit a surrogate"
DESIGN_FULL = f"the design has reached its limit of {MAX_DESIGN_SIZE} points"


class LearningLoop(RunState):
    """What the adaptive algorithms share. A step depends on the saved state alone, so a resumed run takes its path."""

    @abstractmethod
    def _initial_points(self, rng: np.random.Generator) -> Array:
        """Return the physical points that complete the initial design."""

    @abstractmethod
    def _start(self) -> Any:
        """Return the progress of a run whose initial design has just been asked for."""

    @abstractmethod
    def _step(self) -> str | None:
        """Learn from the design. Then request points, or return why the run is over."""

    @abstractmethod
    def _conclude(self, reason: str) -> None:
        """Make the result."""

    def ask(self) -> ot.Sample:
        """Return the points to evaluate next, or an empty sample once the run is over.

        Points that still wait for :meth:`tell` come again, and no new one comes before them.
        """
        rows = sorted({row for row, _ in self._requests()})
        return as_sample(self._design.asked[rows], self._space.names)

    def tell(self, X: Any, Y: Any) -> None:
        """Record model outputs.

        Parameters
        ----------
        X : table of shape (n, d)
            Any of the points asked for, in any order, to at least three significant digits.
            Other points are kept too, and a point that was told before is not counted again.
        Y : table of shape (n,) or (n, outputs)
            NaN stands for a failed run; a later finite value replaces it.
        """
        points, outputs = self._as_runs(X, Y)
        self._design = with_answers(self._design, points, outputs, self._space.scales)
        self._stop_reason = None
        self._write_checkpoint()

    def setInitialDesign(self, X: Any, Y: Any = None) -> None:
        """Give points to start from. If they are few, otak adds its own.

        Parameters
        ----------
        X : table of shape (n, d)
        Y : table of shape (n,) or (n, outputs), optional
            Their outputs: the points are then not evaluated again, and cost no call.
        """
        design, scales = self._design, self._space.scales
        if Y is None:
            points = self._as_points_to_run(X, "X")
        else:
            points, outputs = self._as_runs(X, Y)
        if self._progress is None:
            design.keep((design.status == CALLED).any(axis=1))  # it replaces an earlier one; real calls stay
        elif Y is not None:
            self._check_not_contradicted(points, outputs)
        for index, x in enumerate(points):
            if Y is None:
                design.request(x, scales)
            else:
                known = np.bincount(design.owner, ~np.isnan(outputs[index])) > 0
                design.include(x, outputs[index], np.where(known | ~known.any(), GIVEN, UNASKED), scales)
        self._initial_rows = sorted({row for x in points if (row := design.find(x, scales)) is not None})
        self._stop_reason = None

    def getInitialDesign(self) -> tuple[ot.Sample, ot.Sample]:
        """Return the points given to :meth:`setInitialDesign`, and their outputs (NaN if not known yet)."""
        X, Y = self._design.X[self._initial_rows], self._design.Y[self._initial_rows]
        return as_sample(X, self._space.names), as_sample(Y, [f"y{k}" for k in range(Y.shape[1])])

    def _run(self) -> None:
        """Evaluate what the loop asks for until it, or the user, says stop."""
        self._require_model()
        deadline = time.monotonic() + self.getMaximumTimeDuration()
        halted: str | None = None

        def halt() -> str | None:
            nonlocal halted
            if halted is None and time.monotonic() >= deadline:
                halted = TIME_SPENT
            if halted is None and (callback := self.getStopCallback()) is not None and callback():
                halted = CALLBACK_FIRED
            return halted

        self._stop_reason = None
        while requests := self._requests(halted):
            self._evaluate(requests, halt)
            self._report_progress(min(99.0, 100 * self._design.calls / max(1, self._budget())))
            halt()
        self._report_progress(100.0)

    def _require_model(self) -> None:
        if not self._evaluator.models:
            raise RuntimeError("This model runs outside Python: drive the loop with ask() and tell().")

    def _evaluate(self, requests: list[Request], halt: Any = lambda: None) -> None:
        started = time.monotonic()
        if (executor := self.getExecutor()) is None:
            self._evaluator.run_here(self._design, requests, self.getBatchSize(), self._write_checkpoint)
        else:
            self._evaluator.run_on(executor, self._design, requests, self._write_checkpoint, halt)
        self._duration += time.monotonic() - started

    def _requests(self, halted: str | None = None) -> list[Request]:
        """Return what to evaluate next. If that is nothing, the run is concluded."""
        if self._stop_reason is not None:
            return []
        started = time.monotonic()
        self._evaluator.collect(self._design, self._write_checkpoint)
        if self._progress is None:
            self._begin()
        reason = None
        with own_threads():
            if not self._design.pending():
                reason = self._step() or (None if self._design.pending() else NO_CANDIDATE)
                self._write_checkpoint()
            # Requests that a limit holds back stay pending, for the day it is raised.
            requests = self._design.pending()[: max(0, self._allowance())]
            if reason is None and not requests:
                reason = DESIGN_FULL if len(self._design) > MAX_DESIGN_SIZE else BUDGET_SPENT
            self._duration += time.monotonic() - started
            if (reason := reason or halted) is None:
                return requests
            self._conclude(reason)
        self._stop_reason = reason
        return []

    def _budget(self) -> int:
        return self.getMaximumCallsNumber()

    def _allowance(self) -> int:
        """Return how many more calls may be made."""
        return self._budget() - self._design.calls if len(self._design) <= MAX_DESIGN_SIZE else 0

    def _begin(self) -> None:
        """Check the settings against each other, then ask for the initial design."""
        if self._seed is None:
            self._seed = draw_seed()
        design, scales = deepcopy(self._design), self._space.scales
        for x in self._initial_points(self._rng(0)):
            design.request(x, scales)
        recipe = recipe_of(self.getSurrogate())
        if recipe is not None and len(design) < (fewest := recipe.fewest_points(design.X)) and recipe.trend:
            raise ValueError(f"The trend needs {fewest} initial points, not {len(design)}: enlarge the design.")
        if (needed := len(design.pending())) > max(0, self._budget() - design.calls):
            raise ValueError(
                f"The budget of {self._budget()} calls is below the initial design, which needs {needed}: "
                "raise it with setMaximumCallsNumber, or make that design smaller."
            )
        self._design = design
        self._progress = self._start()
        self._write_checkpoint()

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self._seed or 0, *stream])

    def _as_runs(self, X: Any, Y: Any) -> tuple[Array, Array]:
        points = self._as_points(X, "X")
        outputs = as_table(Y, "Y", len(self._design.owner), finite=False)
        check_same_length(points, outputs)
        return points, outputs

    def _as_points(self, X: Any, name: str) -> Array:
        points = as_table(X, name, self._space.dimension)
        if len(points) > MAX_DESIGN_SIZE:
            raise ValueError(f"{name} has {len(points)} points, past the limit of {MAX_DESIGN_SIZE}: thin it.")
        columns = column_names(X, self._dimension, "")
        if sorted(columns) == sorted(self._space.names) and len(set(columns)) == len(columns):
            points = points[:, [columns.index(name) for name in self._space.names]]
        return points

    def _as_points_to_run(self, X: Any, name: str) -> Array:
        points = self._as_points(X, name)
        if (outside := self._space.outside_support(points)).any():
            raise ValueError(
                f"Row {int(outside.argmax())} of {name} lies outside the support of the inputs: mend or remove it."
            )
        return points

    def _check_not_contradicted(self, points: Array, outputs: Array) -> None:
        """Refuse other outputs for an initial design that the run has learnt from already."""
        design = self._design
        for x, y in zip(points, outputs, strict=True):
            row = design.find(x, self._space.scales)
            twins = [] if row is None else design.Y[(design.X[row] == design.X).all(axis=1) & design.usable.all(axis=1)]
            if len(twins) and not np.isclose(twins, y, rtol=1e-9, atol=0).all(axis=1).any():
                raise ValueError(
                    f"The run under way holds another output at {x.tolist()}: start a new algorithm, and a new "
                    "checkpoint, from the corrected design."
                )
