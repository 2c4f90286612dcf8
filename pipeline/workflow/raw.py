"""The start and end of every `ingest` stage: the raw tables in, the cleaning ledger out."""

from typing import Any

import pandas as pd

from pipeline.tables.cleaning import Cleaning
from pipeline.tables.read import read_tables
from pipeline.tables.spec import load_specs
from pipeline.workflow.context import Context
from pipeline.workflow.staleness import hash_raw_files


def read_raw(context: Context[Any], tables: str = "tables.toml") -> dict[str, pd.DataFrame]:
    """The user's files, or the simulated ones, checked against the specs in the file `tables`."""
    specs = load_specs(context.spec_path(tables))
    context.used.raw |= hash_raw_files(context.run, tables)
    found = read_tables(specs, context.run.raw_folder, context.settings.input)
    for name, table in found.items():
        if table.attrs.get("absent"):
            context.say(f"{name} has no column {', '.join(table.attrs['absent'])}: defaults apply.")
    return found


def write_cleaning(context: Context[Any], cleaning: Cleaning) -> None:
    """Write what each cleaning rule did and the rows that were dropped, and say the counts."""
    context.write("cleaning", cleaning.summary())
    context.write("dropped", cleaning.dropped())
    context.say(*cleaning.lines())
