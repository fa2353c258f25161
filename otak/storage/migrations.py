"""All that files of the released formats 1 and 6 need. It knows classes by their saved names alone.

Those formats saved fits and the strategy's state as classes of their own. Such objects are read as `Retired`, what the
user owns is taken out of them, and the rest is dropped like any cache of another version.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import openturns as ot

from otak.storage.cache import Cache
from otak.storage.study import from_xml, to_xml

State = dict[str, Any]

# Pickles of format 1 name classes by their place in otak 1.0. Those with no name here are retired.
PICKLED_PATHS = {
    "analysis.nataf.Nataf": "Nataf",
    "analysis.sensitivity.GaussianMixtureSensitivity": "mixture sensitivity",
    "analysis.srom.SROM": "SROM",
    "kriging.export.PythonPrediction": "python prediction",
    "kriging.kernels.AdditiveKernel": "",
    "kriging.kernels.ProductKernel": "",
    "kriging.kernels.RadialKernel": "",
    "kriging.model.Fitted": "",
    "kriging.model.Kriging": "Kriging",
    "kriging.process.Factors": "",
    "kriging.process.Process": "process",
    "kriging.selection.Choice": "",
    "kriging.selection.Fit": "",
    "kriging.selection.Recipe": "",
    "kriging.trends.PolynomialTrend": "",
    "kriging.trends.UserTrend": "",
    "kriging.user_kernels.OpenTURNSKernel": "",
    "kriging.user_kernels.PythonKernel": "",
    "kriging.validation.KrigingValidation": "validation",
    "kriging.warps.Warp": "",
    "learning.adaptive.AdaptiveKriging": "AdaptiveKriging",
    "learning.adaptive._Progress": "",
    "learning.design.Design": "design",
    "learning.evaluation.Evaluator": "",
    "learning.functions.ExpectedFeasibility": "expected feasibility",
    "learning.functions.UFunction": "U",
    "learning.functions.UncertaintyReduction": "uncertainty reduction",
    "learning.functions.WeightedUFunction": "weighted U",
    "learning.global_functions.ExpectedImprovement": "expected improvement",
    "learning.global_functions.ExpectedImprovementGlobalFit": "expected improvement for global fit",
    "learning.global_functions.IMSEw": "IMSEw",
    "learning.global_functions.MMSEw": "MMSEw",
    "learning.global_functions.Pareto": "Pareto",
    "learning.models.OpenTURNSModel": "openturns model",
    "learning.models.PythonModel": "python model",
    "learning.models.Reading": "reading",
    "learning.space.InputSpace": "",
    "learning.surrogates.ForeignProcess": "",
    "reliability.algorithm.Progress": "",
    "reliability.limit_state.LimitState": "",
    "reliability.methods.AK_ISAlgorithm": "AK-IS",
    "reliability.methods.AK_MCSAlgorithm": "AK-MCS",
    "reliability.methods.AK_SSAlgorithm": "AK-SS",
    "reliability.mixture.Mixture": "",
    "reliability.planner.Tally": "",
    "reliability.population.Population": "",
    "reliability.result.AKResult": "result",
    "reliability.samplers.Chains": "",
    "reliability.system.Component": "component",
    "reliability.system.System": "system",
    "reliability.training.Training": "",
    "reliability.verification.Check": "check",
}

# What pickles of format 1 hold beside the fields: values that were worked out on demand.
_DERIVED = {
    "_origin",
    "_scaled_design",
    "offset",
    "factors",
    "_trend_whitener",
    "coefficients",
    "_kept",
    "is_pointwise",
}


class Retired:
    """Holds the attributes of an object whose class is no longer saved."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments  # pickles of format 1 make an input space and an evaluator by calling the class

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state if isinstance(state, dict) else state[1])

    def mean(self) -> None:
        """Stand for the method of a process that the metamodel of a user's surrogate was bound to."""


def upgraded(name: str, state: Any, version: int) -> Any:
    """Return the state of the class, or of the study entry, of this ``name`` as the present format has it."""
    if version == 1 and isinstance(state, dict):
        state = {key: value for key, value in state.items() if key not in _DERIVED}
        state = _FROM_FORMAT_1.get(name, _unchanged)(state)
    return _FROM_FORMAT_6.get(name, _unchanged)(state) if version <= 6 else state


def _unchanged(state: Any) -> Any:
    return state


def _retired(**attributes: Any) -> Retired:
    value = Retired.__new__(Retired)
    vars(value).update(attributes)
    return value


def _only(old: Any, *names: str) -> State:
    return {name: value for name, value in vars(old).items() if name in names}


# From format 1 to format 6.


def _loop_of_format_1(old: State, target: Retired, result: Any = None, **settings: Any) -> State:
    """Gather the attributes that every algorithm had in a loop."""
    del old["_dimension"]
    names = ("space", "seed", "progress", "duration", "initial_rows", "stop_reason")
    run = {name: old.pop(f"_{name}") for name in names}
    run.update(ledger=old.pop("_design"), settings=_retired(**{**old.pop("_settings"), **settings}), result=result)
    (distribution, input_names), (models, _) = run["space"].arguments, old.pop("_evaluator").arguments
    run["space"] = _retired(distribution=distribution, names=input_names)
    parts = {"evaluator": _retired(models=models), "checkpoint": old.pop("_checkpoint"), "stamp": None}
    return {**old, "_loop": _retired(run=_retired(**run), target=target, **parts)}


def _adaptive_kriging_of_format_1(old: State) -> State:
    return _loop_of_format_1(old, _retired(output_name=old.pop("_output_name"), default=old.pop("_own_surrogate")))


def _probability_algorithm_of_format_1(method: str) -> Callable[[State], State]:
    def upgrade(old: State) -> State:
        problem = _only(old.pop("_limit_state"), "event", "inputs", "system", "owner", "models")
        target = _retired(problem=_retired(**problem), method=method, aim=_retired())
        result, simulated, _ = (old.pop(name) for name in ("_result", "_simulated", "_last_planner"))
        ending = None if result is None else _retired(result=result, simulated=simulated)
        return _loop_of_format_1(old, target, ending, verbose=old.pop("_verbose"), form_solver=old.pop("_solver", None))

    return upgrade


_FROM_FORMAT_1: dict[str, Callable[[State], State]] = {
    "design": lambda old: {**old, "outputs": old["Y"][:, :0], "killed": 0 * old["raised"]},
    "outcome": lambda old: {**old, "as_in_format_1": True},
    "AdaptiveKriging": _adaptive_kriging_of_format_1,
    **{method: _probability_algorithm_of_format_1(method) for method in ("AK-MCS", "AK-IS", "AK-SS")},
}


# From format 6 to format 7.


def evaluable(metamodel: ot.Function) -> ot.Function:
    """Mend a metamodel of format 6 whose trend has hidden modes.

    That trend was a program that assigns to its output, which OpenTURNS cannot evaluate once it has been saved. The
    same program can, if it declares the variable and ends with its value.
    """
    if "var least;" not in repr(metamodel):
        return metamodel
    xml, mended = (
        re.sub(rb"var least; [^<]*;", rb"var trend; \g<0> trend", to_xml("metamodel", metamodel)),
        ot.Function(),
    )
    from_xml(xml).fillObject("metamodel", mended)
    return mended


def _argument(kernel_or_trend: Any) -> Any:
    """Return the argument of `Kriging` that gave this kernel or trend."""
    old = vars(kernel_or_trend or _retired())
    return next((old[name] for name in ("model", "function", "functions", "name") if name in old), None)


def _arguments(recipe: Any) -> State:
    return {"covariance": _argument(recipe.kernel), "basis": _argument(recipe.trend), "noise": recipe.noise}


def _process(old: State) -> State:
    numbers = {name: old[name] for name in ("X", "y", "lengths", "variance", "noise_ratio", "nugget")}
    # A trend of hidden modes has no argument. It only occurs in fits that are dropped.
    basis = _argument(old["trend"])
    return {"covariance": _argument(old["kernel"]), "basis": "constant" if basis is None else basis, **numbers}


def _kriging(old: State) -> State:
    recipe, fitted = old.pop("_recipe"), old.pop("_state")
    old.pop("_arguments", None)
    return {**old, "arguments": _arguments(recipe), "fitted": fitted and vars(fitted)}


def _python_prediction(old: State) -> State:
    process = old["predict"].__self__
    return {"model": getattr(process, "surrogate", process)}


def _settings(old: State) -> State:
    given = {name: value for name, value in old.items() if value is not None}
    return {"proposal_width" if name == "step" else name: value for name, value in given.items()}


def _progress(old: Any) -> State | None:
    names = ("initial_calls", "initial_rows", "history", "form_is_over", "checks", "set_aside", "restarts")
    return old and _only(old, *names)


def _run_entry(old: State) -> State:
    settings = _settings(old["settings"])
    if "surrogate" in settings:
        settings["surrogate"] = _arguments(settings["surrogate"])
    return {**old, "progress": _progress(old["progress"]), "cache": Cache(), "settings": settings}


def _outcome(old: State) -> State:
    margin = old.get("margin")
    kept = {name: value for name, value in old.items() if name not in ("fits", "inflation", "output_model", "margin")}
    return {**kept, "formula": margin and margin.formula}


def _algorithm(old: State) -> State:
    loop = old.pop("_loop")
    run, target = loop.run, vars(loop.target)
    if "aim" in target:
        target = {**target, "aim": vars(target["aim"]), "problem": vars(target["problem"])}
    return {
        **old,
        **_only(run, "ledger", "seed", "duration", "initial_rows", "stop_reason"),
        **_only(loop, "checkpoint", "stamp"),
        "inputs": _only(run.space, "distribution", "names", "given"),
        "models": loop.evaluator.models,
        "target": target,
        "settings": _settings(vars(run.settings)),
        "progress": _progress(run.progress),
        "cache": Cache(),
        "result": run.result and {"result": run.result.result, "simulated": _simulated(run.result.simulated)},
    }


def _simulated(old: Any) -> Any:
    if not isinstance(old, Retired):
        return old
    return {**_only(old, "size", "seed"), "density": _only(vars(old)["density"], "centres", "widths", "shares")}


_FROM_FORMAT_6: dict[str, Callable[[Any], Any]] = {
    "process": _process,
    "Kriging": _kriging,
    "python prediction": _python_prediction,
    "outcome": _outcome,
    "check": lambda old: {"signed_u" if name == "score" else name: value for name, value in old.items()},
    **dict.fromkeys(("AdaptiveKriging", "AK-MCS", "AK-IS", "AK-SS", "AK quantile", "AK curve"), _algorithm),
    # The entries of a study.
    "kriging entry": lambda old: _kriging({"_recipe": old[0], "_state": old[1]}),
    "run entry": _run_entry,
}
