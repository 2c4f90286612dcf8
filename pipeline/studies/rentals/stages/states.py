"""From billing cycles and viewing dates to the daily panel of mailing states and plan choices."""

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.numerics.size import check_size
from pipeline.studies.rentals.demand.mailing import Loop, count_states, legs, mail_loop
from pipeline.studies.rentals.demand.panel import dates, day_numbers
from pipeline.studies.rentals.model import persistence, weekday_of
from pipeline.studies.rentals.settings import Settings, States
from pipeline.tables.cleaning import Cleaning
from pipeline.workflow.context import Context
from pipeline.workflow.raw import write_cleaning

MAX_MAILING_STATES = 10_000


def run(context: Context[Settings]) -> None:
    length, cleaning = context.settings.cycle.days, Cleaning()
    plans, consumers, cycles, shipments, titles, period = (
        context.read("ingest", name)
        for name in ("plans", "consumers", "cycles", "shipments", "titles", "period")
    )
    quotas, service = tuple(plans["quota"].tolist()), consumers["service_days"].to_numpy()
    times = np.unique(service).tolist()
    size = sum(count_states(quotas, days) for days in times)
    remedy = "Lower ingest.max_quota, or round the service times to fewer values."
    check_size("The number of mailing states", size, MAX_MAILING_STATES, remedy)
    first, last = day_numbers(period.iloc[0].tolist())
    stocked = np.searchsorted(
        np.sort(day_numbers(titles["added"])), np.arange(first, last + 1), "right"
    )
    content = content_states(stocked, context.settings.states)
    spans = np.bincount(content)

    ids = pd.Index(consumers["consumer_id"])
    cycles = cycles.assign(consumer=ids.get_indexer(cycles["consumer_id"]))
    cycles = cycles.sort_values(["consumer", "date"], ignore_index=True)
    cycles["content"] = content[day_numbers(cycles["date"]) - first]
    # A film watched in the last days would not be back yet, so those days show nothing.
    days = _days(cycles, length, last - legs(service)[1])
    days["films"] = _viewings(days, shipments, ids, cleaning)
    days["service_days"] = service[days["consumer"]]
    blocks = [
        _follow(block, mail_loop(quotas, time), cleaning)
        for time in times
        if len(block := days[days["service_days"] == time])
    ]
    if not any(block["films"].any() for block in blocks):
        raise InputError("No film was watched on a subscribed day. Check the shipments' dates.")
    days = pd.concat(blocks).sort_index()
    days.insert(0, "consumer_id", ids[days.pop("consumer")])
    days.insert(1, "date", dates(days.pop("day")))
    months = _months(cycles, content, first)

    context.write("days", days)
    context.write("months", months)
    context.write("consumers", consumers)
    context.write("plans", plans)
    context.write(
        "content",
        {
            "content": np.arange(len(spans)),
            "titles": np.exp(np.bincount(content, np.log(stocked)) / spans),
            "days": spans,
            "stay": persistence(spans, length),
        },
    )
    calendar = {"date": dates(np.arange(first, last + 1)), "titles": stocked, "content": content}
    context.write("calendar", calendar)
    write_cleaning(context, cleaning)
    context.record(mailing_states=size, daily_states=size * 7 * length * len(spans))
    context.say(
        f"{len(days):,} days with {days['films'].sum():,} films, and {months['choice'].sum():,} "
        f"plan choices. {size:,} mailing states make {size * 7 * length * len(spans):,} daily ones."
    )


def content_states(stocked: np.ndarray, settings: States) -> np.ndarray:
    """The content state of each day. Bins that no day falls in are left out."""
    even = np.geomspace(stocked[0], stocked[-1], settings.content_states + 1)[1:-1]
    edges = np.sort(settings.content_edges) if settings.content_edges else even
    return np.unique(np.searchsorted(edges, stocked, "right"), return_inverse=True)[1]


def _days(cycles: pd.DataFrame, length: int, last_seen: np.ndarray) -> pd.DataFrame:
    lengths = cycles["days"].to_numpy()
    row = np.repeat(np.arange(len(cycles)), lengths)
    offset = np.arange(len(row)) - (lengths.cumsum() - lengths)[row]
    days = cycles[["consumer", "quota", "content"]].iloc[row]
    day = day_numbers(cycles["date"])[row] + offset
    days = days.assign(
        day=day, weekday=weekday_of(day), days_left=np.minimum(lengths[row] - offset, length)
    )
    return days[day <= last_seen[days["consumer"]]].reset_index(drop=True)


def _viewings(
    days: pd.DataFrame, shipments: pd.DataFrame, ids: pd.Index, cleaning: Cleaning
) -> np.ndarray:
    seen = shipments[shipments["viewed"].notna()]
    keys = [ids.get_indexer(seen["consumer_id"]), day_numbers(seen["viewed"])]
    subscribed = pd.MultiIndex.from_frame(days[["consumer", "day"]])
    rows = subscribed.get_indexer(pd.MultiIndex.from_arrays(keys))
    cleaning.drop("shipments", seen, rows < 0, "watched on a day without a subscription")
    return np.bincount(rows[rows >= 0], minlength=len(days))


def _follow(days: pd.DataFrame, loop: Loop, cleaning: Cleaning) -> pd.DataFrame:
    """Run eq. C.1 along each history. A film seen before the loop allows waits for its disc."""
    successor, inventory = loop.successor.tolist(), loop.inventory.tolist()
    states: list[int] = []
    watched: list[int] = []
    current = held = state = waiting = moved = 0
    for consumer, quota, films in days[["consumer", "quota", "films"]].to_numpy().tolist():
        if consumer != current or not states:
            current, held, state, waiting = consumer, 0, 0, 0
        if quota != held:
            held, state = quota, loop.resized(state, quota)
        possible = min(films + waiting, inventory[state])
        waiting += films - possible
        moved += min(waiting, films)
        states.append(state)
        watched.append(possible)
        state = successor[state][possible]
    lost = int(days["films"].sum()) - sum(watched)
    rule = "watched before the service time lets a disc be at home"
    cleaning.count("shipments", rule, moved - lost, "moved to the first day with one")
    cleaning.count("shipments", rule, lost, "not counted, since the record ends first")
    discs = loop.states[states]
    labels = np.array([" ".join(map(str, state)) for state in loop.states])
    return days.assign(
        films=watched,
        state=states,
        mailing_state=labels[states],
        inventory=discs[:, 0],
        arriving_soon=discs[:, 1],
        arriving_late=discs[:, -1],
    )


def _months(cycles: pd.DataFrame, content: np.ndarray, first: int) -> pd.DataFrame:
    """A row for each payment and each exit. `choice` marks those that enter the likelihood."""
    before = cycles.groupby("consumer")[["quota", "settled"]].shift()
    paid = cycles.assign(
        previous_quota=before["quota"].fillna(0).astype(int),
        choice=before["settled"].fillna(False).astype(bool),
    )
    final = cycles[cycles["settled"] & ~cycles["renewed"]]
    day = day_numbers(final["date"]) + final["days"].to_numpy()
    exits = final.assign(
        date=dates(day),
        content=content[day - first],
        previous_quota=final["quota"],
        quota=0,
        amount=0.0,
        choice=True,
    )
    months = pd.concat([paid, exits]).sort_values(["consumer", "date"])
    return months[["consumer_id", "date", "content", "previous_quota", "quota", "amount", "choice"]]
