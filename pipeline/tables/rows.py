"""The shape of a text file's rows, and what becomes of those that do not have it."""

from dataclasses import dataclass

from pipeline.tables.cells import SPACES
from pipeline.tables.names import quote
from pipeline.tables.problems import EXAMPLES, Problems


@dataclass(frozen=True)
class Layout:
    """How a file is written, the columns in use, and the line and byte where its rows start."""

    delimiter: str
    quotes: bool
    spaced: bool
    header: list[str]
    used: list[int]
    first_line: int
    start: int
    table: str


class OddRows:
    """Judges the rows that are too short, too long, or spread over several lines."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._counts = {"short": 0, "long": 0, "quote": 0}
        self._examples: dict[str, list[tuple[int, str]]] = {kind: [] for kind in self._counts}
        self.writes_empty_ends = False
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
            self.writes_empty_ends |= not row[width - 1]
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
        if self.writes_empty_ends or mark == " ":
            faults["short"] = (f"fewer cells than the header's {width}", "Complete or remove them.")
        for kind, (message, remedy) in faults.items():
            problems.add_examples(
                file, [], self._examples[kind], self._counts[kind], message, remedy
            )
