"""Who bought: one id for each customer, and none for a guest."""

import re

import numpy as np
import pandas as pd

from pipeline.tables.datacheck.review import counted, listed
from pipeline.tables.names import plain, quote

_PLACEHOLDER = re.compile(
    r"0+|9{3,}|guest.*|gast|anonym.*|unknown|walkin.*|cash(sale|customer)?|none.*"
    r"|no(customer|email|mail|reply).*|default.*|counter|laufkund.*"
)
_ID = re.compile(r"^id|(?:id|number|no|nr|nummer|key|code|ref)$")
# An id stands for many people if it has this many times the lines of the 90th percentile of
# customers: the first where it looks like a placeholder, the second where it does not.
TIMES_IF_NAMED, TIMES_OTHERWISE = 3, 30


def identify(raw: pd.DataFrame, headers: dict[str, str]) -> tuple[pd.Categorical, list[str]]:
    """The customer of each row, and notes. An e-mail address stands in for a missing id."""
    notes: list[str] = []
    if "customer" not in raw and "email" not in raw:
        return pd.Categorical.from_codes(np.full(len(raw), -1), pd.Index([], dtype="str")), notes
    first, *second = (name for name in ("customer", "email") if name in raw)
    # A column that does not call itself an id may hold people's names, which are not unique.
    if second and not _ID.search(plain(headers[first])):
        first, second = "email", ["customer"]
    codes, names = _people(raw.pop(first), raw["date"], notes)
    for name in second:
        others, their_names = _people(raw.pop(name), raw["date"], notes)
        if name == "email":
            others[~np.append(their_names.str.contains("@"), False)[others]] = -1
        both, lacking = (codes >= 0) & (others >= 0), (codes < 0) & (others >= 0)
        person = len(names) + np.arange(len(their_names))
        person[others[both]] = codes[both]
        codes[lacking] = person[others[lacking]]
        merged, names = pd.factorize(names.append(their_names), sort=True)
        codes = np.append(merged, -1)[codes]
        if lacking.any():
            rows = f"{counted(lacking.sum(), 'row')} where {quote(headers[first])} does not"
            notes.append(f"{quote(headers[name])} names the customer in {rows}.")
    return pd.Categorical.from_codes(codes, names).remove_unused_categories(), notes


def _people(ids: pd.Series, dates: pd.Series, notes: list[str]) -> tuple[np.ndarray, pd.Index]:
    """E-mail addresses ignore case, and an id that all walk-in customers share is no id."""
    found = pd.Series(ids.cat.categories, dtype="str")
    merged, names = pd.factorize(found.mask(found.str.contains("@"), found.str.lower()), sort=True)
    codes = np.append(merged, -1).astype(np.int32)[ids.cat.codes]
    lines = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
    shared = []
    usual = np.quantile(lines, 0.9, method="lower") if len(lines) > 1 else 0
    for code in np.argsort(-lines, kind="stable")[:20]:
        named = _PLACEHOLDER.fullmatch(plain(names[code]))
        if lines[code] <= usual * (TIMES_IF_NAMED if named else TIMES_OTHERWISE):
            continue
        rows = codes == code
        if named or (
            usual and rows.mean() > 0.01 and dates[rows].nunique() > 0.6 * dates.nunique()
        ):
            shared.append(f"{quote(names[code])} ({counted(lines[code], 'row')})")
            codes[rows] = -1
    if shared:
        notes.append(f"Taken as guests, since many people share the id: {listed(shared)}.")
    return codes, names
