"""What an export says of whole orders, and the check of our revenue against it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.reader.columns import TABLE
from pipeline.tables.datacheck.review import Concern, counted, places
from pipeline.tables.names import quote

SHARED = ("customer", "email", "date", "status", "fulfilment", "cancelled", "currency")
AMOUNTS = ("discount", "subtotal", "shipping", "tax", "total", "refund")
# Our revenue may differ from the order totals by this share before we warn.
TOLERANCE = 0.02
# Tax and shipping that no column gives may add this share to the totals.
UNSEEN_CHARGES = 0.5


@dataclass(frozen=True)
class Orders:
    """`number[row]` is the row's order. `amounts` holds those of `AMOUNTS` given, by order."""

    number: np.ndarray
    amounts: dict[str, np.ndarray]

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.number, np.nan_to_num(values))

    def one(self, values: np.ndarray) -> np.ndarray:
        """An amount that stands on an order's first row, or on every row."""
        found = np.full(self.number.max() + 1, np.nan)
        np.fmax.at(found, self.number, np.abs(values))
        return found

    def get(self, name: str) -> np.ndarray:
        """By order, with zero where nothing is given."""
        return np.nan_to_num(self.amounts.get(name, np.zeros(self.number.max() + 1)))

    def describes_orders(self, values: np.ndarray, worth: np.ndarray) -> bool:
        """Whether a column is repeated on lines that differ in `worth`, or given on just one."""
        lines, given = self.sum(np.ones(len(values))), self.sum(~np.isnan(values))
        largest = self.one(values)
        telling = (largest > 0) & (self.one(worth) * lines > 1.05 * self.sum(np.abs(worth)))
        repeated = np.isclose(self.sum(np.abs(values)), largest * lines)
        blank = given[lines == 1].mean() < 0.9 if (lines == 1).any() else False
        return bool(
            telling.sum() >= 5 and (repeated | ((given == 1) & ~blank))[telling].mean() > 0.9
        )


def group_orders(raw: pd.DataFrame) -> Orders:
    """Copy each order's details to all its rows, and take its amounts out of `raw`."""
    number = np.arange(len(raw))
    if "order" in raw:
        codes = raw.pop("order").cat.codes.to_numpy(np.int64)
        number = pd.factorize(np.where(codes < 0, -1 - number, codes))[0]
        day = raw["date"].groupby(number).transform("first")
        if (raw["date"].notna() & (raw["date"] != day)).mean() > 0.3:  # the numbers are used again
            number = (
                raw.groupby([number, raw["date"].fillna(day)], dropna=False).ngroup().to_numpy()
            )
        for name in (n for n in (*SHARED, "tax_included") if n in raw and raw[n].isna().any()):
            raw[name] = raw[name].fillna(raw[name].groupby(number).transform("first"))
    orders = Orders(number, {})
    for name in AMOUNTS:
        if f"order_{name}" in raw:
            orders.amounts[name] = orders.one(raw.pop(f"order_{name}").to_numpy(float))
    return orders


def free_shipping(orders: Orders, goods: np.ndarray) -> np.ndarray:
    """The orders whose discount is their shipping charge, and leaves the `goods` as they are."""
    same = np.isclose(orders.get("discount"), orders.get("shipping")) & (orders.get("shipping") > 0)
    return same & ~(orders.amounts.get("subtotal", goods) < goods - _slack(goods))


def discount_on_goods(orders: Orders, goods: np.ndarray) -> np.ndarray:
    """By order. A subtotal below the value of the `goods` shows how much came off them."""
    shown = np.nan_to_num(goods - orders.amounts.get("subtotal", goods))
    shown *= shown > _slack(goods)
    if "discount" not in orders.amounts:
        return shown * (np.mean(shown > 0) < 0.6)  # in every order, it is a fault of our reading
    stated = orders.get("discount") * ~free_shipping(orders, goods)
    return np.where(shown > 0, np.minimum(shown, stated), stated)


def reconcile(
    orders: Orders,
    revenues: list[np.ndarray],
    checked: np.ndarray,
    rows: pd.DataFrame,
    headers: dict[str, str],
) -> tuple[float, Concern | None, list[str]]:
    """The share by which our revenue exceeds the export's totals, any concern, and notes.

    `revenues[0]` is ours by order. The others are what the export may mean by its total as well.
    """
    name = next((n for n in ("total", "subtotal") if n in orders.amounts), None)
    if name is None:
        return 0.0, None, []
    theirs, tax, shipping = orders.amounts[name], orders.get("tax"), orders.get("shipping")
    checked = checked & (theirs > 0) & ~(orders.get("refund") > 0)
    if not checked.any():
        return 0.0, None, []
    charges = [0 * tax, tax, shipping, tax + shipping] if name == "total" else [0 * tax]
    gaps = np.array([ours + extra - theirs for ours in revenues for extra in charges])[:, checked]
    gap = np.take_along_axis(gaps, np.abs(gaps).argmin(axis=0)[None], 0)[0]
    gap *= np.abs(gap) > _slack(theirs[checked])
    unseen = name == "total" and not {"tax", "shipping"} <= set(orders.amounts)
    if unseen and -np.minimum(gap, 0).sum() < UNSEEN_CHARGES * revenues[0][checked].sum():
        gap = np.maximum(gap, 0)
    header = quote(headers[f"order_{name}"])
    share = float(np.copysign(np.abs(gap).sum() / theirs[checked].sum(), gap.sum()))
    if abs(share) <= TOLERANCE:
        count = f"{np.mean(gap == 0):.0%} of {counted(len(gap), 'order')}"
        aside = ", allowing for tax and shipping" * (name == "total")
        return share, None, [f"Our revenue agrees with {header} in {count}{aside}."]
    worst = np.flatnonzero(checked)[np.argsort(-np.abs(gap), kind="stable")[: min(3, len(gap))]]
    finding = (
        f"our revenue does not reconcile with the order totals in {header}: it is {abs(share):.0%} "
        f"{'above' if share > 0 else 'below'} them, and differs in {np.mean(gap != 0):.0%} of the "
        f"orders{places(rows[np.isin(orders.number, worst)])}."
    )
    remedy = (
        "Look for a discount among the unused columns, or for rows that count twice."
        if share > 0
        else "Look for lines that the export leaves out, or for a charge among the unused columns."
    )
    return share, Concern("order_totals", TABLE, finding, remedy), []


def _slack(amounts: np.ndarray) -> np.ndarray:
    """What rounding each line may add up to."""
    return 0.011 + 0.002 * np.abs(amounts)
