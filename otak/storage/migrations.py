"""All that files of earlier formats need. It knows classes by their saved names alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

Fields = dict[str, Any]
Build = Callable[[str, Fields], Any]

# Pickles of format 1 name classes by their place in otak 1.0. They also hold kriging.process.Factors, to no use.
PICKLED_PATHS = {
    "analysis.nataf.Nataf": "Nataf",
    "analysis.sensitivity.GaussianMixtureSensitivity": "mixture sensitivity",
    "analysis.srom.SROM": "SROM",
    "kriging.export.PythonPrediction": "python prediction",
    "kriging.kernels.AdditiveKernel": "additive kernel",
    "kriging.kernels.ProductKernel": "product kernel",
    "kriging.kernels.RadialKernel": "radial kernel",
    "kriging.model.Fitted": "fitted kriging",
    "kriging.model.Kriging": "Kriging",
    "kriging.process.Process": "process",
    "kriging.selection.Choice": "choice",
    "kriging.selection.Fit": "fit",
    "kriging.selection.Recipe": "recipe",
    "kriging.trends.PolynomialTrend": "polynomial trend",
    "kriging.trends.UserTrend": "user trend",
    "kriging.user_kernels.OpenTURNSKernel": "openturns kernel",
    "kriging.user_kernels.PythonKernel": "python kernel",
    "kriging.validation.KrigingValidation": "validation",
    "kriging.warps.Warp": "warp",
    "learning.adaptive.AdaptiveKriging": "AdaptiveKriging",
    "learning.adaptive._Progress": "adaptive progress",
    "learning.design.Design": "design",
    "learning.evaluation.Evaluator": "evaluator",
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
    "learning.space.InputSpace": "input space",
    "learning.surrogates.ForeignProcess": "foreign process",
    "reliability.algorithm.Progress": "reliability progress",
    "reliability.limit_state.LimitState": "limit state",
    "reliability.methods.AK_ISAlgorithm": "AK-IS",
    "reliability.methods.AK_MCSAlgorithm": "AK-MCS",
    "reliability.methods.AK_SSAlgorithm": "AK-SS",
    "reliability.mixture.Mixture": "mixture",
    "reliability.planner.Tally": "tally",
    "reliability.population.Population": "population",
    "reliability.result.AKResult": "result",
    "reliability.samplers.Chains": "chains",
    "reliability.system.Component": "component",
    "reliability.system.System": "system",
    "reliability.training.Training": "training",
    "reliability.verification.Check": "check",
}

# Classes that are gone. They are read as plain namespaces, for the migration of what holds them.
RETIRED = {"tally", "limit state", "loose modes"}

# What pickles of format 1 hold beside the fields: values that were cached.
_CACHED = {
    *("_origin", "_scaled_design", "offset", "factors", "_trend_whitener", "coefficients"),
    *("_native", "_kept", "is_pointwise"),
}


def upgraded(name: str, fields: Fields, version: int, build: Build) -> Fields:
    """Return the fields of the class saved under ``name`` as the present format has them."""
    if version == 1:
        fields = {key: value for key, value in fields.items() if key not in _CACHED}
        if name in _FROM_FORMAT_1:
            fields = _FROM_FORMAT_1[name](fields, build)
    if version <= 2 and name in _FROM_FORMAT_2:
        fields = _FROM_FORMAT_2[name](fields)
    if version <= 5 and name == "fit" and fields.get("is_classifier"):
        fields = _with_blur(fields)
    return fields


def _with_blur(old: Fields) -> Fields:
    """A classifier kept its noise in the nugget."""
    process, nugget = old["process"], 1e-10
    ratio = process.nugget - nugget
    moved = replace(process, nugget=nugget, noise_ratio=process.noise_ratio + ratio)
    return {**old, "process": moved, "blur": float(process.variance * ratio)}


def _training(old: Fields, build: Build) -> Fields:
    records = [{"mean_square": value, "surprised": old["surprised"]} for value in old["mean_squares"]]
    return {"choices": old["choices"], "seen": old["seen"], "records": tuple(build("track record", r) for r in records)}


def _progress(old: Fields, build: Build) -> Fields:
    tally = old.pop("tally")
    memory = {
        "first failure": build("first failure", {"searches": tally.searching, "blind": tally.blind}),
        "refinement": build("refinement", {"picks": tally.learning}),
        "missed regions": build("missed regions", {"unvisited": tally.hiding, "disputed": tally.quiet}),
        "failed runs": build("failed runs", {"probes": tally.near_crashes, "crashes_before": tally.crashes_before}),
    }
    return {**old, "memory": memory}


def _loop(old: Fields, build: Build, target: Any, result: Any = None, **settings: Any) -> Any:
    """Take the attributes that every algorithm had out of ``old``, and return them as a loop."""
    del old["_dimension"]
    run = {
        name: old.pop(f"_{name}") for name in ("space", "seed", "progress", "duration", "initial_rows", "stop_reason")
    }
    run.update(
        ledger=old.pop("_design"), settings=build("settings", {**old.pop("_settings"), **settings}), result=result
    )
    parts = {"evaluator": old.pop("_evaluator"), "checkpoint": old.pop("_checkpoint"), "target": target}
    return build("loop", {"run": build("run", run), **parts})


def _adaptive_kriging(old: Fields, build: Build) -> Fields:
    target = build("design target", {"output_name": old.pop("_output_name"), "default": old.pop("_own_surrogate")})
    loop = _loop(old, build, target)
    return {**old, "_loop": loop}


def _reliability_algorithm(method: str) -> Callable[[Fields, Build], Fields]:
    def upgrade(old: Fields, build: Build) -> Fields:
        event = vars(old.pop("_limit_state"))
        problem = build("problem", {name: event[name] for name in ("event", "inputs", "system", "owner", "models")})
        target = build(
            "reliability target", {"problem": problem, "method": method, "aim": build("probability aim", {})}
        )
        result, simulated, _ = (old.pop(name) for name in ("_result", "_simulated", "_last_planner"))
        ending = None if result is None else build("ending", {"result": result, "simulated": simulated})
        loop = _loop(old, build, target, ending, verbose=old.pop("_verbose"), form_solver=old.pop("_solver", None))
        return {**old, "_loop": loop}

    return upgrade


_FROM_FORMAT_1: dict[str, Callable[[Fields, Build], Fields]] = {
    "design": lambda old, _: {**old, "outputs": old["Y"][:, :0], "killed": 0 * old["raised"]},
    "training": _training,
    "outcome": lambda old, _: {**old, "as_in_format_1": True},
    "reliability progress": _progress,
    "AdaptiveKriging": _adaptive_kriging,
    **{method: _reliability_algorithm(method) for method in ("AK-MCS", "AK-IS", "AK-SS")},
}

_FROM_FORMAT_2: dict[str, Callable[[Fields], Fields]] = {
    # One fit, with sharp edges.
    "envelope trend": lambda old: {
        **old,
        "planes": old["planes"][None],
        "softness": 1e-9 * float(abs(old["planes"]).max()),
    },
    "reliability progress": lambda old: {
        **old,
        "memory": {name: memory for name, memory in old["memory"].items() if name != "loose modes"},
    },
}
