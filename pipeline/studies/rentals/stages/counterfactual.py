"""Section 7: faster service at today's fees and at the best of each tariff, and streaming."""

from functools import partial

import numpy as np
import pandas as pd

from pipeline.inference.draws import around
from pipeline.reporting.money import between, money
from pipeline.studies.rentals.data.fitted import outcome_tables, read_demand, read_draws
from pipeline.studies.rentals.demand.mailing import Loop, streaming_loop
from pipeline.studies.rentals.model import Tastes
from pipeline.studies.rentals.settings import Price, Settings
from pipeline.studies.rentals.supply.accounts import SHOCKS, settle_each, subscription
from pipeline.studies.rentals.supply.bands import changes, with_bands
from pipeline.studies.rentals.supply.market import Demand, Market
from pipeline.studies.rentals.supply.plan import plan_names
from pipeline.studies.rentals.supply.tariffs import Form, mail_forms, outcomes, streaming_forms
from pipeline.workflow.context import Context
from pipeline.workflow.plans import currency


def run(context: Context[Settings]) -> None:
    price, settings = context.settings.price, context.settings.counterfactual
    savings = sorted({0, *settings.days_saved})
    say = partial(money, currency=currency(context))
    costs = sorted({price.cost, *settings.streaming_costs})
    for params in context.parameter_sets:
        demand = read_demand(context, params)
        forms = mail_forms(demand, price.cost, settings.high_cost)
        tasks = [(demand.loops(saved), forms) for saved in savings]
        tasks.append(([streaming_loop(settings.streaming_limit)], streaming_forms(costs)))
        draws = read_draws(context, params, settings.draws)
        solve = partial(_banded_outcomes, demand, draws, price)
        *mail, streaming = context.map(solve, tasks, f"tariffs ({params})")
        rows = [
            {
                "scenario": f"{row['tariff']}_{saved}_days_saved",
                "days_saved": saved,
                "service_days": ", ".join(map(str, demand.service_times(saved))),
                **row,
            }
            for saved, found in zip(savings, mail, strict=True)
            for row in found
        ]
        table, prices = outcome_tables(rows, plan_names(demand.environment.quotas))
        rows = [
            {"scenario": f"streaming_{row['tariff']}_cost_{row['film_cost']:g}", **row}
            for row in streaming
        ]
        streamed, streamed_prices = outcome_tables(rows, ["streaming"])
        context.write("outcomes", table, params)
        context.write("streaming", streamed, params)
        context.write("prices", pd.concat([prices, streamed_prices]), params)
        context.write("all_fast", _all_fast(demand, draws, price), params)
        if params == context.params:
            people = context.read("estimate", "consumers")
            context.write("all_fast_by_consumer", _all_fast_by_consumer(demand, people, price.cost))
            for shock, part in table[table["tariff"] == "optimal"].groupby("shock"):
                low, high = part[["profit_low", "profit_high"]].iloc[0]
                context.say(
                    f"Plan shock {shock}: with {', '.join(map(str, savings))} days saved, the best "
                    f"fees earn {', '.join(map(say, part['profit']))} on the paper's books"
                    f"{between(low, high, say, '; the first has a ')}."
                )


def _banded_outcomes(
    demand: Demand, draws: list[Tastes], settings: Price, task: tuple[list[Loop], list[Form]]
) -> list[dict]:
    return with_bands(demand, draws, task[0], outcomes(demand, settings, task))


def _money(demand: Demand, market: Market, shock: str, cost: float) -> pd.DataFrame:
    each = settle_each(market, subscription(demand.environment.prices), shock == "random")
    return pd.DataFrame(
        {"revenue": each.revenue, "cost": cost * each.films, "profit": each.profit(cost)}
    )


def _all_fast(demand: Demand, draws: list[Tastes], settings: Price) -> pd.DataFrame:
    """Section 7.1: everyone gets the shortest service time, at today's fees."""
    loops, rows = demand.loops(), []
    markets = [
        demand.market(chosen, settings.consumers, settings.knots, np.zeros(1))
        for chosen in (loops, loops[:1] * len(loops))
    ]
    weight = markets[0].weight
    today = {"fees": demand.environment.prices, "film_price": 0.0, "slow_multiplier": 1.0}
    tariffs = [today | {"shock": shock, "film_cost": settings.cost} for shock in SHOCKS]
    slow, fast = (
        changes(demand, draws, chosen, tariffs) for chosen in (loops, loops[:1] * len(loops))
    )
    for shock, (profit, revenue, _) in zip(SHOCKS, fast - slow, strict=True):
        doubt = {"revenue": revenue, "cost": revenue - profit, "profit": profit}
        before, after = (_money(demand, market, shock, settings.cost) for market in markets)
        rows += [
            {
                "shock": shock,
                "measure": name,
                "before": weight @ before[name],
                "after": weight @ after[name],
                "share_rising": weight @ (after[name] > before[name]),
                "share_falling": weight @ (after[name] < before[name]),
                **around(weight @ (after[name] - before[name]), doubt[name], "change"),
            }
            for name in before
        ]
    return pd.DataFrame(rows)


def _all_fast_by_consumer(demand: Demand, people: pd.DataFrame, cost: float) -> pd.DataFrame:
    """The same change at each estimated consumer's posterior mean, with the shock random."""
    linear, slope = people["linear"].to_numpy(), people["stochastic"].to_numpy()
    group = np.searchsorted(demand.environment.service_times, people["service_days"])
    solved = np.array([demand.solve(loop, linear, slope) for loop in demand.loops()])
    before, after = (
        _money(demand, _individuals(cycles), "random", cost)
        for cycles in (solved[group, np.arange(len(group))], solved[0])
    )
    change = (after - before).add_suffix("_change")
    return people[["consumer_id", "service_days", "linear", "stochastic"]].join(change)


def _individuals(cycles: np.ndarray) -> Market:
    value, films = (np.ascontiguousarray(cycles[None, :, k]) for k in range(2))
    size = len(cycles)
    return Market(np.zeros(1), value, films, np.full(size, 1 / size), np.zeros(size, dtype=bool))
