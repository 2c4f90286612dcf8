"""Comparing names the way people mean them, and suggesting the one they meant."""

import difflib
import unicodedata
from collections.abc import Iterable


def plain(name: str) -> str:
    """Letters and digits alone, without case: "Household ID" equals "household_id"."""
    return "".join(c for c in unicodedata.normalize("NFKC", name).casefold() if c.isalnum())


def fold(value: str) -> str:
    """The one spelling of a category: lower case, composed accents, single spaces."""
    return " ".join(unicodedata.normalize("NFKC", value).casefold().split())


def nearest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice most like `name`, if any is at least `cutoff` alike (0 to 1)."""
    spellings = {plain(choice): choice for choice in choices}
    matches = difflib.get_close_matches(plain(name), spellings, n=1, cutoff=cutoff)
    return spellings[matches[0]] if matches else None


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else all of them."""
    valid = list(choices)
    match = nearest(name, valid)
    return f"Did you mean '{match}'?" if match else f"Choose from: {', '.join(valid)}."


def quote(value: object, width: int = 60) -> str:
    """A user's value for a message: on one line, shortened, and with control codes escaped."""
    text = str(value)
    return repr(text if len(text) <= width else text[: width - 3] + "...")
