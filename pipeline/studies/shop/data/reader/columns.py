"""Which of a sales export's columns is which."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from pipeline.errors import InputError
from pipeline.tables.names import plain, quote

TABLE, LONGEST = "sales", 80
MONEY = ("price", "total", "gross")
# A header is not guessed for the first of these where the file has any of the others.
SERVED_BY = {"product": ("code",), "total": ("price", "gross"), "price": (), "customer": ("email",)}


@dataclass(frozen=True)
class Layout:
    """An entry of `layouts.toml`. The default is that of an export that we do not know."""

    name: str = ""
    signature: Sequence[str] = ()
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    values: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    prices_are_net: bool = False


class Headers:
    """`given` is the user's own mapping. It outranks `layouts`, which outrank the `usual` names."""

    def __init__(
        self,
        usual: Mapping[str, Mapping[str, Any]],
        layouts: Mapping[str, Mapping[str, Any]],
        given: Mapping[str, Sequence[str]],
    ) -> None:
        self.usual, self.given = usual, given
        self.layouts = [Layout(**entry) for entry in layouts.values()]
        lists = [*(entry["names"] for entry in usual.values()), *given.values()]
        lists += [names for layout in self.layouts for names in layout.columns.values()]
        self._known = {key(name) for names in lists for name in names} - {""}
        self._words = {word for entry in usual.values() for word in entry.get("words", ())}

    def recognised(self, row: Sequence[str]) -> int:
        """How much a row looks like the header. A cell with a delimiter in it was split wrongly."""
        if any(cell.strip() in (",", ";", "|") for cell in row):
            return 0
        return sum(
            2 if key(cell) in self._known else bool(self._words & words(cell))
            for cell in dict.fromkeys(row[:300])
            if len(cell) < LONGEST and not re.search(r"[,;|\t]", cell)
        )

    def layout(self, row: Sequence[str]) -> Layout:
        held = set(map(key, row))
        return next((one for one in self.layouts if set(map(key, one.signature)) <= held), Layout())

    def choose(self, row: Sequence[str], file: str) -> dict[str, str]:
        """Our column names with the file's headers. Raises where one is missing or in doubt."""
        free = {key(cell): cell for cell in reversed(row)}
        found: dict[str, str] = {}

        def take(name: str, choices: Sequence[str]) -> None:
            if first := next((key(choice) for choice in choices if key(choice) in free), None):
                found[name] = free.pop(first)

        faults = []
        for name, headers in self.given.items():
            mapped = [cell for cell in row if key(cell) in map(key, headers)]
            take(name, headers)
            if mapped:
                found.setdefault(name, mapped[0])
            elif any(headers):
                faults.append(f"There is no column {quote(headers[0])}, which is set as {name}.")
        own = {n: v for n, v in self.layout(row).columns.items() if n not in self.given}
        for name, headers in own.items():
            take(name, headers)
        open_names = [n for n in self.usual if n not in {*self.given, *found} and own.get(n, True)]
        for name in open_names:
            take(name, self.usual[name]["names"])
        for name in open_names:
            served = bool(set(SERVED_BY.get(name, ())) & set(found))
            if name in found or (served and name != "product"):
                continue
            likely = [cell for cell in row if cell in free.values() and self._suggests(name, cell)]
            if len(likely) == 1:
                take(name, likely)
            elif likely and not served:
                faults.append(f"The {name} may be {' or '.join(map(quote, likely))}.")
                found[name] = ""
        # Some shop systems call the selling price the item's cost.
        if not set(MONEY) & set(found) and key(found.get("cost", "")) == "itemcost":
            found["price"] = found.pop("cost")
        if "date" not in found:
            faults.append("No column gives the date: the day of the sale.")
            found["date"] = ""
        if not set(MONEY) & set(found):
            faults.append("No column gives the price of an item, or the total of a line.")
        if faults:
            name = next((n for n in found if not found[n]), "price")
            raise InputError(
                "\n".join(
                    [
                        f"{file} cannot be used as it is.",
                        *(f"  {fault}" for fault in faults),
                        f"  Its columns: {quote(', '.join(row), 400)}.",
                        f'  Name yours like this: --set input.columns.{TABLE}.{name}="Your header"',
                    ]
                )
            )
        return found

    def _suggests(self, name: str, header: str) -> bool:
        own, entry = words(header), self.usual[name]
        return bool(own & {*entry.get("words", ())}) and not own & {*entry.get("unless", ())}


def key(header: str) -> str:
    """A header without case, spaces and punctuation, but "Discount %" is not "Discount"."""
    return plain(header.replace("%", "percent"))


def unrepeated(row: Sequence[str]) -> list[str]:
    counts = Counter(cell.casefold() for cell in row)
    return [cell for cell in row if counts[cell.casefold()] == 1]


def words(header: str) -> set[str]:
    """Its words, in camelCase too, and each pair of neighbours."""
    found = re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold())
    return {*found, *map(" ".join, pairwise(found))}
