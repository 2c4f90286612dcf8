"""The history of each product's price in each list, and of a role's price index.

The index compares each such *series* with itself. So only a change within a list moves it: not a
shift of sales between lists, packs or the users of a discount.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.calendar import PER_YEAR, Calendar
from pipeline.studies.shop.data.prices.paths import SAME, STEP, Sold, pool_offsets, price_path
from pipeline.studies.shop.data.prices.promotions import regular_prices, sitewide_discounts

# With fewer lines a month, a series is pooled with others if it fits them; and if not, is thin.
SLOW, THIN = 15, 7
# Beyond the largest, a series gets no path of its own.
MOST_PATHS = 200
# The sales that stand for today's mix: the last half year's, and at least so many lines.
RECENT_DAYS, RECENT_LINES = 183, 300
# A row of totals is believed as if it were up to this many lines at its price.
ROW_OF_TOTALS = 5


@dataclass(frozen=True)
class History:
    """`rows` has a row for each series, and `of_line` each line's row. `main` is the reference's.

    `regular` and `offered` are [row, day] in logs, from the calendar's first day to the log's last,
    and NaN where the series is not on sale. `sitewide` is by period, the depth of promotions that
    a discount column gave. `scatter` is the usual distance of a line from the price on offer.
    """

    calendar: Calendar
    rows: pd.DataFrame
    of_line: np.ndarray
    main: int
    regular: np.ndarray
    offered: np.ndarray
    sitewide: np.ndarray
    scatter: float

    @property
    def period(self) -> np.ndarray:
        """Of each day."""
        return self.calendar.period_of(self.calendar.edges[0] + np.arange(self.regular.shape[1]))

    def by_period(self, daily: np.ndarray) -> np.ndarray:
        means = pd.Series(daily).groupby(self.period).mean()
        return means.reindex(range(self.calendar.periods)).ffill().bfill().to_numpy()

    def spells(self, names: pd.Series) -> pd.DataFrame:
        """A row for each run of days at one regular price and offer. `names` is by product."""
        prices = np.nan_to_num(np.stack([self.regular, self.offered]), nan=np.inf)
        padded = np.pad(prices, ((0, 0), (0, 0), (1, 1)), constant_values=np.inf)
        row, day = np.nonzero((padded[..., 1:] != padded[..., :-1]).any(axis=0))
        opens = np.flatnonzero(np.isfinite(padded[0, row, day + 1]))
        first, last = self.calendar.edges[0] + np.array([day[opens], day[opens + 1] - 1])
        regular, offered = np.exp(prices[:, row[opens], day[opens]]).round(6)
        rows = self.rows.iloc[row[opens]]
        columns = {
            "product": names[rows["product"]].to_numpy(),
            "price_list": rows["price_list"].to_numpy(),
            "list_lines": rows["lines"].to_numpy(),
            "start": first.astype("datetime64[D]"),
            "end": last.astype("datetime64[D]"),
        }
        return pd.DataFrame({**columns, "regular": regular, "offered": offered})

    def index(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By day, the log regular price of `rows` less today's, and the depth of promotions."""
        regular = self.regular[rows]
        on_sale = ~np.isnan(regular)
        weights = self.rows["units"].to_numpy()[rows] / np.maximum(on_sale.sum(axis=1), 1)
        # A series with few lines shows its changes late or not at all, and serves only if needed.
        sure = weights * ~self.rows["thin"].to_numpy()[rows]
        weights = sure if sure.sum() > weights.sum() / 2 else weights
        level = np.concatenate([[0.0], np.cumsum(weighted_mean(np.diff(regular), weights))])
        return level - level[-1], weighted_mean(regular - self.offered[rows], weights)


def price_history(
    lines: pd.DataFrame, calendar: Calendar, longest_months: float, totals: bool
) -> History:
    """From one role's priced lines, in order of day. The lowest `product` is the reference."""
    day, price = lines["day"].to_numpy() - calendar.edges[0], np.log(lines["listed"].to_numpy())
    groups = lines.groupby(["product", "price_list"], observed=True)
    of_line = groups.ngroup().to_numpy()
    weight = _weights(lines, of_line, totals)
    sold = Sold(day, price, weight)
    rows = groups.agg(lines=("day", "size"), items=("items", "sum"), units=("units", "sum"))
    rows = rows.reset_index().astype({"price_list": "str"})
    steps = np.diff(np.unique(day))
    days = min(day[-1] + int(np.median(steps) if len(steps) else 1), np.ptp(calendar.edges))
    period = calendar.period_of(calendar.edges[0] + np.arange(days))
    longest = round(31 * longest_months)
    regular, offered = np.full((2, len(rows), days), np.nan)
    members = pd.Series(of_line).groupby(of_line).indices

    def follow(some: Sold) -> tuple[np.ndarray, np.ndarray]:
        daily = np.full((2, days), np.nan)
        daily[0, some.day] = price_path(some)
        filled = pd.Series(daily[0]).groupby(period).ffill().groupby(period).bfill()
        daily[0] = filled.ffill(limit_area="inside")
        known = ~np.isnan(daily[0])
        daily[1, known] = regular_prices(daily[0, known], longest)
        return daily[0], daily[1]

    mass = np.bincount(of_line, weight)
    slow = np.flatnonzero((mass < SLOW * days / 30) & (not totals))
    offsets = np.full(len(rows), np.nan)
    if len(slow) > 1:
        among = np.isin(of_line, slow)
        offsets[slow] = pool_offsets(sold.take(among), np.searchsorted(slow, of_line[among]))
    pooled = ~np.isnan(offsets)
    if pooled.any():
        together = Sold(day, price - offsets[of_line], weight).take(pooled[of_line])
        offered[pooled], regular[pooled] = (
            path + offsets[pooled, None] for path in follow(together)
        )
    largest = np.argsort(np.argsort(-mass * ~pooled, kind="stable")) < MOST_PATHS
    for row in np.flatnonzero(~pooled & (largest | (rows["product"] == rows["product"].min()))):
        offered[row], regular[row] = follow(sold.take(members[row]))

    discount = np.log(lines["listed"] / lines["price"].clip(lower=lines["listed"] / 4)).fillna(0)
    in_periods = round(longest_months * PER_YEAR[calendar.unit] / 12)
    sitewide = sitewide_discounts(period[day], discount.to_numpy(), calendar.periods, in_periods)
    rows = rows.assign(**_today(lines, members, regular), **_recent(lines, of_line, day))
    rows["thin"] = ~pooled & (mass < THIN * np.isfinite(regular).sum(axis=1) / 30) & (not totals)
    on_offer = offered[of_line, day]
    _add_realisation(rows, lines, of_line, np.exp(on_offer - sitewide[period[day]]), "kept")
    means = pd.DataFrame(offered.T).groupby(period).mean().to_numpy().T - sitewide[: period[-1] + 1]
    _add_realisation(rows, lines, of_line, np.exp(means[of_line, period[day]]), "realised")
    own = rows[rows["product"] == rows["product"].min()]
    main = own.sort_values(["on_sale", "lines", "units"], ascending=False, kind="stable").index[0]
    scatter = float(np.nanmedian(np.abs(price - on_offer)))
    return History(calendar, rows, of_line, int(main), regular, offered, sitewide, scatter)


def _weights(lines: pd.DataFrame, of_line: np.ndarray, totals: bool) -> np.ndarray:
    """One customer's lines in a month count as one, so that nobody's own terms set the price."""
    if totals:
        return np.clip(lines["items"].to_numpy(), 1, ROW_OF_TOTALS)
    customer, month = lines["customer"].to_numpy(np.int64), pd.factorize(lines["day"] // 30)[0]
    same = pd.factorize((customer * (month.max() + 1) + month) * (of_line.max() + 1) + of_line)[0]
    return np.where(customer < 0, 1, 1 / np.bincount(same)[same])


def _today(
    lines: pd.DataFrame, members: dict[int, np.ndarray], regular: np.ndarray
) -> dict[str, np.ndarray]:
    """Each series' last regular price as it was paid, the range of all, and its last cost."""
    day, listed = lines["day"].to_numpy(), lines["listed"].to_numpy()
    costs = lines["cost"].to_numpy(float) if "cost" in lines else np.full(len(day), np.nan)
    found = np.full((4, len(regular)), np.nan)
    for row, own in members.items():
        path = regular[row][~np.isnan(regular[row])]
        if not len(path):
            path = np.log([_commonest(listed[own[-5:]])])
        paid = listed[own][np.abs(np.log(listed[own]) - path[-1]) < 2 * STEP]
        worked_out = round(float(np.exp(path[-1])), 2 if path[-1] > 0 else 4)
        current = _commonest(paid[-20:]) if len(paid) else worked_out
        found[:3, row] = current, *current * np.exp([path.min() - path[-1], path.max() - path[-1]])
        if len(costed := own[costs[own] > 0]):
            found[3, row] = np.quantile(
                costs[costed[day[costed] > day[costed[-1]] - 28][-200:]], 0.5, method="higher"
            )
    return dict(zip(("current", "lowest", "highest", "log_cost"), found, strict=True))


def _is_recent(day: np.ndarray) -> np.ndarray:
    return day >= min(day[-1] - RECENT_DAYS, day[-RECENT_LINES:][0])


def _recent(lines: pd.DataFrame, of_line: np.ndarray, day: np.ndarray) -> dict[str, np.ndarray]:
    """Each series' share of recent units, and whether its sales go on as its rate would have it."""
    units = np.bincount(of_line, lines["units"].to_numpy() * _is_recent(day))
    span = pd.Series(day).groupby(of_line).agg(["min", "max", "size"])
    silent = day[-1] - span["max"]
    missed = silent * span["size"] / (span["max"] - span["min"] + 30)
    on_sale = ((silent < 62) | (missed < 8)).to_numpy()
    units *= on_sale
    return {"share": units / units.sum(), "on_sale": on_sale}


def _add_realisation(
    rows: pd.DataFrame, lines: pd.DataFrame, of_line: np.ndarray, offered: np.ndarray, name: str
) -> None:
    """What the shop has lately kept of the price on offer, after discounts, tax and refunds."""
    net, items = lines["net"].to_numpy(), lines["items"].to_numpy()
    known = (offered > 0) & (net >= 0)
    # Earlier lines count a little, for a series that has no recent ones.
    weight = items * known * np.where(_is_recent(lines["day"].to_numpy()), 1, 1e-6)
    kept, full = (np.bincount(of_line, weight * np.nan_to_num(values)) for values in (net, offered))
    usual = kept.sum() / full.sum()
    ratio = np.divide(kept, full, out=np.full(len(kept), usual), where=full > 0)
    rows[name] = np.where(np.abs(ratio - 1) < SAME / 4, 1.0, ratio)


def _commonest(prices: np.ndarray) -> float:
    """The latest, where several are as common."""
    codes, values = pd.factorize(prices[::-1])
    return float(values[np.bincount(codes).argmax()])


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Over the rows that are not NaN; zero where all are."""
    return weights @ np.nan_to_num(values) / np.maximum(weights @ ~np.isnan(values), 1e-300)
