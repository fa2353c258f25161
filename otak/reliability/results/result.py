"""`AKResult`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import openturns as ot
from scipy.special import ndtri

from otak._arguments import Array, as_named_point, as_positive, as_sample
from otak._graphs import abridged
from otak.inputs.conditional import conditioned
from otak.inputs.space import InputSpace
from otak.kriging import export
from otak.kriging.families.smooth import fit_values
from otak.kriging.recipe import Recipe
from otak.reliability import reasons
from otak.reliability.events.problem import Problem
from otak.reliability.events.system import build_event, functions_of
from otak.reliability.results import drawings, importance
from otak.reliability.results.base import Result, encoded, written, written_bound
from otak.reliability.results.content import Content, placeholders, validations
from otak.reliability.results.outcome import Outcome
from otak.reliability.surrogates.components import ComponentSurrogate
from otak.storage import codec, migrations
from otak.storage.registry import saved_as


@saved_as("result")
class AKResult(Result, ot.ProbabilitySimulationResult):
    """The result of AK-MCS, AK-IS or AK-SS.

    The inherited variance, coefficient of variation and confidence length cover sampling error
    alone. :meth:`getProbabilityConfidenceInterval` adds the surrogate's error: report that one.

    ``AKResult()`` is an empty result, for ``study.fillObject(label, result)``.
    """

    _kind = "result"
    _native = ot.ProbabilitySimulationResult
    _content: Content

    def _decode(self, text: str) -> Content:
        outcome = codec.decode(self._kind, text, allow_pickle=True)
        space = InputSpace(self.getEvent().getAntecedent().getDistribution(), as_in_format_1=outcome.as_in_format_1)
        if getattr(curve := outcome.details, "given", None) is not None:
            space = conditioned(replace(space, given=(curve.given, curve.values)), curve.shown)
        functions = functions_of(outcome.system, self.getEvent())
        if codec.version_of(text) == 6:
            functions = list(map(migrations.evaluable, functions))
        return Content(outcome, space, functions)

    @property
    def _outcome(self) -> Outcome:
        return self._content.outcome

    def getProbabilityConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """Return an interval that covers sampling error, surrogate error and what failed runs leave undecided."""
        low, high = self._outcome.bounds.interval(as_positive(level, "The level", below=1))
        return ot.Interval([low], [high])

    def getReliabilityIndex(self) -> float:
        """Return the generalised reliability index, −Φ⁻¹(Pf)."""
        bounds = self._outcome.bounds
        return float(ndtri(bounds.probability) if bounds.is_complement else -ndtri(bounds.probability))

    def getReliabilityIndexConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """Return the interval of the reliability index that matches that of the probability."""
        bounds = self._outcome.bounds
        ends = ndtri(bounds.own_interval(as_positive(level, "The level", below=1)))
        low, high = (ends if bounds.is_complement else -ends[::-1]).tolist()
        return ot.Interval([low], [high], [bool(np.isfinite(low))], [bool(np.isfinite(high))])

    def getReliabilityIndexHistory(self) -> ot.Point:
        """Return the reliability index at each row of :meth:`getProbabilityHistory`."""
        return ot.Point((-ndtri(self._outcome.history[:, 1])).tolist())

    def getGprResult(self) -> ot.GaussianProcessRegressionResult:
        """Return the surrogate as OpenTURNS' own regression, if it is plain Kriging on the physical inputs.

        It always is once you name a kernel or a trend. Otherwise otak may choose a model that has no such form.
        """
        surrogate = self._content.surrogate
        models = surrogate.models if isinstance(surrogate, ComponentSurrogate) else ()
        response = models[0].full.response if len(models) == 1 else None
        if response is None or models[0].model is not response or not response.is_plain_kriging:
            raise ValueError(
                f"The surrogate ({self._outcome.descriptions[0]}) is no plain Gaussian process of one output: use "
                "getMetaModel(), or name a kernel, as in setSurrogate(otak.Kriging('matern52'))."
            )
        return export.regression_result(response.process)

    def getMetaModel(self) -> ot.Function:
        """Return the surrogate, from physical inputs to the physical output; a system has one per component."""
        outcome = self._outcome
        if not outcome.has_surrogate:
            raise RuntimeError("This result holds no surrogate: too few runs succeeded.")
        functions = self._content.metamodels
        return functions[0] if len(functions) == 1 else ot.AggregatedFunction(functions)

    def getProbabilityHistory(self) -> ot.Sample:
        """Return one row per iteration: calls, probability, and the bounds of its 95 % interval."""
        return as_sample(self._outcome.history, ["calls", "probability", "lower", "upper"])

    def getEventInputSample(self) -> ot.Sample:
        """Return up to 1,000 equally likely inputs that fail on the surrogate."""
        return as_sample(self._content.space.locate(self._outcome.failing).physical, self._outcome.input_names)

    def getMeanPointInEventDomain(self) -> ot.PointWithDescription:
        """Return the mean of the failing inputs."""
        mean = self._content.space.locate(self._content.failing).physical.mean(axis=0)
        return as_named_point(mean, self._outcome.input_names)

    def getDesignPoints(self) -> ot.Sample:
        """Return the surrogate's design points in physical units, the most likely first."""
        return as_sample(self._content.space.locate(self._content.design_points).physical, self._outcome.input_names)

    def getImportanceFactors(self) -> ot.PointWithDescription:
        """Return each input's share in the failure; the shares sum to 1.

        They are the squared direction cosines of the mean failing point, in normal scores. With
        several design points, each region has its own, and they are averaged by probability.
        An input that is constant, or given, has no share.
        """
        return as_named_point(importance.of_inputs(self._content), self._outcome.input_names)

    def getOutputShares(self) -> ot.PointWithDescription:
        """Return the share of the probability that each output of the simulator causes; the shares sum to 1.

        A failing point counts for the output that decides a min or a max there. Where several enter one
        expression, it is split in proportion to the variance that each brings. Outputs that tie share equally.
        """
        return as_named_point(*importance.of_outputs(self._content))

    def drawOutputShares(self) -> ot.Graph:
        """Draw the outputs' shares as bars."""
        shares = self.getOutputShares()
        return drawings.shares(np.array(shares), list(shares.getDescription()), "Outputs that cause failure", "outputs")

    def getEventProbabilitySensitivity(self) -> Sequence[ot.PointWithDescription]:
        """Return the derivatives of the probability by the parameters of the distribution, with no model call.

        As in ``ot.FORMResult``, there is one point per input, then one for the dependence. A derivative that
        cannot be had, such as that by a whole number, is NaN.
        """
        return self._content.sensitivity

    def drawEventProbabilitySensitivity(self) -> list[ot.Graph]:
        """Draw those derivatives: a graph for the marginals' parameters, and one for the others."""
        content = self._content
        return drawings.sensitivities(list(content.sensitivity), content.outcome.input_names)

    def drawImportanceFactors(self) -> ot.Graph:
        """Draw the importance factors as bars."""
        return drawings.shares(
            np.array(self.getImportanceFactors()), self._outcome.input_names, "Importance factors", "inputs"
        )

    def drawProbabilityHistory(self) -> ot.Graph:
        """Draw the probability and its 95 % interval against the number of calls."""
        return drawings.history(self._outcome.history)

    def drawLimitState(self, first: int | None = None, second: int | None = None) -> ot.Graph:
        """Draw the limit state with its uncertainty band, and the points evaluated.

        Parameters
        ----------
        first, second : int, optional
            The inputs on the axes; by default the two most important. The others are held at the
            design point, and the points evaluated are projected on that plane.
        """
        content, found = self._content, len(self._outcome.failing) > 0
        dimension = content.space.dimension
        ranked = np.argsort(-np.array(self.getImportanceFactors())).tolist() if found else list(range(dimension))
        axes = [axis for axis in (first, second) if axis is not None]
        if len(set(axes)) < len(axes) or not all(axis in range(dimension) for axis in axes):
            raise ValueError(f"The axes must be different inputs, from 0 to {dimension - 1}; got {axes}.")
        free = [axis for axis in ranked if axis not in axes][: 2 - len(axes)]
        centres = np.array(self.getDesignPoints()) if found else np.empty((0, dimension))
        return drawings.limit_state(content.surrogate, content.outcome, axes + sorted(free), centres)

    def drawValidation(self) -> ot.GridLayout:
        """Draw each component's leave-one-out predictions against the model's outputs."""
        return drawings.side_by_side([view.draw() for view in validations(self._content)])

    def _causes(self) -> list[tuple[str, str]]:
        outcome, rows = self._outcome, []
        with suppress(RuntimeError):  # no failure is known
            if len(outcome.input_names) > 1:
                rows.append(("Leading inputs", _leading(importance.of_inputs(self._content), outcome.input_names)))
            if max(len(outcome.simulator_names), len(outcome.system.output_names)) > 1:
                rows.append(("Leading outputs", _leading(*importance.of_outputs(self._content))))
        return rows

    def _problem(self) -> list[tuple[str, str]]:
        law = self.getEvent().getAntecedent().getDistribution()
        rows = [(name, str(law.getMarginal(k))[:300]) for k, name in enumerate(self._outcome.input_names)]
        dependence = "none" if law.hasIndependentCopula() else str(law.getCopula())[:1000]
        return [("Event", self._outcome.system.describe()), *rows, ("Dependence", dependence)]

    def _drawings(self) -> list[Callable[[], ot.Graph]]:
        outcome = self._outcome
        has_outputs = max(len(outcome.simulator_names), len(outcome.system.output_names)) > 1
        usual = [self.drawProbabilityHistory, self.drawLimitState, self.drawImportanceFactors]
        return (usual + [self.drawOutputShares] * has_outputs) if outcome.has_surrogate else []

    def _headline(self) -> list[tuple[str, str]]:
        bounds, event = self._outcome.bounds, ("Event", self._outcome.system.describe())
        low, high = bounds.interval()
        if not bounds.probability or self._outcome.reason in (reasons.NEVER_FAILS, reasons.ALWAYS_FAILS):
            return [event, ("Probability", written_bound(low, high))]
        return [
            event,
            ("Probability", written(self.getProbabilityEstimate())),
            ("95 % interval", f"[{written(low)}, {written(high)}]"),
            ("Reliability index", f"{self.getReliabilityIndex():.3f}"),
        ]


def _leading(shares: Array, names: Sequence[str]) -> str:
    order = np.argsort(-shares, kind="stable")[:4]
    return ", ".join(f"{abridged(names[k])} {100 * shares[k]:.0f} %" for k in order if shares[k] >= 0.005)


def make_result(
    kind: type[AKResult], outcome: Outcome, space: InputSpace, problem: Problem, metamodels: list[ot.Function] | None
) -> AKResult:
    """Wrap an outcome, with the problem's event rebuilt on the components' ``metamodels``."""
    result, bounds = kind.__new__(kind), outcome.bounds
    functions = metamodels or placeholders(outcome)
    surrogate_event = ot.RandomVector(build_event(outcome.system, problem.inputs, functions))
    surrogate_event.setName(problem.event.getName())
    variance = (bounds.probability * bounds.coefficient_of_variation) ** 2
    ot.ProbabilitySimulationResult.__init__(  # OpenTURNS 1.28 deprecates the setters
        result, surrogate_event, bounds.failure_probability, variance, max(1, outcome.sample_size), 1
    )
    result.setTimeDuration(outcome.duration)
    result._hold(encoded(kind._kind, outcome), Content(outcome, space, functions))
    return result


def content_of(result: AKResult) -> Content:
    """Return what a result holds."""
    return result._content


def kriging_model(result: AKResult) -> ot.KrigingResult:
    """Return the surrogate in the form that otak 0.1 gave, refitted where that form cannot express it."""
    content = content_of(result)
    if len(content.outcome.system.components) > 1:
        raise ValueError("A system has one surrogate per component: use getResult().getMetaModel().")
    own = content.surrogate.models[0] if isinstance(content.surrogate, ComponentSurrogate) else None
    if own is not None and own.full.response.is_plain_kriging:
        process = own.full.response.process
    else:
        X, y = content.outcome.X, content.outcome.Y[:, 0]
        noise = own.choice.best.noise_variance if own else 0.0
        process = fit_values(Recipe(noise=noise or None), X[np.isfinite(y)], y[np.isfinite(y)])
    kriging = export.kriging_result(process)
    kriging.setMetaModel(result.getMetaModel())
    return kriging
