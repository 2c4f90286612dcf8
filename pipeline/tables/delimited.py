"""CSV, TSV and TXT files, gzipped or not.

Arrow reads each block that is regular: one record a line, all of one width. Any other goes to the
standard library's slower reader, which knows the line on which each record starts.
"""

import csv
import gzip
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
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
from pipeline.tables.options import InputSettings
from pipeline.tables.problems import Problems
from pipeline.tables.rows import Layout, OddRows

DELIMITERS = (",", "\t", ";", "|", " ")
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")
BLOCK_BYTES = 2**21
# The standard library refuses a cell above 128 KiB, which a column of notes may well hold.
csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))

Batch = tuple[list[pa.Array], np.ndarray]


def read_delimited(
    path: Path, file: str, header: Header, options: InputSettings, problems: Problems
) -> RawTable:
    """Read one text file. Rows of the wrong width are left out and recorded in `problems`."""
    data = _load(path, header.spec.name, options.encoding)
    layout, positions = _layout(data, header, options)
    lines = _count_lines(data, layout.start, len(data))
    limits.check_size(f"The number of lines of {file}", lines, header.spec.max_rows, limits.SAMPLE)
    odd = OddRows(layout)
    batches = list(_batches(data, layout, odd))
    odd.report(file, problems)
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


def _layout(data: bytes, header: Header, options: InputSettings) -> tuple[Layout, dict[str, int]]:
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
    layout = Layout(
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


def _count_lines(data: bytes, start: int, end: int) -> int:
    breaks = data.count(b"\n", start, end)
    if data.find(b"\r", start, end) >= 0:
        breaks += data.count(b"\r", start, end) - data.count(b"\r\n", start, end)
    return breaks + (end > start and not data.endswith((b"\n", b"\r"), start, end))


def _batches(data: bytes, layout: Layout, odd: OddRows) -> Iterator[Batch]:
    """The rows that are not blank, a block of whole records at a time."""
    start, line = layout.start, layout.first_line
    while start < len(data):
        end = _line_end(data, start + BLOCK_BYTES)
        block = data[start:end]
        batch = _regular(block, line, layout, odd)
        if batch is None:
            batch, end = _irregular(data, start, end, line, layout, odd)
        yield batch
        line += _count_lines(data, start, end)
        start = end


def _line_end(data: bytes, position: int) -> int:
    match = _LINE.match(data, min(position, len(data)))
    return match.end() if match else len(data)


def _regular(block: bytes, line: int, layout: Layout, odd: OddRows) -> Batch | None:
    """The block by Arrow's reader, or None if it is not regular."""
    mark, named = layout.delimiter.encode(), len(layout.header)
    quoted = layout.quotes and b'"' in block
    if mark == b" " or (quoted and re.search(re.escape(mark) + b' +"', block)):
        return None
    first = block[: _line_end(block, 0)].rstrip(b"\r\n")
    width = max(named, first.count(mark) + 1) if first.endswith(mark) else named
    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=len(block) + 1, use_threads=False
            ),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter,
                quote_char='"' if quoted else False,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    if (
        table.num_rows != _count_lines(block, 0, len(block))
        or any(column[-1].as_py().endswith(("\n", "\r")) for column in columns)  # An open quote.
        or any(_filled(extra).any() for extra in columns[named:])
    ):
        return None
    kept = _filled(columns[0])
    for column in columns[1:]:
        kept = kept if kept.all() else kept | _filled(column)
    odd.writes_empty_ends |= bool((kept & mask(pc.equal(columns[named - 1], ""))).any())
    arrays = [columns[i] if kept.all() else columns[i].filter(kept) for i in layout.used]
    return arrays, line + np.flatnonzero(kept)


def _filled(column: pa.Array) -> np.ndarray:
    return mask(pc.not_equal(trim(column), ""))


def _irregular(
    data: bytes, start: int, end: int, first_line: int, layout: Layout, odd: OddRows
) -> tuple[Batch, int]:
    """The records that begin between `start` and `end`, and where the last of them ends."""
    lines, unclosed = data[start:end].splitlines(keepends=True), False

    def overflow() -> Iterator[bytes]:
        nonlocal end, unclosed
        while end < len(data):
            position, end = end, _line_end(data, end)
            yield data[position:end]
        unclosed = True

    text = map(bytes.decode, chain(lines, overflow()))
    reader = csv.reader(text, **_dialect(layout.delimiter, layout.quotes))
    width, done = len(layout.header), 0
    cells: list[str] = []
    numbers = []
    while done < len(lines):
        line = first_line + done
        try:
            row = next(reader)
        except csv.Error:
            raise FileError(f"line {line} has a cell that never ends. {odd.on_quotes}") from None
        height, done = reader.line_num - done, reader.line_num
        if not (row and row[0].strip(SPACES)) and not "".join(row).strip(SPACES):
            continue
        if (len(row) == width and row[-1] and height == 1) or odd.mend(row, line, height):
            if unclosed and height > 1:
                raise FileError(f"line {line} has a cell that never ends. {odd.on_quotes}")
            cells += row[:width]
            numbers.append(line)
    arrays = [pa.array(cells[i::width], TEXT) for i in layout.used]
    return (arrays, np.array(numbers, np.int64)), end
