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


def role_history(cleaned: Cleaned, role: str, settings: States) -> tuple[pd.DataFrame, History]:
    """The role's priced lines in order of day, and their history, with its rows described."""
    products, lines = cleaned.products, cleaned.lines
    own = (products["role"] == role).to_numpy()[lines["product"]]
    priced = lines[own & lines["price_list"].notna()].sort_values(["day", "listed"], kind="stable")
    calendar, totals = read_calendar(cleaned.periods), bool(cleaned.facts["totals"].iloc[0])
    return priced, price_history(priced, calendar, settings.longest_promotion, totals)


def build_states(cleaned: Cleaned, settings: States) -> dict[str, pd.DataFrame]:
    """`sales` by customer and period, `series` by role and period, and a row of facts a role."""
    count, products, facts = len(cleaned.periods), cleaned.products, cleaned.facts.iloc[0]
    found: dict[str, list[pd.DataFrame]] = {}
    for role, own in products.groupby("role", sort=False):
        lines = cleaned.lines[cleaned.lines["product"].isin(own.index)]
        known = (lines["customer"] >= 0) & facts["followed"]
        priced, history = role_history(cleaned, role, settings)
        covered = cleaned.periods[role].to_numpy()
        prices, about = describe_index(history, priced, covered, settings.least_movement)
        rows = _price_lists(history, priced, own)
        realised = (
            rows["share"] @ (rows["current"] * rows["realised"] / rows["size"]) / about["current"]
        )
        retail = lines[~lines["bulk"]]
        usual = (realised * prices["price_index"] * np.exp(-prices["depth"]))[retail["period"]]
        told = retail["price_list"].notna() | retail["listed"].isna()
        revenue = (retail["net"] * retail["items"]).where(told).fillna(retail["units"] * usual)
        marked = retail["randomised"].fillna(False).astype(float) if "randomised" in retail else 0.0
        randomised = retail.assign(randomised=marked).groupby("period")["randomised"].mean()
        series = {
            "role": role,
            "period": cleaned.periods["period"],
            "units": np.bincount(retail["period"], retail["units"], count),
            "guest_units": np.bincount(
                retail["period"], retail["units"] * ~known[retail.index], count
            ),
            **prices,
            "covered": covered,
            "cost": cost_index(priced, count),
            "randomised": randomised.reindex(range(count), fill_value=0.0),
            "revenue": np.bincount(retail["period"], revenue, count),
        }
        about = {
            "role": role,
            "product": own["product"].iloc[0],
            "label": role_label(own),
            "realised": realised,
            **about,
            **facts,
        }
        families = own["family"][history.rows["product"]].to_numpy()
        for name, table in {
            "sales": _sales(lines[known], count).assign(durable=np.int8(role == DURABLE)),
            "series": pd.DataFrame(series),
            "roles": pd.DataFrame([about]),
            "price_lists": rows,
            "price_history": history.spells(products["product"]),
            "families": family_series(history, priced, families).assign(role=role),
        }.items():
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


def _sales(lines: pd.DataFrame, periods: int) -> pd.DataFrame:
    key, spot = np.unique(
        lines["customer"].to_numpy(np.int64) * periods + lines["period"].to_numpy(),
        return_inverse=True,
    )
    customer, period = (part.astype(np.int32) for part in np.divmod(key, periods))
    units = np.bincount(spot, lines["units"]).round(9)
    return pd.DataFrame({"customer": customer, "period": period, "units": units})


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
