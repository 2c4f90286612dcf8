"""Regressors and instruments, which depend on the data alone.

The price instruments are the appendix's (D.1). Those for persistence, discounting and tastes are
ours. An estimation row is a product's third month or later, since it needs two lags.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.inference.gmm import first_stage, forward_deviation_instruments, within
from pipeline.studies.consoles.model import Market, characteristics

Columns = dict[str, np.ndarray]
LAGS = 2
# Monthly weights in counts of coming and of past releases. Any value gives an instrument.
FORESIGHT, MEMORY = 0.9, 0.8
HOLIDAYS = (10, 11, 0)


@dataclass(frozen=True)
class Side:
    """One side's rows, by product and then month. `rows` are the estimation rows among them.

    The other fields hold values at `rows`: `price_shifters` and `predetermined` may depend on
    earlier shocks, and `exogenous` on none.
    """

    name: str
    product: np.ndarray
    rows: np.ndarray
    regressors: Columns
    price_shifters: Columns
    predetermined: list[np.ndarray]
    exogenous: list[np.ndarray]

    @property
    def has_effects(self) -> bool:
        """Whether each product has a fixed effect that is removed instead of estimated."""
        return self.name == "software"

    def instruments(self, exogenous_price: bool, differenced: bool) -> np.ndarray:
        """Z such that Z'nu are the moments, for quasi-differenced errors with effects left in."""
        rows, product = self.rows, self.product[self.rows]
        own = [x[rows] for name, x in self.regressors.items() if name != "price"]
        lagged = [x[rows - 1] for name, x in self.regressors.items() if name.startswith("releases")]
        fixed = np.column_stack([*own, *lagged, *self.exogenous])
        price = [self.regressors["price"][rows]] * exogenous_price
        known = np.column_stack([*self.price_shifters.values(), *self.predetermined, *price])
        blocks = [fixed, known]
        if self.has_effects:
            levels = np.column_stack([np.ones(len(rows)), known])
            blocks = [within(fixed, product), forward_deviation_instruments(levels, product)]
        if differenced:
            # Last month's instruments times the change in nu, written as weights on each nu.
            pairs = np.flatnonzero(np.diff(product) == 0)
            weights = np.zeros_like(known)
            weights[pairs + 1] += known[pairs]
            weights[pairs] -= known[pairs]
            blocks.append(weights)
        return np.hstack(blocks)


def console_rows(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """The console and the month of each hardware row."""
    console, month = np.nonzero(market.industry.live.T)
    return console, month


def hardware_side(market: Market, few: bool = False) -> Side:
    """With `few`, second lags, holiday terms and the weaker counts of games are left out."""
    industry, catalogue, installed = market.industry, market.catalogue, market.installed
    console, month = console_rows(market)
    age, season = industry.age[month, console], industry.season(month)
    regressors = characteristics(market.console_price[month, console], age, season)
    for index, name in enumerate(industry.consoles):
        regressors[f"console.{name}"] = (console == index).astype(float)
    rows = np.flatnonzero(age >= LAGS)
    j, t = console[rows], month[rows]

    def monthly(when: np.ndarray, where: np.ndarray, weight: np.ndarray | None) -> np.ndarray:
        cell = when * installed.shape[1] + where
        return np.bincount(cell, weight, installed.size).reshape(installed.shape).astype(float)

    games = monthly(catalogue.month, catalogue.row_console, market.game_units)
    releases = monthly(catalogue.first, catalogue.console, None)
    exclusive = catalogue.platforms == 2**catalogue.console
    exclusives = monthly(catalogue.first, catalogue.console, exclusive)
    ahead = np.arange(industry.months) - np.arange(industry.months)[:, None]
    coming = np.where(ahead > 0, FORESIGHT ** np.abs(ahead), 0)
    predetermined = [installed[t - 1].sum(axis=1) - installed[t - 1, j]]
    for s in (t - 1, t - 2):
        share = market.console_units[s, j] / industry.households[s]
        predetermined += [np.log(share), np.log(installed[s, j]), games[s, j] / installed[s, j]]
    for months in (HOLIDAYS[:2], HOLIDAYS[2:]):
        predetermined.append(np.log(installed[t - 1, j]) * np.isin(season[rows], months))
    predetermined[0] = predetermined[0] / industry.households[t]
    on_sale = monthly(catalogue.month, catalogue.row_console, None)
    exogenous = [x[t, j] for x in (on_sale, releases, coming @ releases, coming @ exclusives)]
    # Software utility moves most with hits. The share of owners who ever buy a title marks one,
    # and hardly depends on a single month's shock to its console.
    reach = catalogue.totals(market.game_units / installed[catalogue.month, catalogue.row_console])
    hits = monthly(catalogue.first, catalogue.console, reach**2)
    recent = np.where(ahead <= 0, MEMORY ** np.abs(ahead), 0)
    exogenous += [x[t, j] for x in (hits, coming @ hits, recent @ hits)]
    if few:
        predetermined, exogenous = predetermined[:5], [exogenous[0], *exogenous[-2:]]
    for launch in np.unique(industry.launch)[1:]:
        exogenous += [(t >= launch).astype(float), (t == launch).astype(float)]
    shifters = _price_shifters(market, regressors["price"], rows, t)
    return Side("hardware", console, rows, regressors, shifters, predetermined, exogenous)


def software_side(market: Market, extra: Mapping[str, np.ndarray] | None = None) -> Side:
    catalogue, installed, price = market.catalogue, market.installed, market.game_price
    month, console = catalogue.month, catalogue.row_console
    season = market.industry.season(month)
    regressors = {**characteristics(price, catalogue.age, season), **(extra or {})}
    rows = np.flatnonzero(catalogue.age >= LAGS)
    j, t = console[rows], month[rows]
    shifters = _price_shifters(market, price, rows, t)
    for name, mean in _other_prices(market).items():
        shifters |= {name: mean[rows], f"{name}, lag 1": mean[rows - 1]}
    base, sold = installed[month, console], catalogue.running(market.game_units)
    share = market.game_units / (base - sold + market.game_units)
    history = (np.log(share), np.sqrt(share), np.sqrt(sold / base))
    predetermined = [x[rows - lag] for x in history for lag in (1, 2)]
    predetermined += [history[1][rows - 1] * (season[rows] == m) for m in HOLIDAYS]
    size = np.log(installed[t - 1, j] / market.industry.households[0])
    growth = np.log(installed[t - 1, j] / installed[t - 2, j])
    exogenous = [x * (j == k) for x in (size, growth) for k in range(installed.shape[1])]
    return Side("software", catalogue.version, rows, regressors, shifters, predetermined, exogenous)


def release_counts(market: Market, hit_units: float) -> Columns:
    """Table 8's regressors: the other titles released that month on the same console."""
    catalogue, consoles = market.catalogue, market.industry.consoles
    genre = market.titles.genre[catalogue.title]
    hit = catalogue.totals(market.game_units) > hit_units

    def others(counted: np.ndarray, console: int) -> np.ndarray:
        counted = counted & (catalogue.console == console)
        count = np.bincount(catalogue.first[counted], minlength=market.industry.months)
        own = counted[catalogue.version] & (catalogue.age == 0)
        return (count[catalogue.month] - own) * (catalogue.row_console == console) * 1.0

    columns = {}
    for j, console in enumerate(consoles):
        for name in np.unique(genre):
            mine = genre == name
            columns[f"releases.{console}.genre.{name}"] = others(mine, j) * mine[catalogue.version]
        columns[f"releases.{console}.total"] = others(np.ones_like(hit), j)
        for label, mine in (("is_hit", hit), ("not_hit", ~hit)):
            columns[f"releases.{console}.hits.{label}"] = others(hit, j) * mine[catalogue.version]
    return columns


def first_stages(side: Side) -> list[dict[str, str | float]]:
    """Table 7: price in levels with product effects, and in first differences without."""
    rows, product, price = side.rows, side.product[side.rows], side.regressors["price"]
    names = [name for name in side.regressors if name.startswith(("age", "month"))]
    controls = np.column_stack([np.ones(len(rows)), *(side.regressors[n][rows] for n in names)])
    table: list[dict[str, str | float]] = []
    for form in ("level", "difference"):
        used = [n for n in side.price_shifters if form == "level" or n != "price, lag 1"]
        excluded = np.column_stack([side.price_shifters[name] for name in used])
        if form == "level":
            y, z, x = (within(a, product) for a in (price[rows], excluded, controls))
            found = first_stage(y, z, x, len(np.unique(product)))
        else:
            found = first_stage(price[rows] - price[rows - 1], excluded, controls)
        entries = [
            *zip(used, found.coefficient, found.std_error, strict=True),
            ("F", found.f_statistic, np.nan),
            ("R squared", found.r_squared, np.nan),
            ("observations", len(rows), np.nan),
        ]
        table += [
            {"price": f"{side.name} {form}", "term": term, "estimate": value, "std_error": error}
            for term, value, error in entries
        ]
    return table


def _price_shifters(market: Market, price: np.ndarray, rows: np.ndarray, t: np.ndarray) -> Columns:
    shifters = {"price, lag 1": price[rows - 1], "price, lag 2": price[rows - 2]}
    rate = market.exchange_rate
    if np.ptp(rate) > 0:
        shifters |= {"exchange rate": rate[t], "exchange rate, lag 1": rate[t - 1]}
    return shifters


def _other_prices(market: Market) -> Columns:
    """Mean prices of earlier games at the same age, and of other genres on other consoles.

    Where there are none, the mean of all games at that age, or of all games, stands in.
    """
    catalogue, price = market.catalogue, market.game_price
    month, age, console = catalogue.month, catalogue.age, catalogue.row_console
    genre = np.unique(market.titles.genre, return_inverse=True)[1][catalogue.title]
    genre = genre[catalogue.version]

    def sums(*keys: np.ndarray) -> np.ndarray:
        table = np.zeros((2, *(key.max() + 1 for key in keys)))
        np.add.at(table[0], keys, price)
        np.add.at(table[1], keys, 1.0)
        return table

    by_age = sums(month, age)
    earlier = (by_age.cumsum(axis=1) - by_age)[:, month, age]
    cells = sums(month, console, genre)
    cells = cells.sum(axis=2, keepdims=True) - cells
    if cells.shape[3] > 1:
        cells = cells.sum(axis=3, keepdims=True) - cells
    elsewhere = cells[:, month, console, genre]
    at_age = by_age.sum(axis=1)[:, age]
    return {
        name: np.where(count > 0.5, total / np.maximum(count, 1), otherwise)
        for name, (total, count), otherwise in (
            ("earlier games' price", earlier, at_age[0] / at_age[1]),
            ("other genres' price", elsewhere, price.mean()),
        )
    }
