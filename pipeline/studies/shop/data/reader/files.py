"""A log's files as one frame: our columns, and any others that may name price lists."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.errors import InputError, SettingsError
from pipeline.studies.shop.data.reader.columns import (
    TABLE,
    Headers,
    Layout,
    key,
    unrepeated,
    words,
)
from pipeline.tables.discover import find_files
from pipeline.tables.names import quote, suggest
from pipeline.tables.options import InputSettings
from pipeline.tables.peek import read_header
from pipeline.tables.read import read_tables
from pipeline.tables.spec import ColumnSpec, TableSpec, load_specs

# In a larger log, other columns are read only if their header has one of LIST_WORDS.
SMALL_BYTES, MOST_OTHERS = 100 * 2**20, 80
LIST_WORDS = {
    *("store", "shop", "location", "branch", "outlet", "zone", "region", "country", "market"),
    *("channel", "source", "marketplace", "group", "segment", "tier", "type", "role", "list"),
    *("subscription", "subscriber", "plan", "member", "tags", "wholesale"),
}
# Put before the header of a column that we have no name for, so that it cannot pass for ours.
OTHER = "column "
PLAIN = {"customer", "date", "product", "code", "quantity", "price", "order", "cost", "pack"}


@dataclass
class Export:
    """`headers` has the user's header for each column of `frame`.

    `others` are the columns that we have no name for, and `named` those of them that the user says
    are price lists. `unread` are the remaining headers.
    """

    frame: pd.DataFrame
    headers: dict[str, str]
    layout: Layout = field(default_factory=Layout)
    others: tuple[str, ...] = ()
    named: tuple[str, ...] = ()
    unread: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Specs:
    """The study's data files. `path` finds one by name, and may record that it was used."""

    def __init__(self, path: Callable[[str], Path]) -> None:
        def read(name: str) -> dict[str, Any]:
            return tomllib.loads(path(f"{name}.toml").read_text(encoding="utf-8"))

        self.table = load_specs(path("tables.toml"))[TABLE]
        self.headers, self.layouts = read("headers"), read("layouts")
        self.statuses, self.euro_rates = read("statuses"), read("currencies")


def read_export(
    folder: Path, specs: Specs, options: InputSettings, price_lists: Sequence[str]
) -> Export:
    spec, paths = specs.table, find_files({TABLE: specs.table}, folder, options)[TABLE]
    known = Headers(specs.headers, specs.layouts, options.columns.get(TABLE, {}))
    rows = [read_header(path, folder, spec, options, known.recognised) for path in paths]
    chosen = [known.choose(row, path.name) for row, path in zip(rows, paths, strict=True)]
    found = {
        name: tuple(dict.fromkeys(one[name] for one in chosen if name in one))
        for name in spec.names
        if any(name in one for one in chosen)
    }
    columns = []
    for name in found:
        column = spec.column(name)
        if name in known.given:
            column = replace(column, lenient=False)
        # A column that we can do without must not stop a log whose parts differ.
        whole = all(one.get(name) in unrepeated(row) for one, row in zip(chosen, rows, strict=True))
        columns += [column] * (whole or not column.lenient)
    taken = {header for column in columns for header in found[column.name]}
    unused = [h for h in dict.fromkeys(h for row in rows for h in row) if h not in taken]
    shared = [h for h in unrepeated(rows[0]) if all(h in unrepeated(row) for row in rows[1:])]
    named = [_find(name, shared) for name in price_lists]
    small = sum(path.stat().st_size for path in paths) < SMALL_BYTES
    likely = [h for h in shared if h in unused and (small or words(h) & LIST_WORDS)]
    likely.sort(key=lambda header: not words(header) & LIST_WORDS)
    # Order numbers are costly to read, and a plain log needs them only to fill in missing dates.
    brief = [c for c in columns if c.name != "order" or small or set(found) - PLAIN]

    def read(ours: list[ColumnSpec], others: Sequence[str]) -> Export:
        extra = {OTHER + header: header for header in dict.fromkeys(others)}
        frame = _read(folder, spec, options, ours, found, extra)
        headers = {c.name: found[c.name][0] for c in ours if c.name not in frame.attrs["absent"]}
        return Export(
            frame.drop(columns=frame.attrs["absent"]),
            headers | extra,
            known.layout(rows[0]),
            tuple(extra),
            tuple(OTHER + header for header in named),
            tuple(h for h in unused if h not in others),
            tuple(frame.attrs["warnings"]),
        )

    try:
        export = read(brief, [*named, *likely[:MOST_OTHERS]])
    except InputError:
        if not likely:
            raise
        export = read(brief, named)  # the fault may be in a column that nobody asked for
    if len(brief) < len(columns) and export.frame["date"].isna().any():
        return read(columns, [export.headers[name] for name in export.others])
    return export


def _find(name: str, headers: Sequence[str]) -> str:
    header = next((one for one in headers if key(one) == key(name)), None)
    if header is None:
        raise SettingsError(
            f"--price-list {quote(name)}: the log has no such column. {suggest(name, headers)}"
        )
    return header


def _read(
    folder: Path,
    spec: TableSpec,
    options: InputSettings,
    ours: list[ColumnSpec],
    found: Mapping[str, tuple[str, ...]],
    extra: Mapping[str, str],
) -> pd.DataFrame:
    others = [ColumnSpec(name, "text", optional=True, nullable=True, coded=True) for name in extra]
    mapping = {c.name: found[c.name] for c in ours} | {n: (header,) for n, header in extra.items()}
    given = options.values.get(TABLE, {})
    if absent := [name for name in given if name not in found]:
        raise SettingsError(f"input.values.{TABLE}.{absent[0]}: no column is read as {absent[0]}.")
    values = {name: given[name] for name in given if name in mapping}
    mapped = options.model_copy(update={"columns": {TABLE: mapping}, "values": {TABLE: values}})
    return read_tables({TABLE: replace(spec, columns=(*ours, *others))}, folder, mapped)[TABLE]
