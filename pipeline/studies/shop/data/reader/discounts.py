"""Discounts on lines and on orders: the list price before them, and the price paid after."""

from typing import TypeVar

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.reader.columns import words
from pipeline.studies.shop.data.reader.files import Export
from pipeline.studies.shop.data.reader.meanings import as_rate, grows_with_quantity
from pipeline.studies.shop.data.reader.orders import Orders, discount_on_goods
from pipeline.tables.names import quote

MEANINGS = ("money off the line", "money off each item", "a rate")
# Enough lines to tell one reading of a column from another.
SAMPLE = 200_000
Key = TypeVar("Key")


class Discounts:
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

    def beside_a_total(
        self, price: np.ndarray, total: np.ndarray, net: bool, orders: Orders
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `of_lines`. Where the `total` is below the price, it has the discount in it."""
        raw, price = self.export.frame, np.where(np.isnan(price), total, price)
        lower = total < 0.995 * price
        unexplained = [
            np.any((raw[name].abs() > 0) & (total >= 0.995 * price))
            for name in ("discount", "discount_rate")
            if name in raw
        ]
        if not any(unexplained):
            return price, np.where(np.isnan(total), price, total)
        listed, paid = self.of_lines(price, net, orders)
        return np.where(lower, price, listed), np.where(lower, total, paid)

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
        values, worth = values[given], (price * self.count)[given]
        if values.max() > 100 or grows_with_quantity(
            values, worth, np.zeros(len(worth), int), False
        ):
            return [line, each]
        if words(self.export.headers["discount"]) & {"amount", "value"}:
            return [line, each, rate]
        shares = values.max() <= 1 and np.median(values) < 1
        # As money, these would often take half off a line, or all of some.
        too_much = np.mean(values >= worth / 2) > 0.3 or np.mean(values > worth) > 0.02
        percentages = len(np.unique(values)) <= 25 and too_much
        return [rate, line, each] if shares or percentages else [line, each, rate]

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
