"""The data check, as it applies to a weekly panel of trips and purchases."""

import numpy as np
import pandas as pd

from pipeline.numerics.size import check_size
from pipeline.tables.datacheck import coverage
from pipeline.tables.datacheck.activity import activity, price_jumps
from pipeline.tables.datacheck.lines import extreme_customers, zero_prices
from pipeline.tables.datacheck.panel import entry_and_exit, with_weights
from pipeline.tables.datacheck.refunds import settle_refunds
from pipeline.tables.datacheck.review import Review
from pipeline.tables.problems import Problems

Tables = dict[str, pd.DataFrame]
TRIP = ["household_id", "date", "store_id"]
MAX_HOUSEHOLD_WEEKS = 50_000_000


def checked(raw: Tables, review: Review) -> Tables:
    """The tables without refunds, stray dates and bulk buyers, as the settings ask."""
    cleaning, same = review.cleaning, ["household_id", "item_id"]
    lines = settle_refunds(
        "purchases", raw["purchases"], same, review.settings.refunds, cleaning, total="paid"
    )
    if review.settings.zero_prices == "repair":
        lines = review.drop(lines, zero_prices("purchases", lines, "paid"))
    problems = Problems()
    remedy = 'Give the amount, or set checks.zero_prices = "repair" to leave these lines out.'
    problems.add(lines[lines["paid"] == 0], "paid", "must be above 0", remedy)
    problems.raise_if_any()

    households = with_weights("households", raw["households"], review)
    bulk = extreme_customers("purchases", lines, "household_id")
    if bulk and review.repairs(bulk, "These households are left out."):
        gone = households["household_id"].isin(lines.loc[bulk.rows, "household_id"])
        households = cleaning.drop("households", households, gone, "a bulk buyer")
    tables = raw | {"households": households, "purchases": lines}
    tables["trips"] = review.drop(raw["trips"], coverage.stray_dates("trips", raw["trips"]))
    if len(households) < len(raw["households"]):
        for name in ("trips", "purchases", "starts")[: 2 + ("starts" in raw)]:
            gone = ~tables[name]["household_id"].isin(households["household_id"])
            tables[name] = cleaning.drop(name, tables[name], gone, "its household was set aside")
    if len(tables["trips"]) < len(raw["trips"]):
        lines, days = tables["purchases"], tables["trips"]["date"]
        stray = ~lines["date"].between(days.min(), days.max())
        tables["purchases"] = cleaning.drop("purchases", lines, stray, "its trip has a stray date")
    return tables


def calendar(trips: pd.DataFrame, lines: pd.DataFrame, review: Review) -> pd.DataFrame:
    """Each `week`, its first `date`, and whether the files cover it (`observed`)."""
    weeks = np.arange(trips["week"].max() + 1)
    dates = trips["date"].min() + pd.to_timedelta(7 * weeks, "D")
    observed = np.ones(len(weeks), bool)
    repair = "Those weeks count as unobserved, not as weeks when nobody shopped."
    shopping, bought = (
        pd.Series(np.bincount(rows["week"], minlength=len(weeks)), dates.strftime("%Y-%m-%d"))
        for rows in (trips, lines)
    )
    found = coverage.volume("trips", shopping, noun="trips")
    if review.repairs(found.on_empty, repair):
        observed &= ~found.empty
    if found.thin[:-1].any():  # the last week is often a part of one
        review.warn(found.on_thin)
    found = coverage.volume("purchases", bought, shopping * ~found.empty, "purchases")
    if review.repairs(found.on_empty, repair):
        observed &= ~found.empty
    return pd.DataFrame({"week": weeks, "date": dates, "observed": observed})


def membership(
    households: pd.DataFrame, trips: pd.DataFrame, weeks: pd.DataFrame, review: Review
) -> pd.DataFrame:
    """Each household's weight, and its first and last week in the panel: as given, or as shown."""
    ids, seen = households["household_id"], weeks.loc[weeks["observed"], "week"].to_numpy()
    size = len(ids) * len(weeks)
    check_size("The number of household-weeks", size, MAX_HOUSEHOLD_WEEKS, "Use a sample.")
    who = pd.Index(ids).get_indexer(trips["household_id"])
    first, last = np.zeros(len(ids), int), np.full(len(ids), len(weeks) - 1)
    given = households.reindex(columns=["joined", "left"]).astype("datetime64[us]")
    if given.notna().any(axis=None):
        problems, own = Problems(), given.iloc[who].set_axis(trips.index)
        problems.add(
            trips[(trips["date"] < own["joined"]) | (trips["date"] > own["left"])],
            ["household_id", "date"],
            "a trip before the household joined or after it left",
            "Correct the date, or joined and left in households.",
        )
        problems.raise_if_any()
        joined, left = ((given[name] - weeks["date"].iloc[0]).dt.days // 7 for name in given)
        first = np.fmax(joined.to_numpy(float), first).astype(int)
        last = np.fmin(left.to_numpy(float), last).astype(int)
    else:
        active = np.zeros((len(ids), len(weeks)), bool)
        active[who, trips["week"]] = True
        found = entry_and_exit("trips", ids, active[:, seen])
        if review.repairs(found.concern, "Each counts from its first trip, or until its last."):
            first, last = seen[found.first], seen[found.last]
    return households[["household_id", "weight"]].assign(first_week=first, last_week=last)


def sales(lines: pd.DataFrame, weeks: pd.DataFrame, review: Review) -> pd.DataFrame:
    """Packs of each system, and their price, by week."""
    days = weeks["date"].dt.strftime("%Y-%m-%d")
    period, price = lines["week"].map(days), lines["paid"] / lines["quantity"]
    # The mix of packs moves a system's mean price, so a jump is looked for in all of them together.
    review.warn(
        price_jumps("purchases", activity(days, period, "a pack", lines["quantity"], price))
    )
    return activity(days.tolist(), period, lines["system"], lines["quantity"], price)
