"""What a report is made of. Studies describe exhibits with these; the shared layer draws them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

# The unit of money on a vertical axis. The papers' is the dollar; a user's is unknown.
CURRENCY = "Currency"


@dataclass(frozen=True, eq=False)
class Table:
    """`name` is the paper's label, such as "Table 5". `missing` says why a cell is empty."""

    name: str
    title: str
    frame: pd.DataFrame
    note: str = ""
    missing: str = "does not apply"
    money: Sequence[str] = ()  # columns shown in `currency`; the CSV file keeps their numbers
    currency: str = ""


@dataclass(frozen=True)
class Line:
    """A line, with a band between `low` and `high` if given. `color` indexes the palette.

    If `marked`, a line of few points shows each of them.
    """

    x: Any
    y: Any
    label: str = ""
    color: int | None = None
    dashed: bool = False
    low: Any = None
    high: Any = None
    marked: bool = True


@dataclass(frozen=True)
class Points:
    x: Any
    y: Any
    label: str = ""
    color: int | None = None


@dataclass(frozen=True)
class Bars:
    """Bars over the categories `x`. Several `Bars` in a panel stand side by side."""

    x: Any
    y: Any
    label: str = ""
    color: int | None = None


@dataclass(frozen=True)
class Heatmap:
    """`z[row, column]` over `y` and `x`. `centred` puts white at zero; `text` labels the cells."""

    x: Any
    y: Any
    z: Any
    label: str
    centred: bool = False
    text: Any = None


Mark = Line | Points | Bars | Heatmap


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    log_y: bool = False
    zero_line: bool = False


@dataclass(frozen=True, eq=False)
class Figure:
    name: str
    title: str
    panels: Sequence[Panel]
    note: str = ""

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of panels."""
        count = len(self.panels)
        columns = count if count <= 3 else 2 if count == 4 else 3
        return -(-count // columns), columns


@dataclass(frozen=True)
class Report:
    """`findings` are plain sentences made from the numbers; `notices` are warnings above them."""

    findings: Sequence[str]
    sections: Mapping[str, Sequence[Table | Figure]]
    notices: Sequence[str] = ()


def in_currency(report: Report, currency: str) -> Report:
    """The report with `CURRENCY` on its vertical axes replaced by a currency's name."""

    def named(exhibit: Table | Figure) -> Table | Figure:
        if isinstance(exhibit, Table):
            return exhibit
        panels = [replace(p, y_label=p.y_label.replace(CURRENCY, currency)) for p in exhibit.panels]
        return replace(exhibit, panels=panels)

    return replace(report, sections={k: list(map(named, v)) for k, v in report.sections.items()})


def reworded(exhibit: Table | Figure, change: Callable[[str], str]) -> Any:
    """The exhibit with `change` made to all its text but its name and the names of parameters."""

    def cell(value: Any) -> Any:
        return change(value) if isinstance(value, str) else value

    def cells(values: Any) -> Any:
        worded = values is not None and np.asarray(values).dtype.kind in "OUT"
        return np.vectorize(cell, otypes=[object])(np.asarray(values, object)) if worded else values

    def mark(one: Any) -> Any:
        fields = ("x", "y", "text") if isinstance(one, Heatmap) else ("x",)
        return replace(one, label=cell(one.label), **{n: cells(getattr(one, n)) for n in fields})

    def panel(one: Panel) -> Panel:
        titles: Any = {name: change(getattr(one, name)) for name in ("title", "x_label", "y_label")}
        return replace(one, marks=list(map(mark, one.marks)), **titles)

    exhibit = replace(exhibit, title=change(exhibit.title), note=change(exhibit.note))
    if isinstance(exhibit, Figure):
        return replace(exhibit, panels=list(map(panel, exhibit.panels)))
    frame = exhibit.frame.copy()
    for at, name in enumerate(frame.columns):
        if name != "parameter" and not pd.api.types.is_numeric_dtype(frame.iloc[:, at]):
            frame.isetitem(at, frame.iloc[:, at].astype(object).map(cell))
    return replace(exhibit, frame=frame.rename(columns=cell))


def lettering(figure: Figure) -> str:
    """Every character of a figure's text, once."""
    found: set[str] = set()

    def collect(text: str) -> str:
        found.update(text)
        return text

    reworded(figure, collect)
    return "".join(sorted(found))


def file_stems(exhibits: Sequence[Table | Figure]) -> list[str]:
    """A distinct file name for each exhibit, of lower-case letters, digits and hyphens only."""
    stems: list[str] = []
    for exhibit in exhibits:
        base = re.sub(r"[^a-z0-9]+", "-", exhibit.name.lower()).strip("-")[:60] or "exhibit"
        stem, copy = base, 1
        while stem in stems:
            copy += 1
            stem = f"{base}-{copy}"
        stems.append(stem)
    return stems
