"""From the states, the estimate and the costs to the advice."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.pricing.bounds import Menu, by_product
from pipeline.pricing.plans import Advice
from pipeline.reporting.money import money, percent
from pipeline.studies.shop.data import costs
from pipeline.studies.shop.data.checks import Check, before_advice, check_gain, on_failures
from pipeline.studies.shop.data.fitted import held_prices, read_demand
from pipeline.studies.shop.data.stored import Stored
from pipeline.studies.shop.model import DURABLE
from pipeline.studies.shop.settings import Plan, Price
from pipeline.studies.shop.supply.books import ShopBooks
from pipeline.studies.shop.supply.plan import keep_prices, plan_prices

# A product or list with this share of its group's units keeps the group's price above its cost.
MATERIAL = 0.05


@dataclass(frozen=True)
class Priced:
    """`advice` is by price group, and `price_list` by product and list."""

    books: ShopBooks
    advice: Advice
    price_list: pd.DataFrame
    checks: list[Check]
    notes: list[str]


def open_books(
    stored: Stored, rows: pd.DataFrame, fit: Mapping[str, pd.DataFrame], discount: float
) -> ShopBooks:
    """From price lists that have their costs and groups."""
    demand = read_demand(fit["demand"])
    groups = costs.assortments(rows, fit["families"], len(demand.stretch))
    return ShopBooks(demand, stored.log, groups, discount, fit["market"]["active"].iloc[0])


def advise_prices(
    stored: Stored,
    fit: Mapping[str, pd.DataFrame],
    price: Price,
    plan: Plan,
    discount: float,
    unit: str,
    seed: int,
) -> Priced:
    names, held = stored.names, held_prices(fit["estimates"], stored.roles)
    by_role = {role: getattr(price, f"{role}_cost") for role in names}
    free = len(held) < len(names)
    rows, notes = costs.with_costs(stored.price_lists, by_role, price.costs, unit, free)
    rows = costs.with_groups(rows)
    books = open_books(stored, rows, fit, discount)
    menu = _menu(stored, rows, books, plan)
    checks = before_advice(stored, rows, fit, books, held, unit)

    def failed() -> list[Check]:
        return [one for one in checks if not one.passed and one.check not in price.waive]

    # After a poor forecast there is still a best guess to test. After any other failure, none.
    advice = None
    if free and all(one.check == "forecast" for one in failed()):
        advice, shorter = plan_prices(books, menu, held, [one.finding for one in failed()], seed)
        checks.append(check_gain(advice.steady.gain, advice.steady.status_quo))
    if advice is None or checks[-1] in failed():
        reasons = [*held.values()] * (not free) + [one.finding for one in failed()]
        advice = keep_prices(books, menu, " ".join(reasons))
    elif shorter:
        notes.append("A longer step would gain more on average, but is too likely to lose.")
    elif not stored.log.followed and advice.steady.advice == "change" and not plan.bounds:
        step = percent(plan.reach)
        notes.append(f"On totals alone we move a price by {step} at most. Ask again after that.")
    if free:
        notes += [f"{why} We advise no change to that price." for why in held.values()]
        notes += on_failures(checks, price.waive)
    if DURABLE not in names and price.durable_cost != "log":
        notes.append("The durable's cost is not used, since no --durable was named.")
    levels = advice.steady.best.levels[0] if advice.steady.advice == "change" else menu.current
    changes = dict(zip(menu.products, levels / menu.current, strict=True))
    price_list = costs.new_price_list(rows, changes, floors=not plan.bounds)
    notes += _assumptions(stored, fit["market"].iloc[0], unit)
    return Priced(books, advice, price_list, checks, notes)


def _menu(stored: Stored, rows: pd.DataFrame, books: ShopBooks, settings: Plan) -> Menu:
    """Each group stays near the regular prices that it has had, and a refill above its cost.

    The evidence is the role's, so no group moves further in percent than the role's index has. The
    user's bounds go by a group's name, or by role, which limits all its groups by one percentage.
    """
    current, roles = books.current, np.array(books.roles)
    leads = rows.drop_duplicates("product").set_index("product").loc[list(books.names)]
    by_role = stored.series.groupby("role")[["regular", "price_index"]]
    today = by_role.last()["regular"][roles].to_numpy()
    lower = current * by_role.min().min(axis=1)[roles].to_numpy() / today
    upper = current * by_role.max().max(axis=1)[roles].to_numpy() / today
    others = ~np.isin(range(len(current)), books.references)
    lower = np.where(others, np.maximum(lower, leads["lowest"]), lower)
    upper = np.where(others, np.minimum(upper, leads["highest"]), upper)
    if not stored.log.followed:  # totals leave too much to the priors for more than one step
        lower = upper = current
    material = rows["share"] >= MATERIAL * rows.groupby("group")["share"].transform("sum")
    floor = (costs.break_even(rows) * material).groupby(rows["group"]).max()[list(books.names)]
    lower = np.maximum(lower * (1 - settings.reach), floor.to_numpy() * current)
    upper = upper * (1 + settings.reach)
    named = {}
    for key, bounds in settings.bounds.items():
        if (own := roles == key.casefold()).any():
            lower[own], upper[own] = np.outer(bounds, current[own] / current[own][0])
        else:
            hits = rows["group"][rows["names"].map(lambda names, key=key: key.casefold() in names)]
            named[hits.iloc[0] if hits.isin(rows["product"][hits.index]).any() else key] = bounds
    for j, bounds in by_product(books.names, named, "plan.bounds").items():
        lower[j], upper[j] = bounds
    return Menu(books.names, current, lower, upper, round(stored.log.per_year))


def _assumptions(stored: Stored, market: pd.Series, unit: str) -> list[str]:
    notes = [
        f"{row.product} last sold at {money(row.promoted_at, unit)}, which is read as a promotion. "
        "If it is the new regular price, lower the setting states.longest_promotion."
        for row in stored.roles.dropna(subset="promoted_at").itertuples()
    ]
    if not stored.log.followed and stored.log.durable is not None:
        notes.append(
            "The log does not follow customers, so the owners are worked out from past sales of "
            "the durable, taking an owner to last about three years unless the refills say "
            "otherwise. That widens the band. An export with customers would narrow it."
        )
    elif not stored.log.followed:
        notes.append(
            "The log does not follow customers, so it cannot show whether a higher price loses "
            "them for good. Sales are taken to stay at today's level but for the price."
        )
    notes += [
        f"The price of {row.product} is revenue over units, an average that discounts and a shift "
        "between channels move too. If you charge several prices, export the totals by price list."
        for row in stored.roles.query("totals and averaged").itertuples()
    ]
    if market["source"] == "assumed":
        notes.append(
            f"The log does not show who has yet to buy, so about {market['waiting']:,.0f} such "
            "customers are assumed, from the course of sales. Give --market-size if you know it."
        )
    return notes
