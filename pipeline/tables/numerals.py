"""Numbers as people write them: either decimal mark, grouped digits, currency and per cent."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.tables.cells import Fault, Parsed, blank, mask, matches, rejected, replace

_CURRENCY = (
    r"(?i)(?:US|AU?|CA?|NZ|HK|R|S)?\p{Sc}|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|INR|KRW|BRL|MXN"
    r"|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|SGD|HKD|kr\.?|zł|Kč|Fr\.|Rs\.?|円|元"
)
_SIGNS = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹"}
_GAP = r"[ \x{a0}\x{202f}\x{2009}'\x{2019}]"
_PLAIN = r"-?\d+(?:\.\d+)?"
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_FULL_WIDTH = r"[\x{ff01}-\x{ff5e}]"
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_EXACT_INTEGERS = 2.0**53


def _grammar(decimal: str, group: str) -> str:
    """Digits may be grouped in threes, or in twos and a three as in India."""
    threes = rf"[1-9]\d{{0,2}}(?:(?:{group}|{_GAP})\d{{3}})+"
    whole = rf"\d+|{threes}|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"[+-]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:e[+-]?\d+)?"


_GRAMMARS = {".": _grammar(r"\.", ","), ",": _grammar(",", r"\.")}


@dataclass(frozen=True)
class Numerals:
    """A column's distinct values without their ornaments, and the decimal marks each allows."""

    text: pa.Array
    bare: pa.Array
    plain: np.ndarray
    stored: np.ndarray
    percent: np.ndarray
    fits: dict[str, np.ndarray]
    currencies: list[str]

    def votes(self) -> dict[str, int]:
        """For each decimal mark, how many values can be read with that one alone."""
        point, comma = (self.fits[mark] & ~self.stored for mark in ".,")
        return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}


def scan(text: pa.Array, stored: np.ndarray) -> Numerals:
    """Look at a column's values. `stored` marks those that the file held as numbers."""
    plain = matches(text, _PLAIN)
    other = ~plain & mask(text.is_valid())
    written = text.filter(other)
    if mask(pc.match_substring_regex(written, _FULL_WIDTH)).any():
        narrow = [value.translate(_NARROW) for value in written.to_pylist()]
        written = pa.array(narrow, text.type)
    signs = pc.extract_regex(written, f"(?P<sign>{_CURRENCY})").drop_null().field("sign")
    currencies = {_SIGNS.get(sign.upper(), sign.upper()) for sign in signs.unique().to_pylist()}
    stripped = _strip(written)
    percent, fits = np.zeros(len(text), bool), {".": plain.copy(), ",": plain.copy()}
    percent[other] = matches(written, ".*%")
    fits[","] &= ~mask(pc.match_substring(text, ".")) | matches(text, _EITHER)
    for mark, grammar in _GRAMMARS.items():
        fits[mark][other] = matches(stripped, grammar)
    bare = replace(text, other, stripped)
    return Numerals(text, bare, plain, stored, percent, fits, sorted(currencies))


def decimal_mark(column: Numerals, file: list[Numerals]) -> str | None:
    """The mark that the column's own values show, or else that all the file's numbers agree on."""
    own = column.votes()
    if any(own.values()):
        return max(own, key=own.__getitem__)
    shown = {mark for other in file for mark, count in other.votes().items() if count}
    return shown.pop() if len(shown) == 1 else None


def parse_numbers(
    column: Numerals, mark: str | None, in_commas: bool, fraction: bool, setting: str
) -> Parsed:
    """Floats. Without a `mark`, 1.234 and 1,234 are refused, but for 1.234 between commas.

    A per cent sign is allowed where the column is a `fraction`, and divides by 100.
    """
    faults = []
    unsure = np.zeros(len(column.text), bool)
    if mark is None:
        unsure = matches(column.bare, _EITHER) & ~column.stored
        if in_commas:
            unsure &= mask(pc.match_substring(column.bare, ","))
        remedy = f'Set {setting} to "." (1,234.5) or "," (1.234,5).'
        faults.append(Fault(unsure, "the mark may separate decimals or thousands", remedy))
        mark = "."
    good = np.where(column.stored, column.fits["."], column.fits[mark]) & ~unsure
    good &= fraction | ~column.percent
    ornate = good & ~column.stored & (~column.plain | (mark == ","))
    digits = pc.replace_substring_regex(column.bare.filter(ornate), rf"[^\d{mark}eE+-]|^\+", "")
    digits = replace(column.bare, ornate, pc.replace_substring(digits, ",", "."))
    values = blank(digits, ~good).cast(pa.float64())
    if (shares := good & column.percent).any():
        hundredths = [float(Decimal(text).scaleb(-2)) for text in digits.filter(shares).to_pylist()]
        values = replace(values, shares, pa.array(hundredths))
    values = pc.add(blank(values, mask(pc.is_inf(values))), 0.0)  # Adding zero turns -0 into 0.
    wrong = rejected(column.text, values) & ~unsure
    other_mark = wrong & column.fits["," if mark == "." else "."] & ~column.fits[mark]
    remedy = f"Write all numbers one way, and check {setting}."
    faults.append(Fault(other_mark, f"the decimal mark is '{mark}', but not in these", remedy))
    remedy = "Correct the value or, if it marks an empty cell, list it in input.missing."
    faults.append(Fault(wrong & ~other_mark, "not a number", remedy))
    if len(column.currencies) > 1:
        priced = mask(pc.match_substring_regex(column.text, _CURRENCY)) & good
        message = f"several currencies: {', '.join(column.currencies)}"
        faults.append(Fault(priced, message, "Convert the amounts to one currency."))
    return values, faults


def to_integers(values: pa.Array) -> Parsed:
    """Whole floats as 64-bit integers."""
    fractional = mask(pc.not_equal(values, pc.floor(values)))
    huge = mask(pc.greater_equal(pc.abs(values), _EXACT_INTEGERS))
    return blank(values, fractional | huge).cast(pa.int64()), [
        Fault(fractional, "not a whole number", "Correct the value."),
        Fault(huge, "too large to be a count", "Correct the value."),
    ]


def _strip(text: pa.Array) -> pa.Array:
    """Remove one currency or per cent sign, and move any way of writing minus to the front."""
    sign = rf"{_GAP}*(?:{_CURRENCY}){_GAP}*"
    for pattern, replacement in (
        (r"[\x{2212}\x{2013}]", "-"),
        (r"^\((.*)\)$", r"-\1"),
        (rf"^([+-]?){sign}|{sign}$|{_GAP}*%$", r"\1"),
        (r"^\((.*)\)$", r"-\1"),
        (r"^(.*\d[.,])-{1,2}$", r"\100"),
        (r"^(.*\d)-$", r"-\1"),
        (r"^([+-]) +", r"\1"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text
