"""Each line's quantity, its list price before discounts, and the price that was paid."""

from dataclasses import dataclass

import numpy as np

from pipeline.errors import InputError
from pipeline.studies.shop.data.reader.columns import MONEY, TABLE
from pipeline.studies.shop.data.reader.discounts import Discounts
from pipeline.studies.shop.data.reader.files import Export
from pipeline.studies.shop.data.reader.meanings import grows_with_quantity
from pipeline.studies.shop.data.reader.orders import Orders
from pipeline.studies.shop.data.reader.statuses import Kind
from pipeline.tables.names import quote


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
    raw = export.frame
    money = {name: raw.pop(name).to_numpy(float) for name in MONEY if name in raw}
    if "quantity" in raw:
        quantity = raw.pop("quantity").to_numpy(float)
    else:
        quantity = _implied_quantity(money, export.headers, notes)
    negative = np.any([column < 0 for column in money.values()], axis=0)
    back = (quantity < 0) | negative | (kinds == Kind.REFUND)
    # Money may be given back with no goods. Such a row is one item, at the sum returned.
    quantity = np.where(negative & ~(np.abs(quantity) > 0), 1.0, np.abs(quantity))
    count = np.where(quantity > 0, quantity, np.nan)

    each = _for_one_item(export, money, count, product, orders, notes)
    price = each.get("price", each.get("gross"))
    net = price is None or export.layout.prices_are_net
    discounts = Discounts(export, product, count, notes)
    if price is None:
        listed, paid = discounts.of_lines(each["total"], net, orders)
    elif (
        total := _usable_total(export, price, each.get("total"), count, kinds, orders, notes)
    ) is None:
        listed, paid = discounts.of_lines(price, net, orders)
    else:
        listed, paid = discounts.beside_a_total(price, total, net, orders)
    if (rows := kinds == Kind.DISCOUNT).any() and "discount" not in orders.amounts:
        sums = np.fmax.reduce([np.abs(values) for values in money.values()])
        orders.amounts["discount"] = orders.sum(sums * rows)
    if {"discount", "subtotal"} & set(orders.amounts):
        sold = ~back & (kinds < Kind.DISCOUNT)
        listed, paid = discounts.of_orders(listed, paid, sold, net, orders)
    return Amounts(np.where(back, -quantity, quantity), listed.round(6), paid)


def _for_one_item(
    export: Export,
    money: dict[str, np.ndarray],
    count: np.ndarray,
    product: np.ndarray,
    orders: Orders,
    notes: list[str],
) -> dict[str, np.ndarray]:
    """Each column of money. A lone one is judged by its values, since headers mislead."""
    per_line = {name: name != "price" for name in money}
    if len(money) == 1 and not export.layout.name:
        ((name, values),) = money.items()
        header = quote(export.headers[name])
        if name == "total" and orders.describes_orders(values, count):
            raise InputError(
                f"{header} is the same on all the lines of an order, so it is the order's total. "
                "Export each line's own price or total too."
            )
        per_line[name] = grows_with_quantity(np.abs(values), count, product, per_line[name])
        if per_line[name] != (name != "price"):
            meaning = (
                "the line's total: it grows" if per_line[name] else "a unit price: it does not grow"
            )
            notes.append(f"{header} is read as {meaning} with the quantity.")
    return {
        name: np.abs(values) / (count if per_line[name] else 1) for name, values in money.items()
    }


def _usable_total(
    export: Export,
    listed: np.ndarray,
    total: np.ndarray | None,
    count: np.ndarray,
    kinds: np.ndarray,
    orders: Orders,
    notes: list[str],
) -> np.ndarray | None:
    """The total for one item, without any tax on top; None if it is no such thing."""
    if total is None:
        return None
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
