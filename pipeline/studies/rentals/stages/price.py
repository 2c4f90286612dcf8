"""The price plan; and the paper's elasticities, valuations and best fees at today's service."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from pipeline.pricing.plans import advise
from pipeline.reporting.money import money
from pipeline.studies.rentals.data.fitted import outcome_tables, read_demand, read_draws
from pipeline.studies.rentals.data.observed import read_observed
from pipeline.studies.rentals.demand.behaviour import Cohort, live
from pipeline.studies.rentals.demand.describe import COLUMNS, Cell, describe
from pipeline.studies.rentals.demand.panel import Days, Panel, day_numbers
from pipeline.studies.rentals.settings import Price, Settings
from pipeline.studies.rentals.supply import valuations
from pipeline.studies.rentals.supply.books import FirmBooks
from pipeline.studies.rentals.supply.market import Demand
from pipeline.studies.rentals.supply.plan import BASIS, PRICES, plan_books, plan_menu, plan_names
from pipeline.studies.rentals.supply.tariffs import Form, outcomes
from pipeline.workflow.context import Context
from pipeline.workflow.plans import currency, price_doubts, write_plan
from pipeline.workflow.run import Params

NO_CHARGE = np.zeros(1)


def run(context: Context[Settings]) -> None:
    settings, panel = context.settings.price, read_observed(context).panel
    calendar = context.read("states", "calendar")
    cohort = _cohort(panel, calendar, settings.replayed_consumers, context.rng("cohort"))
    demands = {params: read_demand(context, params) for params in context.parameter_sets}
    best = context.map(partial(_optimise, settings), demands.values(), "prices")
    replay = partial(_replay, cohort, context.seed("replay"))
    replays = context.map(replay, demands.values(), "replays", resume=False)
    for (params, demand), rows, replayed in zip(demands.items(), best, replays, strict=True):
        table, prices = outcome_tables(rows, plan_names(demand.environment.quotas))
        books = _books(context, panel, demand, params)
        fees = np.array([[row["fees"]] for row in rows])
        table["full_books_profit"] = books.profit(fees).mean(axis=1)
        context.write("outcomes", table, params)
        context.write("prices", prices, params)
        holding = np.bincount(cohort.plan - 1, minlength=len(demand.environment.quotas))
        cells, curves = _valuations(demand, settings, holding / holding.sum())
        context.write("measures", pd.DataFrame(cells, columns=COLUMNS), params)
        context.write("densities", curves, params)
        context.write("replay", replayed, params)
        if params == context.params:
            _plan(context, books, demand)
            _say_regimes(context, rows, table)


def _books(context: Context[Settings], panel: Panel, demand: Demand, params: Params) -> FirmBooks:
    draws = read_draws(context, params, context.settings.plan.draws)
    return plan_books(demand.environment, panel, draws, context.settings.price.cost)


def _plan(context: Context[Settings], books: FirmBooks, demand: Demand) -> None:
    menu = plan_menu(demand.environment, context.settings.plan)
    advice = advise(books, menu, context.seed("certificate"), price_doubts(context, PRICES))
    note = (
        "Fees never changed in the data, so their effect is inferred from choices among plans. "
        "The plan leaves out what they do to the number of newcomers."
    )
    write_plan(context, advice, BASIS, [note], "consumers")


def _say_regimes(context: Context[Settings], rows: list[dict], table: pd.DataFrame) -> None:
    say = partial(money, currency=currency(context))
    found = table.assign(fees=[row["fees"] for row in rows]).set_index(["shock", "scenario"])
    for shock, words in (("random", "random"), ("mean", "at its mean")):
        best, now = found.loc[shock, "optimal"], found.loc[shock, "current"]
        context.say(
            f"The paper's regime with the plan shock {words}, which is no advice: fees of "
            f"{', '.join(map(say, best['fees']))} earn {say(best['profit'])} a consumer a cycle on "
            f"its books, against {say(now['profit'])} now. For life on full books: "
            f"{say(best['full_books_profit'])} against {say(now['full_books_profit'])}."
        )


def _optimise(settings: Price, demand: Demand) -> list[dict]:
    current = Form("current", settings.cost, fees=tuple(demand.environment.prices))
    rows = outcomes(demand, settings, (demand.loops(), [current, Form("optimal", settings.cost)]))
    return [{"scenario": row["tariff"], **row} for row in rows]


def _valuations(
    demand: Demand, settings: Price, holding: np.ndarray
) -> tuple[list[Cell], pd.DataFrame]:
    names, step = plan_names(demand.environment.quotas), settings.elasticity_step
    markets = {
        service: demand.market(demand.loops(saved), settings.consumers, settings.knots, NO_CHARGE)
        for service, saved in (("current", 0), ("faster", settings.faster_days))
    }
    fees, cells = valuations.raised_fees(demand.environment.prices, step), []
    for exhibit, shares in (
        ("Table 5", valuations.static_shares(markets["current"], fees)),
        ("Table 5b", valuations.next_month_shares(demand, markets["current"], fees, holding)),
    ):
        found = valuations.elasticities(np.roll(shares, -1, axis=1), step)
        cells += [
            (exhibit, f"fee of {names[raised]}", [*names, "no plan"][plan], value)
            for (raised, plan), value in np.ndenumerate(found)
        ]
    grid, curves = np.linspace(0, 1.05 * markets["faster"].value.max(), 400), []
    for service, market in markets.items():
        density = valuations.densities(market, grid)
        for name, mean, spread, curve in zip(
            names, *valuations.moments(market), density, strict=True
        ):
            cells += [
                ("Table 9", name, f"{service} mean", mean),
                ("Table 9", name, f"{service} std dev", spread),
            ]
            columns = {"service": service, "plan": name, "valuation": grid, "density": curve}
            curves.append(pd.DataFrame(columns))
        for a, b in combinations(range(len(names)), 2):
            shared = 100 * valuations.overlap(density[a], density[b])
            cells.append(("Figure 6", f"{names[a]} and {names[b]}", service, shared))
    return cells, pd.concat(curves)


def _cohort(panel: Panel, calendar: pd.DataFrame, size: int, rng: np.random.Generator) -> Cohort:
    """The sample's own service times, first days and first plans, repeated to `size`."""
    who = np.resize(rng.permutation(len(panel.group)), size)
    first = np.searchsorted(panel.months.consumer, who)
    start, content = int(day_numbers(calendar["date"])[0]), calendar["content"].to_numpy()
    return Cohort(
        panel.group[who], panel.months.day[first], panel.months.plan[first], start, content
    )


def _replay(cohort: Cohort, seed: int, demand: Demand) -> pd.DataFrame:
    """The sample's statistics as the model predicts them.

    With plans `chosen`, consumers switch and leave. With plans `held` they keep their first, and
    the third cycle at the middle catalogue is measured, which tests the daily problem alone.
    """
    firm, start, rng = demand.environment, cohort.first_day, np.random.default_rng(seed)
    chosen = live(firm, demand.tastes, cohort, rng)
    content = np.full(3 * firm.days + 6, len(firm.titles) // 2)
    entry = start + np.arange(len(cohort.group)) % 7
    held = live(
        firm, demand.tastes, Cohort(cohort.group, entry, cohort.plan, start, content), rng, True
    )
    third = (held.days.day - entry[held.days.consumer]) // firm.days == 2
    days = Days(**{name: column[third] for name, column in vars(held.days).items()})
    panels = {"chosen": chosen, "held": Panel(held.group, days, held.months)}
    return pd.concat(
        pd.DataFrame(describe(firm, panel), columns=COLUMNS).assign(plans=name)
        for name, panel in panels.items()
    )
