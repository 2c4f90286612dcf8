"""Recovery of the full model's parameters over simulated industries."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pipeline.inference.montecarlo import Replication, compare
from pipeline.inference.results import Fit
from pipeline.pricing.plans import find_plans
from pipeline.pricing.scoring import score_plans
from pipeline.studies.consoles.demand.estimator import Problem, starting_points
from pipeline.studies.consoles.demand.full_fit import fit_full_model
from pipeline.studies.consoles.demand.specifications import SPECIFICATIONS
from pipeline.studies.consoles.model import Rules
from pipeline.studies.consoles.paper import Paper, draw_market, published
from pipeline.studies.consoles.settings import Estimate, Price, Settings
from pipeline.studies.consoles.supply.baseline import Fitted, fit_at
from pipeline.studies.consoles.supply.experiments import parameter_draws
from pipeline.studies.consoles.supply.plan import (
    PRICES,
    months_left,
    outlook,
    outlook_at,
    plan_books,
    plan_menu,
)
from pipeline.workflow.context import Context
from pipeline.workflow.montecarlo import run_montecarlo
from pipeline.workflow.plans import fit_doubts
from pipeline.workflow.settings import PathPlanSettings

Scorer = Callable[[Fitted, Fit, np.random.Generator], list[dict[str, Any]]]


def run(context: Context[Settings]) -> None:
    settings, paper = context.settings, context.spec("parameters.toml")
    grids = settings.model.model_dump()
    scorer = partial(_score, settings.price, settings.plan, settings.montecarlo.cost_share)
    design = partial(experiment, paper, settings.simulate.titles, grids, settings.estimate, scorer)
    run_montecarlo(context, {"paper": design}, settings.montecarlo.samples)


def experiment(
    paper: Paper,
    titles: int,
    grids: Mapping[str, int],
    settings: Estimate,
    scorer: Scorer,
    seed: int,
) -> Replication:
    """Draw an industry and fit it. The fit is given the sales and prices, and nothing else."""
    rng = np.random.default_rng(seed)
    market, _ = draw_market(paper, titles, grids, rng)
    build = partial(Problem, market, SPECIFICATIONS["iv"], grids, settings)
    fit, truth = fit_full_model(build, starting_points(settings.starts, rng)), published(paper)
    plans = scorer(fit_at(market, truth, Rules(), grids), fit, rng)
    return replace(compare(fit, truth), plans=plans)


def _score(
    settings: Price,
    plan: PathPlanSettings,
    cost_share: float,
    truth: Fitted,
    fit: Fit,
    rng: np.random.Generator,
) -> list[dict[str, Any]]:
    """The first console's plan, made from `fit` and valued at the `truth`."""
    market = truth.market
    fitted = fit_at(market, fit.values, Rules(), truth.grids)
    draws = parameter_draws(fit.values, fit.covariance, fit.ends, plan.draws, rng)
    outlooks = [found for draw in draws if (found := outlook_at(fitted, settings, draw))]
    costs = {0: cost_share * market.console_price[-1, 0]}
    books = plan_books(market, outlooks or [outlook(fitted, settings)], costs, settings)
    menu = plan_menu(market, books.ours, months_left(truth.base.demand.extra_months), plan)
    true = plan_books(market, [outlook(truth, settings)], costs, settings)
    return score_plans(find_plans(books, menu, fit_doubts(fit, PRICES)), true)
