import os
import signal
from functools import partial

import numpy as np

from pipeline.inference.likelihood import finish_fit
from pipeline.inference.optimise import from_residuals, try_climb
from pipeline.inference.parameters import Parameter, ParameterSpace
from pipeline.workflow.fits import write_fit

SPACE = ParameterSpace((Parameter("mean"),))


def objective(values, theta):
    return from_residuals(theta - values, np.ones((len(values), 1)))


def one_start(criterion, space, start):
    if os.environ.get("TOY_SIGNAL") and start[0] == 2:
        os.kill(os.getpid(), getattr(signal, os.environ["TOY_SIGNAL"]))
    return try_climb(criterion, space, start)


def run(context):
    settings = context.settings.estimate
    values = context.read("states", "values")["value"].to_numpy()
    criterion, space = partial(objective, values), SPACE.fixing(settings.fixed)
    context.write("started", {"rows": [len(values)]})
    starts = np.arange(settings.starts, dtype=float)[:, None]
    climbs = context.map(partial(one_start, criterion, space), starts, "starts")
    write_fit(context, finish_fit(criterion, space, climbs, len(values)))
