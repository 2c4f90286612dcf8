"""Stage: the paper's Monte Carlo study, with and without penetration data (Table 9)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pipeline.inference.covariance import delta_errors
from pipeline.inference.montecarlo import Replication, compare
from pipeline.inference.results import Fit
from pipeline.pricing.books import Books
from pipeline.pricing.plans import Advice, find_plans
from pipeline.pricing.scoring import score_plans
from pipeline.studies.ebooks.demand.doubt import PRICES, parameter_draws
from pipeline.studies.ebooks.demand.estimator import fit_model
from pipeline.studies.ebooks.demand.implied import diffusion
from pipeline.studies.ebooks.demand.sampling import draw_sample
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.model import Model
from pipeline.studies.ebooks.paper import paper_market, paper_model
from pipeline.studies.ebooks.settings import Economics, EstimateSettings, Settings
from pipeline.studies.ebooks.supply.plan import plan_books, plan_menu
from pipeline.studies.ebooks.supply.problem import Terms
from pipeline.studies.ebooks.supply.terms import Baseline, assumed_wholesale
from pipeline.workflow.context import Context
from pipeline.workflow.montecarlo import run_montecarlo
from pipeline.workflow.plans import fit_doubts

UNKNOWN_FORMAT_PERIODS = 3


def run(context: Context[Settings]) -> None:
    settings, spec = context.settings.montecarlo, context.spec("parameters.toml")
    model, values = paper_model(
        spec["table_9"], paper_market(spec, retailers=False), context.settings.model
    )
    # The paper's experiment has no period effects, and treats device and book records as unlinked.
    estimator = EstimateSettings(
        segments=model.avid_segments,
        starts=settings.starts,
        linked=False,
        aggregates="weighted",
        survey_size=settings.households,
        offline_error=1.0,
        initial_owners=False,
        fixed={name: 0.0 for name in model.names if name.startswith("period_taste")},
    )
    designs = {
        "with penetration": estimator,
        "without penetration": estimator.model_copy(update={"aggregates": "none"}),
    }
    truth = Demand(model, model.vector(values))
    scorer = _scorer(context, truth)
    experiments = {
        name: partial(experiment, truth, design, scorer if design is estimator else None)
        for name, design in designs.items()
    }
    run_montecarlo(context, experiments, settings.samples)


@dataclass(frozen=True)
class Scorer:
    """Makes a plan from a fit, and values it on the `true` books, whose own plans are `ideal`."""

    model: Model
    terms: Terms
    draws: int
    true: Books
    ideal: Advice

    def __call__(self, fit: Fit, rng: np.random.Generator) -> list[dict[str, Any]]:
        menu = self.ideal.menu
        draws = parameter_draws(self.model, fit.estimate, fit.covariance, self.draws, rng)
        books = plan_books(self.model, draws, self.terms, menu)
        return score_plans(find_plans(books, menu, fit_doubts(fit, *PRICES)), self.true, self.ideal)


def _scorer(context: Context[Settings], truth: Demand) -> Scorer | None:
    """At the paper's costs, and with no spillover, which it does not print."""
    spec, model, draws = (
        context.spec("parameters.toml"),
        truth.model,
        context.settings.montecarlo.plan_draws,
    )
    if draws < 2:
        return None
    game, market = Economics(**spec["supply"]["game"]), model.market
    amounts = {name: spec["supply"][name] for name in assumed_wholesale(market)}
    costs = np.array(spec["market"]["device_cost"], dtype=float)
    terms = Baseline(game, market, costs, amounts | {"spillover": 0.0}).terms()
    menu = plan_menu(market, context.settings.plan, game)
    true = plan_books(model, truth.parameters[None], terms, menu)
    return Scorer(model, terms, draws, true, find_plans(true, menu))


def experiment(
    truth: Demand, settings: EstimateSettings, scorer: Scorer | None, seed: int
) -> Replication:
    """One sample, as large each year as the penetration survey, fitted from its own starts."""
    rng, model = np.random.default_rng(seed), truth.model
    size = settings.survey_size * len(model.market.periods)
    panel = draw_sample(truth, size, UNKNOWN_FORMAT_PERIODS, settings.survey_size, 0.0, rng).panel
    fit = fit_model(model, panel, settings, rng)
    held = {*settings.fixed, "initial_owners"}
    found = compare(fit, {name: truth.value(name) for name in model.names if name not in held})
    true, fitted = (
        _adoption_statistics(truth),
        _adoption_statistics(replace(truth, parameters=fit.estimate)),
    )
    jets = np.array(list(fitted.values()))
    return Replication(
        (*found.parameter, *true),
        np.append(found.truth, [jet[0] for jet in true.values()]),
        np.append(found.estimate, jets[:, 0]),
        np.append(found.std_error, delta_errors(jets[:, 1:], fit.covariance)),
        scorer(fit, rng) if scorer else (),
    )


def _adoption_statistics(demand: Demand) -> dict[str, np.ndarray]:
    found, periods = diffusion(demand), demand.model.market.periods
    return {
        "cumulative sales, %": 100 * found.sales[:-1].sum(axis=0),
        "penetration, %": 100 * found.penetration[-1],
        **{
            f"upgrades in {period}, % of sales": 100 * share
            for period, share in zip(periods[1:], found.upgrade_share[1:], strict=True)
        },
    }
