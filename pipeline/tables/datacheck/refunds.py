"""The rule for refunds in a table of purchases."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipeline.tables.cleaning import Cleaning
from pipeline.tables.problems import Problems


def settle_refunds(
    table: str,
    frame: pd.DataFrame,
    same: Sequence[str],
    rule: str,
    cleaning: Cleaning,
    *,
    quantity: str | None = "quantity",
    price: str | None = None,
    total: str | None = None,
    date: str = "date",
) -> pd.DataFrame:
    """The purchases that stand. A refund has a negative `quantity`, unit `price` or line `total`.

    With the rule "net", each refund takes its units back from the latest purchases, on or before
    its date, that agree with it in the columns `same` (an empty cell agrees with any), and their
    `total` shrinks in step. With "drop" the purchases stand, and "error" refuses a refund.
    """
    signed = [name for name in (quantity, price, total) if name]
    back = (frame[signed] < 0).any(axis=1).to_numpy(bool)
    if not back.any():
        return frame
    if rule == "error":
        problems = Problems()
        remedy = (
            'Set checks.refunds = "net" to take each off the purchase that it returns, or "drop" '
            "to leave the refunds out and let the purchases stand."
        )
        problems.add(frame[back], signed, "a negative value, as of a refund", remedy)
        problems.raise_if_any()
    if rule == "drop":
        return cleaning.drop(table, frame, back, "a refund")

    bought = (
        np.abs(frame[quantity].to_numpy(float, na_value=0)) if quantity else np.ones(len(frame))
    )
    left = units_left(frame, back, bought, same, date)
    cut = ~back & (left > 0) & (left < bought)
    cleaning.count(table, "partly refunded", cut.sum(), "reduced")
    share = np.divide(left, bought, out=np.ones(len(frame)), where=cut)
    if quantity:
        frame = frame.assign(**{quantity: frame[quantity].mask(cut, left)})
    if total:
        frame = frame.assign(**{total: frame[total] * share})
    rules = {
        "a refund, taken off its purchase": back & (left == 0),
        "a refund of more than the customer is known to have bought": back & (left > 0),
        "refunded in full": ~back & (left == 0) & (bought > 0),
    }
    for name, rows in rules.items():
        cleaning.drop(table, frame, rows, name)
    return frame[~np.any(list(rules.values()), axis=0)].reset_index(drop=True)


def units_left(
    frame: pd.DataFrame, back: np.ndarray, units: np.ndarray, same: Sequence[str], date: str
) -> np.ndarray:
    """The units of each purchase that were kept, and of each refund that found no purchase."""
    left, days = units.copy(), frame[date].to_numpy()
    keys = np.column_stack([pd.factorize(frame[name])[0] for name in same])
    order = np.lexsort((days, keys[:, 0]))
    owners = keys[order, 0]
    for refund in order[back[order]]:
        start, stop = np.searchsorted(owners, [keys[refund, 0], keys[refund, 0] + 1])
        rows = order[start:stop]
        agree = ((keys[rows] == keys[refund]) | (keys[rows] < 0) | (keys[refund] < 0)).all(axis=1)
        for row in rows[agree & ~back[rows] & (days[rows] <= days[refund])][::-1]:
            taken = min(left[row], left[refund])
            left[[row, refund]] -= taken
            if left[refund] == 0:
                break
    return left
