"""The data check, as it applies to a panel of book and device purchases."""

import numpy as np
import pandas as pd

from pipeline.tables import periods
from pipeline.tables.datacheck import coverage
from pipeline.tables.datacheck.activity import activity, price_jumps
from pipeline.tables.datacheck.lines import extreme_customers, zero_prices
from pipeline.tables.datacheck.panel import entry_and_exit, with_weights
from pipeline.tables.datacheck.refunds import settle_refunds
from pipeline.tables.datacheck.review import Review

Tables = dict[str, pd.DataFrame]
PURCHASES = {"book_purchases": ["genre", "format", "retailer"], "device_purchases": []}
KEYS = ["household_id", "period"]
# A period whose export lacks more than this share of its days says little of a period's demand.
SILENT_SHARE = 0.25


def without_refunds(tables: Tables, review: Review) -> Tables:
    rule, cleaning = review.settings.refunds, review.cleaning
    return tables | {
        name: settle_refunds(
            name, tables[name], ["household_id", *same], rule, cleaning, price="price"
        )
        for name, same in PURCHASES.items()
    }


def checked(tables: Tables, review: Review) -> Tables:
    """The tables after the repairs that the settings ask for. Purchases have their `period`."""
    tables = dict(tables)
    books, households = tables["book_purchases"], tables["households"]
    tables["book_purchases"] = books = review.drop(books, zero_prices("book_purchases", books))
    households = with_weights("households", households, review)
    bulk = extreme_customers("book_purchases", books, "household_id", period="period")
    if bulk and review.repairs(bulk, "These households are left out."):
        gone = households["household_id"].isin(books.loc[bulk.rows, "household_id"])
        households = review.cleaning.drop("households", households, gone, "a bulk buyer")
    unobserved = households["period"].isin(_unobserved(tables, review))
    households = review.cleaning.drop(
        "households", households, unobserved, "a period that the purchases do not cover"
    )
    if len(households) < len(tables["households"]):
        for name in PURCHASES:
            orphans = ~sampled(tables[name], households)
            rule = "of a household or period that was set aside"
            tables[name] = review.cleaning.drop(name, tables[name], orphans, rule)
    _warn_of_turnover(households, tables["book_purchases"], review)
    return tables | {"households": households}


def sampled(lines: pd.DataFrame, households: pd.DataFrame) -> np.ndarray:
    """Which lines have their household and period in `households`."""
    found = lines[KEYS].merge(households[KEYS].assign(sampled=True), how="left", on=KEYS)
    return found["sampled"].notna().to_numpy()


def sales(tables: Tables, review: Review) -> pd.DataFrame:
    """Books by format, and devices at the market table's price, in each period."""
    books, devices, market = (tables[name] for name in (*PURCHASES, "market"))
    every = market["period"].tolist()
    kind = books["format"].map({"print": "print books", "ebook": "e-books"})
    kind = kind.fillna("books of unknown format")
    sold = devices.groupby("period")["quantity"].sum().reindex(every, fill_value=0).to_numpy()
    device = market[["period"]].assign(product="devices", units=sold, price=market["device_price"])
    by_format = activity(every, books["period"], kind, books["quantity"], books["price"])
    review.warn(price_jumps("book_purchases", by_format))
    review.warn(price_jumps("market", device))
    return pd.concat([by_format, device], ignore_index=True)


def _unobserved(tables: Tables, review: Review) -> pd.Index:
    """The periods for which an export is wholly or largely missing, if they are to be left out."""
    every = tables["market"]["period"]
    size = tables["households"]["period"].value_counts().reindex(every, fill_value=0)
    starts = periods.start_dates(every)
    stops = starts + pd.DateOffset(months=12 // periods.PER_YEAR[periods.frequency(every)])
    missing = np.zeros(len(every), bool)
    repair = "Those periods count as unobserved, not as a time when nobody bought."
    for name in PURCHASES:
        counts = tables[name]["period"].value_counts().reindex(every, fill_value=0)
        device = name == "device_purchases"
        found = coverage.volume(name, counts, size, durable=device)
        if review.repairs(found.on_empty, repair):
            missing |= found.empty
        if device:
            continue
        gaps, silent = [], np.zeros(len(every))
        span = starts.iloc[0], stops.iloc[-1] - pd.Timedelta(days=1)
        for first, last in coverage.silent_stretches(tables[name]["date"], *span):
            days = (stops.clip(upper=last) - starts.clip(lower=first)) / (stops - starts)
            share = np.maximum(days.to_numpy(), 0) * (size > 0).to_numpy() * ~found.empty
            gaps += [(first, last)] * bool(share.max() > SILENT_SHARE / 5)
            silent += share
        if silent.max() <= SILENT_SHARE:
            review.warn(coverage.gaps(name, gaps))
        elif review.repairs(coverage.gaps(name, gaps), repair):
            missing |= silent > SILENT_SHARE
        if (found.thin & ~missing).any():
            review.warn(found.on_thin)
    return pd.Index(every[missing])


def _warn_of_turnover(households: pd.DataFrame, books: pd.DataFrame, review: Review) -> None:
    """Only a warning, because buying a device also starts a household buying books."""
    who, ids = pd.factorize(households["household_id"], sort=True)
    every = pd.Index(households["period"].unique()).sort_values()
    throughout = np.bincount(who) == len(every)
    active = np.zeros((len(ids), len(every)), bool)
    active[ids.get_indexer(books["household_id"]), every.get_indexer(books["period"])] = True
    listed = pd.Series(ids[throughout])
    review.warn(entry_and_exit("book_purchases", listed, active[throughout]).concern)
