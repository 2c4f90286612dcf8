"""Plans for many made-up shops, each scored in its own true market."""

from functools import partial

import numpy as np

from pipeline.inference.montecarlo import Replication
from pipeline.studies.shop.data.trial import run_trial, score_trial
from pipeline.studies.shop.data.world import true_values
from pipeline.studies.shop.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.montecarlo import run_montecarlo

USED = ("simulate", "checks", "ingest", "states", "model", "estimate", "price", "plan")


def run(context: Context[Settings]) -> None:
    sections = {name: getattr(context.settings, name) for name in USED}
    design = partial(experiment, Settings.model_construct(**sections))
    run_montecarlo(context, {"shops": design}, context.settings.montecarlo.samples)


def experiment(settings: Settings, seed: int) -> Replication:
    """The seed picks the shop as well as its customers."""
    trial = run_trial(settings, seed, seed)
    truth = true_values(trial.shop)
    draws = np.array([trial.estimate.draws[name] for name in truth])
    return Replication(
        tuple(truth),
        np.array(list(truth.values())),
        draws.mean(axis=1),
        draws.std(axis=1),
        plans=[score_trial(trial)],
    )
