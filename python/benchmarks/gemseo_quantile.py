"""A quantile of the truss's deflection by gemseo-mlearning's active learning, for `quantiles.py rival`.

python python/benchmarks/gemseo_quantile.py level calls seed

It learns in standard space, from as large an initial design as otak's, with a linear trend.
"""

import sys

import numpy as np
import openturns as ot
from gemseo import sample_disciplines
from gemseo.algos.parameter_space import ParameterSpace
from gemseo.disciplines.auto_py import AutoPyDiscipline
from gemseo.mlearning.regression.algos.ot_gpr import OTGaussianProcessRegressor
from gemseo_mlearning.active_learning.active_learning_algo import ActiveLearningAlgo
from simulators import MODELS

TRUSS, INITIAL_SIZE, REACH = MODELS["truss-deflection"], 16, 3.7
to_physical = ot.JointDistribution(TRUSS.marginals).getInverseIsoProbabilisticTransformation()


def model(u):
    y = TRUSS.simulator(np.array([to_physical(u)]))[0]
    return y  # gemseo takes the output's name from this line


level, calls, seed = float(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
uncertain, box, discipline = ParameterSpace(), ParameterSpace(), AutoPyDiscipline(model, use_arrays=True)
uncertain.add_random_variable("u", "OTNormalDistribution", size=10)
box.add_variable("u", 10, lower_bound=-REACH, upper_bound=REACH, value=0.0)
start = sample_disciplines([discipline], box, "y", algo_name="OT_OPT_LHS", n_samples=INITIAL_SIZE, seed=seed + 1)
regressor = OTGaussianProcessRegressor(start, trend="linear")
learning = ActiveLearningAlgo("Quantile", box, regressor, level=level, uncertain_space=uncertain, n_samples=100_000)
learning.acquire_new_points(discipline, calls - INITIAL_SIZE)
print(float(np.ravel(learning.qoi)[0]))
