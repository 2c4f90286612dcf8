"""Ids, categories and yes-or-no values."""

from unicodedata import normalize

import pyarrow as pa
import pyarrow.compute as pc

from pipeline.tables.cells import TEXT, Fault, Parsed, blank, matches, rejected, replace
from pipeline.tables.names import fold, plain
from pipeline.tables.spec import ColumnSpec

_TRUTH = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "wahr", "vrai", "ja", "oui"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "falsch", "faux", "nein", "non"), False),
}


def whole(text: pa.Array) -> pa.Array:
    """17.0 as 17, for a code that has been through a column of floats."""
    return pc.replace_substring_regex(text, r"^(-?\d+)[.,]0{1,2}$|^(-?\d+)[.,]0{4,}$", r"\1\2")


def parse_ids(text: pa.Array) -> Parsed:
    """Ids keep their case and their leading zeros."""
    text = whole(text)
    # One system writes an accent as a separate character, or a space as a non-breaking one.
    foreign = matches(text, r".*[^\x00-\x7f].*")
    usual = [
        " ".join(normalize("NFC", value).split()) for value in text.filter(foreign).to_pylist()
    ]
    text = replace(text, foreign, pa.array(usual, TEXT))
    # R writes a round id of a few digits as 1e+05, exactly. A longer one has been rounded.
    short = matches(text, r"(?-i:\d(?:\.\d+)?e\+0\d)")
    spelt = [f"{float(value):.0f}" for value in text.filter(short).to_pylist()]
    text = replace(text, short, pa.array(spelt, TEXT))
    rounded = matches(text, r"-?\d(?:[.,]\d*)?e\+\d+")
    remedy = "Export the column again from its source, as text."
    fault = Fault(rounded, "the id was stored as a number and has lost digits", remedy)
    return blank(text, rounded), [fault]


def parse_categories(text: pa.Array, column: ColumnSpec, setting: str) -> Parsed:
    """One of the allowed values, in the specification's spelling, or else any, in lower case."""
    values = whole(text).to_pylist()
    if not column.values:
        return pa.array([value and fold(value) for value in values], TEXT), []
    allowed = {plain(value): value for value in column.values}
    parsed = pa.array([value and allowed.get(plain(value)) for value in values], TEXT)
    message = f"not one of {', '.join(column.values)}"
    remedy = f"Correct the value, or map it to ours under [{setting}]."
    return parsed, [Fault(rejected(text, parsed), message, remedy)]


def parse_booleans(text: pa.Array, setting: str) -> Parsed:
    """True or false, yes or no, 1 or 0."""
    parsed = pa.array([_TRUTH.get(fold(v or "")) for v in whole(text).to_pylist()], pa.bool_())
    remedy = f"Write true or false, or map the value under [{setting}]."
    return parsed, [Fault(rejected(text, parsed), "neither true nor false", remedy)]
