"""Fit the baseline model (M3) by marginal maximum likelihood, then sample its posterior."""

from dataclasses import replace
from functools import partial

import numpy as np

from pipeline.inference.parameters import check_names
from pipeline.inference.results import WEAK_PRIORS, Fit
from pipeline.numerics.logsum import log_sum
from pipeline.numerics.tasks import Mapper
from pipeline.studies.rentals.data.blind_spots import blind_spots
from pipeline.studies.rentals.data.fits import estimate_variant
from pipeline.studies.rentals.data.observed import read_observed
from pipeline.studies.rentals.demand.bayes import consumer_moments
from pipeline.studies.rentals.demand.estimator import grid_error, pose
from pipeline.studies.rentals.demand.marginal import Marginal
from pipeline.studies.rentals.demand.sample import choose_consumers, count_sample
from pipeline.studies.rentals.demand.variants import BASELINE
from pipeline.studies.rentals.settings import Settings
from pipeline.workflow.blind_spots import name_blind_spots
from pipeline.workflow.context import Context
from pipeline.workflow.fits import draws_table, write_fit

CONSUMER_DRAWS = 50


def run(context: Context[Settings]) -> None:
    settings, observed = context.settings.estimate, read_observed(context)
    check_names(settings.fixed, [p.name for p in BASELINE.parameters(1.0)], "estimate.fixed")
    chosen = choose_consumers(len(observed.ids), settings.consumers, context.rng("sample"))
    sample = count_sample(observed.environment, observed.panel.only(chosen))
    problem = pose(BASELINE, observed.environment, sample, settings)
    result = estimate_variant(context, problem, settings, context.settings.sampler)
    fit, likelihood, posterior = result.fit, result.likelihood, result.posterior
    assert isinstance(likelihood, Marginal)
    summary, draws = result.summary(), fit.estimate[None]
    context.say(
        f"Log likelihood {fit.value:,.2f} on {sample.size:,} of {len(observed.ids):,} consumers."
    )
    if posterior is not None:
        draws = posterior.draws.reshape(-1, len(fit.names))
        table = draws_table(posterior.draws, fit.names)
        context.write("draws", table.assign(log_posterior=posterior.log_density.ravel()))
        context.say(
            f"{len(draws):,} draws: R-hat at most {summary['r_hat']:.3f}, and at least "
            f"{summary['effective_draws']:.0f} effective draws of each parameter."
        )
    final = fit if posterior is None else _at_posterior(fit, draws, problem.space.free)
    spots = blind_spots(context.read("states", "plans"), context.read("states", "months"))
    write_fit(context, name_blind_spots(context, final, spots, settings.fixed))
    context.write("parameters", result.parameters())
    context.write("fits", [summary])

    mean, spread = consumer_moments(likelihood, draws[:: -(-len(draws) // CONSUMER_DRAWS)])
    service = np.array(observed.environment.service_times)[observed.panel.group[chosen]]
    consumers = {"consumer_id": observed.ids[chosen], "service_days": service}
    for k, name in enumerate(BASELINE.tastes):
        consumers |= {name: mean[:, k], f"{name}_sd": spread[:, k]}
    context.write("consumers", consumers)
    context.write("accuracy", [_accuracy(likelihood, fit, partial(context.map, threads=True))])


def _at_posterior(fit: Fit, draws: np.ndarray, free: np.ndarray) -> Fit:
    covariance = np.cov(draws.T) * np.outer(free, free)
    return replace(
        fit,
        estimate=np.where(free, draws.mean(axis=0), fit.estimate),
        std_error=np.where(free, np.sqrt(np.diag(covariance)), np.nan),
        covariance=covariance,
        errors_from="the posterior; the other checks are of the likelihood's maximum"
        + f", with {WEAK_PRIORS}" * fit.used_priors,
        interval=np.where(free, np.quantile(draws, [0.025, 0.975], axis=0), np.nan),
    )


def _accuracy(likelihood: Marginal, fit: Fit, mapper: Mapper) -> dict[str, float]:
    """At the maximum: what the tables and the nodes cost, and how often the floor binds."""
    problem, values, points = likelihood.problem, fit.values, likelihood.points
    posterior = likelihood.posterior(values)
    used = np.flatnonzero(posterior.max(axis=0) > 1e-9)
    blocks = np.array_split(points[used], -(-len(used) // 32))
    exact = np.hstack(mapper(partial(problem.exact, values=values), blocks, "exact solutions"))
    exact_value = log_sum(exact + likelihood.log_weights(values)[used]).sum()
    days, months = problem.floored(points[posterior.argmax(axis=1)], values)
    change, move = grid_error(likelihood, fit.estimate, mapper)
    edge = (points[:, 0] == points[0, 0]) | (points == points[-1]).any(axis=1)
    return {
        "change_with_exact_solutions": exact_value - fit.value,
        "change_with_more_nodes": change,
        "largest_move_with_more_nodes": move,
        "level_nodes": len(likelihood.levels),
        "shape_nodes": len(likelihood.shapes),
        "consumers_at_the_edge": posterior[:, edge].sum(),
        "floored_days": days,
        "days": problem.sample.days,
        "floored_plan_choices": months,
        "plan_choices": int(problem.sample.choices.sum()),
    }
