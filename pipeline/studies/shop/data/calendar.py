"""The log's periods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.errors import InputError, SettingsError
from pipeline.tables.datacheck.review import counted

PER_YEAR = {"week": 365.25 / 7, "month": 12.0, "quarter": 4.0}
FEWEST_PERIODS, MOST_PERIODS = 6, 530
# A shorter log is cut into weeks by default, and a longer one into quarters.
MONTHLY_DAYS = (450, 15 * 365)


@dataclass(frozen=True)
class Calendar:
    """`edges` holds the first day of each period, and the day after the last, as day numbers."""

    unit: str
    edges: np.ndarray

    @property
    def periods(self) -> int:
        return len(self.edges) - 1

    @property
    def labels(self) -> pd.Index:
        starts = pd.DatetimeIndex(self.edges[:-1].astype("datetime64[D]"))
        if self.unit == "quarter":
            return starts.to_period("Q").astype(str)
        return starts.strftime("%Y-%m-%d" if self.unit == "week" else "%Y-%m")

    def period_of(self, days: np.ndarray) -> np.ndarray:
        each = np.repeat(np.arange(self.periods, dtype=np.int32), np.diff(self.edges))
        return each[days - self.edges[0]]

    def months(self) -> np.ndarray:
        """[period, month]: the share of the period's days in each month of the year."""
        days = np.arange(self.edges[0], self.edges[-1])
        month = days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12
        counts = np.bincount(self.period_of(days) * 12 + month, minlength=12 * self.periods)
        return counts.reshape(-1, 12) / np.diff(self.edges)[:, None]


def day_numbers(dates: pd.Series) -> np.ndarray:
    return dates.to_numpy().astype("datetime64[D]").astype(np.int32)


def make_calendar(days: np.ndarray, unit: str) -> Calendar:
    """Weeks start on the log's first day. Dates that all mark a week or a month decide "auto"."""
    first, last = int(days.min()), int(days.max())
    seen = np.flatnonzero(np.bincount(days - first))
    step = np.quantile(np.diff(seen), 0.1) if len(seen) > 1 else 1
    finest = "quarter" if step >= 89 else "month" if step >= 28 else "week"
    if unit == "auto":
        by_span = list(PER_YEAR)[int(np.searchsorted(MONTHLY_DAYS, last - first))]
        weekly = not (seen % 7).any() and last - first < 7 * MOST_PERIODS
        unit = (
            "week"
            if weekly and finest == "week"
            else min(by_span, finest, key=PER_YEAR.__getitem__)
        )
    elif PER_YEAR[unit] > PER_YEAR[finest]:
        raise SettingsError(f"The log's dates are a {finest} apart. Use --period {finest}.")
    if unit == "week":
        edges = np.arange(first, last + 8, 7)
    else:
        length = 12 // int(PER_YEAR[unit])
        start, end = np.array([first, last], "datetime64[D]").astype("datetime64[M]").astype(int)
        months = np.arange(start // length, end // length + 2) * length
        edges = months.astype("datetime64[M]").astype("datetime64[D]").astype(int)
    count = len(edges) - 1
    span = f"The log runs from {np.datetime64(first, 'D')} to {np.datetime64(last, 'D')}"
    if count < FEWEST_PERIODS:
        remedy = "Export a longer one" + ("." if unit == finest else f", or use --period {finest}.")
        lasting = counted(count, unit)
        raise InputError(f"{span}: {lasting}, where {FEWEST_PERIODS} are needed. {remedy}")
    if count > MOST_PERIODS:
        raise InputError(
            f"{span}: {count} {unit}s, above the limit of {MOST_PERIODS}. Use a longer --period, "
            "or look for mistyped dates."
        )
    return Calendar(unit, edges)
