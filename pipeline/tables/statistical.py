"""Stata, SAS and SPSS files. A row's line is its number."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.tables import limits
from pipeline.tables.cells import TEXT, Cells, FileError, RawTable, as_text, distinct, encode, trim
from pipeline.tables.encoding import EncodingError, to_utf8
from pipeline.tables.header import Header
from pipeline.tables.options import InputSettings
from pipeline.tables.stored_dates import read_clock, sas_clock, spss_clock, stata_clock

_CLOCKS = {"dta": stata_clock, "sas7bdat": sas_clock, "xport": sas_clock}
_BYTES = "ISO-8859-1"  # gives each byte a character of its own, so that we can decode them later

Decoder = Callable[[list[str]], list[str]]


def read_statistical(path: Path, kind: str, header: Header, options: InputSettings) -> RawTable:
    """Read one file. `kind` is the ending of pyreadstat's reader for it."""
    import pyreadstat

    read, table = getattr(pyreadstat, f"read_{kind}"), header.spec.name
    encoding = _encoding(path, kind, options, table)
    settings = {"encoding": _BYTES} if encoding else {}

    def decode(values: list[str]) -> list[str]:
        joined = "\0\n".join(values)
        if not encoding or joined.isascii():
            return values
        recoded = to_utf8(f" {joined}".encode(_BYTES).replace(b"\0", b"\x1f"), encoding)
        return recoded.decode()[1:].split("\x1f\n")

    try:
        _, meta = read(path, metadataonly=True, **settings)
        what = f"The number of rows of {path.name}"
        limits.check_size(what, meta.number_rows or 0, header.spec.max_rows, limits.SAMPLE)
        stored, names = meta.column_names, decode(meta.column_names)
        positions = header.positions(names)
        used = list(dict.fromkeys(stored[at] for at in positions.values()))
        data, meta = read(
            path, usecols=used, output_format="dict", disable_datetime_conversion=True, **settings
        )
        columns = {}
        for name, at in positions.items():
            cells = _variable(data[stored[at]], stored[at], meta, decode)
            form = meta.original_variable_types.get(stored[at]) or ""
            if cells.numeric.any() and (clock := _CLOCKS.get(kind, spss_clock)(form)):
                cells = read_clock(cells, clock, header.spec.column(name).type == "period")
            columns[name] = cells
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        UnicodeError,
        EncodingError,
    ) as error:
        cause = str(error)
        if isinstance(error, EncodingError):  # its line is that of the list of distinct values
            cause = "a value " + cause.partition(" ")[2].partition(" ")[2]
        raise FileError(
            f"it cannot be read ({cause}). Export it again or, if its text is at fault, set "
            f"input.tables.{table}.encoding."
        ) from None
    headers = {name: names[at] for name, at in positions.items()}
    return RawTable(columns, headers, np.arange(1, len(data[used[0]]) + 1))


def _encoding(path: Path, kind: str, options: InputSettings, table: str) -> str | None:
    """The setting that decodes the file's text, or None where the file itself says how.

    Stata writes UTF-8 from format 118 on. SPSS and SAS data sets name their encoding, which only
    a setting for this very table overrules. Older Stata and SAS transport files do not say.
    """
    with path.open("rb") as file:
        start = file.read(31)
    if kind == "por" or (start.startswith(b"<stata_dta>") and start[-3:] >= b"118"):
        return None
    if kind in ("dta", "xport"):
        return options.encoding
    own = options.tables[table].encoding if table in options.tables else None
    return None if own == "auto" else own


def _variable(values: Any, name: str, meta: Any, decode: Decoder) -> Cells:
    column = pa.array(values, from_pandas=True)
    if meta.readstat_variable_types.get(name) == "float" and pa.types.is_floating(column.type):
        column = column.cast(pa.float32())
    labels = meta.variable_value_labels.get(name, {})
    codes = decode([as_text(pa.array([code]))[0].as_py() for code in labels])
    named = dict(zip(codes, decode(list(labels.values())), strict=True))
    if not pa.types.is_string(column.type):
        return replace(encode(column), labels=named)
    rows, found = distinct(column.fill_null(""))
    text = trim(pa.array(decode(found.to_pylist()), TEXT))
    return Cells(rows, text, np.zeros(len(text), bool), named)
