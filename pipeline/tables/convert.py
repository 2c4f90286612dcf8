"""From one file's text to typed, checked columns."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.tables import dates, labels, numerals
from pipeline.tables.cells import (
    TEXT,
    Cells,
    Fault,
    Parsed,
    RawTable,
    blank,
    mask,
    matches,
    replace,
)
from pipeline.tables.checks import check_bounds
from pipeline.tables.names import fold, quote
from pipeline.tables.options import InputSettings
from pipeline.tables.problems import EXAMPLES, Problems
from pipeline.tables.spec import ColumnSpec, TableSpec

# What R, Python, Excel, Stata, SAS and databases write for an empty cell.
_MISSING = r"na|n/a|n\.a\.|nan|nat|<na>|null|\\n|#n/a|#null!|\.|-{1,2}|\x{2013}|\x{2014}"
_MISSING_VALUE = rf"{_MISSING}|none|\.[a-z]"
# A spreadsheet's error codes, in any language: #REF!, #NAME?, #WERT!, #N/A, and LibreOffice's own.
_ERROR_CODE = r"(?-i:#[¡¿]?\p{Lu}[\p{Lu}/0]+[!?]|#N/[ABD]|#NV|#GETTING_DATA|Err:5\d\d)"
_NO_ANSWER = re.compile(
    r"missing|refus.*|unknown|n/?a|no (answer|response)|do( no|n.?)t know|dk"
    r"|not (applicable|asked|answered|available|stated)"
)
_EXCEL_TEXT = r"""^="(.*)"$|^'(\d+)$"""
_WORDS = ("id", "text", "category")


@dataclass(frozen=True)
class Column:
    """Row i holds `values[codes[i]]`, which is null if the cell was empty or at fault.

    `written` holds a category's values in the file's own letter case.
    """

    codes: np.ndarray
    values: pa.Array
    written: tuple[str | None, ...] = ()


def convert(
    raw: RawTable, file: str, spec: TableSpec, options: InputSettings, problems: Problems
) -> dict[str, Column]:
    """Interpret the columns that the file has, and record every faulty cell in `problems`."""
    texts = {
        name: _prepare(cells, spec.column(name), spec.name, options)
        for name, cells in raw.columns.items()
    }
    scans = {
        name: numerals.scan(text, raw.columns[name].numeric | mapped)
        for name, (text, mapped) in texts.items()
        if spec.column(name).type in ("integer", "number")
    }
    columns = {}
    for name, (text, _) in texts.items():
        column, cells = spec.column(name), raw.columns[name]
        if name in scans:
            values, faults = _numbers(column, scans, raw.delimiter, spec.name, options)
        else:
            values, faults = _others(column, text, spec.name, options)
        empty = mask(text.is_null())
        if not column.nullable and not (column.may_be_missing and empty.all()):
            faults.append(Fault(empty, "a value is needed", _on_empty(column, cells, empty, spec)))
        faults = [fault for fault in faults if fault.where.any()]
        place = f"{file}, column {quote(raw.headers[name])}"
        if column.lenient and faults:
            example = quote(cells.text[int(faults[0].where.argmax())].as_py())
            problems.warn(spec.name, f"{place} is not used: {faults[0].message}, as in {example}.")
            continue
        for fault in faults:
            if fault.mended:
                problems.warn(spec.name, f"{place}: {fault.message}. {fault.remedy}")
            else:
                _report(fault, raw, name, file, problems)
        free = column.type == "category" and not column.values
        columns[name] = Column(cells.codes, values, tuple(text.to_pylist()) if free else ())
    return columns


def _prepare(
    cells: Cells, column: ColumnSpec, table: str, options: InputSettings
) -> tuple[pa.Array, np.ndarray]:
    """The values after labels and the user's mapping, null if empty; and which were mapped."""
    text = cells.text
    wrapped = mask(pc.or_(pc.starts_with(text, "="), pc.starts_with(text, "'")))
    unwrapped = pc.replace_substring_regex(text.filter(wrapped), _EXCEL_TEXT, r"\1\2")
    text = codes = replace(text, wrapped, unwrapped)
    shown = codes
    if cells.labels:
        shown = pa.array([cells.labels.get(c, c).strip() for c in codes.to_pylist()], TEXT)
        text = _labelled(codes, shown, cells.labels, column)
    empty = mask(pc.equal(text, "")) | matches(text, _ERROR_CODE)
    if column.type != "text":
        empty |= matches(text, _MISSING if column.type in _WORDS else _MISSING_VALUE)
        empty &= ~_among(text, column.values)
    empty |= _among(shown, options.missing) | _among(codes, options.missing)
    mapped = np.zeros(len(text), bool)
    if given := options.values.get(table, {}).get(column.name):
        mapping = dict(zip(_keys(pa.array(given, TEXT)), given.values(), strict=True))
        pairs = zip(_keys(codes), _keys(shown), strict=True)
        ours = pa.array([mapping.get(code, mapping.get(label)) for code, label in pairs], TEXT)
        mapped = mask(ours.is_valid())
        text = pc.coalesce(ours, text)
        empty = np.where(mapped, mask(pc.equal(text, "")), empty)
    return blank(text, empty), mapped


def _keys(text: pa.Array) -> list[str]:
    return [fold(value) for value in labels.whole(text).to_pylist()]


def _among(text: pa.Array, choices: tuple[str, ...]) -> np.ndarray:
    if not choices:
        return np.zeros(len(text), bool)
    wanted = pc.utf8_lower(labels.whole(pa.array(choices, TEXT)))
    return mask(pc.is_in(pc.utf8_lower(labels.whole(text)), wanted))


def _labelled(
    text: pa.Array, shown: pa.Array, names: dict[str, str], column: ColumnSpec
) -> pa.Array:
    """Value labels in place of their codes, where they say what the column is to hold.

    Ids take them if each has its own. Other types take them if every answer has one of that type,
    as after Stata's `encode`; a code labelled as no answer is empty.
    """
    codes = text.to_pylist()
    distinct = {names[code].strip() for code in codes if code in names}
    if column.type in _WORDS:
        return text if column.type == "id" and len(distinct) < sum(map(bool, codes)) else shown
    unanswered = np.array(
        [not c or bool(_NO_ANSWER.fullmatch(fold(names.get(c, "")))) for c in codes], bool
    )
    given = shown.filter(~unanswered)
    if column.type in ("integer", "number"):
        fitting = bool(matches(given, r"-?\d+(?:\.\d+)?").all())
    else:
        fitting = not _others(column, given, "", InputSettings())[0].null_count
    whole = all(code in names for code in text.filter(~unanswered).to_pylist())
    return pc.if_else(unanswered, pa.scalar("", TEXT), shown if fitting and whole else text)


def _numbers(
    column: ColumnSpec,
    scans: dict[str, numerals.Numerals],
    delimiter: str | None,
    table: str,
    options: InputSettings,
) -> Parsed:
    own = scans[column.name]
    mark: str | None = options.decimal
    if mark == "auto":
        mark = numerals.decimal_mark(own, list(scans.values()))
    if mark is None and delimiter == "," and column.type == "integer":
        mark = "."
    setting = f"input.decimal (or input.tables.{table}.decimal)"
    fraction = column.type == "number" and (column.loose or 1 in (column.maximum, column.below))
    values, faults = numerals.parse_numbers(own, mark, delimiter == ",", fraction, setting)
    if column.type == "integer":
        values, more = numerals.to_integers(values)
        faults += more
    return values, faults + check_bounds(values, column)


def _others(column: ColumnSpec, text: pa.Array, table: str, options: InputSettings) -> Parsed:
    setting = f"input.values.{table}.{column.name}"
    match column.type:
        case "id":
            return labels.parse_ids(text)
        case "category":
            return labels.parse_categories(text, column, setting)
        case "boolean":
            return labels.parse_booleans(text, setting)
        case "date":
            return dates.parse_dates(
                dates.first_days(text) if column.loose else text, options, table
            )
        case "period":
            return dates.parse_periods(text, options, table)
    return pc.replace_substring_regex(text, r"\r\n?", "\n"), []


def _on_empty(column: ColumnSpec, cells: Cells, empty: np.ndarray, spec: TableSpec) -> str:
    remedy = "Fill it in, or remove the row."
    if column.type in _WORDS and any(cells.text.filter(empty).to_pylist()):
        setting = f"[input.values.{spec.name}.{column.name}]"
        remedy += f" If the value shown is a real one, map it to itself under {setting}."
    return remedy


def _report(fault: Fault, raw: RawTable, name: str, file: str, problems: Problems) -> None:
    cells, header = raw.columns[name], raw.headers[name]
    rows = np.flatnonzero(fault.where[cells.codes])
    typed = [cells.text[cells.codes[row]].as_py() for row in rows[:EXAMPLES]]
    examples = [
        (int(raw.lines[row]), quote(value) if value else "(empty)")
        for row, value in zip(rows, typed, strict=False)
    ]
    shown = name if header == name else f"{quote(header)} ({name})"
    problems.add_examples(file, [shown], examples, len(rows), fault.message, fault.remedy)
