"""From the cleaned lines to the tables of `states`, and from those to the model's arrays."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.calendar import PER_YEAR
from pipeline.studies.shop.data.cleaning import Cleaned, read_calendar
from pipeline.studies.shop.data.packs import role_label
from pipeline.studies.shop.data.prices.history import History, price_history
from pipeline.studies.shop.data.prices.index import cost_index, describe_index, family_series
from pipeline.studies.shop.model import CONSUMABLE, DURABLE, Log, Product, Sales
from pipeline.studies.shop.settings import States

TABLES = ("sales", "visits", "bulk", "periods", "series", "roles", "price_lists", "families")


def build_states(cleaned: Cleaned, settings: States) -> dict[str, pd.DataFrame]:
    """`sales` by customer and period, `series` by role and period, and a row of facts a role."""
    products = cleaned.products
    found: dict[str, list[pd.DataFrame]] = {}
    for role, own in products.groupby("role", sort=False):
        tables = _prices(cleaned, own, settings)
        sales, series = _quantities(cleaned, own, tables["series"], tables["roles"]["realised"][0])
        tables |= {"sales": sales.assign(durable=np.int8(role == DURABLE)), "series": series}
        for name, table in tables.items():
            found.setdefault(name, []).append(table)
    tables = {name: pd.concat(parts, ignore_index=True) for name, parts in found.items()}
    current = tables["price_lists"].groupby("product")["current"].first()
    return tables | {
        "visits": cleaned.visits,
        "bulk": cleaned.customers[["bulk"]],
        "periods": cleaned.periods,
        "products": products.assign(current=products["product"].map(current)),
    }


def to_log(tables: Mapping[str, pd.DataFrame]) -> Log:
    calendar, sales, visits = read_calendar(tables["periods"]), tables["sales"], tables["visits"]
    products = {}
    for facts in tables["roles"].itertuples():
        own = sales[sales["durable"] == (facts.role == DURABLE)]
        series = tables["series"][tables["series"]["role"] == facts.role]
        by_period = ("guest_units", "depth", "covered", "cost", "randomised")
        products[facts.role] = Product(
            sales=Sales(*(own[name].to_numpy() for name in ("customer", "period", "units"))),
            regular=series["price_index"].to_numpy(float),
            current=facts.current,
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
        followed=bool(tables["roles"]["followed"].iloc[0]),
        visits=Sales(
            visits["customer"].to_numpy(), visits["period"].to_numpy(), np.ones(len(visits))
        ),
    )


def _prices(cleaned: Cleaned, products: pd.DataFrame, settings: States) -> dict[str, pd.DataFrame]:
    """The tables on the prices of one role's `products`."""
    lines, facts, role = cleaned.lines, cleaned.facts.iloc[0], products["role"].iloc[0]
    rows = np.flatnonzero(lines["product"].isin(products.index) & lines["price_list"].notna())
    rows = rows[np.lexsort((lines["listed"].to_numpy()[rows], lines["day"].to_numpy()[rows]))]
    priced, covered = lines.take(rows).reset_index(drop=True), cleaned.periods[role].to_numpy()
    calendar = read_calendar(cleaned.periods)
    history = price_history(priced, calendar, settings.longest_promotion, facts["totals"])
    prices, about = describe_index(history, priced, covered, settings.least_movement)
    lists = _price_lists(history, priced, products)
    realised = lists["share"] @ (lists["current"] * lists["realised"] / lists["size"])
    names = {"role": role, "product": products["product"].iloc[0], "label": role_label(products)}
    series = {"role": role, "period": cleaned.periods["period"], **prices, "covered": covered}
    families = products["family"][history.rows["product"]].to_numpy()
    return {
        "series": pd.DataFrame(series).assign(cost=cost_index(priced, calendar.periods)),
        "roles": pd.DataFrame(
            [{**names, "realised": realised / about["current"], **about, **facts}]
        ),
        "price_lists": lists,
        "price_history": history.spells(products["product"]),
        "families": family_series(history, priced, families).assign(role=role),
    }


def _quantities(
    cleaned: Cleaned, products: pd.DataFrame, series: pd.DataFrame, realised: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One role's units by customer and period, and `series` with what all but bulk buyers took."""
    lines, count = cleaned.lines, len(series)
    customer, period, units = (lines[name].to_numpy() for name in ("customer", "period", "units"))
    own = lines["product"].isin(products.index).to_numpy()
    known = own & (customer >= 0) & cleaned.facts["followed"].iloc[0]
    key, spot = np.unique(
        customer[known].astype(np.int64) * count + period[known], return_inverse=True
    )
    who, when = (part.astype(np.int32) for part in np.divmod(key, count))
    sales = {"customer": who, "period": when, "units": np.bincount(spot, units[known]).round(9)}
    retail = own & ~lines["bulk"].to_numpy()

    def by_period(values: np.ndarray) -> np.ndarray:
        return np.bincount(period, values * retail, count)

    # A line whose price is missing or beyond belief counts at the usual one.
    told = (
        (lines["price_list"].notna() | lines["listed"].isna()) & lines["net"].notna()
    ).to_numpy()
    usual = realised * series["price_index"] * np.exp(-series["depth"])
    revenue = by_period(np.where(told, lines["net"] * lines["items"], 0)) + usual * by_period(
        units * ~told
    )
    marked = lines["randomised"].to_numpy(float, na_value=0) if "randomised" in lines else 0 * units
    return pd.DataFrame(sales), series.assign(
        units=by_period(units),
        guest_units=by_period(units * ~known),
        randomised=by_period(marked) / np.maximum(by_period(np.ones(len(units))), 1),
        revenue=revenue,
    )


def _price_lists(history: History, priced: pd.DataFrame, products: pd.DataFrame) -> pd.DataFrame:
    """A row for each product and list. The reference comes first, and each product's main list."""
    last_year = priced["day"] > priced["day"].max() - 365
    rows = history.rows.assign(year_units=np.bincount(history.of_line, priced["units"] * last_year))
    rows = rows.sort_values(
        ["product", "on_sale", "lines", "units"],
        ascending=[True, False, False, False],
        kind="stable",
    )
    described = products[["product", "role", "size", "size_from", "family", "refills", "names"]]
    described = described.loc[rows["product"]].set_axis(rows.index)
    return described.join(rows.drop(columns=["product", "thin"])).reset_index(drop=True)
