"""The data check, as it applies to logs of payments and shipments.

Entry and exit are part of this model, and a plan's quota leaves no room for a bulk buyer.
"""

import pandas as pd

from pipeline.tables import periods
from pipeline.tables.datacheck import coverage
from pipeline.tables.datacheck.activity import activity
from pipeline.tables.datacheck.refunds import settle_refunds
from pipeline.tables.datacheck.review import Review

Tables = dict[str, pd.DataFrame]
DATES = (("payments", "date"), ("shipments", "sent"), ("shipments", "returned"))


def checked(raw: Tables, review: Review) -> Tables:
    """The logs without refunds, and without the consumers who have a stray date in them."""
    tables, cleaning = dict(raw), review.cleaning
    if review.settings.refunds != "error":  # otherwise a refund is an amount that no plan costs
        sized = raw["payments"].assign(size=raw["payments"]["amount"].abs())
        tables["payments"] = settle_refunds(
            "payments",
            sized,
            ["consumer_id", "size"],
            review.settings.refunds,
            cleaning,
            quantity=None,
            price="amount",
        ).drop(columns="size")
    strays: set[str] = set()
    for name, column in DATES:
        concern = coverage.stray_dates(name, tables[name], column)
        if concern and review.repairs(concern, "These consumers are left out."):
            strays.update(tables[name].loc[concern.rows, "consumer_id"])
    for name in ("consumers", "payments", "shipments") if strays else ():
        gone = tables[name]["consumer_id"].isin(strays)
        tables[name] = cleaning.drop(name, tables[name], gone, "of a consumer with a stray date")
    return tables


def end_of_record(raw: Tables, last: pd.Timestamp, review: Review) -> pd.Timestamp:
    """`last`, or the eve of the first gap in a log: beyond one, everybody would seem to leave."""
    for name, column in DATES[:2]:
        dates = raw[name][column]
        stretches = coverage.silent_stretches(dates[dates <= last])
        if review.repairs(coverage.gaps(name, stretches), "The logs are used up to the gap."):
            last = stretches[0][0] - pd.Timedelta(days=1)
    sent = raw["shipments"]["sent"]
    months = _months(sent.min(), last)[1:-1] if len(sent) else []
    counts = periods.period_of(sent, "month").value_counts().reindex(months, fill_value=0)
    found = coverage.volume("shipments", counts)
    review.warn(found.on_empty or found.on_thin)
    return last


def sales(cycles: pd.DataFrame, last: pd.Timestamp) -> pd.DataFrame:
    """Payments for each plan, and their amount, by month."""
    month = periods.period_of(cycles["date"], "month")
    plan = "quota " + cycles["quota"].astype(str)
    return activity(_months(cycles["date"].min(), last), month, plan, 1, cycles["amount"])


def _months(first: pd.Timestamp, last: pd.Timestamp) -> list[str]:
    return pd.period_range(first, last, freq="M").strftime("%Y-%m").tolist()
