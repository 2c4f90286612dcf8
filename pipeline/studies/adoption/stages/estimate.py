"""Fit the forward-looking model, and the myopic one that Table 12 sets beside it."""

from functools import partial

import numpy as np

from pipeline.inference.chains import summarise_chains
from pipeline.inference.results import Fit
from pipeline.studies.adoption.data.blind_spots import blind_spots
from pipeline.studies.adoption.data.fits import fit_summary, main_problem
from pipeline.studies.adoption.data.observed import read_observed
from pipeline.studies.adoption.demand.estimator import Problem
from pipeline.studies.adoption.settings import Settings
from pipeline.workflow.blind_spots import name_blind_spots
from pipeline.workflow.context import Context
from pipeline.workflow.fits import draws_table, write_fit


def run(context: Context[Settings]) -> None:
    problem = main_problem(context, read_observed(context))
    fit = _fit(context, problem, "starts")
    myopic = _fit(context, problem.myopic(), "myopic starts")
    context.say(
        f"Log likelihood {fit.value:,.2f} with {fit.free_parameters} parameters and "
        f"{fit.observations:,} households; {myopic.value:,.2f} if they are myopic."
    )
    spots = blind_spots(context.read("states", "market"), fit.names)
    write_fit(context, name_blind_spots(context, fit, spots, problem.fixed))
    _write_draws(context, problem, fit)
    context.write("myopic", myopic.columns())
    steps = context.settings.estimate.chain_steps // 3  # it only bounds two rows of Table 12
    chains = problem.myopic().posterior(myopic.estimate, steps, context.seed("myopic"), context.map)
    context.write("myopic_draws", draws_table(chains, myopic.names))
    context.write("fits", [fit_summary("main", fit), fit_summary("myopic", myopic)])


def _write_draws(context: Context[Settings], problem: Problem, fit: Fit) -> None:
    steps = context.settings.estimate.chain_steps
    chains = problem.posterior(fit.estimate, steps, context.seed("chains"), context.map)
    context.write("draws", draws_table(chains, fit.names))
    if problem.space.free.any():
        effective = np.median(summarise_chains(chains[..., problem.space.free])["effective_draws"])
        context.record(median_effective_draws=effective)
        context.say(
            f"Bands rest on {chains[..., 0].size:,} posterior draws, of which {effective:.0f} are "
            "effective for the median parameter."
        )


def _fit(context: Context[Settings], problem: Problem, label: str) -> Fit:
    starts = problem.starts(context.settings.estimate.starts, context.rng(label))
    return problem.fit(starts, mapper=partial(context.map, threads=True))
