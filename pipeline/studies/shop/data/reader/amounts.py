"""Each line's quantity, its list price before discounts, and the price that was paid."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.studies.shop.data.reader.columns import MONEY, TABLE
from pipeline.studies.shop.data.reader.files import Export
from pipeline.studies.shop.data.reader.orders import Orders, discount_on_goods
from pipeline.studies.shop.data.reader.statuses import Kind
from pipeline.tables.names import quote

MEANINGS = ("money off the line", "money off each item", "a rate")
# Enough lines to tell one reading of a column from another.
SAMPLE = 200_000
Key = TypeVar("Key")


@dataclass(frozen=True)
class Amounts:
    """By row. The quantity is negative for a refund. Prices are for one item, NaN if unknown."""

    quantity: np.ndarray
    listed: np.ndarray
    paid: np.ndarray


def read_amounts(
    export: Export, product: np.ndarray, kinds: np.ndarray, orders: Orders, notes: list[str]
) -> Amounts:
    """Takes its columns out of the export. One that proves to be the order's goes to `orders`."""
    raw, headers = export.frame, export.headers
    money = {name: raw.pop(name).to_numpy(float) for name in MONEY if name in raw}
    if "quantity" in raw:
        quantity = raw.pop("quantity").to_numpy(float)
    else:
        quantity = _implied_quantity(money, headers, notes)
    negative = np.any([column < 0 for column in money.values()], axis=0)
    back = (quantity < 0) | negative | (kinds == Kind.REFUND)
    # Money may be given back with no goods. Such a row is one item, at the sum returned.
    quantity = np.where(negative & ~(np.abs(quantity) > 0), 1.0, np.abs(quantity))
    count = np.where(quantity > 0, quantity, np.nan)
    each = {name: np.abs(v) / (1 if name == "price" else count) for name, v in money.items()}
    if len(money) == 1 and not export.layout.name:
        ((name, values),) = money.items()
        per_line = grows_with_quantity(np.abs(values), count, product, name != "price")
        if per_line != (name != "price"):
            meaning = "the line's total: it grows" if per_line else "a unit price: it does not grow"
            notes.append(f"{quote(headers[name])} is read as {meaning} with the quantity.")
            each = {name: np.abs(values) / (count if per_line else 1)}
    listed = each.get("price", each.get("gross"))
    total = each.get("total")
    if listed is not None and total is not None:
        total = _usable_total(export, listed, total, count, kinds, orders, notes)
    elif total is not None and orders.describes_orders(money["total"], count):
        raise InputError(
            f"{quote(headers['total'])} is the same on all the lines of an order, so it is the "
            "order's total. Export each line's own price or total too."
        )
    price = (
        np.where(np.isnan(listed), total, listed)
        if listed is not None and total is not None
        else None
    )
    price = next(one for one in (price, listed, total) if one is not None)
    discounts = _Discounts(export, product, count, notes)
    net = listed is None or export.layout.prices_are_net
    if listed is not None and total is not None and np.any(total < 0.995 * listed):
        for name in ("discount", "discount_rate"):  # the total has them in it
            if name in raw and not np.any((raw[name].abs() > 0) & (total >= 0.995 * listed)):
                del raw[name]
    if total is not None and not {"discount", "discount_rate"} & set(raw):
        listed, paid = price, np.where(np.isnan(total), price, total)
    else:
        listed, paid = discounts.of_lines(price, net, orders)
        if total is not None and not net:
            paid = np.where(total < 0.995 * price, total, paid)
    sold = ~back & (kinds < Kind.DISCOUNT)
    if (rows := kinds == Kind.DISCOUNT).any() and "discount" not in orders.amounts:
        sums = np.fmax.reduce([np.abs(values) for values in money.values()])
        orders.amounts["discount"] = orders.sum(sums * rows)
    if {"discount", "subtotal"} & set(orders.amounts):
        listed, paid = discounts.of_orders(listed, paid, sold, net, orders)
    return Amounts(np.where(back, -quantity, quantity), listed.round(6), paid)


def grows_with_quantity(
    value: np.ndarray, quantity: np.ndarray, product: np.ndarray, presumed: bool
) -> bool:
    """Whether, within products, the value moves in proportion to the quantity."""
    known = np.flatnonzero((value > 0) & (quantity > 0))
    known = known[:: 1 + len(known) // (5 * SAMPLE)]
    x, y, group = np.log(quantity[known]), np.log(value[known]), product[known]
    x -= (np.bincount(group, x) / np.maximum(np.bincount(group), 1))[group]
    if x @ x < 5:
        return presumed
    slope = (x @ y) / (x @ x)
    # Among totals a lower price sells more, so revenue may barely grow. A price never does.
    return bool(slope > (0.1 if presumed else 0.75))


def as_rate(values: np.ndarray) -> np.ndarray:
    """Shares, from a column of them or of percentages."""
    values = np.abs(np.nan_to_num(values))
    return np.minimum(values / (100 if values.max(initial=0) > 1 else 1), 1)


def _usable_total(
    export: Export,
    listed: np.ndarray,
    total: np.ndarray,
    count: np.ndarray,
    kinds: np.ndarray,
    orders: Orders,
    notes: list[str],
) -> np.ndarray | None:
    """The total for one item, without any tax on top; None if it is no such thing."""
    raw, headers = export.frame, export.headers
    known = (kinds < Kind.DISCOUNT) & (listed > 0) & ~np.isnan(total)
    if not known.any():
        return total
    if orders.describes_orders(total * count, listed * count):
        orders.amounts.setdefault("total", orders.one(total * count))
        headers.setdefault("order_total", headers.pop("total"))
        return None
    readings = [total]
    if "tax" in raw:
        readings.append(total - np.abs(raw["tax"].fillna(0).to_numpy()) / count)
    for reading in readings:
        ratio = reading[known] / listed[known]
        if np.mean(ratio > 1.02) < 0.02 and np.mean(ratio > 0.5) > 0.5:
            if reading is not total:
                del raw["tax"]
                notes.append(f"{quote(headers['tax'])} is charged on top of the prices.")
            return reading
    notes.append(f"{quote(headers['total'])} is not price times quantity, and is not used.")
    return None


class _Discounts:
    """A discount is money or a rate, and the price is before or after it.

    The right reading gives discounted lines the list price that others paid in the same month.
    """

    def __init__(
        self, export: Export, product: np.ndarray, count: np.ndarray, notes: list[str]
    ) -> None:
        self.export, self.product, self.count, self.notes = export, product, count, notes

    def of_lines(
        self, price: np.ndarray, net: bool, orders: Orders
    ) -> tuple[np.ndarray, np.ndarray]:
        """The list price and the price paid. `net` presumes that `price` is the latter."""
        raw, headers = self.export.frame, self.export.headers
        columns = {n: raw.pop(n).to_numpy(float) for n in ("discount", "discount_rate") if n in raw}
        name = next((n for n, values in columns.items() if np.any(np.abs(values) > 0)), None)
        if name is None:
            return price, price
        values = np.abs(np.nan_to_num(columns[name]))
        meanings = self._likeliest(values, price) if name == "discount" else ["a rate"]
        if meanings[0] != "a rate" and orders.describes_orders(columns[name], price * self.count):
            orders.amounts.setdefault("discount", orders.one(columns[name]))
            headers.setdefault("order_discount", headers.pop(name))
            return price, price
        readings: dict[tuple[str, bool], tuple[np.ndarray, np.ndarray]] = {}
        for meaning in meanings:
            if meaning == "a rate":
                rate = as_rate(values)
                full = price / np.where(rate < 1, 1 - rate, np.nan)
                before, after = _tidy(full, price), price * (1 - rate)
            else:
                off = values / (self.count if meaning == MEANINGS[0] else 1)
                before, after = price + off, np.maximum(price - off, 0)
            both = [((meaning, False), (price, after)), ((meaning, True), (before, price))]
            readings |= dict(both[::-1] if net else both)
        meaning, net = self._best(readings, price, values > 0)
        already = "are already net of it" if net else "are before it"
        self.notes.append(f"{quote(headers[name])} is read as {meaning}. The amounts {already}.")
        return readings[meaning, net]

    def of_orders(
        self, listed: np.ndarray, paid: np.ndarray, sold: np.ndarray, net: bool, orders: Orders
    ) -> tuple[np.ndarray, np.ndarray]:
        """Share by value what comes off each order beyond its lines' own discounts."""
        before, after = (orders.sum(price * self.count * sold) for price in (listed, paid))
        rest = np.maximum(discount_on_goods(orders, before) - (before - after), 0)
        off = paid * (rest / np.maximum(after, 1e-300))[orders.number] * sold
        readings = {
            False: (listed, np.maximum(paid - off, 0)),
            True: (_tidy(listed + off, listed), paid),
        }
        ordered = {one: readings[one] for one in (net, not net)}
        return readings[self._best(ordered, listed, off > 0)] if np.any(off > 0) else (listed, paid)

    def _likeliest(self, values: np.ndarray, price: np.ndarray) -> list[str]:
        """The meanings that the values allow, by how they look."""
        given = (values > 0) & (price > 0)
        if self.export.layout.name or not given.any():
            return [MEANINGS[0]]
        line, each, rate = MEANINGS
        values, price, count = values[given], price[given], self.count[given]
        if values.max() > 100:
            return [line, each]
        few = len(np.unique(values)) <= 25 and not grows_with_quantity(
            values, count, 0 * count.astype(int), False
        )
        too_large = np.mean(values > price * count) > 0.02
        whole = np.all(values % 5 == 0) and price.max() > 3 * price.min()
        looks_like_a_rate = few and (values.max() <= 1 or too_large or whole)
        return [rate, line, each] if looks_like_a_rate else [line, each, rate]

    def _best(
        self,
        readings: dict[Key, tuple[np.ndarray, np.ndarray]],
        price: np.ndarray,
        discounted: np.ndarray,
    ) -> Key:
        """The first of the readings, unless another fits clearly better."""
        rows = np.arange(0, len(price), 1 + len(price) // SAMPLE)
        month = self.export.frame["date"].to_numpy()[rows].astype("datetime64[M]")
        cell = pd.DataFrame({"product": self.product[rows], "month": month})
        full = pd.Series(np.where(discounted[rows] | ~(price[rows] > 0), np.nan, price[rows]))
        usual = full.groupby([cell["product"], cell["month"]]).transform("median").to_numpy()
        told = discounted[rows] & (usual > 0)
        fits = [
            np.mean(np.abs(listed[rows][told] / usual[told] - 1) < 0.01) if told.sum() >= 5 else 0
            for listed, _ in readings.values()
        ]
        best = next(i for i, fit in enumerate(fits) if fit >= max(fits) - 0.03)
        return list(readings)[best if fits[best] > fits[0] + 0.03 else 0]


def _tidy(worked_back: np.ndarray, given: np.ndarray) -> np.ndarray:
    """List prices that were worked back from rounded amounts, to the cent."""
    return np.where((worked_back != given) & (worked_back >= 1), worked_back.round(2), worked_back)


def _implied_quantity(
    money: dict[str, np.ndarray], headers: dict[str, str], notes: list[str]
) -> np.ndarray:
    name = next((n for n in ("gross", "total") if n in money), None)
    if "price" not in money or name is None:
        notes.append("No column gives a quantity, so each line is one item.")
        return np.ones(len(next(iter(money.values()))))
    with np.errstate(all="ignore"):
        ratio = money[name] / money["price"]
    if np.mean(np.abs(ratio - np.round(ratio)) < 0.01 * np.abs(np.round(ratio))) < 0.8:
        raise InputError(
            f"No column gives the quantity, and {quote(headers[name])} is no multiple of "
            f"{quote(headers['price'])}. Name it with --set input.columns.{TABLE}.quantity=HEADER, "
            f"or make each line one item with --set input.columns.{TABLE}.{name}=''."
        )
    notes.append("No column gives a quantity, so it is the total over the price.")
    return np.where(np.isfinite(ratio), np.round(ratio), 1.0)
