"""Stage: what each way of pricing earns, for whom, and why (Table 6, Figures 4 to 8)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.errors import ConvergenceError
from pipeline.inference.draws import around, band
from pipeline.reporting.money import money
from pipeline.studies.ebooks.data.fitted import (
    read_baseline,
    read_demand,
    read_draws,
    write_solutions,
)
from pipeline.studies.ebooks.data.observed import read_market
from pipeline.studies.ebooks.demand.implied import (
    SWEEP_STEP,
    reader_rows,
    sweep_rows,
)
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.model import TYPES, Market, Model
from pipeline.studies.ebooks.settings import BUILT_IN_SCENARIOS, Scenario, Settings
from pipeline.studies.ebooks.supply.accounts import MECHANISMS, Accounts, account_for, five_effects
from pipeline.studies.ebooks.supply.opening import lifetime_profits
from pipeline.studies.ebooks.supply.problem import PRODUCTS, Problem, pose
from pipeline.studies.ebooks.supply.scenarios import Solution, Task, try_scenario
from pipeline.studies.ebooks.supply.terms import Baseline
from pipeline.workflow.context import Context
from pipeline.workflow.plans import currency
from pipeline.workflow.run import Params


def run(context: Context[Settings]) -> None:
    market = read_market(context)
    baseline, unit = read_baseline(context, market), currency(context)
    for params in context.parameter_sets:
        demand = read_demand(context, market, params)
        problem = pose(demand, baseline.terms())
        solutions = {
            str(name): Solution(path[list(PRODUCTS)].to_numpy())
            for name, path in context.read("price", "paths", params).groupby("scenario", sort=False)
        }
        tasks = _further_scenarios(context, demand, baseline, problem, solutions)
        found = context.map(try_scenario, tasks.values(), "scenarios", threads=True)
        for name, solution in zip(tasks, found, strict=True):
            if not isinstance(solution, str):
                solutions[name] = solution
            elif name in BUILT_IN_SCENARIOS:  # nobody asked for it, so the rest still stands
                context.say(
                    f"The {name} scenario is left out at the {params} parameters. {solution}"
                )
            else:
                raise ConvergenceError(f"Scenario '{name}': {solution}")
        problems = {name: tasks[name].problem if name in tasks else problem for name in solutions}
        accounts = {name: account_for(problems[name], s.prices) for name, s in solutions.items()}
        draws = read_draws(context, demand, params, context.settings.counterfactual.draws)
        rows = np.vstack([demand.parameters, draws[: len(draws) * (len(draws) > 1)]])
        earnings = _on_full_books(demand.model, rows, problem, problems, solutions)
        full = {name: float(by_draw[0]) for name, by_draw in earnings.items()}
        if params == context.params:
            values = ", ".join(
                f"{name} {money(found.profit(), unit)} ({money(full[name], unit)})"
                for name, found in accounts.items()
            )
            context.say(f"Lifetime profit a household on the paper's books (and full): {values}.")
        write_solutions(context, market, solutions, params)
        context.write(
            "outcomes", pd.concat(_outcomes(market, *item) for item in accounts.items()), params
        )
        summary = [
            _summary(market, name, found)
            | {"full_books_profit": full[name], **around(0.0, earnings[name][1:], "full_books")}
            for name, found in accounts.items()
        ]
        context.write("summary", summary, params)
        if {"joint", "device_only"} <= accounts.keys():
            context.write("decomposition", _decomposition(market, accounts), params)
        _write_demand_experiments(context, demand, draws, params)


def _on_full_books(
    model: Model,
    draws: np.ndarray,
    usual: Problem,
    problems: Mapping[str, Problem],
    solutions: Mapping[str, Solution],
) -> dict[str, np.ndarray]:
    """The built-in scenarios share the usual costs. The user's each have their own."""
    paths = {name: solution.prices for name, solution in solutions.items()}
    built_in = {name: paths.pop(name) for name in BUILT_IN_SCENARIOS if name in paths}
    profits = lifetime_profits(model, draws, usual.terms, built_in)
    for name, path in paths.items():
        profits |= lifetime_profits(model, draws, problems[name].terms, {name: path})
    return profits


def _further_scenarios(
    context: Context[Settings],
    demand: Demand,
    baseline: Baseline,
    problem: Problem,
    solutions: Mapping[str, Solution],
) -> dict[str, Task]:
    grid, market = context.settings.price.grid, baseline.market
    observed = Scenario(
        device_price=tuple(market.device_price), ebook_price=tuple(market.ebook_price.mean(axis=1))
    )
    tasks = {
        "commitment": Task(
            problem, "commitment", grid, tuple(found.prices for found in solutions.values())
        ),
        "myopic": Task(
            Problem(problem.readers, replace(problem.terms, myopic=True)), "joint", grid
        ),
    }
    if "joint" not in solutions:  # these two are there to be compared with it
        tasks = {}
    for name, scenario in {
        "observed": observed,
        **context.settings.counterfactual.scenarios,
    }.items():
        tasks[name] = Task(pose(demand, baseline.terms(scenario)), scenario.regime, grid)
    return tasks


def _outcomes(market: Market, name: str, accounts: Accounts) -> pd.DataFrame:
    """By period, undiscounted. Money is per household; sales and owners are shares of the type."""
    columns = {
        "device_price": accounts.prices[:, 0],
        "markup": accounts.markup,
        "ebook_price": accounts.prices[:, 1],
        "device_profit": accounts.device_profit @ accounts.mass,
        "book_profit": accounts.per_household("profit") @ accounts.mass,
        "publishers_revenue": accounts.per_household("publishers") @ accounts.mass,
        "sales": accounts.sales @ accounts.mass,
        "owners": accounts.owners @ accounts.mass,
        "avid_share_of_sales": accounts.sales[:, 0]
        * accounts.mass[0]
        / np.maximum(accounts.sales @ accounts.mass, 1e-300),
    }
    for index, kind in enumerate(TYPES):
        present = accounts.mass[index] > 0
        columns[f"{kind}_sales"] = accounts.sales[:, index] * present
        columns[f"{kind}_owners"] = accounts.owners[:, index] * present
    frame = pd.DataFrame(columns).iloc[: len(market.periods)]
    return pd.concat([pd.DataFrame({"scenario": name, "period": market.periods}), frame], axis=1)


def _summary(market: Market, name: str, accounts: Accounts) -> dict[str, float | str]:
    """Present values: over the data's periods, or for life where the name says so."""
    periods = len(market.periods)
    row: dict[str, float | str] = {
        "scenario": name,
        "profit": accounts.profit(periods),
        "device_profit": accounts.present_value(accounts.device_profit, periods),
        "book_profit": accounts.present_value(accounts.per_household("profit"), periods),
        "publishers_revenue": accounts.present_value(accounts.per_household("publishers"), periods),
        "lifetime_profit": accounts.profit(),
        "lifetime_unbooked_upgrade_profit": accounts.present_value(
            accounts.unbooked_upgrades * accounts.markup[:, None]
        ),
        "lifetime_publishers_revenue": accounts.present_value(accounts.per_household("publishers")),
    }
    for index, kind in enumerate(TYPES):
        present = accounts.mass[index] > 0
        row[f"lifetime_{kind}_surplus"] = (
            present * accounts.weights @ accounts.consumer_surplus[:, index]
        )
        row[f"lifetime_{kind}_book_surplus"] = (
            present * accounts.weights @ accounts.per_household("surplus")[:, index]
        )
    return row


def _decomposition(market: Market, accounts: Mapping[str, Accounts]) -> list[dict[str, object]]:
    joint = accounts["joint"]
    return [
        {
            "effect": effect,
            "mechanism": MECHANISMS[effect],
            "period": period,
            "gain": joint.weights[t] * gain[t] @ joint.mass,
        }
        for effect, gain in five_effects(joint, accounts["device_only"]).items()
        for t, period in enumerate(market.periods)
    ]


def _write_demand_experiments(
    context: Context[Settings], demand: Demand, draws: np.ndarray, params: Params
) -> None:
    """Table 5, also at twice the book price coefficient, and Table 2's sweep of it."""
    # The paper's steps of 0.005 on its own scale, and 3% of the coefficient on any other.
    step = SWEEP_STEP if context.simulated else 0.03 * demand.book_price.min()
    drawn = [[row["value"] for row in reader_rows(Demand(demand.model, draw))] for draw in draws]
    context.write("readers", pd.DataFrame(reader_rows(demand)).assign(**band(drawn)), params)
    context.write("sweep", sweep_rows(demand, step), params)
