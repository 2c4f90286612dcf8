"""Amounts as people write them."""

import math
from collections.abc import Callable

MAGNITUDES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def amount(value: float, decimals: int = 0) -> str:
    """1.7 billion, 12,400, or with `decimals` below a thousand. Small ones keep two digits."""
    size = abs(value)
    if not math.isfinite(size):
        return "an unknown amount"
    sign = "-" if value < 0 else ""
    for unit, word in MAGNITUDES:
        if size >= 0.9995 * unit:
            return f"{sign}{float(f'{size / unit:.3g}'):g} {word}"
    if size >= 999.995:
        decimals = 0
    elif decimals and 1e-6 < size < 0.1:
        decimals = max(decimals, 1 - math.floor(math.log10(size)))
    text = f"{size:,.{decimals}f}"
    return sign * bool(text.strip("0.")) + text


def money(value: float, currency: str = "", signed: bool = False) -> str:
    """-$2.74 for a symbol, 2.74 EUR for a code, and the bare amount where the unit is unknown."""
    text = amount(value, 2)
    if not math.isfinite(value):
        return text
    sign, digits = ("-", text[1:]) if text[0] == "-" else ("+" * signed, text)
    if currency[-1:].isalpha():
        return f"{sign}{digits} {currency}"
    return f"{sign}{currency}{digits}"


def percent(share: float, signed: bool = False) -> str:
    """A share in whole percent, with more digits where it is small."""
    size = abs(100 * share)
    decimals = 0 if size >= 9.95 or size < 5e-4 else 1 if size >= 0.95 else 2 if size >= 0.01 else 3
    return f"{100 * share + 0.0:{'+' * signed},.{decimals}f}%"


def between(low: float, high: float, write: Callable[[float], str], opening: str = ", ") -> str:
    """A 90% band to follow a figure, or nothing where there is none."""
    return f"{opening}90% band {write(low)} to {write(high)}" if math.isfinite(low + high) else ""
