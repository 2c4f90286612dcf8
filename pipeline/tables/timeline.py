"""One frequency for all the period columns that refer to each other."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from pipeline.tables.assemble import Part
from pipeline.tables.cells import TEXT, mask
from pipeline.tables.convert import Column
from pipeline.tables.names import quote
from pipeline.tables.periods import PER_YEAR, frequency_of, label
from pipeline.tables.problems import EXAMPLES, Problems
from pipeline.tables.spec import TableSpec


def settle_periods(
    parts: Mapping[str, list[Part]], specs: Mapping[str, TableSpec], problems: Problems
) -> dict[str, dict[str, bool]]:
    """Turn dates into period labels in place, and refuse labels of another frequency.

    Returns, by table and period column, whether the periods are years.
    """
    groups = defaultdict(list)
    for table in parts:
        for column in specs[table].columns:
            if column.type == "period":
                groups[_root(specs, table, column.name)].append((table, column.name))
    yearly: dict[str, dict[str, bool]] = {table: {} for table in parts}
    for root, members in groups.items():
        members.sort(key=lambda member: member != root)
        holders = [(p, name) for table, name in members for p in parts[table] if name in p.columns]
        frequency = _frequency([p.columns[name].values.drop_null() for p, name in holders])
        for part, name in holders:
            _relabel(part, name, frequency, problems)
        for table, name in members:
            yearly[table][name] = frequency == "year"
    return yearly


def _root(specs: Mapping[str, TableSpec], table: str, column: str) -> tuple[str, str]:
    """The column at the end of the chain of references."""
    chain = [(table, column)]
    while True:
        targets = [
            (link.table, link.to[link.columns.index(column)])
            for link in specs[table].links
            if column in link.columns
        ]
        if not targets or targets[0] in chain:
            return table, column
        table, column = targets[0]
        chain.append(targets[0])


def _month(day: str) -> int:
    return int(day[:4]) * 12 + int(day[5:7]) - 1


def _frequency(columns: list[pa.Array]) -> str:
    """The commonest kind of label in the first column that has labels; or else the dates' step."""
    steps = []
    for column in columns:
        values = column.to_pylist()
        if kinds := Counter(filter(None, map(frequency_of, values))):
            return kinds.most_common(1)[0][0]
        steps.append([_month(value) for value in values])
    # Each file keeps to one day of the period, but one may name its start and another its end.
    within = np.gcd.reduce([m - months[0] for months in steps for m in months] or [0])
    step = within or np.gcd.reduce(np.diff([months[0] for months in steps if months] or [0]))
    return next(kind for kind, count in PER_YEAR.items() if step % (12 // count) == 0)


def _relabel(part: Part, name: str, frequency: str, problems: Problems) -> None:
    column = part.columns[name]
    labels = []
    first_day: dict[str, str] = {}
    for value in column.values.to_pylist():
        if value is None or frequency_of(value):
            labels.append(value if value and frequency_of(value) == frequency else None)
        else:
            period = label(_month(value) // (12 // PER_YEAR[frequency]), frequency)
            labels.append(period if first_day.setdefault(period, value) == value else None)
    settled = pa.array(labels, TEXT)
    rows = np.flatnonzero((mask(column.values.is_valid()) & mask(settled.is_null()))[column.codes])
    examples = [
        (int(part.lines[row]), quote(column.values[column.codes[row]].as_py()))
        for row in rows[:EXAMPLES]
    ]
    message = f"the periods are {frequency}s, and these do not each name one"
    remedy = "Use years, quarters or months, the same in every table, and one date for each."
    problems.add_examples(part.file, [name], examples, len(rows), message, remedy)
    part.columns[name] = Column(column.codes, settled)
