from functools import partial

import numpy as np

from pipeline.errors import ConvergenceError
from pipeline.inference.likelihood import maximise
from pipeline.inference.montecarlo import compare
from pipeline.workflow.montecarlo import run_montecarlo
from tests.workflow.toy.stages.estimate import SPACE, objective


def experiment(seed):
    if seed % 5 == 0:
        raise ConvergenceError("an unlucky sample")
    values = np.random.default_rng(seed).normal(5, 1, 100)
    return compare(maximise(partial(objective, values), SPACE, [np.zeros(1)], 100), {"mean": 5})


def run(context):
    run_montecarlo(context, {"plain": experiment}, context.settings.montecarlo.samples)
