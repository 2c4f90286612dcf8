"""Parquet files, with what pandas keeps beside their columns. A row's line is its number."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.dataset

from pipeline.tables import limits
from pipeline.tables.cells import Cells, FileError, RawTable, encode
from pipeline.tables.header import Header
from pipeline.tables.stored_dates import pandas_clock, read_clock

_PERIOD = re.compile(r'"freq": "([^"]*)"|^period\[(.*)\]$')


def read_parquet(path: Path, header: Header) -> RawTable:
    """Read the columns that we use from one file of a data set."""
    dataset = pyarrow.dataset.dataset(path, format="parquet")
    rows, notes = dataset.count_rows(), dataset.schema.pandas_metadata or {}
    limits.check_size(
        f"The number of rows of {path.name}", rows, header.spec.max_rows, limits.SAMPLE
    )
    ranges = _ranges(notes, dataset.schema.names, rows)
    names = [*dataset.schema.names, *ranges]
    headers = {name: names[position] for name, position in header.positions(names).items()}
    table = dataset.to_table([name for name in set(headers.values()) if name not in ranges])
    kinds = {c.get("field_name"): c.get("numpy_type") for c in notes.get("columns", ())}
    columns = {
        name: encode(pa.array(ranges[theirs]))
        if theirs in ranges
        else _column(table, theirs, str(kinds.get(theirs)))
        for name, theirs in headers.items()
    }
    return RawTable(columns, headers, np.arange(1, rows + 1))


def folder_columns(file: str) -> dict[str, str]:
    """The columns that a partitioned data set keeps in its folders' names, as in genre=casual/."""
    folders = [folder for folder in file.split("/")[:-1] if re.match(r"[^=]+=", folder)]
    found = {}
    for folder in folders:
        name = folder.partition("=")[0]
        scheme = pyarrow.dataset.HivePartitioning(pa.schema({"key": pa.string()}))
        keys = pyarrow.dataset.get_partition_keys(scheme.parse(f"/key{folder[len(name) :]}/"))
        found[name] = keys.get("key") or ""
    return found


def _ranges(notes: dict[str, Any], stored: list[str], rows: int) -> dict[str, np.ndarray]:
    """A named index of evenly spaced numbers, such as years, is kept as its ends alone."""
    ranges = {
        str(index["name"]): range(index["start"], index["stop"], index["step"])
        for index in notes.get("index_columns", ())
        if isinstance(index, dict) and index.get("name") not in (None, *stored)
    }
    return {name: np.array(values) for name, values in ranges.items() if len(values) == rows}


def _column(table: pa.Table, name: str, kind: str) -> Cells:
    column, field = table.column(name), table.schema.field(name)
    if pa.types.is_nested(column.type):
        raise FileError(f"column {name} holds {column.type}. Give it one plain value a row.")
    described = (field.metadata or {}).get(b"ARROW:extension:metadata", b"")
    if isinstance(column.type, pa.ExtensionType):
        described = column.type.__arrow_ext_serialize__()
        column = pa.chunked_array([c.storage for c in column.chunks], column.type.storage_type)
    match = _PERIOD.search(described.decode(errors="replace")) or _PERIOD.search(kind)
    if match and pa.types.is_integer(column.type):
        return read_clock(encode(column), pandas_clock(match[1] or match[2]), as_period=True)
    return encode(column)
