"""The price plan; and porting costs, developers' equilibrium and (our extension) makers' prices."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import NumericalError
from pipeline.numerics.deviation import best_deviation
from pipeline.pricing.bounds import by_product
from pipeline.pricing.plans import advise, status_quo_advice
from pipeline.reporting.money import money
from pipeline.studies.consoles.data.fitted import full_model, read_draws
from pipeline.studies.consoles.data.observed import month_labels, read_market
from pipeline.studies.consoles.model import Rules
from pipeline.studies.consoles.settings import Settings
from pipeline.studies.consoles.supply import porting
from pipeline.studies.consoles.supply.baseline import Fitted, fit_at
from pipeline.studies.consoles.supply.makers import Makers, implied_margins, nash_shifts
from pipeline.studies.consoles.supply.plan import (
    PRICES,
    implied_costs,
    months_left,
    outlook,
    outlook_at,
    plan_books,
    plan_menu,
)
from pipeline.workflow.context import Context
from pipeline.workflow.plans import currency, price_doubts, write_plan
from pipeline.workflow.run import Params

SCENARIOS = ("baseline", "no_royalty", "compatibility")
Rows = list[dict[str, Any]]


def run(context: Context[Settings]) -> None:
    market = read_market(context)
    for params in context.parameter_sets:
        fitted = full_model(context, market, params)
        grids = dict(fitted.grids)
        grids["grid_points"] = 2 * grids["grid_points"] - 1
        grids["path_pairs"] = max(2 * grids["path_pairs"], 1)
        finer = fit_at(market, fitted.values, Rules(), grids, fitted.inversion)
        _developers(context, params, fitted, finer)
        _makers(context, params, fitted, finer)
        if params == context.params:
            _plan(context, fitted)


def _plan(context: Context[Settings], fitted: Fitted) -> None:
    settings, market = context.settings.price, fitted.market
    costs = by_product(market.industry.consoles, settings.console_costs, "price.console_costs")
    outlooks, months = [outlook(fitted, settings)], months_left(fitted.base.demand.extra_months)
    notes = [
        f"The plan covers the {months} months in which the model lets consoles still be bought "
        "(model.extra_months), and royalties on the games now on sale. Rivals hold their prices."
    ]
    drawn = read_draws(context, context.params, context.settings.plan.draws) if costs else []
    if drawn:
        ends = context.map(partial(outlook_at, fitted, settings), drawn, "plan draws")
        outlooks = [end for end in ends if end is not None]
        if len(outlooks) < max(len(ends) / 2, 2):
            raise NumericalError(
                f"Only {len(outlooks)} of {len(ends)} draws of the parameters have a solution. Fix "
                "the discount factor under [estimate.fixed]."
            )
        if len(outlooks) < len(ends):
            notes.append(
                f"{len(ends) - len(outlooks)} draws had no solution and are not in the band."
            )
    books = plan_books(
        market, outlooks, costs or implied_costs(market, outlooks[0], settings), settings
    )
    menu = plan_menu(market, books.ours, months, context.settings.plan)
    if costs:
        advice = advise(books, menu, context.seed("certificate"), price_doubts(context, PRICES))
    else:
        reason = (
            "Costs were inferred by taking each maker's price to be its best, so the plan equals "
            "the status quo by construction. Give real costs under [price.console_costs]."
        )
        advice = status_quo_advice(books, menu, reason)
    write_plan(context, advice, "in all", notes, "households")


def _developers(context: Context[Settings], params: Params, fitted: Fitted, finer: Fitted) -> None:
    settings, industry = context.settings.price, fitted.market.industry
    expected, choices, observed = (
        fitted.prospects(settings),
        fitted.choices,
        fitted.versions.observed,
    )
    year = (industry.origin + fitted.market.titles.release) // 12
    revenue = expected.revenue(fitted.base)
    costs = porting.porting_costs(revenue, choices, observed, year, settings.cell_titles)
    note = np.where(costs["pinned"], "", "too few free titles skipped it: only an upper bound")
    note = np.where(
        costs["lower"] > costs["upper"], "the years' bounds contradict each other", note
    )
    context.write("porting_costs", {"console": industry.consoles, **costs, "note": note}, params)

    alone = np.eye(len(industry.consoles), dtype=bool)
    starts: dict[str, Any] = {"observed": observed, "none": False, "all": True}
    starts |= {f"only {name}": alone[j] for j, name in enumerate(industry.consoles)}
    solve = partial(porting.solve_porting, fitted.base, fitted.versions, expected, costs["cost"])
    tasks = [np.where(choices, start, observed) for start in starts.values()]
    ends = context.map(partial(solve, choices), tasks, "porting", resume=False)
    profit = finer.prospects(settings).revenue(
        finer.base.with_games(*finer.versions.offer(ends[0].chosen))
    )
    refined = porting.best_response(profit - costs["cost"], choices, ends[0].chosen)
    rows = [
        {
            "start": start,
            "rounds": end.rounds,
            "titles_still_moving": end.restless,
            "largest_deviation_gain": end.largest_gain,
            "titles_unlike_first_start": (end.chosen != ends[0].chosen).any(axis=1).sum(),
            "titles_unlike_data": (end.chosen != observed).any(axis=1).sum(),
            "free_titles": choices.any(axis=1).sum(),
            "titles_moved_by_finer_grid": (refined != ends[0].chosen).any(axis=1).sum(),
        }
        for start, end in zip(starts, ends, strict=True)
    ]
    context.write("porting_equilibria", rows, params)
    title, console = np.nonzero(choices)
    table = {
        "title": fitted.market.titles.name[title],
        "console": np.array(industry.consoles)[console],
        "expected_revenue": revenue[choices],
        "observed": observed[choices],
        "equilibrium": ends[0].chosen[choices],
    }
    context.write("porting_choices", table, params)
    if params == context.params:
        listed = zip(industry.consoles, costs["cost"], strict=True)
        context.say(
            "Porting costs: "
            + ", ".join(f"{money(cost, currency(context))} for {name}" for name, cost in listed)
            + ".",
            f"The equilibria from {len(ends)} starts differ in at most "
            f"{max(row['titles_unlike_first_start'] for row in rows)} of "
            f"{rows[0]['free_titles']:,} free titles.",
        )


def _makers(context: Context[Settings], params: Params, fitted: Fitted, finer: Fitted) -> None:
    settings, market = context.settings.price, fitted.market
    industry = market.industry
    limit = settings.largest_shift * np.where(industry.live, market.console_price, np.inf).min(0)
    unknown, slope = np.zeros(len(limit)), fitted.values["hardware.price"]
    makers = Makers(fitted.base, slope, settings.maker_discount, settings.royalty, unknown)
    makers = replace(makers, margin=implied_margins(makers))
    games = [_scenarios(replace(makers, outcome=model.base), model) for model in (fitted, finer)]
    tasks = [(name, games[0][name], games[1][name], context.seed(name)) for name in SCENARIOS]
    solved = context.map(partial(_solve, limit), tasks, "makers", resume=False)
    table = pd.DataFrame([row for rows in solved for row in rows])
    context.write("makers", table, params)
    t, j = np.nonzero(industry.live)
    prices = [
        pd.DataFrame(
            {
                "scenario": name,
                "period": month_labels(industry)[t],
                "product": np.array(industry.consoles)[j],
                "price": market.console_price[t, j] + rows["price_shift"].to_numpy()[j],
                "cost": market.console_price[t, j] - rows["baseline_margin"].to_numpy()[j],
            }
        )
        for name, rows in table.groupby("scenario", sort=False)
    ]
    context.write("prices", pd.concat(prices), params)
    if params == context.params:
        rows = table[table["scenario"] == "no_royalty"]
        unit = currency(context)
        moves = ", ".join(
            f"{money(r.price_shift, unit, True)} for {r.product} (earning {money(r.profit, unit)})"
            for r in rows.itertuples()
        )
        context.say(
            "The regimes are no advice. Without royalties, makers would change their past prices "
            f"by {moves}, on full books."
        )


def _scenarios(makers: Makers, fitted: Fitted) -> dict[str, Makers]:
    others = replace(makers, royalty=0.0), replace(makers, outcome=fitted.compatible())
    return dict(zip(SCENARIOS, (makers, *others), strict=True))


def _solve(limit: np.ndarray, task: tuple[str, Makers, Makers, int]) -> Rows:
    name, makers, finer, seed = task
    shift, residual = nash_shifts(makers, limit, np.zeros(len(limit)))
    refined, profit = nash_shifts(finer, limit, shift)[0], makers.profit(shift)
    rows = []
    for j, console in enumerate(makers.outcome.industry.consoles):
        payoffs = partial(_own_profits, makers, shift, j)
        found = best_deviation(payoffs, shift[[j]], -limit[[j]], limit[[j]], seed, 8, 4)
        rows.append(
            {
                "scenario": name,
                "product": console,
                "baseline_margin": makers.margin[j],
                "price_shift": shift[j],
                "at_bound": abs(shift[j]) >= limit[j] * (1 - 1e-9),
                "profit": profit[j],
                "residual": residual,
                "relative_deviation_gain": found.relative_gain,
                "finer_grid_change": refined[j] - shift[j],
            }
        )
    return rows


def _own_profits(makers: Makers, shift: np.ndarray, j: int, trials: np.ndarray) -> np.ndarray:
    own = np.arange(len(shift)) == j
    return np.array([makers.profit(np.where(own, trial, shift))[j] for trial in trials])
