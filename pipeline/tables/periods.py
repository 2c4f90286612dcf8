"""Periods: years as integers, quarters as `2011Q3` and months as `2011-06`."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.tables.problems import Problems

Frequency = Literal["year", "quarter", "month"]
PER_YEAR: dict[str, int] = {"year": 1, "quarter": 4, "month": 12}
_LABELS: dict[Frequency, re.Pattern[str]] = {
    "year": re.compile(r"(\d{4})()"),
    "quarter": re.compile(r"(\d{4})Q([1-4])"),
    "month": re.compile(r"(\d{4})-(0[1-9]|1[0-2])"),
}


def frequency(periods: pd.Series) -> Frequency:
    """Whether a period column holds years, quarters or months."""
    if pd.api.types.is_numeric_dtype(periods):
        return "year"
    kinds = {frequency_of(str(label)) for label in periods.dropna().unique()}
    kind = kinds.pop() if len(kinds) == 1 else None
    if kind is None:
        raise InputError(
            "Periods must be all years (2011), all quarters (2011Q3) or all months (2011-06)."
        )
    return kind


def frequency_of(label: str) -> Frequency | None:
    """The frequency of one label, or None if it is not a period."""
    return next((kind for kind, form in _LABELS.items() if form.fullmatch(label)), None)


def label(position: int, frequency: str) -> str:
    """The name of the period whose `ordinal` is `position`."""
    year, part = divmod(int(position), PER_YEAR[frequency])
    endings = {"year": "", "quarter": f"Q{part + 1}", "month": f"-{part + 1:02d}"}
    return f"{year}{endings[frequency]}"


def period_of(dates: pd.Series, frequency: str) -> pd.Series:
    """The period that each date falls in. A missing date gives a missing period."""
    codes, days = pd.factorize(dates)
    days = pd.DatetimeIndex(days)
    positions = (days.year * 12 + days.month - 1) // (12 // PER_YEAR[frequency])
    if frequency == "year":
        years = pd.array(positions, dtype="Int64").take(codes, allow_fill=True)
        return pd.Series(years, dates.index, dtype="Int64" if (codes < 0).any() else "int64")
    labels = pd.array([label(position, frequency) for position in positions], dtype="str")
    return pd.Series(labels.take(codes, allow_fill=True), dates.index)


def ordinal(periods: pd.Series) -> np.ndarray:
    """Periods since the start of year 0, so that consecutive periods differ by one."""
    if periods.isna().any():
        raise InputError(f"The column {periods.name} has rows without a period.")
    if periods.empty or (kind := frequency(periods)) == "year":
        return periods.to_numpy().astype(np.int64)
    codes, labels = pd.factorize(periods)
    positions = [int(text[:4]) * PER_YEAR[kind] + int(text[5:]) - 1 for text in labels]
    return np.array(positions, dtype=np.int64)[codes]


def start_dates(periods: pd.Series) -> pd.Series:
    """The first day of each period."""
    length = 12 if periods.empty else 12 // PER_YEAR[frequency(periods)]
    months = (ordinal(periods) * length - 1970 * 12).astype("datetime64[M]")
    return pd.Series(months.astype("datetime64[us]"), periods.index)


def check_consecutive(frame: pd.DataFrame, column: str, problems: Problems) -> None:
    """Record the periods that are missing between the first and the last of `frame[column]`."""
    periods = frame[column].dropna()
    present = np.unique(ordinal(periods))
    gaps = np.flatnonzero(np.diff(present) > 1)
    if gaps.size == 0:
        return
    kind = frequency(periods)
    spans = [
        " to ".join(label(end, kind) for end in sorted({present[i] + 1, present[i + 1] - 1}))
        for i in gaps[:12]
    ]
    more = f" and {gaps.size - len(spans)} more gaps" if gaps.size > len(spans) else ""
    files = ", ".join(sorted(frame["_file"].unique())[:5]) if "_file" in frame else "input"
    problems.note(
        f"{files}, column {column}: no rows for {', '.join(spans)}{more}.\n"
        f"    Add them: every {kind} from {label(present[0], kind)} to "
        f"{label(present[-1], kind)} is needed."
    )
