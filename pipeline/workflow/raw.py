"""The start and end of every `ingest` stage: the raw tables in, the ledgers out."""

from typing import Any

import pandas as pd

from pipeline.tables.cleaning import Cleaning
from pipeline.tables.datacheck.lines import overlapping_parts
from pipeline.tables.datacheck.panel import ignored_weights
from pipeline.tables.datacheck.review import Concern, Review, listed
from pipeline.tables.discover import find_files
from pipeline.tables.read import read_tables
from pipeline.tables.spec import load_specs
from pipeline.tables.strays import unread_files
from pipeline.workflow.context import Context, TableLike
from pipeline.workflow.staleness import hash_raw_files


def start_review(context: Context[Any]) -> Review:
    """An empty record of the data check, with an empty cleaning ledger as its `cleaning`."""
    return Review(context.settings.checks, Cleaning())


def read_raw(
    context: Context[Any], tables: str = "tables.toml", review: Review | None = None
) -> dict[str, pd.DataFrame]:
    """The user's files, or the simulated ones, checked against the specs in the file `tables`.

    With `review`, every table is also checked for unread files, ignored weights and overlaps.
    """
    specs = load_specs(context.spec_path(tables))
    context.used.raw |= hash_raw_files(context.run, tables)
    folder, options = context.run.raw_folder, context.settings.input
    found = read_tables(specs, folder, options)
    for table in found.values():
        context.labels |= table.attrs.pop("spellings")
        context.warn(*table.attrs.pop("warnings"))
    context.write(
        "labels", {"label": list(context.labels), "written": list(context.labels.values())}
    )
    unread = unread_files(find_files(specs, folder, options), folder, options)
    for name, table in found.items():
        spec = specs[name]
        if absent := [c for c in table.attrs.get("absent", ()) if not spec.column(c).extra]:
            context.say(f"{name} has no column {', '.join(absent)}: defaults apply.")
        if review is not None:
            review.warn(_passed_over(name, unread.get(name, [])))
            review.warn(ignored_weights(name, table))
        if review is not None and not spec.key:  # a repeated key is an error already
            along = [c.name for c in spec.columns if c.type == "date" or c.name == "week"]
            along += [c.name for c in spec.columns if c.type == "id"][:1]
            found[name] = review.drop(table, overlapping_parts(name, table, along))
    return found


def _passed_over(table: str, files: list[str]) -> Concern | None:
    finding = f"{listed(files)} may belong to this table, and is not read."
    remedy = f"If it does, list all the table's files in input.files.{table}; if not, move it away."
    return Concern("unread_files", table, finding, remedy) if files else None


def write_cleaning(context: Context[Any], cleaning: Cleaning) -> None:
    """Write what each cleaning rule did and the rows that were dropped, and say the counts."""
    context.write("cleaning", cleaning.summary())
    context.write("dropped", cleaning.dropped())
    context.say(*cleaning.lines())


def write_review(context: Context[Any], review: Review, activity: TableLike) -> None:
    """Write the cleaning ledger and the data check's concerns, and warn of each.

    `activity` has the columns `period`, `product`, `units` and `price`, and the report plots it.
    Give it a row for every period, so that a gap shows.
    """
    write_cleaning(context, review.cleaning)
    context.write("concerns", review.summary())
    context.write("activity", pd.DataFrame(activity)[["period", "product", "units", "price"]])
    context.warn(*review.lines())
