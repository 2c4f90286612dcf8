"""Refunds that statuses and columns give, and the link from a refund row to its order."""

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.reader.columns import TABLE, words
from pipeline.studies.shop.data.reader.files import Export
from pipeline.studies.shop.data.reader.orders import Orders
from pipeline.studies.shop.data.reader.statuses import Kind
from pipeline.tables.datacheck.review import Review


def mark_refunds(
    frame: pd.DataFrame,
    export: Export,
    kinds: np.ndarray,
    orders: Orders,
    numbered: bool,
    review: Review,
) -> None:
    """Add `refunded`, for purchases that were all given back, and `order`, where refunds name it.

    Refunds that a column gives are taken off here, unless the order has rows for them too.
    """
    quantity, number = frame["quantity"].to_numpy(copy=True), orders.number
    refunded, back = (kinds == Kind.REFUNDED) & (quantity > 0), quantity < 0
    if numbered and refunded.any():
        # Beside a sale of the same product that stands, a row marked refunded is the refund.
        line = pd.factorize(number * (frame["product"].max() + 1) + frame["product"].to_numpy())[0]
        stands = np.bincount(line, (kinds == Kind.SALE) & (quantity > 0)) > 0
        turned = refunded & (stands & (np.bincount(line, back) == 0))[line]
        quantity[turned], refunded = -quantity[turned], refunded & ~turned
        back |= turned
    header = words(export.headers.get("quantity", ""))
    has_rows = (orders.sum(back) > 0)[number] if numbered and back.any() else np.False_
    open_rows = (kinds == Kind.SALE) & (quantity > 0) & ~has_rows & (not header & {"net", "refund"})
    returned = np.zeros(len(frame))
    if "refunded_quantity" in export.frame:
        returned = export.frame.pop("refunded_quantity").abs().fillna(0).to_numpy() * open_rows
    elif "refund" in orders.amounts:
        returned, kept = _returned_items(frame, orders, open_rows)
        review.cleaning.count(TABLE, "a refund of money alone", (kept < 1).sum(), "booked lower")
        frame["net"] *= kept
    whole = (returned > 0) & (returned >= quantity)
    review.cleaning.count(TABLE, "partly refunded", ((returned > 0) & ~whole).sum(), "reduced")
    frame["quantity"] = quantity - returned * ~whole
    if (refunded | whole).any():
        frame["refunded"] = refunded | whole
    if numbered and back.any():
        found = (orders.sum(quantity > 0) > 0)[number]
        if found[back].mean() > 0.8:
            frame["order"] = number


def _returned_items(
    frame: pd.DataFrame, orders: Orders, open_rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By row, the items that an order's refund pays for, or else the share of its money kept."""
    number, quantity, price = orders.number, frame["quantity"].to_numpy(), frame["price"].to_numpy()
    refund, goods = orders.get("refund"), orders.sum(price * quantity * open_rows)
    share = (refund / np.maximum(goods, 1e-300))[number] * open_rows
    with np.errstate(all="ignore"):
        items = refund[number] / price
    fits = (share > 0) & (np.abs(items - items.round()) < 0.005) & (items.round() <= quantity)
    fits[fits] = ~pd.Series(number[fits]).duplicated()
    returned = np.where(share > 0.99, quantity, np.where(fits, items.round(), 0))
    return returned, np.where((orders.sum(returned) > 0)[number], 1, 1 - share)
