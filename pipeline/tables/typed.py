"""Files whose columns have types: parquet, Stata, SAS and SPSS. A row's line is its number."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from pipeline.tables import limits
from pipeline.tables.cells import TEXT, Cells, FileError, RawTable, as_text, encode
from pipeline.tables.header import Header
from pipeline.tables.options import InputSettings
from pipeline.tables.periods import PER_YEAR, label

_STATA_PERIOD = re.compile(r"%-?t([qm])")
_PANDAS_PERIOD = re.compile(r'"freq": "([^"]*)"')
_FREQUENCIES = {"q": "quarter", "m": "month", "Q-DEC": "quarter", "M": "month", "Y-DEC": "year"}


def read_parquet(path: Path, header: Header) -> RawTable:
    """Read the columns that we use from a parquet file."""
    with pyarrow.parquet.ParquetFile(path) as file:
        names = file.schema_arrow.names
        headers = _choose(path, names, file.metadata.num_rows, header)
        table = file.read(list(dict.fromkeys(headers.values())))
    columns = {name: _parquet_column(table, theirs) for name, theirs in headers.items()}
    return RawTable(columns, headers, np.arange(1, table.num_rows + 1))


def read_statistical(path: Path, kind: str, header: Header, options: InputSettings) -> RawTable:
    """Read a Stata, SAS or SPSS file. `kind` is the ending of pyreadstat's reader for it."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    settings = {} if options.encoding == "auto" or kind == "por" else {"encoding": options.encoding}
    try:
        _, meta = read(path, metadataonly=True, **settings)
        headers = _choose(path, meta.column_names, meta.number_rows or 0, header)
        used = list(dict.fromkeys(headers.values()))
        data, meta = read(path, usecols=used, output_format="dict", **settings)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise FileError(
            f"it cannot be read ({error}). Export it again or, if its text is at fault, set "
            f"input.tables.{header.spec.name}.encoding."
        ) from None
    columns = {name: _variable(data[theirs], theirs, meta) for name, theirs in headers.items()}
    return RawTable(columns, headers, np.arange(1, len(data[used[0]]) + 1))


def _choose(path: Path, names: list[str], rows: int, header: Header) -> dict[str, str]:
    what = f"The number of rows of {path.name}"
    limits.check_size(what, rows, header.spec.max_rows, limits.SAMPLE)
    return {name: names[position] for name, position in header.positions(names).items()}


def _parquet_column(table: pa.Table, name: str) -> Cells:
    column, field = table.column(name), table.schema.field(name)
    if pa.types.is_nested(column.type):
        raise FileError(f"column {name} holds {column.type}. Give it one plain value a row.")
    # pandas stores a period as a count since 1970, with its frequency beside the column.
    described = (field.metadata or {}).get(b"ARROW:extension:metadata", b"")
    if isinstance(column.type, pa.ExtensionType):
        described = column.type.__arrow_ext_serialize__()
        column = pa.chunked_array([c.storage for c in column.chunks], column.type.storage_type)
    if match := _PANDAS_PERIOD.search(described.decode(errors="replace")):
        if match[1] not in _FREQUENCIES:
            raise FileError(f"column {name} holds periods of kind {match[1]}. Save them as dates.")
        return _periods(encode(column), _FREQUENCIES[match[1]], 1970)
    return encode(column)


def _variable(values: Any, name: str, meta: Any) -> Cells:
    column = pa.array(values, from_pandas=True)
    if meta.readstat_variable_types.get(name) == "float" and pa.types.is_floating(column.type):
        column = column.cast(pa.float32())
    cells = encode(column)
    if match := _STATA_PERIOD.match(meta.original_variable_types.get(name) or ""):
        return _periods(cells, _FREQUENCIES[match[1]], 1960)
    labels = meta.variable_value_labels.get(name, {})
    codes = [as_text(pa.array([code]))[0].as_py() for code in labels]
    return replace(cells, labels=dict(zip(codes, labels.values(), strict=True)))


def _periods(cells: Cells, frequency: str, epoch: int) -> Cells:
    """Labels for periods that are stored as a count since the start of the year `epoch`."""
    start = epoch * PER_YEAR[frequency]
    labels = [
        label(start + int(count), frequency) if re.fullmatch(r"-?\d+", count) else count
        for count in cells.text.to_pylist()
    ]
    return Cells(cells.codes, pa.array(labels, TEXT), np.zeros(len(labels), bool))
