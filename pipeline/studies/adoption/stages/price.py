"""The price plan; and one seller against several. Both are our extensions: the paper has none."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pipeline.numerics.deviation import best_deviation
from pipeline.numerics.size import check_size
from pipeline.pricing.bounds import by_product
from pipeline.pricing.plans import advise
from pipeline.reporting.money import money
from pipeline.studies.adoption.data.fitted import read_demand, read_draws, read_shelf
from pipeline.studies.adoption.data.observed import Observed, read_observed
from pipeline.studies.adoption.demand.estimator import PRICES
from pipeline.studies.adoption.demand.likelihood import Likelihood
from pipeline.studies.adoption.demand.solvers import build_solver
from pipeline.studies.adoption.settings import Price, Settings
from pipeline.studies.adoption.supply.plan import plan_books
from pipeline.studies.adoption.supply.sellers import Sellers
from pipeline.workflow.context import Context
from pipeline.workflow.plans import currency, price_doubts, write_plan
from pipeline.workflow.run import Params

MAX_MOVES = 20_000_000
BATCH_MOVES = 1_000_000


@dataclass(frozen=True)
class Solved:
    """A plan with its certificate. `gains[seller]` is relative to that seller's profit."""

    plan: np.ndarray
    residual: float
    gains: dict[str, float]
    horizon_change: float


def run(context: Context[Settings]) -> None:
    settings, observed = context.settings.price, read_observed(context)
    for params in context.parameter_sets:
        sellers, longer = (
            _sellers(context, observed, params, years * settings.horizon) for years in (1, 2)
        )
        solve = partial(_solve, sellers, longer, settings, context.seed(params))
        solved = {scenario: solve(scenario) for scenario in ("separate", "joint")}
        _write(context, observed, params, sellers, solved)
    _plan(context, observed)


def _plan(context: Context[Settings], observed: Observed) -> None:
    settings, shelf = context.settings.price, read_shelf(context, observed)
    demand = read_demand(context, observed, context.params)
    solver = build_solver(observed.environment, demand.tastes, context.settings.solver)
    cells = observed.sample.collapsed()
    likelihood = Likelihood(demand.specification, observed.environment, cells, solver)
    draws = read_draws(context, demand, context.params, context.settings.plan.draws)
    books, menu = plan_books(likelihood, draws, shelf, settings), shelf.menu(context.settings.plan)
    advice = advise(
        books, menu, context.seed("certificate"), price_doubts(context, PRICES, every=True)
    )
    given = by_product(shelf.categories, settings.costs, "price.costs")
    assumed = [name for index, name in enumerate(shelf.categories) if index not in given]
    note = (
        f"The unit cost of {', '.join(assumed)} is assumed to be {settings.cost_share:.0%} of the "
        "price. Give real costs under [price.costs]."
    )
    basis = f"a household, over {settings.horizon} years"
    write_plan(context, advice, basis, [note] * bool(assumed), "households")


def _sellers(context: Context[Settings], observed: Observed, params: Params, years: int) -> Sellers:
    """Baseline prices start at the first period's and follow their mean change, with no shocks."""
    settings, environment = context.settings.price, observed.environment
    demand, shelf = read_demand(context, observed, params), read_shelf(context, observed)
    steps = np.arange(years * observed.per_year)[:, None]
    check_size(
        "The number of periods times types times pairs of levels",
        len(steps) * len(demand.households) * len(environment.levels) ** 2,
        MAX_MOVES,
        "Lower price.horizon.",
    )
    return Sellers(
        replace(environment, log_price=environment.log_price[0] + steps * environment.drift),
        demand.tastes,
        demand.households,
        shelf.prices[0] * np.exp(steps * shelf.drift),
        shelf.cost_share(settings),
        settings.discount ** (1 / observed.per_year),
        settings.years,
        observed.per_year,
    )


def _solve(sellers: Sellers, longer: Sellers, settings: Price, seed: int, scenario: str) -> Solved:
    floor, cap, names = settings.floor, settings.cap, sellers.environment.levels.categories
    highest = np.full(sellers.shape, cap)
    if scenario == "joint":
        drawn = np.random.default_rng(seed).uniform(
            floor, cap, (settings.starts - 1, *highest.shape)
        )
        found = sellers.joint_plan(floor, cap, [highest, *drawn])
        again = longer.joint_plan(floor, cap, [found.point])
        ranges = {"all": np.ones(len(names), bool)}
    else:
        found = sellers.separate_plan(floor, cap, highest)
        again = longer.separate_plan(floor, cap, found.point)
        ranges = dict(zip(names, np.eye(len(names), dtype=bool), strict=True))
    gains = {
        seller: deviation_gain(sellers, found.point, sold, settings, seed)
        for seller, sold in ranges.items()
    }
    return Solved(found.point, found.residual, gains, np.abs(again.point - found.point).max())


def deviation_gain(
    sellers: Sellers, plan: np.ndarray, sold: np.ndarray, settings: Price, seed: int
) -> float:
    """The share of its profit that the seller of `sold` gains by the best other plan found."""
    size = len(sellers.baseline) * len(sellers.households) * len(sellers.environment.levels) ** 2

    def payoffs(choices: np.ndarray) -> np.ndarray:
        plans = np.repeat(plan[None], len(choices), axis=0)
        plans[..., sold] = choices.reshape(len(choices), sellers.years, -1)
        batches = np.array_split(plans, math.ceil(len(plans) / max(1, BATCH_MOVES // size)))
        return np.concatenate([sellers.profits(batch) @ sold for batch in batches])

    claimed = plan[:, sold].ravel()
    box = np.full_like(claimed, settings.floor), np.full_like(claimed, settings.cap)
    return best_deviation(payoffs, claimed, *box, seed, settings.deviation_points, 8).relative_gain


def _write(
    context: Context[Settings],
    observed: Observed,
    params: Params,
    sellers: Sellers,
    solved: dict[str, Solved],
) -> None:
    settings, names = context.settings.price, observed.environment.levels.categories
    plans = {"baseline": np.ones(sellers.shape)} | {name: s.plan for name, s in solved.items()}
    stacked, shown = np.stack(list(plans.values())), settings.years * observed.per_year
    sales, profits = sellers.sales(stacked), sellers.profits(stacked)
    index = pd.MultiIndex.from_product(
        [list(plans), observed.periods(shown), names], names=["scenario", "period", "product"]
    )
    multiple, baseline = stacked[:, sellers.year[:shown]], sellers.baseline[:shown]
    prices = index.to_frame(index=False).assign(
        price=(multiple * baseline).ravel(),
        multiple=multiple.ravel(),
        cost=np.broadcast_to(sellers.cost_share * baseline, multiple.shape).ravel(),
        sales=sales[:, :shown].ravel(),
    )
    chosen = prices["scenario"] != "baseline"
    at = [chosen & np.isclose(prices["multiple"], b) for b in (settings.floor, settings.cap)]
    prices["bound"] = np.select(at, ["floor", "cap"], "")
    context.write("prices", prices, params)
    outcomes = pd.MultiIndex.from_product([list(plans), names], names=["scenario", "product"])
    discounted_sales = (sales * sellers.weight).sum(axis=1).ravel()
    context.write(
        "profits",
        outcomes.to_frame(index=False).assign(profit=profits.ravel(), sales=discounted_sales),
        params,
    )
    pairs = pd.MultiIndex.from_product([names, names], names=["price_of", "sales_of"])
    elasticity = sellers.elasticities().ravel()
    context.write("elasticities", pairs.to_frame(index=False).assign(elasticity=elasticity), params)
    certificates = [
        {
            "scenario": scenario,
            "seller": seller,
            "residual": found.residual,
            "relative_deviation_gain": gain,
            "change_at_double_horizon": found.horizon_change,
        }
        for scenario, found in solved.items()
        for seller, gain in found.gains.items()
    ]
    context.write("certificates", certificates, params)
    if params == context.params:
        trend, separate, joint = (money(x, currency(context)) for x in profits.sum(axis=1))
        context.record(certificates=certificates)
        context.say(
            f"The regimes are no advice. From the first period, on full books, one seller earns "
            f"{joint}, separate sellers {separate} and prices on their trend {trend}.",
            f"{(prices.loc[chosen, 'bound'] != '').mean():.0%} of their prices are at "
            "price.floor or price.cap. The best deviation found gains "
            f"{max(max(found.gains.values()) for found in solved.values()):.1e} of profit.",
        )
