"""Fit the forward-looking model, and the myopic one that Table 12 sets beside it."""

from pipeline.inference.results import Fit
from pipeline.studies.adoption.data.blind_spots import blind_spots
from pipeline.studies.adoption.data.fits import fit_summary, main_problem
from pipeline.studies.adoption.data.observed import read_observed
from pipeline.studies.adoption.demand.estimator import Problem
from pipeline.studies.adoption.settings import Settings
from pipeline.workflow.blind_spots import name_blind_spots
from pipeline.workflow.context import Context
from pipeline.workflow.fits import write_fit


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
    context.write("myopic", myopic.columns())
    context.write("fits", [fit_summary("main", fit), fit_summary("myopic", myopic)])


def _fit(context: Context[Settings], problem: Problem, label: str) -> Fit:
    starts = problem.starts(context.settings.estimate.starts, context.rng(label))
    return problem.finish(context.map(problem.search, starts, label, threads=True))
