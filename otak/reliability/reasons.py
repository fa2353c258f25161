"""Why a reliability analysis ends, beside the limits that end any loop."""

ERROR_SMALL = "the surrogate's error on the probability is within tolerance"
CLASSICAL_RULE = "min U has reached the criterion on the whole sample"
OPTIMUM = "no better design was found, and the error on its probabilities is within tolerance"
CONVERGED = (ERROR_SMALL, CLASSICAL_RULE, OPTIMUM)

UNFINISHED = "the run is not over"
NEVER_FAILS = "no failure region was found, so only an upper bound is known"
ALWAYS_FAILS = "no safe region was found, so only a lower bound is known"
NEGLIGIBLE = "every value is below the smallest probability, so only bounds are known"
AMONG_FLAGS = "the quantile lies where the model returns an infinity, or a flag such as 1e30"
TOO_RARE = "the probability is too small for the largest population: use AK-SS (AK_SSAlgorithm)"
SAMPLE_TOO_SMALL = (
    "the probability is too small for a population of this size: enlarge it, or use AK-SS (AK_SSAlgorithm)"
)
IMPRECISE = "the largest simulation does not reach the target coefficient of variation"
UNDECIDED = "failed model runs (NaN or infinite output) leave too much probability undecided"
USER_STOP = "the learning function said stop while the probability was still in doubt"
FORM_FAILED = "FORM did not converge"
FORM_OVER_BUDGET = "FORM would pass the budget of model calls"
INFEASIBLE = "no design was found to meet the targets: the one given comes nearest"
RULE_MET = (*CONVERGED, IMPRECISE, UNDECIDED)
CONTRADICTED = "verify() contradicts the surrogate; run() learns from its points"
