"""CSV, TSV and TXT files, gzipped or not.

Arrow reads a regular file: one record a line, all of one width. Any other goes to the standard
library's slower reader, which knows the line on which each record starts.
"""

import csv
import gzip
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pipeline.tables import limits
from pipeline.tables.cells import SPACES, TEXT, FileError, RawTable, encode, mask, trim
from pipeline.tables.encoding import EncodingError, to_utf8
from pipeline.tables.header import Header
from pipeline.tables.names import quote
from pipeline.tables.options import InputSettings
from pipeline.tables.problems import EXAMPLES, Problems

DELIMITERS = (",", "\t", ";", "|", " ")
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")
_BATCH_ROWS = 50_000

Batch = tuple[list[pa.Array], np.ndarray]


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    quotes: bool
    spaced: bool
    header: list[str]
    used: list[int]
    first_line: int
    start: int
    table: str


def read_delimited(
    path: Path, file: str, header: Header, options: InputSettings, problems: Problems
) -> RawTable:
    """Read one text file. Rows of the wrong width are left out and recorded in `problems`."""
    data = _load(path, header.spec.name, options.encoding)
    layout, positions = _layout(data, header, options)
    lines = _count_lines(data, layout.start)
    limits.check_size(f"The number of lines of {file}", lines, header.spec.max_rows, limits.SAMPLE)
    batches = _regular(data, layout, lines)
    if batches is None:
        batches = list(_irregular(data, layout, file, problems))
    del data
    columns = {
        name: encode(pa.chunked_array([arrays[i] for arrays, _ in batches], TEXT))
        for i, name in enumerate(positions)
    }
    return RawTable(
        columns,
        {name: layout.header[position].strip(SPACES) for name, position in positions.items()},
        np.concatenate([np.empty(0, np.int64), *(numbers for _, numbers in batches)]),
        layout.delimiter,
    )


def _load(path: Path, table: str, encoding: str) -> bytes:
    what = f"The size in bytes of {path.name}"
    limits.check_size(what, path.stat().st_size, limits.MAX_TEXT_BYTES, limits.SAMPLE)
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        # Measure before unpacking: a small archive can hold more than the memory does.
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
            size = packed.seek(limits.MAX_TEXT_BYTES + 1)
            limits.check_size(f"{what}, unpacked,", size, limits.MAX_TEXT_BYTES, limits.SAMPLE)
            packed.seek(0)
            data = packed.read(size)
    try:
        data = to_utf8(data, encoding).removesuffix(b"\x1a")
    except EncodingError as error:
        raise FileError(
            f"{error}. Save the file as UTF-8, or set input.tables.{table}.encoding."
        ) from None
    if (zero := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, zero) + 1
        raise FileError(f"line {line} holds binary data, not text. Export the file again.")
    return data


def _dialect(delimiter: str, quotes: bool) -> dict[str, Any]:
    quoting = csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE
    return {"delimiter": delimiter, "quoting": quoting, "skipinitialspace": True}


def _layout(data: bytes, header: Header, options: InputSettings) -> tuple[_Layout, dict[str, int]]:
    """The delimiter and the header line are those that together name most of our columns."""
    spans = [m.span() for m in islice(_LINE.finditer(data), limits.HEADER_SEARCH_LINES)]
    lines = [data[start:end].decode() for start, end in spans]

    def record(index: int, delimiter: str) -> tuple[list[str], int]:
        reader = csv.reader(lines[index:], **_dialect(delimiter, options.quotes))
        try:
            return next(reader, []), reader.line_num
        except csv.Error:
            return [], 1

    tried = DELIMITERS if options.delimiter == "auto" else (options.delimiter,)
    splits = {mark: [record(i, mark)[0] for i in range(len(lines))] for mark in tried}
    delimiter = max(tried, key=lambda mark: max(map(header.score, splits[mark])))
    index = header.find(splits[delimiter])
    names, height = record(index, delimiter)
    limits.check_size("The number of columns", len(names), limits.MAX_COLUMNS, limits.NARROW)
    positions = header.positions(names)
    while not names[-1].strip():
        names.pop()
    end = index + height
    layout = _Layout(
        delimiter=delimiter,
        quotes=options.quotes,
        spaced=delimiter + " " in lines[index],
        header=names,
        used=list(positions.values()),
        first_line=end + 1,
        start=spans[end - 1][1],
        table=header.spec.name,
    )
    return layout, positions


def _count_lines(data: bytes, start: int) -> int:
    breaks = data.count(b"\n", start)
    if data.find(b"\r", start) >= 0:
        breaks += data.count(b"\r", start) - data.count(b"\r\n", start)
    return breaks + (len(data) > start and not data.endswith((b"\n", b"\r")))


def _regular(data: bytes, layout: _Layout, lines: int) -> list[Batch] | None:
    """The rows that are not blank, or None if the file is not regular."""
    mark = layout.delimiter.encode()
    quoted = layout.quotes and data.find(b'"', layout.start) >= 0
    if mark == b" " or (quoted and re.search(re.escape(mark) + b' +"', data)):
        return None
    first = data[layout.start : layout.start + 2**16].splitlines()[:1]
    spare = len(first[0]) - len(first[0].rstrip(mark)) if first else 0
    width = len(layout.header)
    if spare:
        width = max(width, first[0].count(mark) + 1)
    names = [str(i) for i in range(width)]
    batches, line = [], layout.first_line
    try:
        for batch in pyarrow.csv.open_csv(
            pa.BufferReader(pa.py_buffer(data)[layout.start :]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**23, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter,
                quote_char='"' if quoted else False,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT), check_utf8=False),
        ):
            if any(_filled(extra).any() for extra in batch.columns[len(layout.header) :]):
                return None
            kept = _filled(batch.column(0))
            for column in batch.columns[1:]:
                kept = kept if kept.all() else kept | _filled(column)
            arrays = [batch.column(i) for i in layout.used]
            arrays = arrays if kept.all() else [array.filter(kept) for array in arrays]
            batches.append((arrays, line + np.flatnonzero(kept)))
            line += batch.num_rows
    except pa.ArrowInvalid:
        return None
    return batches if line - layout.first_line == lines else None


def _filled(column: pa.Array) -> np.ndarray:
    return mask(pc.not_equal(trim(column), ""))


def _irregular(data: bytes, layout: _Layout, file: str, problems: Problems) -> Iterator[Batch]:
    stream = io.BytesIO(data)
    stream.seek(layout.start)
    text = io.TextIOWrapper(stream, "utf-8", newline="")
    reader = csv.reader(text, **_dialect(layout.delimiter, layout.quotes))
    width = len(layout.header)
    odd = _OddRows(layout)
    rows: list[list[str]] = []
    numbers: list[int] = []
    following = layout.first_line
    try:
        for row in reader:
            line, following = following, layout.first_line + reader.line_num
            if not (row and row[0].strip(SPACES)) and not "".join(row).strip(SPACES):
                continue
            plain = len(row) == width and row[-1] and following == line + 1
            if plain or odd.mend(row, line, following - line):
                rows.append(row)
                numbers.append(line)
            if len(rows) == _BATCH_ROWS:
                yield _batch(rows, numbers, layout)
                rows, numbers = [], []
    except csv.Error:
        raise FileError(f"line {following} has a cell that never ends. {odd.on_quotes}") from None
    yield _batch(rows, numbers, layout)
    odd.report(file, problems)


def _batch(rows: list[list[str]], numbers: list[int], layout: _Layout) -> Batch:
    arrays = [pa.array([row[i] for row in rows], TEXT) for i in layout.used]
    return arrays, np.array(numbers, np.int64)


class _OddRows:
    """Judges the rows that are too short, too long, or spread over several lines."""

    def __init__(self, layout: _Layout) -> None:
        self._layout = layout
        self._counts = {"short": 0, "long": 0, "quote": 0}
        self._examples: dict[str, list[tuple[int, str]]] = {kind: [] for kind in self._counts}
        self._writes_empty_ends = False
        self.on_quotes = (
            f'Close the quote, or set input.tables.{layout.table}.quotes = false if " is an '
            "ordinary character."
        )

    def mend(self, row: list[str], line: int, height: int) -> bool:
        """Pad a short row in place. False if the row cannot be used."""
        width, mark = len(self._layout.header), self._layout.delimiter
        # A cell of several lines with a row's worth of delimiters has taken in a row.
        spread = [cell for cell in row if "\n" in cell or "\r" in cell] if height > 1 else []
        if any(self._delimiters(cell) >= max(width - 1, 1) for cell in spread):
            kind = "quote"
        elif "".join(row[width:]).strip(SPACES):
            kind = "long"
        elif len(row) < width:
            kind = "short"
        else:
            self._writes_empty_ends |= not row[width - 1]
            return True
        self._counts[kind] += 1
        if self._counts[kind] <= EXAMPLES:
            self._examples[kind].append((line, quote(mark.join(row), 80)))
        row += [""] * (width - len(row))
        return kind == "short"

    def _delimiters(self, cell: str) -> int:
        """A comma before a space is prose, unless the header is written that way too."""
        mark = self._layout.delimiter
        return cell.count(mark) - (0 if self._layout.spaced else cell.count(mark + " "))

    def report(self, file: str, problems: Problems) -> None:
        """Some programs leave out every row's empty last cells; others never do, and in their
        files a short row has lost a cell at an unknown place."""
        width, mark = len(self._layout.header), self._layout.delimiter
        faults = {
            "long": (f"more cells than the header's {width}", f"Quote values that hold {mark!r}."),
            "quote": ("a quote opens and takes in the rows below", self.on_quotes),
        }
        if self._writes_empty_ends or mark == " ":
            faults["short"] = (f"fewer cells than the header's {width}", "Complete or remove them.")
        for kind, (message, remedy) in faults.items():
            problems.add_examples(
                file, [], self._examples[kind], self._counts[kind], message, remedy
            )
