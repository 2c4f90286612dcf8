"""Price lists: the groups of lines that are charged different prices at one time.

Lines are split by the column that best predicts each price from the one before it in the same
group, then each group again, and last by any prices that persist side by side.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.errors import SettingsError
from pipeline.studies.shop.data.prices.paths import SAME, Sold, price_path
from pipeline.studies.shop.data.prices.side_by_side import hidden_lists
from pipeline.studies.shop.data.reader.lines import MOST_LISTS
from pipeline.tables.names import quote

ONE_LIST = "all"
# Two prices this far apart in logs count as wholly different.
DIFFERENT = 0.03
# A split predicts at least this share of all lines better. Unless it also puts right this share of
# the mispredicted ones, its gain must be far beyond chance.
LEAST_GAIN, LARGE_GAIN = 0.008, 0.15
SAMPLE, FEWEST_LINES, DEPTH, MOST_GROUPS = 12_000, 24, 3, 8
# Products with fewer lines, or beyond the best sellers, are searched together.
OWN_LINES, OWN_SEARCHES = 100, 60


@dataclass(frozen=True)
class _Column:
    """Line i has the value `names[codes[i]]`. `title` opens the name of a list."""

    title: str
    codes: np.ndarray
    names: Sequence[str]


def find_price_lists(
    lines: pd.DataFrame, groups: Mapping[str, str], named: Sequence[str], totals: bool
) -> tuple[pd.Categorical, set[str]]:
    """The list of each of `lines`, which are priced; and the headers of the columns that served."""
    # Shuffled within days, in an order that ids and the order of rows have no part in.
    order = np.lexsort((lines["quantity"], lines["listed"], lines["day"]))
    order = order[np.random.default_rng(0).permutation(len(order))]
    order = order[np.argsort(lines["day"].to_numpy()[order], kind="stable")]
    sold = Sold(
        lines["day"].to_numpy()[order],
        np.log(lines["listed"].to_numpy()[order]),
        np.ones(len(order)),
    )
    columns = {name: _column(header, lines[name], order) for name, header in groups.items()}
    given = [columns.pop(name) for name in named]
    guest = (lines["customer"].to_numpy()[order] < 0).astype(np.int8)
    others = [_Column("", guest, ["with a customer id", "no customer id"]), *columns.values()]
    product = lines["product"].to_numpy()[order]
    search = _Search(sold, product, None if totals else lines["quantity"].to_numpy()[order])
    for rows in _searched_together(sold, product):
        search.by_given(rows, given, others, [])
    codes = np.empty(len(order), np.int32)
    codes[order] = search.found
    return pd.Categorical.from_codes(codes, list(search.names)), search.used


def _column(header: str, values: pd.Series, order: np.ndarray) -> _Column:
    if len(values.cat.categories) > MOST_LISTS:
        raise SettingsError(
            f"--price-list {quote(header)} has {len(values.cat.categories):,} values, above the "
            f"limit of {MOST_LISTS}. Name a column of zones or groups."
        )
    return _Column(
        header, values.cat.codes.to_numpy()[order] + 1, ["(empty)", *values.cat.categories]
    )


def _searched_together(sold: Sold, product: np.ndarray) -> list[np.ndarray]:
    """Each product's rows; but slow sellers go together if they mostly have the same prices."""
    counts = np.bincount(product)
    own = (counts >= OWN_LINES) & (counts >= np.sort(counts)[-OWN_SEARCHES:][0])
    slow = np.flatnonzero(~own[product])
    cells = pd.DataFrame(
        {"month": sold.day[slow] // 30, "price": sold.price[slow], "of": product[slow]}
    )
    level = cells.groupby(["month", "price"])["of"]
    popular = level.transform("size") > 0.1 * cells.groupby("month")["of"].transform("size")
    if len(slow) and (popular & (level.transform("nunique") > 1)).mean() > 0.6:
        product = np.where(own[product], product, -1)
    return list(pd.Series(product).groupby(product).indices.values())


class _Search:
    """`found` gets each line's position in `names`, and `used` the headers that split any.

    `quantity` is None for totals, whose quantity is a result of the price and no reason for it.
    """

    def __init__(self, sold: Sold, product: np.ndarray, quantity: np.ndarray | None) -> None:
        self.sold, self.product, self.quantity = sold, product, quantity
        self.found = np.zeros(len(sold), np.int32)
        self.names: dict[str, int] = {}
        self.used: set[str] = set()

    def by_given(
        self, rows: np.ndarray, given: list[_Column], others: list[_Column], path: list[str]
    ) -> None:
        """Each value of the user's columns is a list, whether or not its prices differ."""
        if not given:
            return self._divide(rows, others, path, len(rows), DEPTH)
        column, *rest = given
        self.used.add(column.title)
        for code, part in pd.Series(rows).groupby(column.codes[rows]):
            name = f"{column.title}: {column.names[code]}"
            self.by_given(part.to_numpy(), rest, others, [*path, name])

    def _divide(
        self, rows: np.ndarray, columns: list[_Column], path: list[str], whole: int, depth: int
    ) -> None:
        """`whole` counts the lines of which `rows` are a part."""
        if depth and (best := self._best_column(rows, columns, whole)):
            column, merged = best
            self.used.add(column.title)
            groups, rest = merged[column.codes[rows]], [c for c in columns if c is not column]
            for group, name in enumerate(_names(column, merged, rows)):
                self._divide(rows[groups == group], rest, [*path, name], whole, depth - 1)
            return
        sold = self.sold.take(rows)
        # Totals by store have one price a row, so the stores are all the lists that there are.
        lists = None if self.quantity is None and path else hidden_lists(sold)
        if lists is not None and _follow_products(lists, self.product[rows]):
            lists = None
        for number, name in enumerate([""] if lists is None else _names_by_price(sold, lists)):
            label = "; ".join(filter(None, [*path, name])) or ONE_LIST
            own = rows if lists is None else rows[lists == number]
            self.found[own] = self.names.setdefault(label, len(self.names))

    def _best_column(
        self, rows: np.ndarray, columns: list[_Column], whole: int
    ) -> tuple[_Column, np.ndarray] | None:
        """With the group of each of its values; None if no column is good enough."""
        sample = rows[:: 1 + len(rows) // SAMPLE]
        sold = self.sold.take(sample)
        before = _misses(sold.price, np.zeros(len(sample), int))
        needed = LEAST_GAIN * whole / len(rows)
        if len(rows) < FEWEST_LINES or before.mean() < needed:
            return None
        best, most = None, -np.inf
        for column in [*columns, *self._quantity_break(sample, sold)]:
            codes = column.codes[sample]
            if not np.ptp(codes):
                continue
            merged = _merge_values(sold, codes, len(column.names), before.mean())
            gain = before - _misses(sold.price, merged[codes])
            errors = 2.5 if gain.mean() > LARGE_GAIN * before.mean() else 6
            clear = gain.mean() > max(needed, errors * gain.std() / np.sqrt(len(gain)))
            # A store's price may change every week, and then its last one predicts nothing.
            stores = self.quantity is None and merged.any() and len(rows) == whole
            if (clear or stores) and gain.mean() > most + 0.02 * abs(gain.mean()):
                best, most = (column, merged), gain.mean()
        return best

    def _quantity_break(self, sample: np.ndarray, sold: Sold) -> list[_Column]:
        """The quantity at which the price may drop: the commonest of those that fit well."""
        if self.quantity is None or not np.ptp(quantity := self.quantity[sample]):
            return []
        sizes, counts = np.unique(quantity, return_counts=True)
        usual = sizes[1:][np.argsort(-counts[1:], kind="stable")[:24]]
        misses = np.array([_misses(sold.price, quantity >= size).sum() for size in usual])
        size = usual[np.argmax(misses <= misses.min() + np.sqrt(misses.min()) / 2)]
        names = [f"under {size:g} items", f"{size:g} items or more"]
        return [_Column("", (self.quantity >= size).astype(np.int8), names)]


def _follow_products(lists: np.ndarray, product: np.ndarray) -> bool:
    """Whether what look like lists are only different products, each at its own price."""
    counts = pd.Series(lists).groupby(product).value_counts()
    return bool(np.ptp(product) and counts.groupby(level=0).max().sum() > 0.9 * len(lists))


def _names(column: _Column, merged: np.ndarray, rows: np.ndarray) -> list[str]:
    counts, names = np.bincount(column.codes[rows], minlength=len(merged)), []
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    for group in range(merged.max() + 1):
        own = [column.names[i] for i in order if merged[i] == group]
        more = f" and {len(own) - 3} more" * (len(own) > 3)
        names.append(f"{column.title}: " * bool(column.title) + ", ".join(own[:3]) + more)
    return names


def _names_by_price(sold: Sold, lists: np.ndarray) -> list[str]:
    top = sold.take(lists == 0)
    above = price_path(top)[np.searchsorted(top.day, sold.day).clip(max=len(top) - 1)]
    below = -np.expm1(pd.Series(sold.price - above).groupby(lists).median())
    return ["higher price", *(f"{share:.0%} lower" for share in below[1:])]


def _misses(prices: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """From 0 to 1: how far each price is from the one before it in its group."""
    order = np.argsort(groups, kind="stable")
    misses = np.ones(len(prices))
    same = groups[order][1:] == groups[order][:-1]
    misses[order[1:][same]] = _apart(np.diff(prices[order]))[same]
    return misses


def _apart(gaps: np.ndarray) -> np.ndarray:
    return np.minimum(np.abs(gaps) / DIFFERENT, 1)


def _merge_values(sold: Sold, codes: np.ndarray, values: int, unexplained: float) -> np.ndarray:
    """Each value's group. Values are together unless they are seen to differ at the same time."""
    days = len(np.unique(sold.day))
    cell = pd.factorize(sold.day // int(np.clip(np.ceil(8 * days / len(sold)), 1, 14)))[0]
    usual = pd.Series(sold.price).groupby([codes, cell]).quantile(interpolation="higher")
    table = np.full((values, cell.max() + 1), np.nan)
    table[tuple(usual.index.get_level_values(i) for i in (0, 1))] = usual
    counts, merged = np.bincount(codes, minlength=values), np.zeros(values, int)
    first, *others = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    groups = table[[first]]
    for value in others:
        gaps = groups - table[value]
        shared = np.isfinite(gaps).sum(axis=1)
        distance = np.nansum(_apart(gaps) * (np.abs(gaps) > SAME), axis=1) / np.maximum(shared, 1)
        nearest = np.where(shared > 0, distance, 2).argmin()
        # A value that has the shop to itself half the time marks promotions, not a list.
        beside = shared.max() >= max(5, np.isfinite(table[value]).sum() / 2)
        own = beside and distance[nearest] > max(0.05, 0.6 * unexplained)
        if own and len(groups) < MOST_GROUPS:
            merged[value], groups = len(groups), np.vstack([groups, table[value]])
        else:
            merged[value] = nearest
            groups[nearest] = np.where(np.isnan(groups[nearest]), table[value], groups[nearest])
    return merged
