"""What `estimate` and `robustness` share: the problem to fit, and a fit's row in their tables."""

from pipeline.inference.parameters import check_names
from pipeline.inference.results import SAME_OPTIMUM, Fit
from pipeline.numerics.size import check_size
from pipeline.studies.adoption.data.observed import Observed
from pipeline.studies.adoption.demand.estimator import Problem
from pipeline.studies.adoption.settings import Settings
from pipeline.workflow.context import Context

NO_TECHNOLOGY, NO_COMPLEMENTARITY = "no technology preference", "no complementarity"
MAX_SCORES = 100_000_000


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
