"""Spreadsheets. A row's line is its row number in the sheet."""

import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from pipeline.tables import limits
from pipeline.tables.cells import SPACES, TEXT, Cells, FileError, RawTable, trim
from pipeline.tables.header import Header
from pipeline.tables.names import plain, suggest
from pipeline.tables.options import InputSettings

_EXCEL_DIGITS = 15
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

Corner = tuple[int, int]


def read_workbook(path: Path, header: Header, options: InputSettings) -> RawTable:
    """Read the sheet that holds the table."""
    size = path.stat().st_size
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    what = f"The unpacked size in bytes of {path.name}"
    limits.check_size(what, size, limits.MAX_WORKBOOK_BYTES, "Save the sheet as CSV.")
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            rows = _rows(book.get_sheet_by_name(_choose_sheet(book, header, options.sheet)), path)
    except (CalamineError, ElementTree.ParseError) as error:
        raise FileError(f"it cannot be read as a workbook ({error}). Save it again.") from None
    top = _texts(rows[: limits.HEADER_SEARCH_LINES])
    index = header.find(top)
    positions = header.positions(top[index])
    kept = [
        i for i in range(index + 1, len(rows)) if any(str(cell).strip(SPACES) for cell in rows[i])
    ]
    return RawTable(
        {name: _cells([rows[i][at] for i in kept]) for name, at in positions.items()},
        {name: top[index][at].strip(SPACES) for name, at in positions.items()},
        np.array(kept, np.int64) + 1,
    )


def _choose_sheet(book: CalamineWorkbook, header: Header, wanted: str) -> str:
    """The sheet named in the settings, or named after the table, or alone in having its columns."""
    table, names = header.spec.name, book.sheet_names
    setting = f"input.tables.{table}.sheet"
    for name in names:
        if plain(name) == plain(table if wanted == "auto" else wanted):
            return name
    if wanted != "auto":
        raise FileError(f"there is no sheet '{wanted}' ({setting}). {suggest(wanted, names)}")
    if len(names) == 1:
        return names[0]
    scores = {}
    for name in names:
        top = _texts(book.get_sheet_by_name(name).to_python(nrows=limits.HEADER_SEARCH_LINES))
        scores[name] = max(map(header.score, top), default=0)
    required = sum(not column.optional for column in header.spec.columns)
    fitting = [name for name in names if scores[name] >= max(required, 1)]
    if len(fitting) > 1:
        raise FileError(
            f"the sheets {', '.join(fitting)} could each hold the table. Name one in {setting}, "
            "or save each as a numbered file."
        )
    return max(names, key=scores.__getitem__)


def _rows(sheet: Any, path: Path) -> list[list[Any]]:
    """The sheet from its first row, with a value merged down a column repeated in each row."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or _merged_in_ods(path, sheet.name):
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    return rows


def _merged_in_ods(path: Path, sheet: str) -> list[tuple[Corner, Corner]]:
    """The top and bottom of each run merged down a column, which calamine omits for .ods."""
    if not zipfile.is_zipfile(path):
        return []
    merged, row, name = [], 0, None
    with zipfile.ZipFile(path) as archive:
        if "content.xml" not in archive.namelist():
            return []
        with archive.open("content.xml") as content:
            for event, node in ElementTree.iterparse(content, ("start", "end")):
                if event == "start" and node.tag == f"{_ODS}table":
                    name, row = node.get(f"{_ODS}name"), 0
                elif event == "end" and node.tag == f"{_ODS}table-row":
                    column = 0
                    for cell in node if name == sheet else ():
                        width = int(cell.get(f"{_ODS}number-columns-repeated", 1))
                        if (below := int(cell.get(f"{_ODS}number-rows-spanned", 1)) - 1) > 0:
                            spanned = range(column, column + min(width, limits.MAX_COLUMNS))
                            merged += [((row, at), (row + below, at)) for at in spanned]
                        column += width
                    row += int(node.get(f"{_ODS}number-rows-repeated", 1))
                    node.clear()
    return merged


def _texts(rows: list[list[Any]]) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in rows]


def _text(cell: Any) -> str:
    """Excel keeps 15 digits; a longer number gets an exponent, by which ids show their loss."""
    if not _is_number(cell):
        return str(cell)
    if abs(cell) >= 10**_EXCEL_DIGITS:
        return np.format_float_scientific(cell, min_digits=1).upper()
    return repr(cell).removesuffix(".0")


def _is_number(cell: Any) -> bool:
    return type(cell) in (int, float)


def _cells(values: list[Any]) -> Cells:
    seen: dict[tuple[str, bool], int] = {}
    codes = [seen.setdefault((_text(cell), _is_number(cell)), len(seen)) for cell in values]
    text = trim(pa.array([text for text, _ in seen], TEXT))
    return Cells(np.array(codes, np.int32), text, np.array([number for _, number in seen], bool))
