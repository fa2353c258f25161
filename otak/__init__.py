"""Failure probabilities of expensive models by adaptive Kriging, for OpenTURNS."""

from otak.analysis import SROM, GaussianMixtureSensitivity, Nataf
from otak.design.algorithm import AK_DesignAlgorithm
from otak.design.result import AKDesignResult
from otak.kriging.model import Kriging
from otak.learning.adaptive import AdaptiveKriging
from otak.learning.functions import (
    ExpectedFeasibility,
    LearningFunction,
    UFunction,
    UncertaintyReduction,
    WeightedUFunction,
)
from otak.learning.global_functions import (
    ExpectedImprovement,
    ExpectedImprovementGlobalFit,
    IMSEw,
    MMSEw,
    Pareto,
)
from otak.reliability.events.outputs import DerivedOutput, ExternalOutput
from otak.reliability.methods import AK_ISAlgorithm, AK_MCSAlgorithm, AK_SSAlgorithm
from otak.reliability.quantiles_and_curves import AK_CurveAlgorithm, AK_QuantileAlgorithm
from otak.reliability.results.curve import AKCurveResult
from otak.reliability.results.quantile import AKQuantileResult
from otak.reliability.results.result import AKResult
from otak.runs.failures import FailedRun
from otak.storage.registry import answer_to_old_names

answer_to_old_names()

__version__ = "1.1.0"

__all__ = [
    "SROM",
    "AKCurveResult",
    "AKDesignResult",
    "AKQuantileResult",
    "AKResult",
    "AK_CurveAlgorithm",
    "AK_DesignAlgorithm",
    "AK_ISAlgorithm",
    "AK_MCSAlgorithm",
    "AK_QuantileAlgorithm",
    "AK_SSAlgorithm",
    "AdaptiveKriging",
    "DerivedOutput",
    "ExpectedFeasibility",
    "ExpectedImprovement",
    "ExpectedImprovementGlobalFit",
    "ExternalOutput",
    "FailedRun",
    "GaussianMixtureSensitivity",
    "IMSEw",
    "Kriging",
    "LearningFunction",
    "MMSEw",
    "Nataf",
    "Pareto",
    "UFunction",
    "UncertaintyReduction",
    "WeightedUFunction",
]
