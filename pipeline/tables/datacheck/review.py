"""What a check finds, and what the settings of `[checks]` make of it.

A check is a plain function of tables that returns a `Concern`, or None. A `Review` applies the
user's rule to each: repair it, keep the data as they are, or stop.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.options import CheckSettings
from pipeline.tables.problems import EXAMPLES

_COLUMNS = {"check": "str", "table": "str", "rows": "int64", "repaired": "bool", "message": "str"}


@dataclass(frozen=True)
class Concern:
    """`check` is its key under `[checks]`. `rows` marks the rows of `table` that it is about."""

    check: str
    table: str
    finding: str
    remedy: str
    rows: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))


class Review:
    """The concerns about one study's data, each with what was done about it."""

    def __init__(self, settings: CheckSettings, cleaning: Cleaning) -> None:
        self.settings, self.cleaning = settings, cleaning
        self._found: list[tuple[Concern, bool, str]] = []

    def warn(self, concern: Concern | None) -> None:
        """Record a concern that has no repair."""
        if concern is not None:
            self._stop_if_asked(concern)
            self._found.append((concern, False, concern.remedy))

    def repairs(self, concern: Concern | None, repair: str) -> bool:
        """Record a concern, and say whether to make the repair that the sentence `repair` tells."""
        if concern is None:
            return False
        self._stop_if_asked(concern)
        wanted = getattr(self.settings, concern.check) == "repair"
        setting = f"checks.{concern.check}"
        if wanted:
            ending = f'{repair} {concern.remedy} If the data are right, set {setting} = "keep".'
        else:
            ending = f'The data are used as they are. {concern.remedy} Or set {setting} = "repair".'
        self._found.append((concern, wanted, ending))
        return wanted

    def drop(self, frame: pd.DataFrame, concern: Concern | None) -> pd.DataFrame:
        """`frame` without the concern's rows, unless the settings keep them."""
        if concern is None or not self.repairs(concern, "These rows are left out."):
            return frame
        rule = f"data check: {concern.check.replace('_', ' ')}"
        return self.cleaning.drop(concern.table, frame, concern.rows, rule)

    def lines(self) -> list[str]:
        return [f"{one.table}: {one.finding} {ending}".rstrip() for one, _, ending in self._found]

    def summary(self) -> pd.DataFrame:
        """One row a concern."""
        rows = [
            (one.check, one.table, int(one.rows.sum()), repaired, line)
            for (one, repaired, _), line in zip(self._found, self.lines(), strict=True)
        ]
        return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)

    def _stop_if_asked(self, concern: Concern) -> None:
        if getattr(self.settings, concern.check, None) == "error":
            raise InputError(f"{concern.table}: {concern.finding} {concern.remedy}")


def listed(items: Sequence[object]) -> str:
    """The first few of `items`, and how many more there are."""
    more = f" and {len(items) - EXAMPLES:,} more" if len(items) > EXAMPLES else ""
    return ", ".join(map(str, items[:EXAMPLES])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def places(rows: pd.DataFrame) -> str:
    """Where rows are in the user's files, as " (sales.csv line 7, 12)"; empty if unknown."""
    if "_file" not in rows or "_line" not in rows or rows["_line"].isna().all():
        return ""
    parts = [
        f"{file} line {listed(np.unique(lines.dropna()).astype(int).tolist())}"
        for file, lines in rows.groupby("_file", observed=True)["_line"]
    ]
    return f" ({'; '.join(parts[:3])}{'; and other files' * (len(parts) > 3)})"
