"""Read the logs: plans from the amounts paid, billing cycles from their dates, closed loops."""

import numpy as np
import pandas as pd

from pipeline.errors import InputError, SettingsError
from pipeline.studies.rentals.data import checks
from pipeline.studies.rentals.data.loop_checks import broken_loops
from pipeline.studies.rentals.demand.mailing import legs
from pipeline.studies.rentals.demand.panel import dates, day_numbers
from pipeline.studies.rentals.settings import Ingest, Settings
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.limits import SAMPLE, check_size
from pipeline.tables.problems import Problems
from pipeline.tables.read import without_provenance
from pipeline.workflow.context import Context
from pipeline.workflow.raw import read_raw, start_review, write_review

MAX_DAYS, MAX_PERIOD = 30_000_000, 36_500


def run(context: Context[Settings]) -> None:
    settings, length = context.settings.ingest, context.settings.cycle.days
    review = start_review(context)
    given = read_raw(context, review=review)
    raw, cleaning = checks.checked(given, review), review.cleaning
    if settings.grace_days >= length:
        raise SettingsError("Setting ingest.grace_days should be below cycle.days.")
    plans = raw["plans"].sort_values("quota")
    payments = raw["payments"].sort_values(["consumer_id", "date"], ignore_index=True)
    payments["quota"] = _quotas(payments["amount"], plans)
    _check(raw, plans, payments, settings, length)
    last = checks.end_of_record(raw, _last_day(raw, settings), review)
    payments = cleaning.drop("payments", payments, payments["date"] > last, "after the last day")

    unknown, large = payments["quota"] == 0, payments["quota"] > settings.max_quota
    cleaning.drop("payments", payments, unknown, "an amount that is no plan's price")
    consumers, payer = raw["consumers"], payments["consumer_id"]
    for rule, ids in (
        ("no payment", consumers["consumer_id"][~consumers["consumer_id"].isin(payer)]),
        ("paid an unknown amount", payer[unknown]),
        (f"held a plan with a quota above {settings.max_quota}", payer[large]),
    ):
        consumers = cleaning.drop("consumers", consumers, consumers["consumer_id"].isin(ids), rule)
    plans = cleaning.drop("plans", plans, plans["quota"] > settings.max_quota, "quota too large")
    payments = _of(consumers, "payments", payments[~unknown], cleaning)
    cycles = _cycles(payments, length, settings.grace_days, last, cleaning)
    check_size("The number of subscribed days", int(cycles["days"].sum()), MAX_DAYS, SAMPLE)

    shipments, problems = _of(consumers, "shipments", raw["shipments"], cleaning), Problems()
    service = consumers.set_index("consumer_id")["service_days"]
    for fault in broken_loops(cycles, shipments, service, settings.grace_days, last):
        remedy = (
            'Correct the log, raise ingest.grace_days, or set ingest.broken_loops = "drop" to '
            "leave these consumers out."
        )
        problems.add(fault.rows, fault.columns, f"broken loop: {fault.message}", remedy)
        cleaning.count(fault.table, fault.message, len(fault.rows), "found")
        broken = consumers["consumer_id"].isin(fault.rows["consumer_id"])
        consumers = cleaning.drop("consumers", consumers, broken, f"broken loop: {fault.message}")
    if settings.broken_loops == "error":
        problems.raise_if_any()
    cycles = _of(consumers, "payments", cycles, cleaning)
    shipments = _of(consumers, "shipments", shipments, cleaning)

    out, back = legs(shipments["consumer_id"].map(service).to_numpy())
    shipments["arrived"] = shipments["sent"] + pd.to_timedelta(out, unit="D")
    viewed = shipments["returned"] - pd.to_timedelta(back, unit="D")
    shipments["viewed"] = viewed.where(shipments["watched"].astype("boolean").fillna(True))
    tables = {
        "plans": plans,
        "consumers": consumers,
        "titles": raw["titles"],
        "cycles": cycles,
        "shipments": shipments,
    }
    for name, table in tables.items():
        context.write(name, without_provenance(table))
    context.write("period", {"first_day": [cycles["date"].min()], "last_day": [last]})
    context.say(
        f"{len(consumers):,} of {len(given['consumers']):,} consumers kept, with {len(cycles):,} "
        f"billing cycles and {len(shipments):,} shipments up to {last.date()}."
    )
    write_review(context, review, checks.sales(cycles, last))


def _quotas(amounts: pd.Series, plans: pd.DataFrame) -> np.ndarray:
    """The quota that each amount buys, or 0. The tolerance admits single-precision files."""
    quotas = np.zeros(len(amounts), dtype=int)
    for quota, price in zip(plans["quota"], plans["price"], strict=True):
        quotas[np.isclose(amounts, price, rtol=1e-6, atol=0)] = quota
    return quotas


def _check(
    raw: dict[str, pd.DataFrame],
    plans: pd.DataFrame,
    payments: pd.DataFrame,
    settings: Ingest,
    length: int,
) -> None:
    problems, shipments = Problems(), raw["shipments"]
    problems.add(
        plans[plans["price"].diff() <= 0],
        ["quota", "price"],
        "no dearer than a smaller plan",
        "A payment is matched to its plan by the amount, so prices must rise with the quota.",
    )
    if settings.unknown_amounts == "error":
        problems.add(
            payments[payments["quota"] == 0],
            "amount",
            f"not the price of any plan ({', '.join(f'{p:g}' for p in plans['price'])})",
            'Correct it, add the plan, or set ingest.unknown_amounts = "drop" to leave these '
            'consumers out. For refunds, set checks.refunds = "net" or "drop".',
        )
    known = payments[payments["quota"] > 0]
    soon = known.groupby("consumer_id")["date"].diff().dt.days < length - settings.grace_days
    problems.add(
        known[soon],
        ["consumer_id", "date"],
        f"under {length - settings.grace_days} days after the consumer's previous payment",
        "Keep one payment for each billing cycle, or correct cycle.days or ingest.grace_days.",
    )
    problems.add(
        shipments[shipments["returned"] < shipments["sent"]],
        ["sent", "returned"],
        "returned before it was sent",
        "Correct the dates.",
    )
    if raw["titles"]["added"].min() > payments["date"].min():
        problems.add(
            payments.nsmallest(1, "date"),
            "date",
            "before any title was added",
            "Date the opening catalogue on or before the first payment.",
        )
    problems.raise_if_any()


def _last_day(raw: dict[str, pd.DataFrame], settings: Ingest) -> pd.Timestamp:
    paid, shipments = raw["payments"]["date"], raw["shipments"]
    latest = pd.concat([paid, shipments["sent"], shipments["returned"]]).max()
    last = latest if settings.last_day == "latest" else pd.Timestamp(settings.last_day)
    what = f"The number of days from {paid.min().date()} to {last.date()}"
    check_size(what, (last - paid.min()).days, MAX_PERIOD, "Look for a mistyped year.")
    return last


def _of(consumers: pd.DataFrame, name: str, rows: pd.DataFrame, cleaning: Cleaning) -> pd.DataFrame:
    if consumers.empty:
        raise InputError("\n    ".join(["No consumer is left after cleaning:", *cleaning.lines()]))
    gone = ~rows["consumer_id"].isin(consumers["consumer_id"])
    return cleaning.drop(name, rows, gone, "of a consumer who was set aside")


def _cycles(
    payments: pd.DataFrame, length: int, grace: int, last: pd.Timestamp, cleaning: Cleaning
) -> pd.DataFrame:
    """Payments up to the first lapse, with the days that each covers.

    A cycle is `settled` if the log runs long enough to tell whether the consumer renewed.
    """
    lapsed = payments.groupby("consumer_id")["date"].diff().dt.days > length + grace
    after = lapsed.groupby(payments["consumer_id"]).cummax()
    cycles = cleaning.drop("payments", payments, after, "after the consumer's first exit")
    following = cycles.groupby("consumer_id")["date"].shift(-1)
    return cycles.assign(
        days=(following - cycles["date"]).dt.days.fillna(length).astype(int),
        renewed=following.notna(),
        settled=dates(day_numbers(cycles["date"]) + length + grace) <= last,
    )
