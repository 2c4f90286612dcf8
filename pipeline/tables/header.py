"""Finding the header row, and our columns in it."""

import re
from collections.abc import Mapping, Sequence

from pipeline.tables.cells import FileError
from pipeline.tables.names import nearest, plain, quote
from pipeline.tables.options import InputSettings
from pipeline.tables.spec import TableSpec

_MISSPELT = 0.8


class Header:
    """The headers that one table's columns may go by.

    `given` holds the columns that are in the names of a file's folders, with their one value.
    """

    def __init__(
        self, spec: TableSpec, options: InputSettings, given: Mapping[str, str] | None = None
    ) -> None:
        self.given = dict(given or {})
        self.from_folders: dict[str, str] = {}
        self.spec = spec
        self.unread: list[str] = []
        self._mapped = options.columns.get(spec.name, {})
        self._accepted = {
            name: [header for header in self._mapped.get(name, (name,)) if header.strip()]
            for name in spec.names
        }

    def score(self, row: Sequence[str]) -> int:
        """How many of our columns the row names."""
        cells = {_key(cell) for cell in row}
        return sum(any(_key(h) in cells for h in headers) for headers in self._accepted.values())

    def find(self, rows: Sequence[Sequence[str]]) -> int:
        """The header's position among a file's first rows; titles and notes may precede it."""
        filled = [i for i, row in enumerate(rows) if any(cell.strip() for cell in row)]
        if not filled:
            raise FileError(f"the file is empty. It needs the header {', '.join(self.spec.names)}.")
        best = max(filled, key=lambda i: (self.score(rows[i]), -i))
        used = self.positions(rows[best]).values()
        for i, row in enumerate(rows[:best]):
            cells = [row[j].strip() for j in used if j < len(row)]
            complete = len(cells) == len(used) > 1 and sum(map(bool, cells)) >= max(
                len(used) - 2, 2
            )
            if complete and any(re.fullmatch(r"[\d.,]+", cell) for cell in cells):
                raise FileError(
                    f"line {i + 1} looks like data but stands above the header on line "
                    f"{best + 1}. Move the header to the top, or remove the line."
                )
        return best

    def positions(self, row: Sequence[str]) -> dict[str, int]:
        """Where each of our columns is. Absent optional columns are left out.

        The other headers become `unread`, and those of ours that are `given`, `from_folders`.
        """
        width, own = len(row), set(map(_key, row))
        row = [*row, *(name for name in self.given if _key(name) not in own)]
        found, faults = {}, []
        setting = f"[input.columns.{self.spec.name}]"
        for name, headers in self._accepted.items():
            hits = next(filter(None, (_hits(header, row) for header in headers)), [])
            if len(hits) > 1:
                places = " and ".join(str(i + 1) for i in hits)
                faults.append(f"columns {places} are both {quote(row[hits[0]])}. Rename one.")
            if hits:
                found[name] = hits[0]
        unused = [cell for i, cell in enumerate(row) if i not in found.values() and cell.strip()]
        self.unread = [cell.strip() for cell in unused]
        for column in self.spec.columns:
            name, headers = column.name, self._accepted[column.name]
            if name in found or (column.optional and not headers):
                continue
            needed = not column.optional or name in self._mapped
            if column.extra and not needed:
                continue
            close = _candidate((*headers, name)[0], unused, needed)
            if close is not None:
                remedy = f"If it is {quote(close)}, put {name} = {quote(close)} under {setting}"
                remedy += "." if needed else f"; if not, put {name} = '' there."
            elif needed:
                remedy = f"Add it, or put {name} = 'your header' under {setting}."
            else:
                continue
            faults.append(f"there is no column {' or '.join(headers) or name}. {remedy}")
        self.from_folders = {name: row[at] for name, at in found.items() if at >= width}
        found = {name: at for name, at in found.items() if at < width}
        if not found:
            raise FileError(
                f"no header names any of {', '.join(self.spec.names)}; the file starts with "
                f"{quote(', '.join(row), 100)}. Add a header, or map yours under {setting}."
            )
        if faults:
            raise FileError("\n    ".join(faults))
        return found


def _key(header: str) -> str:
    return plain(header) or header.strip()


def _hits(header: str, row: Sequence[str]) -> list[int]:
    """An exact spelling settles it between `price` and `price_`, but not `price` and `Price`."""
    hits = [i for i, cell in enumerate(row) if _key(cell) == _key(header)]
    return [i for i in hits if row[i].strip().casefold() == header.strip().casefold()] or hits


def _candidate(wanted: str, unused: list[str], needed: bool) -> str | None:
    """An optional column that is misspelt, or has a unit added, must not pass for absent."""
    for cell in unused:
        if plain(re.sub(r"[(\[].*", "", cell)) == plain(wanted):
            return cell
    return nearest(wanted, unused, 0.6 if needed else _MISSPELT)
