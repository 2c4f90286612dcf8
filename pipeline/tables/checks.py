"""The rules of a specification: bounds on values, unique keys, and references between tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.tables.cells import Fault, mask
from pipeline.tables.names import quote
from pipeline.tables.problems import Problems
from pipeline.tables.spec import ColumnSpec, Reference, TableSpec

_BREAKS = {
    "at least": pc.less,
    "above": pc.less_equal,
    "at most": pc.greater,
    "below": pc.greater_equal,
}


def check_bounds(values: pa.Array, column: ColumnSpec) -> list[Fault]:
    """The distinct values that lie outside each of the column's bounds."""
    sizes = pc.abs(values) if column.signed else values
    unit = f" ({column.unit})" if column.unit else ""
    remedy = "Correct the value or, if it marks an empty cell, list it in input.missing."
    faults = []
    for words, bound in column.bounds.items():
        outside = mask(_BREAKS[words](sizes, bound))
        faults.append(Fault(outside, f"must be {words} {bound:,}{unit}", remedy))
    return faults


def check_key(frame: pd.DataFrame, spec: TableSpec, problems: Problems) -> None:
    """Record the rows that repeat a key. `frame` is sorted by it, so repeats are neighbours."""
    if not spec.key:
        return
    key = frame[list(spec.key)]
    repeats = np.ones(max(len(frame) - 1, 0), bool)
    for name in spec.key:
        later, earlier = key[name].array[1:], key[name].array[:-1]
        same = pd.array(later == earlier, dtype="boolean").to_numpy(dtype=bool, na_value=False)
        if spec.column(name).may_be_missing:
            same = same | (later.isna() & earlier.isna())
        repeats &= same
    rows = np.flatnonzero(repeats)
    if rows.size:
        first = frame.iloc[rows[0]]
        second = frame.iloc[rows[0] + 1]
        remedy = (
            f"Keep one row for each {' and '.join(spec.key)}. For one, {second['_file']} line "
            f"{second['_line']} repeats {first['_file']} line {first['_line']}."
        )
        problems.add(frame.iloc[np.union1d(rows, rows + 1)], spec.key, "duplicate rows", remedy)


def check_references(
    frames: Mapping[str, pd.DataFrame], specs: Mapping[str, TableSpec], problems: Problems
) -> None:
    """Record the values that the table they refer to does not have."""
    for table, frame in frames.items():
        for link in specs[table].links:
            if link.table not in frames:
                continue
            known = frames[link.table][list(link.to)]
            # A key that could not be read has been reported; all that refer to it would follow.
            needed = [name for name in link.to if not specs[link.table].column(name).may_be_missing]
            if known[needed].isna().any(axis=None):
                continue
            ours = frame[list(link.columns)]
            unknown = frame[~_found(ours, known) & ours.notna().all(axis=1).to_numpy()]
            if len(unknown):
                message = f"not in the table {link.table}"
                problems.add(unknown, link.columns, message, _on_unknown(unknown, known, link))


def _found(ours: pd.DataFrame, known: pd.DataFrame) -> np.ndarray:
    if ours.shape[1] > 1:
        return pd.MultiIndex.from_frame(ours).isin(pd.MultiIndex.from_frame(known))
    values, targets = pa.array(ours.iloc[:, 0]), pa.array(known.iloc[:, 0])
    return np.asarray(pc.is_in(values, targets.unique().cast(values.type)))


def _on_unknown(unknown: pd.DataFrame, known: pd.DataFrame, link: Reference) -> str:
    remedy = f"Add each to {link.table} ({', '.join(link.to)}), or correct or remove these rows."
    ours, theirs = unknown[link.columns[0]].iloc[0], known[link.to[0]]
    if len(link.to) == 1 and isinstance(ours, str):
        alike = theirs[theirs.str.lstrip("0").str.lower() == ours.lstrip("0").lower()]
        if len(alike):
            remedy += (
                f" It has {quote(alike.iloc[0])}, not {quote(ours)}: ids are text, so leading "
                "zeros and letter case count."
            )
    return remedy
