"""Each role's price by period, split into a regular price and promotions.

The index compares each product with itself, so a shift from one pack to another moves nothing, and
a day's price is the median paid, so a customer's coupon moves nothing.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, minimum_filter1d

# Log prices closer than this are one price.
SAME = 0.012


@dataclass(frozen=True)
class Prices:
    """`scatter` is the usual distance, in logs, between prices paid for one product on one day."""

    regular: np.ndarray
    depth: np.ndarray
    cost: np.ndarray
    scatter: float


def price_index(lines: pd.DataFrame, periods: int, longest: int) -> Prices:
    """From one role's priced lines. The lowest `product` is the reference, which sets the level."""
    logs = lines[["product", "period", "day"]].assign(price=np.log(lines["price"]))
    by_day = logs.groupby(["product", "period", "day"])["price"]
    away = np.abs(logs["price"] - by_day.transform("median"))[by_day.transform("size") > 2]
    daily = by_day.median().groupby(["product", "period"])
    usual = _by_product(daily.mean(), periods)
    top = _by_product(daily.quantile(0.75, interpolation="higher"), periods)
    regular = np.array([_regular(row, longest) for row in top])
    weights = lines.groupby("product")["units"].sum().to_numpy()[:, None] * ~np.isnan(regular)
    depth = np.nan_to_num(regular - usual)
    depth = (weights * depth).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    cost = np.zeros(periods)
    if (
        "cost" in lines
        and (known := lines[lines["cost"] > 0])["product"].eq(lines["product"].min()).any()
    ):
        costs = known.assign(cost=np.log(known["cost"].astype(float)))
        costs = _by_product(costs.groupby(["product", "period"])["cost"].median(), periods)
        filled = pd.DataFrame(costs).ffill(axis=1, limit_area="inside").to_numpy()
        cost = _chain(filled, known.groupby("product")["units"].sum().to_numpy()[:, None])
    return Prices(
        regular=_chain(regular, weights),
        depth=np.where(depth > 1e-3, depth, 0.0),
        cost=cost,
        scatter=float(away.median()) if len(away) else 0.0,
    )


def last_regular_prices(lines: pd.DataFrame, periods: int, longest: int) -> pd.Series:
    """By product."""
    found = {
        product: price_index(own[["product", "period", "day", "price", "units"]], periods, longest)
        for product, own in lines.groupby("product")
    }
    return pd.Series({product: prices.regular[-1] for product, prices in found.items()})


def _by_product(values: pd.Series, periods: int) -> np.ndarray:
    return values.unstack().reindex(columns=range(periods)).to_numpy(float)


def _chain(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Summed mean changes among products on sale in both periods, at the reference's level."""
    changes = np.diff(logs, axis=1)
    weights = np.broadcast_to(weights, logs.shape)[:, 1:] * ~np.isnan(changes)
    mean = (weights * np.nan_to_num(changes)).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    index = np.concatenate([[0.0], np.cumsum(mean)])
    last = np.flatnonzero(~np.isnan(logs[0]))[-1]
    # Twelve digits, so that a list price survives the trip through logs.
    return np.array([float(f"{x:.12g}") for x in np.exp(index - index[last] + logs[0, last])])


def _regular(top: np.ndarray, longest: int) -> np.ndarray:
    """A product's log price with its dips filled in; NaN before its first sale and after its last.

    A dip is a promotion if it lasts at most `longest` periods. So is a short spell beside a higher
    price, at a step or at either end of the log, if it is as deep as the product's promotions are;
    at the very depth of one of them, it may last twice as long.
    """
    seen = np.flatnonzero(~np.isnan(top))
    span = slice(seen[0], seen[-1] + 1)
    price = pd.Series(top[span]).ffill().to_numpy()
    regular = _closed(price, longest)
    edges = np.flatnonzero(np.abs(np.diff(regular, prepend=np.inf, append=np.inf)) > SAME)
    lengths = np.diff(edges)
    # Beside a step, a dip is filled only to the lower price, so its depth is not to be trusted.
    dips = regular - price > 3 * SAME
    clear = np.zeros(len(price), bool)
    for start, stop in pairwise(edges):
        full = start + np.flatnonzero(~dips[start:stop])
        if len(full):
            clear[full[0] : full[-1]] = True
    depths = (regular - price)[dips & clear if (dips & clear).any() else dips]
    # Where regular prices change every period or two, a short spell says nothing.
    lasting = np.median(np.repeat(lengths, lengths)) > 1.5 * longest
    for start, stop in pairwise(edges if len(depths) else []):
        beside = sorted(regular[i] for i in (start - 1, stop) if 0 <= i < len(regular))
        exact = [p for p in beside if np.abs(p - price[start] - depths).min() < SAME / 3]
        deep = [
            p
            for p in beside
            if -2 * SAME < p - price[start] - depths.min() < np.ptp(depths) + 2 * SAME
        ]
        short = stop - start <= longest
        if (
            (lasting or len(beside) == 1)
            and stop - start <= 2 * longest
            and (exact or (short and deep))
        ):
            regular[start:stop] = (exact or deep)[0]
    if (dips & clear).any():
        _move_steps(regular, price, depths)
    found = np.full(len(top), np.nan)
    found[span] = regular
    return found


def _move_steps(regular: np.ndarray, price: np.ndarray, depths: np.ndarray) -> None:
    """A dip beside a step belongs to the side from which it has the very depth of a promotion."""

    def usual(depth: float) -> bool:
        return bool(np.abs(depth - depths).min() < SAME / 3)

    count = len(price)
    for order, side in ((range(1, count), -1), (range(count - 2, -1, -1), 1)):
        for t in order:
            other = regular[t + side]
            own = regular[t - side] if 0 <= t - side < count else regular[t]
            unexplained = abs(own - price[t]) > 1e-6 and not usual(regular[t] - price[t])
            if unexplained and other > regular[t] + SAME and usual(other - price[t]):
                regular[t] = other


def _closed(price: np.ndarray, longest: int) -> np.ndarray:
    """Morphological closing: it fills dips of up to `longest` periods and leaves steps in place."""
    padded, size = np.pad(price, longest + 1, mode="edge"), longest + 1
    closed = minimum_filter1d(maximum_filter1d(padded, size), size, origin=size % 2 - 1)
    return np.maximum(closed[size:-size], price)
