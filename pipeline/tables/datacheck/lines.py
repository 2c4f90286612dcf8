"""Checks on what the rows say: extreme customers, zero prices, and parts that overlap."""

from itertools import combinations

import numpy as np
import pandas as pd

from pipeline.tables.datacheck.review import Concern, counted, listed, places
from pipeline.tables.names import quote

TIMES_THE_HEAVIEST, LEAST_BULK, FEWEST_CUSTOMERS = 3, 20, 20
REPEATED_SHARE, FEWEST_REPEATS = 0.9, 5


def extreme_customers(
    table: str,
    frame: pd.DataFrame,
    customer: str,
    quantity: str | None = "quantity",
    period: str | None = None,
) -> Concern | None:
    """All the rows of those who buy over three times what the heaviest customer should.

    Customers are ranked by their largest line, and by their total, within one `period` if that
    column is named.
    """
    units = frame[quantity].astype(float) if quantity else pd.Series(1.0, frame.index)
    who = frame[customer]
    totals = units.groupby([who, frame[period]] if period else who).sum().groupby(level=0).max()
    if len(totals) < FEWEST_CUSTOMERS:
        return None
    found: dict[object, str] = {}
    span = "in one period" if period else "in all"
    for sizes, where in ((units.groupby(who).max(), "in one line"), (totals, span)):
        bulk = sizes[(sizes > TIMES_THE_HEAVIEST * _heaviest(sizes)) & (sizes >= LEAST_BULK)]
        heavy = sizes.drop(bulk.index).max()
        for name, size in bulk.sort_values(ascending=False, kind="stable").items():
            said = f"{quote(name)} has {size:,.0f} units {where} against at most {heavy:,.0f}"
            found.setdefault(name, said)
    if not found:
        return None
    rows = who.isin(list(found)).to_numpy()
    largest = frame[rows & (units == units.groupby(who).transform("max")).to_numpy()]
    finding = (
        f"{counted(len(found), 'bulk buyer')}, far beyond the other customers: "
        f"{listed(list(found.values()))}{places(largest)}."
    )
    remedy = "Look for a mistyped quantity, a reseller, or one id that stands for many people."
    return Concern("extreme_customers", table, finding, remedy, rows)


def _heaviest(sizes: pd.Series) -> float:
    """The largest size to expect: a Pareto tail through the 90th and 99th percentiles, extended.

    In a small sample the upper point is the fourth largest, so three outliers cannot hide.
    """
    ranked = np.maximum(np.sort(sizes)[::-1], 1)
    upper = max(4, len(ranked) // 100)
    lower = min(10 * upper, len(ranked) // 2)
    slope = np.log(ranked[upper - 1] / ranked[lower - 1]) / np.log(lower / upper)
    return float(ranked[upper - 1] * upper**slope)


def zero_prices(table: str, frame: pd.DataFrame, column: str = "price") -> Concern | None:
    """The rows at a price of zero: samples, gifts, or a zero that stands for an unknown price."""
    rows = (frame[column] == 0).to_numpy(bool, na_value=False)
    if not rows.any():
        return None
    finding = f"a zero {column} in {counted(rows.sum(), 'row')}{places(frame[rows])}."
    remedy = "Give the price paid; a free copy says nothing about demand at the usual price."
    return Concern("zero_prices", table, finding, remedy, rows)


def overlapping_parts(table: str, frame: pd.DataFrame, along: list[str]) -> Concern | None:
    """The rows that one file repeats from another.

    Identical rows may be separate purchases. So two files overlap only if, on the values of a
    column in `along` (dates or customers) that both hold, nine rows in ten are in both.
    """
    if "_file" not in frame or frame["_file"].nunique() < 2:
        return None
    values = frame.drop(columns=["_file", "_line"])
    marks = pd.DataFrame({"row": pd.util.hash_pandas_object(values, index=False).to_numpy()})
    marks["file"] = frame["_file"].cat.codes.to_numpy()
    marks["copy"] = marks.groupby(["row", "file"]).cumcount()
    twins = marks[marks.duplicated(["row", "copy"], keep=False)]
    twins = twins.assign(twin=twins.groupby(["row", "copy"]).ngroup())
    by_file = {file: part["twin"] for file, part in twins.groupby("file")}
    codes, names = marks["file"].to_numpy(), frame["_file"].cat.categories
    rows, found = np.zeros(len(frame), bool), []
    for one, other in combinations(sorted(by_file), 2):
        again = by_file[other].index[by_file[other].isin(by_file[one])]
        if len(again) < FEWEST_REPEATS:
            continue
        for column in along:
            first, second = frame[column][codes == one], frame[column][codes == other]
            shared = min(first.isin(second.unique()).sum(), second.isin(first.unique()).sum())
            # Where few rows share a value, chance repeats are most of those that do.
            if len(again) >= REPEATED_SHARE * shared and _is_block(first, second):
                rows[again] = True
                ends = frame[column].iloc[again].agg(["min", "max"]).astype(str)
                found.append(
                    f"{names[other]} repeats {counted(len(again), 'row')} of {names[one]}, with "
                    f"{column} {ends.iloc[0]} to {ends.iloc[1]}"
                )
                break
    if not found:
        return None
    finding = f"parts overlap, so rows would count twice: {listed(found)}{places(frame[rows])}."
    return Concern("overlapping_parts", table, finding, "Export each row once.", rows)


def _is_block(first: pd.Series, second: pd.Series) -> bool:
    """Whether two files hold the same values over the range that both cover."""
    ours, theirs = (pd.Index(column.dropna().unique()) for column in (first, second))
    both = ours.intersection(theirs)
    if both.empty:
        return False
    within = min(((one >= both.min()) & (one <= both.max())).sum() for one in (ours, theirs))
    return bool(len(both) >= REPEATED_SHARE * within)
