"""Everything that is wrong with the input, gathered so that it is reported at once."""

from collections.abc import Sequence

import pandas as pd

from pipeline.errors import InputError
from pipeline.tables.names import quote

EXAMPLES = 5
MAX_REPORTED = 50


class Problems:
    """Collects faults by kind, each with its first few rows, and raises them as one error.

    `warnings` are faults that did not stop the reading: mended values, and columns passed over.
    """

    def __init__(self) -> None:
        self._reports: list[str] = []
        self.warnings: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return len(self._reports)

    def add(
        self, rows: pd.DataFrame, column: str | Sequence[str] | None, message: str, remedy: str
    ) -> None:
        """Record that `rows` break a rule, showing their values in `column` (one or several).

        Rows that have lost their `_file` and `_line` are shown by value alone.
        """
        if len(rows) == 0:
            return
        names = [column] if isinstance(column, str) else list(column or ())
        shown = [name for name in names if name in rows]
        placed = "_file" in rows and "_line" in rows
        for file, part in rows.groupby("_file", observed=True) if placed else [("input", rows)]:
            first = part.nsmallest(EXAMPLES, "_line") if placed else part.head(EXAMPLES)
            values = [", ".join(_show(first[n].iloc[i]) for n in shown) for i in range(len(first))]
            lines = first["_line"].tolist() if placed else [None] * len(first)
            examples = list(zip(lines, values, strict=True))
            self.add_examples(str(file), names, examples, len(part), message, remedy)

    def add_examples(
        self,
        file: str,
        columns: Sequence[str],
        examples: Sequence[tuple[int | None, str]],
        total: int,
        message: str,
        remedy: str,
    ) -> None:
        """Record a fault of `total` rows of one file, given the first (line, value) pairs."""
        if total == 0:
            return
        place = f", column{'s' * (len(columns) > 1)} {', '.join(columns)}" if columns else ""
        report = [f"{file}{place}: {message.rstrip('.')} ({total:,} row{'s' * (total > 1)})."]
        for line, value in examples[:EXAMPLES]:
            parts = ["" if line is None else f"line {line}", value]
            report += ["    " + ": ".join(filter(None, parts))] * any(parts)
        if total > EXAMPLES:
            report.append(f"    and {total - EXAMPLES:,} more")
        self.note("\n".join([*report, f"    {remedy}"]))

    def note(self, message: str) -> None:
        """Record a problem that belongs to no row."""
        self._reports.append(message)

    def warn(self, table: str, message: str) -> None:
        self.warnings.setdefault(table, []).append(message)

    def raise_if_any(self) -> None:
        """Raise one InputError that lists all that was recorded."""
        if not self._reports:
            return
        count = len(self._reports)
        lines = [f"The input has {count:,} problems:"] if count > 1 else []
        lines += self._reports[:MAX_REPORTED]
        if count > MAX_REPORTED:
            lines.append(f"{count - MAX_REPORTED:,} more problems are not shown.")
        raise InputError("\n".join(lines))


def _show(value: object) -> str:
    if pd.isna(value):
        return "(empty)"
    return quote(value.date() if isinstance(value, pd.Timestamp) else value)
