"""The rules that turn plain lines into the sales of the two products, and visits for the rest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.errors import InputError, SettingsError
from pipeline.studies.shop.data.calendar import (
    Calendar,
    coverage,
    day_numbers,
    make_calendar,
    without_lulls,
)
from pipeline.studies.shop.data.columns import TABLE
from pipeline.studies.shop.data.lines import Lines
from pipeline.studies.shop.data.products import assign_roles, describe_packs
from pipeline.studies.shop.model import CONSUMABLE, DURABLE
from pipeline.studies.shop.settings import Ingest, Products
from pipeline.tables.datacheck.coverage import stray_dates
from pipeline.tables.datacheck.lines import extreme_customers, zero_prices
from pipeline.tables.datacheck.refunds import settle_refunds
from pipeline.tables.datacheck.review import Concern, Review, counted, listed, places
from pipeline.tables.names import fold, quote, suggest

FEWEST_BUYERS = 10
SET_ASIDE = "They are left out of the fit and of the plan's profit."


@dataclass(frozen=True)
class Cleaned:
    """The tables of `ingest`. Customers and products are numbered by their rows; a guest is -1."""

    lines: pd.DataFrame
    visits: pd.DataFrame
    customers: pd.DataFrame
    products: pd.DataFrame
    periods: pd.DataFrame


def clean(lines: Lines, chosen: Products, settings: Ingest, review: Review) -> Cleaned:
    patterns = {DURABLE: chosen.durable, CONSUMABLE: chosen.consumable}
    roles = assign_roles(lines, patterns)
    frame = review.drop(lines.frame, stray_dates(TABLE, lines.frame))
    days = day_numbers(frame["date"])
    sold = (frame["quantity"] > 0).to_numpy()
    calendar = make_calendar(days[sold] if sold.any() else days, settings.period)
    covered = coverage(calendar, frame["date"][sold], review)
    frame["period"] = calendar.period_of(np.clip(days, calendar.edges[0], calendar.edges[-1] - 1))
    ids, product = frame["customer"].cat.categories, frame["product"].cat.codes.to_numpy()
    customer, period = frame["customer"].cat.codes.to_numpy(), frame["period"].to_numpy()
    other = (roles == "")[product] & (customer >= 0) & sold
    met = np.unique(customer[other].astype(np.int64) * calendar.periods + period[other])
    visits = pd.DataFrame(
        dict(zip(("customer", "period"), np.divmod(met, calendar.periods), strict=True))
    )

    periods = pd.DataFrame({"period": calendar.labels, "start": calendar.edges[:-1]})
    periods = periods.assign(days=np.diff(calendar.edges), unit=calendar.unit)
    bulk, kept = np.zeros(len(ids), bool), []
    tables: list[pd.DataFrame] = []
    for role in (name for name in patterns if name in roles):
        sales = _settled(frame[(roles == role)[product]].reset_index(drop=True), role, review)
        packs = describe_packs(sales, chosen.sizes).assign(role=role)
        place = pd.Index(packs["product"]).get_indexer(sales["product"].cat.categories)
        number = place[sales["product"].cat.codes]
        sales["units"] = sales["quantity"] * packs["size"].to_numpy()[number]
        wholesale = _bulk_lines(sales, role, settings.wholesale, review)
        buyer = sales["customer"].cat.codes.to_numpy()
        bulk[buyer[wholesale & (buyer >= 0)]] = True
        counts = np.bincount(sales["period"], minlength=calendar.periods)
        periods[role] = without_lulls(calendar, counts, covered, review, role)
        numbered = sales.assign(
            customer=buyer.astype(np.int32),
            day=day_numbers(sales["date"]),
            product=(number + sum(len(table) for table in tables)).astype(np.int32),
            bulk=wholesale,
        )
        columns = ["customer", "day", "period", "product", "units", "price", "bulk"]
        kept.append(numbered[columns + [n for n in ("cost", "randomised") if n in sales]])
        tables.append(packs)
    products, found = pd.concat(tables, ignore_index=True), pd.concat(kept, ignore_index=True)
    for name in chosen.sizes:
        if fold(name) not in map(fold, products["product"]):
            raise SettingsError(
                f"Setting products.sizes: {quote(name)} is neither a durable nor a consumable. "
                + suggest(name, products["product"])
            )
    found["bulk"] |= np.append(bulk, False)[found["customer"]]
    customers = pd.DataFrame({"customer_id": ids, "bulk": bulk})
    return Cleaned(found, visits, customers, products, periods)


def read_calendar(periods: pd.DataFrame) -> Calendar:
    last = periods.iloc[-1]
    return Calendar(last["unit"], np.append(periods["start"], last["start"] + last["days"]))


def _settled(sales: pd.DataFrame, role: str, review: Review) -> pd.DataFrame:
    """One role's purchases, net of refunds and without free samples."""
    if (sales["quantity"] < 0).any():
        # A guest's refund can only be set against guests' purchases of the same period.
        code = sales["customer"].cat.codes
        sales["payer"] = code.astype(np.int64).where(code >= 0, -1 - sales["period"])
        rule = review.settings.refunds
        sales = settle_refunds(TABLE, sales, ["payer", "product"], rule, review.cleaning)
    if (free := zero_prices(TABLE, sales)) is not None:
        if review.settings.zero_prices == "repair":
            sales = review.cleaning.drop(
                TABLE, sales, free.rows, "a free sample, at a price of zero"
            )
        else:
            review.repairs(free, "")
    unpriced = ~(sales["price"] > 0)
    review.cleaning.count(TABLE, "no price", unpriced.sum(), "counted at the usual price")
    guests = sales["customer"].isna()
    review.cleaning.count(TABLE, "a guest, with no id", guests.sum(), "counted in totals only")
    buyers = sales["customer"].nunique()
    if unpriced.all() or buyers < FEWEST_BUYERS:
        lack = (
            f"only {counted(buyers, 'customer')} with an id, where {FEWEST_BUYERS} are needed"
            if buyers < FEWEST_BUYERS and len(sales)
            else "no sale at a price above zero"
        )
        alone = ", or leave it out to price the consumable alone" * (role == DURABLE)
        raise InputError(f"The {role} has {lack}. Check the columns, widen --{role}{alone}.")
    return sales


def _bulk_lines(sales: pd.DataFrame, role: str, multiple: float, review: Review) -> np.ndarray:
    """The lines of those who buy on another scale: a whole class of wholesalers, or a few outliers.

    The shared check extends the tail of the largest buyers, so a class of them would hide in it.
    """
    code, units = sales["customer"].cat.codes.to_numpy(), sales["units"].to_numpy()
    known = code >= 0
    periods = int(sales["period"].max()) + 1
    key, spot = np.unique(
        code[known].astype(np.int64) * periods + sales["period"][known], return_inverse=True
    )
    largest = np.zeros(code.max() + 1)
    np.maximum.at(largest, key // periods, np.bincount(spot, units[known]))
    limit = multiple * np.quantile(largest[largest > 0], 0.9)
    bulk = np.where(known, largest[code], units) > limit
    if bulk.any():
        names = sales["customer"].cat.categories[largest.argsort()[::-1][: (largest > limit).sum()]]
        who = [*map(quote, names), *["guests"] * bool((bulk & ~known).any())]
        finding = (
            f"bulk buyers take over {limit:,.0f} units of the {role} in one period, and "
            f"{units[bulk].sum() / units.sum():.1%} of all: {listed(who)}"
            f"{places(sales[bulk].nlargest(5, 'units'))}."
        )
        remedy = "They may be resellers, or a quantity may be mistyped."
        bulk &= review.repairs(
            Concern("extreme_customers", TABLE, finding, remedy, bulk), SET_ASIDE
        )
    rest = np.flatnonzero(known & ~bulk)
    others = sales.iloc[rest][["customer", "units", "_file", "_line"]].reset_index(drop=True)
    outliers = extreme_customers(TABLE, others, "customer", "units")
    if outliers is not None and review.repairs(outliers, SET_ASIDE):
        bulk[rest[outliers.rows]] = True
    if bulk.any():
        review.cleaning.count(TABLE, "a bulk buyer", bulk.sum(), "set aside")
    return bulk
