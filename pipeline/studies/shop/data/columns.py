"""Which of a sales export's columns is which."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from pipeline.errors import InputError
from pipeline.tables.names import plain, quote

TABLE, LONGEST = "sales", 80
NEEDED = {
    "customer": "who bought, since the method follows customers over time",
    "date": "the day of the sale",
}


class Headers:
    """`usual` is `headers.toml`; `given` is the user's own mapping, which outranks it."""

    def __init__(
        self, usual: Mapping[str, Mapping[str, Any]], given: Mapping[str, Sequence[str]]
    ) -> None:
        self.usual, self.given = usual, given
        lists = [*(entry["names"] for entry in usual.values()), *given.values()]
        self._known = {plain(name) for names in lists for name in names} - {""}
        self._words = {word for entry in usual.values() for word in entry.get("words", ())}

    def recognised(self, row: Sequence[str]) -> int:
        """How much a row looks like the header. A cell with a delimiter in it was split wrongly."""
        if any(cell.strip() in (",", ";", "|") for cell in row):
            return 0
        return sum(
            2 if plain(cell) in self._known else bool(self._words & _words(cell))
            for cell in row[:300]
            if len(cell) < LONGEST and not re.search(r"[,;|\t]", cell)
        )

    def choose(self, row: Sequence[str], file: str) -> dict[str, str]:
        """Our column names with the file's headers. Raises where one is missing or in doubt."""
        free = {plain(cell): cell for cell in row}
        found: dict[str, str] = {}

        def take(name: str, choices: Sequence[str]) -> None:
            if key := next((plain(choice) for choice in choices if plain(choice) in free), None):
                found[name] = free.pop(key)

        faults = []
        for name, headers in self.given.items():
            mapped = [cell for cell in row if plain(cell) in map(plain, headers)]
            take(name, headers)
            if mapped:
                found.setdefault(name, mapped[0])
            elif any(headers):
                faults.append(f"There is no column {quote(headers[0])}, which is set as {name}.")
        open_names = [name for name in self.usual if name not in self.given]
        for name in open_names:
            take(name, self.usual[name]["names"])
        for name in open_names:
            settled = {"product": "code", "total": "price"}.get(name)
            if name in found or (name == "total" and settled in found):
                continue
            likely = [cell for cell in free.values() if self._suggests(name, cell)]
            if len(likely) == 1:
                take(name, likely)
            elif likely and settled not in found:
                faults.append(f"The {name} may be {' or '.join(map(quote, likely))}.")
                found[name] = ""
        if plain(found.get("price", "")) == "lineitemprice":
            # In Shopify's export, Total is the whole order's, with its tax and shipping.
            if "total" not in self.given:
                found.pop("total", None)
            if "order_discount" not in self.given:
                take("order_discount", ["discount amount"])
        faults += [
            f"No column gives the {n}: {why}." for n, why in NEEDED.items() if n not in found
        ]
        if not {"price", "total"} & set(found):
            faults.append("No column gives the price of an item, or the total of a line.")
        if faults:
            name = next((n for n in (*NEEDED, *found) if not found.get(n)), "price")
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
        words, entry = _words(header), self.usual[name]
        return bool(words & {*entry.get("words", ())}) and not words & {*entry.get("unless", ())}


def _words(header: str) -> set[str]:
    """Its words, in camelCase too, and each pair of neighbours."""
    words = re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold())
    return {*words, *map(" ".join, pairwise(words))}
