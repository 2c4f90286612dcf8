"""A file's columns as text, the form that every format is brought to before it is interpreted.

A column is held as its distinct values and one code a row, so that each spelling is cleaned,
parsed and checked once, however many rows share it.
"""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

TEXT = pa.large_string()
SPACES = " \t\r\n\v\f\u00a0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


class FileError(Exception):
    """A fault that keeps a whole file from being read. The reader adds the file's name."""


@dataclass(frozen=True)
class Cells:
    """Row i holds `text[codes[i]]`; an empty cell is "".

    `numeric` marks the values that the file stored as numbers, whose decimal mark is therefore
    known. `labels` are the value labels of a Stata or SPSS variable.
    """

    codes: np.ndarray
    text: pa.Array
    numeric: np.ndarray
    labels: dict[str, str] = field(default_factory=dict)

    def take(self, rows: np.ndarray) -> "Cells":
        """The chosen rows, without the values that only other rows held."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.text)) > 0
        renumbered = (np.cumsum(used) - 1).astype(np.int32)[codes]
        return Cells(renumbered, self.text.filter(used), self.numeric[used], self.labels)


@dataclass(frozen=True)
class RawTable:
    """The columns of one file under our names, with the user's headers and each row's line."""

    columns: dict[str, Cells]
    headers: dict[str, str]
    lines: np.ndarray
    delimiter: str | None = None


@dataclass(frozen=True)
class Fault:
    """The distinct values, marked in `where`, that break one rule. `mended` ones are still read."""

    where: np.ndarray
    message: str
    remedy: str
    mended: bool = False


Parsed = tuple[pa.Array, list[Fault]]


def encode(column: pa.Array | pa.ChunkedArray) -> Cells:
    """Cells from a column of any scalar type."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_null(column.type) or pa.types.is_string(column.type):
        column = column.cast(TEXT)
    codes, values = distinct(column)
    numeric = any(
        is_kind(values.type)
        for is_kind in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    )
    return Cells(codes, trim(as_text(values)), np.full(len(values), numeric))


def distinct(column: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Each row's position among the column's distinct values, and those values."""
    if len(column) == 0:
        return np.empty(0, np.int32), pa.array([], column.type)
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    return encoded.indices.to_numpy(), encoded.dictionary


def as_text(values: pa.Array) -> pa.Array:
    """Values as their shortest exact text, so that a single-precision 9.99 stays 9.99.

    Whole floats lose their ".0". Those too large to be exact keep an exponent, by which the
    reader of ids knows that digits were lost.
    """
    text = values.cast(TEXT)
    if pa.types.is_floating(values.type):
        floats = values.to_numpy(zero_copy_only=False)
        exact = np.abs(floats) <= 2.0 ** (np.finfo(floats.dtype).nmant + 1) - 1
        whole = exact & (floats == np.round(floats))
        huge = np.isfinite(floats) & ~exact
        text = replace(text, whole, pa.array(floats[whole].astype(np.int64)).cast(TEXT))
        spelt = [np.format_float_scientific(x, min_digits=1).upper() for x in floats[huge]]
        text = replace(text, huge, pa.array(spelt, TEXT))
        text = blank(text, np.isnan(floats))
    return text.fill_null("")


def trim(text: pa.Array) -> pa.Array:
    """Without surrounding spaces, visible or not."""
    return pc.utf8_trim(text, SPACES)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which values match `pattern` in full, ignoring case. A null does not."""
    return mask(pc.match_substring_regex(text, f"^(?:{pattern})$", ignore_case=True))


def mask(flags: pa.Array) -> np.ndarray:
    """Arrow booleans for numpy, null being false."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def blank(values: pa.Array, where: np.ndarray) -> pa.Array:
    """`values` with null at `where`."""
    return pc.if_else(where, pa.scalar(None, values.type), values) if where.any() else values


def replace(values: pa.Array, where: np.ndarray, new: pa.Array) -> pa.Array:
    """`values` with `new`, in order, at `where`."""
    return pc.replace_with_mask(values, pa.array(where), new) if where.any() else values


def rejected(text: pa.Array, values: pa.Array) -> np.ndarray:
    """Where there was something to read and nothing came of it."""
    return mask(text.is_valid()) & mask(values.is_null())
