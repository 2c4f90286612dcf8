"""Price lists that no column names: prices that are paid side by side, month after month."""

from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment

from pipeline.studies.shop.data.prices.paths import SAME, Sold, Tally, alternation, tally

# A price is on offer while about ON of the lines pay it, and not while OFF do.
ON, OFF, SWITCH = 0.15, 0.005, 6.0
LEAST_SHARE, FEWEST_LINES, LEAST_DAYS, MOST_LISTS = 0.03, 25, 63, 5
# Together, lists hold this share of the lines. With less, the prices are a mix of products'.
EXPLAINED = 0.75
NEARBY_LINES = 40
# One list does not move this far in logs while another stays.
LEAP = 0.5
# Lists differ by more than this.
APART = 0.025


def hidden_lists(sold: Sold) -> np.ndarray | None:
    """Each line's list, the dearest first; None if there is only one."""
    if alternation(sold.price) * len(sold) < max(8, 0.02 * len(sold)):
        return None
    found = tally(sold)
    spells = _spells(found)
    starts = found.days[[start for start, _, _ in spells]]
    lengths = np.diff(starts, append=found.days[-1] + 1)
    lasting = min(LEAST_DAYS, lengths.sum() / 3)
    # The lines of each spell's commonest price, its second, and so on.
    ranked = np.zeros((len(spells), MOST_LISTS))
    for row, (start, stop, levels) in zip(ranked, spells, strict=True):
        row[: len(levels)] = found.counts[start:stop, levels].sum(axis=0)
    enough = ranked.sum(axis=0) >= max(FEWEST_LINES, LEAST_SHARE * len(sold))
    count = int((enough & (lengths @ (ranked > 0) >= lasting)).sum())
    if count < 2:
        return None
    offered = np.repeat(
        _follow(found, spells, count), [stop - start for start, stop, _ in spells], axis=0
    )
    away = np.nan_to_num(np.abs(sold.price[:, None] - offered[found.at]), nan=np.inf)
    if np.mean(away.min(axis=1) < SAME) < EXPLAINED:
        return None
    shares = np.bincount(away.argmin(axis=1), minlength=count) / len(sold)
    kept = shares >= LEAST_SHARE
    if kept.sum() < 2:
        return None
    away = away[:, kept]
    return np.where(np.isfinite(away.min(axis=1)), away.argmin(axis=1), shares[kept].argmax())


def _spells(found: Tally) -> list[tuple[int, int, np.ndarray]]:
    """Runs of days with the same prices on offer: the start, the stop, and the levels."""
    counts = found.counts
    gains = counts * np.log(ON / OFF) - counts.sum(axis=1, keepdims=True) * (ON - OFF)
    # Viterbi's recursion for two states needs only the lead of "on" over "off".
    lead = gains.copy()
    for t in range(1, len(lead)):
        lead[t] += np.clip(lead[t - 1], -SWITCH, SWITCH)
    on = lead > 0
    for t in range(len(lead) - 2, -1, -1):
        on[t] = np.where(np.abs(lead[t]) > SWITCH, on[t], on[t + 1])
    edges = [0, *(np.flatnonzero((on[1:] != on[:-1]).any(axis=1)) + 1), len(on)]
    spells = []
    for start, stop in pairwise(edges):
        paid = counts[start:stop].sum(axis=0)
        levels: list[int] = []
        for level in np.argsort(-paid, kind="stable")[:MOST_LISTS]:
            apart = np.all(np.abs(found.prices[levels] - found.prices[level]) > APART)
            if on[start, level] and paid[level] >= LEAST_SHARE * paid.sum() and apart:
                levels.append(level)
        spells.append((start, stop, np.array(levels, int)))
    return spells


def _follow(found: Tally, spells: list[tuple[int, int, np.ndarray]], count: int) -> np.ndarray:
    """[spell, list]: its price, or NaN. A list goes on where its price and share change least."""
    counts = found.counts
    lines = [counts[start:stop].sum() * (len(levels) >= count) for start, stop, levels in spells]
    anchor = int(np.argmax(lines))
    first = np.sort(spells[anchor][2][:count])[::-1]
    offered = np.full((len(spells), count), np.nan)
    offered[anchor] = found.prices[first]

    def shares(spell: int, levels: np.ndarray, end: int) -> np.ndarray:
        """Among the spell's first lines if `end` is 1, and its last if it is -1."""
        days = counts[spells[spell][0] : spells[spell][1]][::end]
        days = days[: np.searchsorted(np.cumsum(days.sum(axis=1)), NEARBY_LINES) + 1]
        return days[:, levels].sum(axis=0) / days.sum()

    for step, order in ((1, range(anchor + 1, len(spells))), (-1, range(anchor - 1, -1, -1))):
        price, share = found.prices[first], shares(anchor, first, -step)
        for spell in order:
            levels = spells[spell][2]
            move = np.abs(price[:, None] - found.prices[levels])
            lists, chosen = np.arange(count), np.argsort(-levels)
            if len(levels) != count or move[lists, chosen].max() > LEAP:
                cost = 2 * np.minimum(move, LEAP) + 0.15 * (move > SAME)
                # A list that gets no price loses its share, so one that gets a price saves that.
                cost += np.abs(share[:, None] - shares(spell, levels, step)) - share[:, None] / 2
                lists, chosen = linear_sum_assignment(cost)
                near = move[lists, chosen] <= LEAP
                lists, chosen = (lists[near], chosen[near]) if near.any() else (lists, chosen)
            if len(levels):
                offered[spell, lists] = price[lists] = found.prices[levels[chosen]]
                share = np.zeros(count)
                share[lists] = shares(spell, levels[chosen], -step)
    return offered
