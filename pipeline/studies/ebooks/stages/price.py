"""Stage: the price plan, and beside it the paper's static, device-only and joint regimes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.pricing.plans import advise
from pipeline.reporting.money import money
from pipeline.studies.ebooks.data.fitted import (
    read_baseline,
    read_demand,
    read_draws,
    write_solutions,
)
from pipeline.studies.ebooks.data.observed import read_market
from pipeline.studies.ebooks.demand.doubt import PRICES
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.model import Market
from pipeline.studies.ebooks.settings import Economics, Settings
from pipeline.studies.ebooks.supply.equilibrium import Equilibrium
from pipeline.studies.ebooks.supply.opening import lifetime_profits
from pipeline.studies.ebooks.supply.plan import BASIS, plan_books, plan_menu
from pipeline.studies.ebooks.supply.problem import PRODUCTS, REGIMES, Terms, pose
from pipeline.studies.ebooks.supply.scenarios import Solution, Task, solve_scenario, try_scenario
from pipeline.studies.ebooks.supply.terms import assumed_wholesale, calibrate_spillover
from pipeline.workflow.context import Context
from pipeline.workflow.plans import currency, price_doubts, write_plan
from pipeline.workflow.run import Params

POLICY = ("avid_owners", "general_owners", "device", "ebook", "value")


def run(context: Context[Settings]) -> None:
    market = read_market(context)
    terms = read_baseline(context, market, _settle_amounts(context, market)).terms()
    demands = {params: read_demand(context, market, params) for params in context.parameter_sets}
    menu = plan_menu(market, context.settings.plan, context.settings.price)
    demand = demands[context.params]
    draws = read_draws(context, demand, context.params, context.settings.plan.draws)
    books = plan_books(demand.model, draws, terms, menu)
    advice = advise(books, menu, context.seed("certificate"), price_doubts(context, *PRICES))
    write_plan(context, advice, BASIS, customers="households")
    _regimes(context, demands, terms)


def _regimes(context: Context[Settings], demands: Mapping[Params, Demand], terms: Terms) -> None:
    """On a user's data, a regime with no equilibrium is left out: the plan does not need it."""
    problems = {params: pose(demand, terms) for params, demand in demands.items()}
    tasks = {
        (params, regime): Task(problem, regime, context.settings.price.grid)
        for params, problem in problems.items()
        for regime in REGIMES
    }
    # The scorecard needs every regime, so on simulated data a failure is an error.
    solve = solve_scenario if context.simulated else try_scenario
    ends = context.map(solve, tasks.values(), "equilibria", threads=True)
    solved = dict(zip(tasks, ends, strict=True))
    for params, demand in demands.items():
        market = demand.model.market
        found = {regime: solved[params, regime] for regime in REGIMES}
        solutions = {name: end for name, end in found.items() if isinstance(end, Solution)}
        observed = np.column_stack([market.device_price, market.ebook_price.mean(axis=1)])
        paths = {name: solution.prices for name, solution in solutions.items()}
        paths["observed"] = observed
        earnings = lifetime_profits(demand.model, demand.parameters[None], terms, paths)
        profits = {name: float(by_draw[0]) for name, by_draw in earnings.items()}
        rows = [
            {
                "scenario": name,
                "full_books_profit": profits.get(name, np.nan),
                "note": end if isinstance(end := found.get(name), str) else "",
            }
            for name in (*REGIMES, "observed")
        ]
        if params == context.params:
            earned = ", ".join(
                f"{name} {money(profit, currency(context))}" for name, profit in profits.items()
            )
            context.say(
                f"The paper's regimes are no advice. From {market.periods[0]}, on full books, "
                f"lifetime profit a household is: {earned}.",
                *(f"Not solved: {row['scenario']}. {row['note']}" for row in rows if row["note"]),
            )
        context.write("regimes", rows, params)
        write_solutions(context, market, solutions, params)
        _write_details(context, market, solutions, params)


def _settle_amounts(context: Context[Settings], market: Market) -> dict[str, float]:
    """The wholesale prices and the spillover. They are costs, so both parameter sets share them."""
    settings, target = context.settings.price, context.settings.price.first_ebook_price
    amounts = assumed_wholesale(market) | {"spillover": 0.0}
    sources = dict.fromkeys(amounts, "assumed")
    if context.simulated:
        printed = context.spec("parameters.toml")["supply"]
        target = printed["first_ebook_price"] if target == "auto" else target
        for name in assumed_wholesale(market):
            amounts[name], sources[name] = float(printed[name]), "published"
    given = {name: getattr(settings, name) for name in amounts if getattr(settings, name) != "auto"}
    if "spillover" not in given and target != "auto":
        baseline = read_baseline(context, market, amounts)
        if context.simulated:
            # In the paper's own game, or the spillover would offset any change of cost.
            baseline = replace(baseline, settings=Economics(**printed["game"]))
        demand = read_demand(context, market, "published" if context.simulated else context.params)
        amounts["spillover"] = calibrate_spillover(
            pose(demand, baseline.terms()), target, settings.grid
        )
        sources["spillover"] = "calibrated"
    amounts, sources = amounts | given, sources | dict.fromkeys(given, "settings")
    context.write(
        "assumptions", [{"name": n, "value": v, "source": sources[n]} for n, v in amounts.items()]
    )
    context.say(
        "Book costs: "
        + ", ".join(
            f"{name} {money(value, currency(context))} ({sources[name]})"
            for name, value in amounts.items()
        )
        + "."
    )
    return amounts


def _write_details(
    context: Context[Settings], market: Market, solutions: Mapping[str, Solution], params: Params
) -> None:
    """The paths for the market's whole life, and the policy functions on the grid."""
    paths = [
        pd.DataFrame(
            {
                "scenario": name,
                "step": np.arange(len(s.prices)),
                "device": s.prices[:, 0],
                "ebook": s.prices[:, 1],
            }
        )
        for name, s in solutions.items()
    ]
    policies = [
        _policy(solution.equilibrium, time).assign(scenario=name, period=period)
        for name, solution in solutions.items()
        if solution.equilibrium is not None
        for time, period in enumerate(market.periods)
    ]
    context.write("paths", _stacked(paths, ["scenario", "step", *PRODUCTS]), params)
    context.write("policies", _stacked(policies, [*POLICY, "scenario", "period"]), params)


def _stacked(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(frames) if frames else pd.DataFrame(columns=columns)


def _policy(equilibrium: Equilibrium, time: int) -> pd.DataFrame:
    columns = [
        *np.meshgrid(*equilibrium.knots, indexing="ij"),
        *equilibrium.policies[time],
        equilibrium.values[time, 0],
    ]
    return pd.DataFrame(
        {name: column.ravel() for name, column in zip(POLICY, columns, strict=True)}
    )
