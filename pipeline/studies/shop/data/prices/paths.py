"""The price on offer each day, from lines at which not everyone paid it.

Prices are in logs. Those within `STEP` of each other are one level, which stands for the commonest
of them, so a path holds only prices that somebody paid.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

STEP = 0.0025
# Log prices closer than this are one price.
SAME = 0.012
# A price lasts about this many days, which sets how many lines it takes to believe a change.
LASTS = 60
# A price this far from the median needs more lines to be believed.
FAR = 0.5


@dataclass(frozen=True)
class Sold:
    """Some lines, in order of `day`. A line's `weight` is how much it counts as evidence."""

    day: np.ndarray
    price: np.ndarray
    weight: np.ndarray

    def __len__(self) -> int:
        return len(self.day)

    def take(self, rows: np.ndarray | slice) -> "Sold":
        return Sold(self.day[rows], self.price[rows], self.weight[rows])


@dataclass(frozen=True)
class Tally:
    """`counts[day, level]` over the `days` with a sale. `at` and `level` place each line in it."""

    days: np.ndarray
    prices: np.ndarray
    counts: np.ndarray
    at: np.ndarray
    level: np.ndarray


def tally(sold: Sold) -> Tally:
    at, days = pd.factorize(sold.day)
    exact, paid = pd.factorize(sold.price)
    order = np.argsort(-np.bincount(exact, sold.weight), kind="stable")
    # From the commonest price, so that the levels are the same in any unit of money.
    steps = np.round((paid[order] - paid[order[0]]) / STEP)
    _, first, of_price = np.unique(steps, return_index=True, return_inverse=True)
    level = of_price[np.argsort(order)][exact]
    counts = np.bincount(at * len(first) + level, sold.weight, len(days) * len(first))
    return Tally(days, paid[order][first], counts.reshape(len(days), -1), at, level)


def price_path(sold: Sold) -> np.ndarray:
    """For each line, the price on offer that day: the most lines met with the fewest changes."""
    found = tally(sold)
    if len(found.prices) == 1:
        return np.full(len(sold), found.prices[0])
    noise = np.abs(sold.price - found.prices[found.counts.argmax(axis=1)][found.at])
    width = max(SAME, 4 * float(np.median(noise)))
    near = np.maximum(1 - np.abs(found.prices[:, None] - found.prices) / width, 0)
    far = np.abs(found.prices - np.median(sold.price)) > FAR
    scores = (
        (found.counts + found.counts @ near) / 2 * np.where(far & (sold.weight.max() <= 1), 0.4, 1)
    )
    # Where all who buy at one time pay one price, a single line is to be believed.
    odd = max(np.mean(noise > SAME), alternation(sold.price))
    caution = 0.4 if len(sold) >= 20 and odd < 0.01 else 1 if sold.weight.max() > 1 else 1 + 4 * odd
    changes = caution * (0.7 + 0.3 * np.log1p(LASTS / np.diff(found.days)))
    return found.prices[best_path(scores, changes)][found.at]


def best_path(scores: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The states with the highest sum of `scores[t, state]`, less `changes[t]` for each change."""
    leaders, stays = np.empty(len(scores), int), np.empty(scores.shape, bool)
    value = scores[0]
    for t, cost in enumerate(changes, 1):
        leaders[t] = value.argmax()
        floor = value[leaders[t]] - cost
        stays[t] = value >= floor
        value = np.maximum(value, floor) + scores[t]
    path = np.full(len(scores), value.argmax())
    for t in range(len(scores) - 1, 0, -1):
        path[t - 1] = path[t] if stays[t, path[t]] else leaders[t]
    return path


def alternation(prices: np.ndarray) -> float:
    """The share of lines whose price differs from two neighbours that agree."""
    before, own, after = prices[:-2], prices[1:-1], prices[2:]
    odd = (np.abs(before - after) < STEP) & (np.abs(own - before) > SAME)
    return float(odd.mean()) if len(odd) else 0.0


def pool_offsets(sold: Sold, series: np.ndarray) -> np.ndarray:
    """By series, its distance from a path that all share; NaN for one that goes its own way.

    A slow seller shows a price change weeks late, but many of them together show it on the day.
    """
    count, week = np.bincount(series), pd.factorize(sold.day // 7)[0]
    means = np.zeros(len(count))
    for _ in range(12):
        common = np.bincount(week, sold.price - means[series]) / np.bincount(week)
        means = np.bincount(series, sold.price - common[week]) / count
    tries: list[tuple[float, np.ndarray, np.ndarray]] = []
    for offsets in (np.zeros(len(count)), means):
        for _ in range(2):
            path = price_path(Sold(sold.day, sold.price - offsets[series], sold.weight))
            offsets = pd.Series(sold.price - path).groupby(series).quantile(interpolation="higher")
            offsets = offsets.to_numpy()
        on = np.abs(sold.price - offsets[series] - path) < 2 * STEP
        tries.append((on.mean() + 0.02 * (not tries), offsets, on))
    usual, offsets, on = max(tries, key=lambda one: one[0])
    fits = np.full(len(count), usual > 0.5)
    for number, rows in pd.Series(series).groupby(series).indices.items():
        if fits[number] and not on[rows].all():
            own = np.abs(sold.price[rows] - price_path(sold.take(rows))) < 2 * STEP
            # Its own path fits by construction, so it must do better by more than one line.
            worse = on[rows].sum() < own.sum() - 1 or on[rows].mean() < 0.5
            fits[number] = not worse and (on[rows[-2:]].any() or not own[-2:].all())
    offsets = offsets - offsets[np.argmax(count * fits)]
    return np.where(fits, offsets * (np.abs(offsets) > STEP), np.nan)
