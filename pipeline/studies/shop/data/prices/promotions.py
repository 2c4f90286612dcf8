"""Telling promotions from regular prices."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from pipeline.studies.shop.data.prices.paths import SAME

# A discount column marks a promotion when it is on this much more of the lines than is usual.
SITEWIDE = 0.25
# In a shop that runs promotions, a cut in the log's last so many days is one more.
JUST_BEGUN = 10


def sitewide_discounts(
    period: np.ndarray, discount: np.ndarray, periods: int, longest: int
) -> np.ndarray:
    """By period, the depth of any short burst of discounts. `discount` is each line's, in logs."""
    lines = np.bincount(period, minlength=periods)
    seen = lines > 0
    share, mean = (
        np.bincount(period, values, periods)[seen] / lines[seen]
        for values in (discount > SAME, discount)
    )
    usual_share, usual = (-_closed(-values, longest) for values in (share, mean))
    depth = np.zeros(periods)
    depth[seen] = (mean - usual) * (
        share - usual_share > np.maximum(SITEWIDE, 2 / np.sqrt(lines[seen]))
    )
    return depth


def regular_prices(price: np.ndarray, longest: int) -> np.ndarray:
    """A product's log price by day, with its promotions filled in.

    A dip is a promotion if it lasts at most `longest` days. So is a short spell beside a higher
    price, at a step or at either end of the log, if it is as deep as the product's promotions are;
    at the very depth of one of them, it may last twice as long.
    """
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
    depths = np.unique((regular - price)[dips & clear if (dips & clear).any() else dips])
    # Where regular prices change every month or two, a short spell says nothing.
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
    if len(depths) and len(lengths) > 1 and lengths[-1] <= min(JUST_BEGUN, longest):
        regular[edges[-2] :] = max(regular[edges[-2] - 1], regular[-1])
    if (dips & clear).any():
        _move_steps(regular, price, depths)
    return regular


def _move_steps(regular: np.ndarray, price: np.ndarray, depths: np.ndarray) -> None:
    """A dip beside a step belongs to the side from which it has the very depth of a promotion."""

    def usual(depth: float) -> bool:
        return bool(np.abs(depth - depths).min() < SAME / 3)

    count = len(price)
    for order, side in ((range(1, count), -1), (range(count - 2, -1, -1), 1)):
        for t in order:
            other = regular[t + side]
            if other <= regular[t] + SAME:
                continue
            own = regular[t - side] if 0 <= t - side < count else regular[t]
            unexplained = abs(own - price[t]) > 1e-6 and not usual(regular[t] - price[t])
            if unexplained and usual(other - price[t]):
                regular[t] = other


def _closed(price: np.ndarray, longest: int) -> np.ndarray:
    """Morphological closing: it fills dips of up to `longest` values and leaves steps in place."""
    padded, size = np.pad(price, longest + 1, mode="edge"), longest + 1
    closed = minimum_filter1d(maximum_filter1d(padded, size), size, origin=size % 2 - 1)
    return np.maximum(closed[size:-size], price)
