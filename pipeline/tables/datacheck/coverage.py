"""Checks on when the rows fall: stray dates, stretches without rows, and thin periods.

Each compares a stretch with its neighbours, so that growth and seasons pass, and speaks only where
enough rows were to be expected, so that a small sample passes too.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.tables.datacheck.review import Concern, counted, listed, places

# Chance leaves a stretch empty that should hold this many rows once in three million times.
EXPECTED_ROWS = 15
SHORTEST_GAP_DAYS, USUAL_GAPS, NEARBY_ROWS = 14, 5, 50
STRAY_SHARE, EMPTY_SHARE, THIN_SHARE = 0.01, 0.1, 0.5
EXPORT_AGAIN = "Check that the export covers this time, and that no part of it is missing."


@dataclass(frozen=True)
class Volume:
    """Which periods are `empty` (a tenth of their neighbours' rows) or `thin` (under half)."""

    empty: np.ndarray
    thin: np.ndarray
    on_empty: Concern | None
    on_thin: Concern | None


def stray_dates(table: str, frame: pd.DataFrame, column: str = "date") -> Concern | None:
    """The few rows, at either end, that a long gap parts from all the others."""
    dated = frame[column].notna().to_numpy()
    every = np.zeros(len(frame), np.int64)
    every[dated] = _days(frame[column])
    days = np.sort(every[dated])
    few = max(3, int(STRAY_SHARE * len(days)))
    if len(days) < 10 * few:
        return None
    longest = _longest_usual_gap(days[few:-few])
    first, last = _edge(days, few, longest), -_edge(-days[::-1], few, longest)
    rows = dated & ((every < first) | (every > last))
    if not rows.any():
        return None
    finding = (
        f"stray dates in {counted(rows.sum(), 'row')}{places(frame[rows])}: "
        f"{listed([_day(day) for day in np.unique(every[rows])])}, while every other {column} "
        f"falls from {_day(first)} to {_day(last)}."
    )
    return Concern("stray_dates", table, finding, "Look for a mistyped date.", rows)


def silent_stretches(
    dates: pd.Series, first: pd.Timestamp | None = None, last: pd.Timestamp | None = None
) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """The first and last day of each long run of days without a row, from `first` to `last`."""
    days = np.sort(_days(dates))
    if len(days) < 2 * EXPECTED_ROWS:
        return []
    longest = _longest_usual_gap(days)
    before = days[0] if first is None else _days(pd.Series([first]))[0] - 1
    after = days[-1] if last is None else _days(pd.Series([last]))[0] + 1
    edges = np.concatenate([[before], days, [after]])
    found = []
    for at in np.flatnonzero(np.diff(edges) > longest):
        sides = (days[max(at - NEARBY_ROWS, 0) : at], days[at : at + NEARBY_ROWS])
        rate = min(_daily_rate(side) for side in sides if len(side))
        if rate * (edges[at + 1] - edges[at]) >= EXPECTED_ROWS:
            found.append((pd.Timestamp(_day(edges[at] + 1)), pd.Timestamp(_day(edges[at + 1] - 1))))
    return found


def gaps(table: str, stretches: list[tuple[pd.Timestamp, pd.Timestamp]]) -> Concern | None:
    """The concern that `silent_stretches` raise."""
    if not stretches:
        return None
    spans = [f"from {start:%Y-%m-%d} to {end:%Y-%m-%d}" for start, end in stretches]
    return Concern("empty_periods", table, f"a gap with no rows {listed(spans)}.", EXPORT_AGAIN)


def volume(
    table: str,
    counts: pd.Series,
    exposure: pd.Series | None = None,
    noun: str = "rows",
    *,
    durable: bool = False,
) -> Volume:
    """Judge `counts`, which has every period in order. `exposure` is the sample's size in each.

    A `durable` sells next to nothing at first, and in bursts after that. So its periods count from
    when a twentieth of its sales are made, and are empty only without any.
    """
    seen = counts.to_numpy(float)
    size = np.ones(len(seen)) if exposure is None else exposure.to_numpy(float)
    if durable:
        size = size * (seen.cumsum() > 0.05 * seen.sum())
    rate = np.divide(seen, size, out=np.zeros(len(seen)), where=size > 0)
    empty = np.zeros(len(seen), bool)
    while True:  # A period found empty is no neighbour, which may show up the one beside it.
        expected = size * _neighbours(rate, (rate > 0) & ~empty, 6, 0.75)
        low = empty | ((seen <= (0 if durable else EMPTY_SHARE) * expected) & (size > 0))
        run = np.cumsum(~low)
        found = empty | (low & (np.bincount(run, expected * low)[run] >= EXPECTED_ROWS))
        if (found == empty).all():
            break
        empty = found
    usual = size * _neighbours(rate, (rate > 0) & ~empty, 3, 0.5)
    thin = ~empty & (seen < THIN_SHARE * usual) & (usual - seen > 5 * np.sqrt(usual))

    def concern(check: str, marked: np.ndarray) -> Concern | None:
        if not marked.any():
            return None
        some = f"only {seen[marked].sum():,.0f}" if seen[marked].any() else "no"
        finding = (
            f"{some} {noun} in {listed(_spans(counts.index, marked))}, "
            f"where the periods nearby suggest {usual[marked].sum():,.0f}."
        )
        return Concern(check, table, finding, EXPORT_AGAIN)

    return Volume(empty, thin, concern("empty_periods", empty), concern("thin_periods", thin))


def _neighbours(rate: np.ndarray, usable: np.ndarray, count: int, quantile: float) -> np.ndarray:
    """The rate to expect in each period: the lower of those just before it and just after."""
    known, expected = np.flatnonzero(usable), np.zeros(len(rate))
    for period in range(len(rate)):
        left, right = np.searchsorted(known, [period, period + 1])
        sides = (known[max(left - count, 0) : left], known[right : right + count])
        levels = [np.quantile(rate[side], quantile) for side in sides if len(side)]
        expected[period] = min(levels, default=0)
    return expected


def _spans(labels: pd.Index, marked: np.ndarray) -> list[str]:
    steps = np.diff(marked.astype(int), prepend=0, append=0)
    return [
        " to ".join(str(labels[end]) for end in sorted({start, stop - 1}))
        for start, stop in zip(np.flatnonzero(steps > 0), np.flatnonzero(steps < 0), strict=True)
    ]


def _edge(days: np.ndarray, few: int, longest: float) -> int:
    """The first of the ascending `days` after the last long gap among the first `few`."""
    for at in range(few, 0, -1):
        gap = days[at] - days[at - 1]
        if gap > longest and gap * _daily_rate(days[at : at + NEARBY_ROWS]) >= EXPECTED_ROWS:
            return int(days[at])
    return int(days[0])


def _longest_usual_gap(days: np.ndarray) -> float:
    """Rows that are all dated to the first of a month or year have long gaps by design."""
    steps = np.diff(np.unique(days))
    return max(SHORTEST_GAP_DAYS, USUAL_GAPS * np.quantile(steps, 0.75)) if len(steps) else np.inf


def _daily_rate(days: np.ndarray) -> float:
    return float(len(days) / (days[-1] - days[0] + 1))


def _days(dates: pd.Series) -> np.ndarray:
    return dates.dropna().to_numpy().astype("datetime64[D]").astype(np.int64)


def _day(number: int) -> str:
    return str(np.datetime64(int(number), "D"))
