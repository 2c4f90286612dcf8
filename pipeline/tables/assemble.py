"""Joining the converted files of a table into one frame, in an order of its own."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.tables.cells import TEXT, distinct
from pipeline.tables.convert import Column
from pipeline.tables.names import fold
from pipeline.tables.spec import ColumnSpec, TableSpec

_ARROW_TYPES = {
    "integer": pa.int64(),
    "number": pa.float64(),
    "boolean": pa.bool_(),
    "date": pa.date32(),
}


@dataclass(frozen=True)
class Part:
    """One file of a table."""

    file: str
    columns: dict[str, Column]
    lines: np.ndarray
    unread: tuple[str, ...] = ()


def assemble(parts: list[Part], spec: TableSpec, yearly: Mapping[str, bool]) -> pd.DataFrame:
    """The rows of all parts, sorted by the key and then by the other columns, missing last."""
    columns = {column.name: _merge(parts, column) for column in spec.columns}
    order = _order([columns[name] for name in dict.fromkeys([*spec.key, *spec.names])])
    data = {
        column.name: _series(
            columns.pop(column.name), order, column, yearly.get(column.name, False)
        )
        for column in spec.columns
    }
    files = np.repeat(np.arange(len(parts), dtype=np.int16), [len(part.lines) for part in parts])
    data["_file"] = pd.Categorical.from_codes(files[order], [part.file for part in parts])
    data["_line"] = np.concatenate([part.lines for part in parts])[order]
    frame = pd.DataFrame(data, copy=False)
    frame.attrs["absent"] = [n for n in spec.names if not any(n in p.columns for p in parts)]
    frame.attrs["unread"] = list(dict.fromkeys(name for part in parts for name in part.unread))
    frame.attrs["spellings"] = _spellings(parts)
    return frame


def _spellings(parts: list[Part]) -> dict[str, str]:
    """The commonest way that each category is written."""
    rows: Counter[str] = Counter()
    for column in (column for part in parts for column in part.columns.values()):
        counts = np.bincount(column.codes, minlength=len(column.written)) if column.written else ()
        for written, count in zip(column.written, counts, strict=True):
            rows[" ".join((written or "").split())] += count
    commonest = {fold(text): text for text in sorted(rows, key=lambda text: (rows[text], text))}
    return {name: text for name, text in commonest.items() if name != text}


def _merge(parts: list[Part], column: ColumnSpec) -> Column:
    """One column over all parts, with its values distinct and ascending: codes are ranks."""
    kind = _ARROW_TYPES.get(column.type, TEXT)
    default = column.default
    if column.type == "category" and not column.values and default is not None:
        default = fold(str(default))
    filler = pa.array([default]).cast(kind)
    pieces = [
        part.columns.get(column.name) or Column(np.zeros(len(part.lines), np.int32), filler)
        for part in parts
    ]
    ranks, values = _rank(pa.chunked_array([piece.values for piece in pieces], kind))
    ends = np.cumsum([len(piece.values) for piece in pieces])
    tables = np.split(ranks, ends[:-1])
    codes = [table[piece.codes] for table, piece in zip(tables, pieces, strict=True)]
    return Column(np.concatenate(codes), values)


def _rank(values: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Each value's position among the distinct ones in ascending order, null last; and those."""
    if values.type == pa.float64():
        # Amounts may all differ, and then hashing them first only adds to the sort.
        levels, ranks = np.unique(values.to_numpy(), return_inverse=True)
        return ranks.astype(np.int32), pa.array(levels, from_pandas=True)
    codes, found = distinct(values)
    ascending = pc.sort_indices(found).to_numpy()
    ranks = np.empty(len(found), np.int32)
    ranks[ascending] = np.arange(len(found))
    return ranks[codes], found.take(ascending)


def _order(columns: list[Column]) -> np.ndarray:
    """Sort on ranks packed into as few 64-bit words as hold them: usually one or two."""
    words, room = [], 0
    for column in columns:
        size = max(len(column.values), 1)
        if size > room:
            words.append(np.zeros(len(column.codes), np.int64))
            room = 2**63 - 1
        words[-1] *= size
        words[-1] += column.codes
        room //= size
    return np.lexsort(words[::-1])


def _series(merged: Column, order: np.ndarray, column: ColumnSpec, yearly: bool) -> pd.Series:
    values = merged.values.cast(pa.int64()) if yearly else merged.values
    if column.type == "date":
        values = values.cast(pa.timestamp("us"))
    if column.coded:
        known = values.drop_null()  # a null is last
        codes = np.where(merged.codes < len(known), merged.codes, -1)[order]
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index(known, dtype="str")))
    rows = values.take(merged.codes[order])
    if rows.type == TEXT:
        return pd.Series(rows, dtype="str")
    if column.may_be_missing or rows.null_count:
        nullable = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
        return rows.to_pandas(types_mapper=nullable.get).copy()
    return pd.Series(rows.to_numpy(zero_copy_only=False, writable=True), copy=False)
