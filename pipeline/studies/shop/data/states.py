"""From the cleaned lines to the tables of `states`, and from those to the model's arrays."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.calendar import PER_YEAR
from pipeline.studies.shop.data.cleaning import Cleaned, read_calendar
from pipeline.studies.shop.data.prices import Prices, last_regular_prices, price_index
from pipeline.studies.shop.model import CONSUMABLE, DURABLE, Log, Product, Sales
from pipeline.studies.shop.settings import States
from pipeline.tables.datacheck.activity import JUMP

TABLES = ("sales", "visits", "bulk", "periods", "series", "roles")


def build_states(cleaned: Cleaned, settings: States) -> dict[str, pd.DataFrame]:
    """`sales` by customer and period, `series` by role and period, and a row of facts a role."""
    calendar, products = read_calendar(cleaned.periods), cleaned.products.copy()
    count = calendar.periods
    longest = round(settings.longest_promotion * PER_YEAR[calendar.unit] / 12)
    sales, series, roles = [], [], []
    for role, own in products.groupby("role", sort=False):
        lines = cleaned.lines[cleaned.lines["product"].isin(own.index)]
        known = lines[lines["customer"] >= 0]
        key, spot = np.unique(
            known["customer"].to_numpy(np.int64) * count + known["period"].to_numpy(),
            return_inverse=True,
        )
        customer, period = (part.astype(np.int32) for part in np.divmod(key, count))
        units = np.bincount(spot, known["units"]).round(9)
        kind = np.int8(role == DURABLE)
        sales.append(
            pd.DataFrame({"durable": kind, "customer": customer, "period": period, "units": units})
        )
        retail = lines[~lines["bulk"]]
        priced = _believable(retail)
        if not priced["product"].eq(own.index[0]).any():
            priced = _believable(lines)
        prices = price_index(priced, count, longest)
        last = last_regular_prices(priced, count, longest) if len(own) > 1 else prices.regular[-1]
        products.loc[own.index, "current"] = last
        guests = retail[retail["customer"] < 0]
        marked = retail["randomised"].fillna(False).astype(float) if "randomised" in retail else 0.0
        randomised = retail.assign(randomised=marked).groupby("period")["randomised"].mean()
        columns = {
            "role": role,
            "period": cleaned.periods["period"],
            "units": np.bincount(retail["period"], retail["units"], count),
            "guest_units": np.bincount(guests["period"], guests["units"], count),
            "regular": prices.regular,
            "depth": prices.depth,
            "covered": cleaned.periods[role],
            "cost": prices.cost,
            "randomised": randomised.reindex(range(count), fill_value=0.0),
        }
        series.append(pd.DataFrame(columns))
        facts = {
            "role": role,
            "product": own["product"].iloc[0],
            "realised": _realised(priced, products["size"].to_numpy(), prices),
            "unmoved": _unmoved(prices, cleaned.periods[role].to_numpy(), settings.least_movement),
        }
        roles.append(facts)
    return {
        "sales": pd.concat(sales, ignore_index=True),
        "visits": cleaned.visits,
        "bulk": cleaned.customers[["bulk"]],
        "periods": cleaned.periods,
        "series": pd.concat(series, ignore_index=True),
        "roles": pd.DataFrame(roles),
        "products": products,
    }


def to_log(tables: Mapping[str, pd.DataFrame]) -> Log:
    calendar, sales, visits = read_calendar(tables["periods"]), tables["sales"], tables["visits"]
    products = {}
    for facts in tables["roles"].itertuples():
        own = sales[sales["durable"] == (facts.role == DURABLE)]
        series = tables["series"][tables["series"]["role"] == facts.role]
        by_period = ("guest_units", "regular", "depth", "covered", "cost", "randomised")
        products[facts.role] = Product(
            sales=Sales(*(own[name].to_numpy() for name in ("customer", "period", "units"))),
            realised=facts.realised,
            moved=not facts.unmoved,
            **{name: series[name].to_numpy(float) for name in by_period},
        )
    return Log(
        per_year=PER_YEAR[calendar.unit],
        months=calendar.months(),
        seen=calendar.periods,
        bulk=tables["bulk"]["bulk"].to_numpy(),
        consumable=products[CONSUMABLE],
        durable=products.get(DURABLE),
        visits=Sales(
            visits["customer"].to_numpy(), visits["period"].to_numpy(), np.ones(len(visits))
        ),
    )


def _believable(lines: pd.DataFrame) -> pd.DataFrame:
    """The lines with a price, but for those so far from the usual that a decimal mark slipped."""
    price = lines["price"].where(lines["price"] > 0)
    usual = price.groupby(lines["product"]).quantile(interpolation="higher")
    return lines[(price / lines["product"].map(usual)).between(1 / JUMP, JUMP)]


def _realised(priced: pd.DataFrame, sizes: np.ndarray, prices: Prices) -> float:
    """Revenue over what the same units would bring at the index, in the later half of the sales."""
    later = priced[priced["period"] >= priced["period"].median()]
    offered = (prices.regular * np.exp(-prices.depth))[later["period"]]
    ratio = later["price"].to_numpy() / sizes[later["product"]] / offered
    return float(np.average(ratio, weights=later["units"]))


def _unmoved(prices: Prices, covered: np.ndarray, least: float) -> str:
    """Why the regular price's movements cannot show its effect; empty if they can."""
    logs = np.log(prices.regular[covered > 0])
    if np.ptp(logs) < np.log1p(least):
        return "never moved" if np.ptp(logs) < 1e-4 else f"moved by under {least:.0%}"
    if logs.std() < prices.scatter:
        return "moved less than prices differ within a day, as in a mix of products"
    return ""
