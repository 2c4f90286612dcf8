"""The ledger of rows that a study drops or changes, so that none goes without a trace."""

import json

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_SUMMARY = {"table": "str", "rule": "str", "action": "str", "rows": "int64"}
_DROPPED = {"table": "str", "rule": "str", "file": "str", "line": "Int64", "record": "str"}


class Cleaning:
    """Counts the rows that each rule touches, in the order applied, and keeps those dropped."""

    def __init__(self) -> None:
        self._counts: dict[tuple[str, str, str], int] = {}
        self._dropped: list[tuple[str, str, pd.DataFrame]] = []

    def drop(self, table: str, frame: pd.DataFrame, mask: ArrayLike, rule: str) -> pd.DataFrame:
        """Drop the rows where `mask` is true, by position. A missing value keeps its row.

        The kept rows come back with a fresh RangeIndex.
        """
        chosen = pd.array(mask, dtype="boolean").to_numpy(dtype=bool, na_value=False)
        self.count(table, rule, int(np.count_nonzero(chosen)), "dropped")
        if chosen.any():
            self._dropped.append((table, rule, frame[chosen]))
            frame = frame[~chosen]
        return frame.reset_index(drop=True)

    def count(self, table: str, rule: str, rows: int, action: str) -> None:
        """Record that a rule did `action` (a past participle, such as "merged") to `rows` rows."""
        entry = (table, rule, action)
        self._counts[entry] = self._counts.get(entry, 0) + int(rows)

    def summary(self) -> pd.DataFrame:
        """One row a rule, those that touched nothing included."""
        rows = [(*entry, count) for entry, count in self._counts.items()]
        return pd.DataFrame(rows, columns=list(_SUMMARY)).astype(_SUMMARY)

    def dropped(self) -> pd.DataFrame:
        """One row for each dropped row: where it came from, and its values as JSON."""
        parts = [
            pd.DataFrame(
                {
                    "table": table,
                    "rule": rule,
                    "file": rows.get("_file"),
                    "line": rows.get("_line"),
                    "record": _records(rows),
                }
            ).astype(_DROPPED)
            for table, rule, rows in self._dropped
        ]
        empty = pd.DataFrame(columns=list(_DROPPED)).astype(_DROPPED)
        return pd.concat([empty, *parts], ignore_index=True)

    def lines(self) -> list[str]:
        """A line for each rule that touched a row."""
        return [
            f"{table}: {rows:,} row{'s' * (rows > 1)} {action} ({rule})"
            for (table, rule, action), rows in self._counts.items()
            if rows
        ]


def _records(rows: pd.DataFrame) -> list[str]:
    """JSON by the standard library, because pandas' own writer rounds numbers."""
    values = rows.drop(columns=["_file", "_line"], errors="ignore")
    dates = {name: values[name].astype("str") for name in values.select_dtypes("datetime")}
    cells = values.assign(**dates).astype(object).where(values.notna(), None)
    encode = json.JSONEncoder(ensure_ascii=False, default=str).encode
    return [encode(record) for record in cells.to_dict("records")]
