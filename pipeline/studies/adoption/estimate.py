"""Fit the forward-looking model, and the myopic one that Table 12 sets beside it."""

from pipeline.inference.parameters import check_names
from pipeline.inference.results import SAME_OPTIMUM, Fit
from pipeline.studies.adoption.demand.fitting import Problem
from pipeline.studies.adoption.observed import Observed, read_observed
from pipeline.studies.adoption.settings import Settings
from pipeline.tables.limits import check_size
from pipeline.workflow.context import Context
from pipeline.workflow.fits import write_fit

MAX_SCORES = 100_000_000


def run(context: Context[Settings]) -> None:
    problem = main_problem(context, read_observed(context))
    fit = _fit(context, problem, "starts")
    myopic = _fit(context, problem.myopic(), "myopic starts")
    context.say(
        f"Log likelihood {fit.value:,.2f} with {fit.free_parameters} parameters and "
        f"{fit.observations:,} households; {myopic.value:,.2f} if they are myopic."
    )
    write_fit(context, fit)
    context.write("myopic", myopic.columns())
    context.write("fits", [fit_summary("main", fit), fit_summary("myopic", myopic)])


def main_problem(context: Context[Settings], observed: Observed) -> Problem:
    settings = context.settings.estimate
    specification, cells = observed.specification(settings), observed.sample.collapsed()
    check_names(settings.fixed, specification.names, "estimate.fixed")
    check_size(
        "The number of distinct households times parameters",
        len(cells.count) * len(specification.names),
        MAX_SCORES,
        "Round continuous demographic variables, or use fewer of them.",
    )
    solver = context.settings.solver
    return Problem(
        specification, observed.environment, cells, solver, settings.bound, settings.fixed
    )


def fit_summary(model: str, fit: Fit) -> dict[str, str | float]:
    return {
        "model": model,
        "log_likelihood": fit.value,
        "parameters": fit.free_parameters,
        "bic": fit.bic,
        "starts": len(fit.start_values) + fit.failed_starts,
        "starts_at_best": sum(value > fit.value - SAME_OPTIMUM for value in fit.start_values),
        "note": " ".join(fit.warnings()),
    }


def _fit(context: Context[Settings], problem: Problem, label: str) -> Fit:
    starts = problem.starts(context.settings.estimate.starts, context.rng(label))
    return problem.finish(context.map(problem.search, starts, label, threads=True))
