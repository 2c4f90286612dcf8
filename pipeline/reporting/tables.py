"""One table as cells for the page, as CSV and as LaTeX. Text stays text in each."""

import math
import re
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from pipeline.reporting.exhibits import Table
from pipeline.reporting.money import amount, money

# A number as `format_cell` or `money` writes it, with any unit.
AMOUNT = re.compile(r"[+-]?[^\w\s]?(\d[\d,.]*(e[+-]\d+)?|inf)( [a-z]+illion)?(%| [A-Z]{3})?")
DASH = "\N{EN DASH}"
LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # these could follow a row's \\
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "\r": " ",
}


def format_cell(value: Any) -> str:
    """Four significant digits; whole above a thousand, words above a million; or a dash."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return DASH
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}" if abs(int(value)) >= 10_000 else str(value)  # years take no comma
    if isinstance(value, Real):
        number = float(value) + 0.0
        return amount(number) if 1000 <= abs(number) < 1e15 else f"{number:.4g}"
    return str(value)


def table_view(table: Table) -> dict[str, Any]:
    """The header, the rows as text, each column's kind, and the note with the reason for dashes."""
    columns = [table.frame.iloc[:, index] for index in range(table.frame.shape[1])]
    columns = [
        column.map(partial(money, currency=table.currency), na_action="ignore")
        if column.name in table.money
        else column
        for column in columns
    ]
    cells = [[format_cell(value) for value in column.astype(object)] for column in columns]
    dashed = any(DASH in column for column in cells)
    return {
        "header": [str(name) for name in table.frame.columns],
        "rows": list(zip(*cells, strict=True)),
        "kinds": [_kind(column) for column in cells],
        "note": f"{table.note} A dash: {table.missing}.".strip() if dashed else table.note,
    }


def to_csv(table: Table) -> str:
    """Full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    rows = [table.frame.columns, *table.frame.astype(object).itertuples(index=False)]
    return "".join((",".join(map(_csv_cell, row)) or '""') + "\n" for row in rows)


def to_latex(table: Table) -> str:
    """A `longtable` with `booktabs` rules, to `\\input` into a document that loads both."""
    view = table_view(table)
    prose = f"p{{{0.45 / max(1, view['kinds'].count('prose')):.2f}\\linewidth}}"
    layout = "".join({"number": "r", "text": "l", "prose": prose}[kind] for kind in view["kinds"])

    def row(cells: Any) -> str:
        return " & ".join(map(escape_latex, cells)) + r" \\"

    lines = [
        r"% Needs \usepackage{booktabs,longtable}",
        rf"\begin{{longtable}}{{{layout}}}",
        rf"\caption*{{{escape_latex(f'{table.name}. {table.title}')}}} \\",
        r"\toprule",
        row(view["header"]),
        r"\midrule",
        r"\endhead",
        *map(row, view["rows"]),
        r"\bottomrule",
        r"\end{longtable}",
    ]
    if view["note"]:
        lines.append(rf"\noindent{{\footnotesize {escape_latex(view['note'])}\par}}")
    return "\n".join(lines) + "\n"


def escape_latex(text: str) -> str:
    return "".join(LATEX.get(character, character) for character in text).replace(DASH, "--")


def _kind(cells: list[str]) -> str:
    if all(cell in (DASH, "", "yes", "no") or AMOUNT.fullmatch(cell) for cell in cells):
        return "number"
    return "prose" if max(map(len, cells)) > 40 else "text"


def _is_number(text: str) -> bool:
    try:
        return not math.isnan(float(text))
    except ValueError:
        return False


def _csv_cell(value: Any) -> str:
    """Spreadsheets split on semicolons and tabs too, and some do so even inside quotes."""
    if not isinstance(value, str):
        value = "" if pd.isna(value) else str(value)
    elif not _is_number(value):
        value = re.sub(r"^(?=\s*[=+\-@]|[\t\r])|(?<=[;\t\r\n])(?=[=+\-@]|\s+=)", "'", value)
    return '"' + value.replace('"', '""') + '"' if re.search(r'[",;|\t\r\n]', value) else value
