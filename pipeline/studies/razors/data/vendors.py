"""From the NielsenIQ Consumer Panel and the IRI marketing data set to this study's tables.

Built from public descriptions of the layouts; neither has met the real files.
"""

import re

import numpy as np
import pandas as pd

from pipeline.errors import InputError, SettingsError
from pipeline.studies.razors.settings import Vendor
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.datacheck.refunds import settle_refunds
from pipeline.tables.datacheck.review import Review
from pipeline.tables.names import fold

Tables = dict[str, pd.DataFrame]
PROVENANCE = ["_file", "_line"]
TRIP = ["household_id", "date", "store_id"]
BLADES, RAZORS, DISPOSABLES = 8487, 8488, 8556
IRI_WEEK, IRI_DAY = 1114, pd.Timestamp("2001-01-01")
# The first week of each of IRI's years. The sixth has 53.
IRI_YEARS = IRI_WEEK + 52 * np.arange(12) + (np.arange(12) >= 6)


def nielsen(raw: Tables, settings: Vendor, review: Review) -> Tables:
    """Households are those with a trip in every panel year. Coupons are not deducted."""
    products, cleaning = raw["products"], review.cleaning
    products = products[products["product_module_code"].isin((BLADES, RAZORS, DISPOSABLES))]
    module = products["product_module_code"].astype(int)
    items = _items(
        products.assign(
            item_id=_nielsen_item(products),
            text=products["brand_descr"].fillna("") + " " + products["upc_descr"].fillna(""),
            blades=(products["multi"] * products["size1_amount"]).astype(float).round(),
            razor=module == RAZORS,
            disposable=module == DISPOSABLES,
        ),
        settings,
        cleaning,
    )
    trips = raw["trips"].rename(columns={"household_code": "household_id", "purchase_date": "date"})
    channel = trips["retailer_code"].map(
        raw["retailers"].set_index("retailer_code")["channel_type"]
    )
    trips = _with_formats(
        trips.assign(store_id=trips["retailer_code"]), channel, settings, cleaning
    )
    years = trips.groupby("household_id")["panel_year"].transform("nunique")
    partial = years < trips["panel_year"].nunique()
    trips = cleaning.drop("trips", trips, partial, "household not in every panel year")

    lines = raw["purchases"].rename(columns={"total_price_paid": "paid"})
    lines = _ours("purchases", lines.assign(item_id=_nielsen_item(lines)), items, cleaning)
    lines = lines.merge(trips[["trip_code_uc", *TRIP]], how="left", on="trip_code_uc")
    lines = cleaning.drop("purchases", lines, lines["date"].isna(), "its trip is not in the sample")
    tables = _finish(items, trips, lines, "purchases", review)
    if "panelists" in raw:
        factors = raw["panelists"].groupby("household_cd")["projection_factor"].mean()
        tables["households"]["weight"] = tables["households"]["household_id"].map(factors)
    if "prices" in raw:
        prices = raw["prices"].assign(item_id=_nielsen_item(raw["prices"]))
        prices = _ours("prices", prices, items, cleaning)
        tables["prices"] = prices[["date", "format", "item_id", "price", *PROVENANCE]]
    return tables


def iri(raw: Tables, settings: Vendor, review: Review) -> Tables:
    """A purchase counts as a trip. Prices are a format's sales over its units, by item and week."""
    products, kind = raw["products"], raw["products"]["l2"].fillna("").str.upper()
    disposable, cleaning = kind.str.contains("DISPOSABLE"), review.cleaning
    items = _items(
        products.assign(
            item_id=_iri_item(products),
            text=products["l5"].fillna("") + " " + products["l9"].fillna(""),
            blades=products["l9"].str.extract(r"(\d+)\s*CT")[0].astype(float),
            razor=(kind != "CARTRIDGES") & ~disposable,
            disposable=disposable,
        ),
        settings,
        cleaning,
    )
    names = {"panid": "household_id", "iri_key": "store_id", "units": "quantity", "dollars": "paid"}
    dated: Tables = {
        name: raw[name]
        .rename(columns=names)
        .assign(date=IRI_DAY + pd.to_timedelta(7 * (raw[name]["week"] - IRI_WEEK), "D"))
        .drop(columns="week")
        for name in ("panel", "trips", "sales")
        if name in raw
    }
    lines = dated["panel"].assign(
        item_id=lambda d: d["colupc"], quantity=lambda d: d["quantity"].round()
    )
    outlets = lines.drop_duplicates("store_id").set_index("store_id")["outlet"]
    if "stores" in raw:
        known = raw["stores"].drop_duplicates("iri_key").set_index("iri_key")["ou"]
        outlets = outlets.combine_first(known)
    if "static" in raw:
        steady = _steady(raw["static"], raw["panel"]["week"])
        for name, table in (("panel", lines), ("trips", dated["trips"])):
            lapsed = ~table["household_id"].isin(steady.index[steady])
            dated[name] = cleaning.drop(name, table, lapsed, "household not marked static")
        lines = dated["panel"]
    lines = _ours("panel", lines, items, cleaning, "code not among the usable products")
    lines = _with_formats(lines, lines["store_id"].map(outlets), settings, cleaning, "panel")
    trips = _with_one_key(dated["trips"], lines, outlets)
    trips = _with_formats(trips, trips["store_id"].map(outlets), settings, cleaning)
    unrecorded = lines.merge(trips[TRIP].drop_duplicates(), how="left", indicator=True)
    unrecorded = unrecorded[unrecorded["_merge"] == "left_only"].drop_duplicates(TRIP)
    cleaning.count("trips", "a purchase with no recorded trip", len(unrecorded), "added")
    tables = _finish(items, pd.concat([trips, unrecorded]), lines, "panel", review)
    if "sales" in dated:
        sales = _ours("sales", dated["sales"].assign(item_id=_iri_item), items, cleaning)
        sales = _with_formats(sales, sales["store_id"].map(outlets), settings, cleaning, "sales")
        sales = cleaning.drop(
            "sales", sales, (sales["quantity"] <= 0) | (sales["paid"] <= 0), "no sale"
        )
        sums = sales.groupby(["date", "format", "item_id"])[["paid", "quantity"]].sum()
        tables["prices"] = (sums["paid"] / sums["quantity"]).rename("price").reset_index()
    return tables


def _steady(static: pd.DataFrame, weeks: pd.Series) -> pd.Series:
    """By household, whether it is marked in every year that `weeks` fall in."""
    if static["year"].isna().all():
        return static.groupby("panid")["make_static"].all()
    years = np.unique(np.searchsorted(IRI_YEARS, weeks, "right"))
    year = static["year"] % 2000
    marked = static.assign(year=year)[static["make_static"] & year.isin(years)]
    return marked.groupby("panid")["year"].nunique() == len(years)


def _with_one_key(trips: pd.DataFrame, lines: pd.DataFrame, outlets: pd.Series) -> pd.DataFrame:
    """Of a trip's two store keys, the one that the week's purchase names, or else a known one."""
    bought = pd.MultiIndex.from_frame(lines[TRIP])

    def rank(key: str) -> np.ndarray:
        named = pd.MultiIndex.from_frame(trips[[*TRIP[:2], key]]).isin(bought)
        return 2 * named + trips[key].isin(outlets.index).to_numpy()

    if trips["iri_key2"].isna().all():
        return trips
    second = rank("iri_key2") > rank("store_id")
    return trips.assign(store_id=trips["store_id"].mask(second, trips["iri_key2"]))


def _nielsen_item(table: pd.DataFrame) -> pd.Series:
    return table["upc"] * 1000 + table["upc_ver_uc"]


def _iri_item(table: pd.DataFrame) -> pd.Series:
    return table["sy"] * 10**11 + table["ge"] * 10**10 + table["vend"] * 10**5 + table["item"]


def _items(products: pd.DataFrame, settings: Vendor, cleaning: Cleaning) -> pd.DataFrame:
    """A razor of unknown size comes with one blade."""

    def matches(pattern: str, setting: str) -> np.ndarray:
        try:
            search = re.compile(pattern or "(?!)", re.IGNORECASE).search
        except re.error as error:
            raise SettingsError(
                f"Setting vendor.{setting} is no regular expression: {error}."
            ) from None
        return np.array([bool(search(text)) for text in products["text"]], dtype=bool)

    names = sorted(settings.systems)
    found = [matches(settings.systems[name], f"systems.{name}") for name in names]
    items = products.assign(
        system=np.select(
            [products["disposable"].to_numpy(bool), *found],
            ["disposable", *map(fold, names)],
            "other",
        ),
        womens=matches(settings.womens_pattern, "womens_pattern"),
        blades=products["blades"].mask(products["razor"] & ~(products["blades"] >= 1), 1),
    )
    items = cleaning.drop("products", items, ~(items["blades"] >= 1), "no count of blades")
    items = cleaning.drop("products", items, items.duplicated("item_id"), "repeats a product code")
    columns = ["item_id", "system", "blades", "razor", "disposable", "womens", *PROVENANCE]
    return items[columns].astype({"blades": int, "razor": bool, "disposable": bool})


def _ours(
    name: str,
    table: pd.DataFrame,
    items: pd.DataFrame,
    cleaning: Cleaning,
    rule: str = "not a usable razor or blade product",
) -> pd.DataFrame:
    """Other products may outnumber ours a thousandfold, so they are only counted."""
    ours = table["item_id"].isin(items["item_id"])
    cleaning.count(name, rule, (~ours).sum(), "passed over")
    return table[ours]


def _with_formats(
    table: pd.DataFrame,
    channel: pd.Series,
    settings: Vendor,
    cleaning: Cleaning,
    name: str = "trips",
) -> pd.DataFrame:
    formats = {fold(theirs): fold(ours) for theirs, ours in settings.formats.items()}
    if not formats:
        raise SettingsError("Setting vendor.formats is empty. Use the preset nielsen or iri.")
    seen = {value: formats.get(fold(value)) or None for value in channel.dropna().unique()}
    table = table.assign(format=channel.map(seen).astype("str"))
    return cleaning.drop(name, table, table["format"].isna(), "outlet not in vendor.formats")


def _finish(
    items: pd.DataFrame, trips: pd.DataFrame, lines: pd.DataFrame, name: str, review: Review
) -> Tables:
    cleaning = review.cleaning
    if review.settings.refunds == "net":  # otherwise they go with the other lines of no value
        same = ["household_id", "item_id"]
        lines = settle_refunds(name, lines, same, "net", cleaning, total="paid")
    empty = ~((lines["paid"] > 0) & (lines["quantity"] >= 1)).fillna(False)
    lines = cleaning.drop(name, lines, empty, "no quantity or no price")
    if lines.empty:
        raise InputError("No razor or blade purchase is left. " + "; ".join(cleaning.lines()))
    merged = lines.groupby([*TRIP, "item_id"], as_index=False).agg(
        quantity=("quantity", "sum"), paid=("paid", "sum"), **{c: (c, "first") for c in PROVENANCE}
    )
    cleaning.count(name, "one product twice in a trip", len(lines) - len(merged), "merged")
    return {
        "households": trips[["household_id"]].drop_duplicates().sort_values("household_id"),
        "items": items,
        "trips": trips[[*TRIP, "format", *PROVENANCE]].reset_index(drop=True),
        "purchases": merged.astype({"quantity": int, "paid": float}),
    }
