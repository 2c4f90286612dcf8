"""The one reader of users' tables: find the files, interpret them, and check them."""

import filecmp
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.errors import InputError
from pipeline.tables import limits
from pipeline.tables.assemble import Part, assemble
from pipeline.tables.cells import FileError, RawTable, encode, mask
from pipeline.tables.checks import check_key, check_references
from pipeline.tables.convert import convert
from pipeline.tables.delimited import read_delimited
from pipeline.tables.discover import format_of, locate
from pipeline.tables.header import Header
from pipeline.tables.options import InputSettings
from pipeline.tables.parquet import folder_columns, read_parquet
from pipeline.tables.problems import Problems
from pipeline.tables.spec import TableSpec
from pipeline.tables.statistical import read_statistical
from pipeline.tables.timeline import settle_periods
from pipeline.tables.workbook import read_workbook

PROVENANCE = ("_file", "_line")
_SIGNATURES = {
    b"PAR1": "parquet",
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
}


def read_tables(
    specs: Mapping[str, TableSpec], directory: Path, options: InputSettings
) -> dict[str, pd.DataFrame]:
    """Every table that is in `directory`, typed, checked and in a canonical row order.

    Each frame has the specification's columns, then `_file` (categorical) and `_line`.
    `attrs["absent"]` lists the optional columns that no file had, `attrs["unread"]` the files'
    other headers, `attrs["warnings"]` what was mended or passed over, and `attrs["spellings"]` how
    the files write the categories that are not in lower case there.
    All the problems of all the files are raised as one InputError.
    """
    problems = Problems()
    files, faults = locate(specs, directory, options)
    for fault in faults:
        problems.note(fault)
    parts = {}
    for table, paths in files.items():
        names = [file_name(path, directory) for path in paths]
        sources = dict(zip(names, paths, strict=True))
        if read := _read_parts(sources, specs[table], options.for_table(table), problems):
            parts[table] = read
    yearly = settle_periods(parts, specs, problems)
    frames = {}
    for table in list(parts):
        frames[table] = assemble(parts.pop(table), specs[table], yearly[table])
        frames[table].attrs["warnings"] = problems.warnings.get(table, [])
        check_key(frames[table], specs[table], problems)
    check_references(frames, specs, problems)
    problems.raise_if_any()
    return frames


def without_provenance(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame without `_file` and `_line`: equal for every form of the same table."""
    bare = frame.drop(columns=list(PROVENANCE), errors="ignore")
    bare.attrs = {}
    return bare


def file_name(path: Path, directory: Path) -> str:
    shown = path.relative_to(directory) if path.is_relative_to(directory) else path
    return shown.as_posix().encode(errors="replace").decode()


def _read_parts(
    sources: dict[str, Path], spec: TableSpec, options: InputSettings, problems: Problems
) -> list[Part]:
    """The table's files; none if one is unreadable, as checks on the rest would mislead."""
    parts: list[Part] = []
    rows, before = 0, len(problems)
    for file, path in sources.items():
        try:
            header = Header(spec, options, folder_columns(file))
            raw = _without_repeated_headers(read_file(path, file, header, options, problems))
            raw = _with_folder_columns(raw, header)
            rows += len(raw.lines)
            limits.check_size(
                f"The number of rows of {spec.name}", rows, spec.max_rows, limits.SAMPLE
            )
            columns = convert(raw, file, spec, options, problems)
            parts.append(Part(file, columns, raw.lines, tuple(header.unread)))
        except FileError as error:
            problems.note(f"{file}: {error}")
        except InputError as error:
            problems.note(str(error))
            break
    if len(parts) < len(sources):
        return []
    if rows == 0 and not spec.may_be_empty:
        remedy = "Add its rows" + (", or remove the file." if spec.optional else ".")
        if len(problems) == before:
            problems.note(f"{', '.join(sources)}: there is a header but no rows. {remedy}")
        return []
    _check_parts_agree([part for part in parts if len(part.lines)], sources, spec, problems)
    return parts


def read_file(
    path: Path, file: str, header: Header, options: InputSettings, problems: Problems
) -> RawTable:
    """A file's first bytes outrank its name: exports are often given the wrong ending."""
    try:
        with path.open("rb") as stream:
            start = stream.read(16)
        signed = (kind for mark, kind in _SIGNATURES.items() if start.startswith(mark))
        kind = next(signed, format_of(path))
        if kind == "parquet" and start:
            return read_parquet(path, header)
        if kind == "workbook" and start.startswith((b"PK", b"\xd0")):
            return read_workbook(path, header, options)
        if kind in ("dta", "sav", "por", "sas7bdat", "xport") and start:
            return read_statistical(path, kind, header, options)
        return read_delimited(path, file, header, options, problems)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, pa.ArrowException) as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise FileError(f"it cannot be read ({cause}). Copy or export it again.") from None


def _without_repeated_headers(raw: RawTable) -> RawTable:
    """Files that were joined end to end have the header again above each."""
    repeated = np.full(len(raw.lines), len(raw.columns) > 1)
    for name, cells in raw.columns.items():
        if not repeated.any():
            return raw
        repeated &= mask(pc.equal(cells.text, raw.headers[name]))[cells.codes]
    columns = {name: cells.take(~repeated) for name, cells in raw.columns.items()}
    return RawTable(columns, raw.headers, raw.lines[~repeated], raw.delimiter)


def _with_folder_columns(raw: RawTable, header: Header) -> RawTable:
    every = np.zeros(len(raw.lines), int)
    given = {
        name: encode(pa.array([header.given[theirs]])).take(every)
        for name, theirs in header.from_folders.items()
    }
    headers = raw.headers | header.from_folders
    return RawTable(raw.columns | given, headers, raw.lines, raw.delimiter)


def _check_parts_agree(
    parts: list[Part], sources: dict[str, Path], spec: TableSpec, problems: Problems
) -> None:
    """No part is a copy of another, and none lacks a column whose cells may not be empty."""
    alike: dict[tuple[object, ...], list[str]] = defaultdict(list)
    for part in parts:
        size = (len(part.lines), *folder_columns(part.file).values())
        for other in alike[size]:
            if filecmp.cmp(sources[other], sources[part.file], shallow=False):
                problems.note(f"{part.file} is a copy of {other}. Remove one of them.")
                break
        alike[size].append(part.file)
    for column in spec.columns:
        lacking = [
            part.file
            for part in parts
            if column.name not in part.columns or not part.columns[column.name].values.drop_null()
        ]
        if column.optional and not column.nullable and 0 < len(lacking) < len(parts):
            problems.note(
                f"{', '.join(lacking[:5])}: no values for {column.name}, which other files of "
                f"{spec.name} have. Give the column in all of them or in none."
            )
