"""How much of each period the log covers: gaps, lulls, stock-outs and stores that are missing."""

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.calendar import Calendar, day_numbers
from pipeline.studies.shop.data.reader.columns import TABLE
from pipeline.studies.shop.model import CONSUMABLE, DURABLE
from pipeline.tables.datacheck.coverage import (
    EXPECTED_ROWS,
    NEARBY_ROWS,
    gaps,
    silent_stretches,
    volume,
)
from pipeline.tables.datacheck.review import Concern, Review, listed
from pipeline.tables.names import quote

UNOBSERVED = "That time counts as unobserved, not as no demand."
# A product is out of stock if it goes unsold on at least this many days on which the shop trades.
SHORTEST_STOCK_OUT = 6


class Trade:
    """When the shop as a whole traded, from its `sales`, which may be `totals` by store."""

    def __init__(
        self, calendar: Calendar, sales: pd.DataFrame, totals: bool, review: Review
    ) -> None:
        self.calendar, self.totals, self.review = calendar, totals, review
        days, start = day_numbers(sales["date"]), calendar.edges[0]
        every = np.arange(start, calendar.edges[-1])
        self.lines = np.bincount(days - start, minlength=len(every))
        self.period = calendar.period_of(every)
        self.recorded = (every >= days.min()) & (every <= days.max())
        stretches = silent_stretches(sales["date"])
        if review.repairs(gaps(TABLE, stretches), UNOBSERVED):
            for stretch in stretches:
                first, last = day_numbers(pd.Series(stretch)) - start
                self.recorded[first : last + 1] = False
        # Days are weighed by their place in the period, since a log may date all to the first.
        place = every - calendar.edges[self.period]
        usual = np.bincount(place, self.lines) / np.maximum(np.bincount(place, self.recorded), 1)
        self.usual = usual[place] + 1e-9
        counts = np.bincount(self.period, self.lines)
        share = self._share(self.recorded)
        self.factor = self._without_lulls(counts, share, "rows", False) / np.maximum(share, 1e-300)
        if totals:
            self.factor *= _reporting(sales, self.period[days - start], calendar.periods)

    def coverage(self, sales: pd.DataFrame, role: str, name: str) -> np.ndarray:
        """The share of each period's usual trade on recorded days with the product in stock."""
        day = sales["day"].to_numpy() - self.calendar.edges[0]
        weight = sales["quantity"].to_numpy() if self.totals else None
        in_stock = self._in_stock(np.bincount(day, weight, len(self.lines)), name)
        covered = self._share(self.recorded & in_stock) * self.factor
        counts = np.bincount(self.period[day], minlength=self.calendar.periods)
        if self.totals or role not in (DURABLE, CONSUMABLE):  # units swing with promotions
            return covered * (np.cumsum(counts) > 0)
        return self._without_lulls(counts, covered, f"sales of the {role}", role == DURABLE)

    def _share(self, days: np.ndarray) -> np.ndarray:
        """A log with one date a period may put it anywhere, and its periods are whole or absent."""
        share = np.bincount(self.period, self.usual * days) / np.bincount(self.period, self.usual)
        dated = np.bincount(self.period, self.lines > 0)
        if dated.max() == 1:
            share = np.where(dated > 0, np.bincount(self.period, (self.lines > 0) & days), share)
        return share.round(6)

    def _in_stock(self, sold: np.ndarray, name: str) -> np.ndarray:
        """By day. A stock-out is a run of trading days with no sale, where many were expected."""
        trading = np.flatnonzero(self.lines)
        at = np.flatnonzero(sold[trading])
        so_far = np.concatenate([[0], np.cumsum(sold[trading][at])])
        edges, in_stock, spans = np.append(at, len(trading)), np.ones(len(sold), bool), []
        for i in np.flatnonzero(np.diff(edges) > (1 if self.totals else SHORTEST_STOCK_OUT)):
            # The lower of the rates on either side, over a month or more.
            first = np.searchsorted(so_far, so_far[i + 1] - NEARBY_ROWS, "right") - 1
            last = np.searchsorted(so_far, so_far[i + 1] + NEARBY_ROWS)
            first, last = max(min(first, i - 30), 0), min(max(last, i + 31), len(at))
            rates = [(so_far[i + 1] - so_far[first]) / (at[i] - at[first] + 1)]
            if i + 1 < len(at):
                rates.append((so_far[last] - so_far[i + 1]) / (at[last - 1] - at[i + 1] + 1))
            if min(rates) * (edges[i + 1] - edges[i] - 1) >= EXPECTED_ROWS:
                start = trading[at[i] + 1] if self.totals else trading[at[i]] + 1
                stop = trading[edges[i + 1]] if i + 1 < len(at) else len(sold)
                in_stock[start:stop] = False
                ends = self.calendar.edges[0] + np.array([start, min(stop - 1, trading[-1])])
                spans.append("from {} to {}".format(*ends.astype("datetime64[D]")))
        if not spans:
            return in_stock
        finding = f"{quote(name)} did not sell {listed(spans)}, while other products did."
        concern = Concern("empty_periods", TABLE, finding, "It may have been out of stock.")
        return in_stock | (not self.review.repairs(concern, UNOBSERVED))

    def _without_lulls(
        self, counts: np.ndarray, covered: np.ndarray, noun: str, durable: bool
    ) -> np.ndarray:
        """`covered`, with zeros before the first sale and where sales all but stop."""
        covered, review = covered * (np.cumsum(counts) > 0), self.review
        series = pd.Series(counts, self.calendar.labels)
        found = volume(TABLE, series, pd.Series(covered), noun, durable=durable)
        if review.repairs(found.on_empty, UNOBSERVED):
            covered = covered * ~found.empty
        if durable:  # its sales halve with a price, so only a stop is suspect
            return covered
        review.warn(found.on_thin)
        # A thin period is part missing or a real lull. Either way it would distort a price effect.
        thin = found.thin & (review.settings.empty_periods == "repair")
        return covered * np.where(thin, 0.5, 1.0)


def _reporting(totals: pd.DataFrame, period: np.ndarray, periods: int) -> np.ndarray:
    """By period, the share of the open stores' usual trade that belongs to those with a row.

    The stores are the values of the column with most values that are nearly always there.
    """
    share, most = np.ones(periods), 1
    for name in totals.columns.drop(["date", "quantity"]):
        store = totals[name].cat.codes.to_numpy(np.int64) + 1
        units = np.bincount(
            store * periods + period, totals["quantity"], (store.max() + 1) * periods
        )
        units = units.reshape(-1, periods)
        there = units > 0
        trading = (there.cumsum(axis=1) > 0) & (there[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
        stores = there.any(axis=1).sum()
        if stores > max(most, 2) and there.sum() > 0.85 * trading.sum():
            usual = units.sum(axis=1) / np.maximum(there.sum(axis=1), 1)
            share, most = usual @ there / np.maximum(usual @ trading, 1e-300), stores
    return share
