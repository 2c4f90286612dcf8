"""What each row is, by its statuses and its line type: a sale, a refund, or neither."""

import re
from collections.abc import Mapping, Sequence
from enum import IntEnum

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.reader.columns import TABLE
from pipeline.studies.shop.data.reader.files import OTHER, Export
from pipeline.tables.datacheck.review import Concern, Review, counted, listed
from pipeline.tables.names import fold, quote

Vocabulary = Mapping[str, Sequence[str]]
_NOT_CANCELLED = ("0", "no", "n", "false", "f", "none")
# Statuses that leave out more than this share of the rows may have been misunderstood.
MANY = 0.3


class Kind(IntEnum):
    """A REFUND gives back an earlier sale, and a REFUNDED row is that sale. The highest counts."""

    SALE = 0
    REFUNDED = 1
    REFUND = 2
    UNPAID = 3
    CANCELLED = 4
    DISCOUNT = 5
    OTHER = 6


def row_kinds(
    export: Export, vocabularies: Mapping[str, Vocabulary], review: Review
) -> tuple[np.ndarray, list[str]]:
    """Each row's `Kind`, and notes. A column of line types that we mostly do not know is none."""
    raw, notes = export.frame, []
    kinds = np.zeros(len(raw), np.int8)
    status, line_type = vocabularies["status"], vocabularies["line_type"]
    if "status" not in raw:
        _adopt_status(export, status)
    for name, known in (
        ("line_type", [line_type, status]),
        ("status", [status, line_type]),
        ("fulfilment", [status]),
    ):
        if name not in raw:
            continue
        header, values = export.headers[name], raw[name].cat.categories
        codes = raw[name].cat.codes.to_numpy()
        said = export.layout.values.get(name, {})
        meanings = [_meaning(said.get(value, value), known) for value in values]
        if name == "fulfilment":  # goods that are pending or on hold may well be paid for
            waiting = values.str.fullmatch(r"pending|on.hold")
            meanings = [Kind.SALE if w else m for m, w in zip(meanings, waiting, strict=True)]
        counts = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
        unknown = np.array([meaning is None for meaning in meanings], bool)
        if name == "line_type" and counts[unknown].sum() > counts.sum() / 2:
            raw[OTHER + header] = raw.pop(name)
            export.headers[OTHER + header] = export.headers.pop(name)
            continue
        del raw[name]
        found = np.array([*(meaning or Kind.SALE for meaning in meanings), Kind.SALE], np.int8)
        kinds = np.maximum(kinds, found[codes])
        if (no_sale := found[:-1] >= Kind.UNPAID).any():
            left = _values(values, counts, no_sale)
            notes.append(f"Not sales, by {quote(header)}: {left}.")
            if name != "line_type" and counts[no_sale].sum() > MANY * len(raw):
                finding = f"{quote(header)} leaves out {counts[no_sale].sum() / len(raw):.0%}"
                remedy = _remedy(name, values[(counts * no_sale).argmax()], "paid")
                review.warn(Concern("statuses", TABLE, f"{finding} of the rows.", remedy))
        if unknown.any() and name != "fulfilment":
            finding = (
                f"values of {quote(header)} that are not understood count as sales: "
                f"{_values(values, counts, unknown)}."
            )
            remedy = _remedy(name, values[(counts * unknown).argmax()], "cancelled")
            review.warn(
                Concern("statuses", TABLE, finding, remedy, np.append(unknown, False)[codes])
            )
    if "cancelled" in raw:
        marked = raw.pop("cancelled")
        kinds = np.maximum(kinds, Kind.CANCELLED * (marked.notna() & ~marked.isin(_NOT_CANCELLED)))
    if "returned" in raw:
        kinds = np.maximum(
            kinds, Kind.REFUNDED * raw.pop("returned").to_numpy(bool, na_value=False)
        )
    return np.asarray(kinds, np.int8), notes


def _adopt_status(export: Export, vocabulary: Vocabulary) -> None:
    """A column under any header is the status if its few values are, and some are no sale."""
    raw = export.frame
    for name in [one for one in export.others if one not in export.named]:
        if len(values := raw[name].cat.categories) > 15:
            continue
        meanings = {_meaning(fold(value), [vocabulary]) for value in values}
        if None not in meanings and Kind.SALE in meanings and len(meanings) > 1:
            raw["status"] = raw.pop(name).map(fold, na_action="ignore").astype("category")
            export.headers["status"] = export.headers.pop(name)
            return


def _meaning(value: str, vocabularies: Sequence[Vocabulary]) -> Kind | None:
    text = " ".join(re.sub(r"^wc-|[-_:]", " ", value).split())
    for words in (text, re.sub(r"^(?:order|payment|item) ", "", text)):
        for meaning, patterns in (entry for one in vocabularies for entry in one.items()):
            if any(re.match(pattern, words) for pattern in patterns):
                return Kind[meaning.upper()]
    return None


def _values(values: pd.Index, counts: np.ndarray, chosen: np.ndarray) -> str:
    order = [i for i in np.argsort(-counts, kind="stable") if chosen[i]]
    return listed([f"{quote(values[i])} ({counted(counts[i], 'row')})" for i in order])


def _remedy(column: str, value: str, meaning: str) -> str:
    return f"To say otherwise: --set 'input.values.{TABLE}.{column}.\"{value}\"={meaning}'."
