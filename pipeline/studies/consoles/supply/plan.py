"""The prices that a maker's plan may choose from, and the market that it faces after the data.

Consoles sell for `extra_months` more, as households in the model believe. Each goes on ageing, its
unobserved quality fades, and its games are worth what they were. The games on sale stay so, with
the mean utilities that households expect, and no new ones come out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pipeline.errors import NumericalError
from pipeline.pricing.bounds import Menu
from pipeline.studies.consoles.demand import hardware, software
from pipeline.studies.consoles.model import Catalogue, Market, explained, purchases
from pipeline.studies.consoles.settings import Price
from pipeline.studies.consoles.supply.baseline import Fitted, fit_at
from pipeline.studies.consoles.supply.books import MakerBooks, Outlook
from pipeline.workflow.plans import menu_from
from pipeline.workflow.settings import PathPlanSettings

PRICES = "hardware.price"


def months_left(extra_months: int) -> int:
    return max(extra_months, 1)


def plan_menu(market: Market, ours: np.ndarray, months: int, settings: PathPlanSettings) -> Menu:
    industry = market.industry
    seen = {industry.consoles[j]: market.console_price[industry.live[:, j], j] for j in ours}
    menu = menu_from(settings, seen, market.console_price[-1, ours], 12)
    return replace(menu, steps=min(settings.steps, -(-months // menu.span)))


def plan_books(
    market: Market, outlooks: Sequence[Outlook], costs: Mapping[int, float], settings: Price
) -> MakerBooks:
    """For the maker of the consoles that have `costs`."""
    ours = np.array(sorted(costs))
    stacked = {
        name: np.concatenate([vars(one)[name] for one in outlooks]) for name in vars(outlooks[0])
    }
    return MakerBooks(
        Outlook(**stacked),
        ours,
        market.console_price[-1, ours],
        np.array([costs[j] for j in ours]),
        settings.royalty,
        settings.maker_discount,
    )


def implied_costs(market: Market, outlook: Outlook, settings: Price) -> dict[int, float]:
    """The unit cost at which each console's last price is the best for a maker of it alone."""
    step, costs = 1e-4 / abs(outlook.price_coefficient[0]), {}
    for j, price in enumerate(market.console_price[-1]):
        trials = np.array([price + step, price - step])[:, None, None]
        # The slope of profit in the price is linear in the cost.
        free, dear = (
            np.diff(plan_books(market, [outlook], {j: cost}, settings).profit(trials)[:, 0])[0]
            for cost in (0.0, price)
        )
        costs[j] = price * free / (free - dear)
    return costs


def outlook_at(fitted: Fitted, settings: Price, values: Mapping[str, float]) -> Outlook | None:
    """`outlook` after inverting afresh at a draw, or None where that fails."""
    try:
        drawn = fit_at(
            fitted.market, values, fitted.base.demand.rules, fitted.grids, fitted.inversion
        )
    except NumericalError:
        return None
    return outlook(drawn, settings)


def outlook(fitted: Fitted, settings: Price) -> Outlook:
    market, base, values = fitted.market, fitted.base, fitted.values
    industry, demand = market.industry, base.demand
    ahead = np.arange(months_left(demand.extra_months) + 1)[:, None]
    season = industry.season(industry.months - 1 + ahead)
    known = explained(
        values, "hardware", market.console_price[-1], industry.age[-1] + ahead, season
    )
    known += [values[f"hardware.console.{name}"] for name in industry.consoles]
    fading = (base.appeal[-1] - known[0]) * values["hardware.persistence"] ** ahead
    delta = (base.delta[-1] - base.appeal[-1] + known + fading)[1:]
    owned, bought = purchases(len(industry.launch), True)
    extra = hardware.premium(industry, demand, base.library.gamma)[-1]
    heads = base.adoption.heads[-1]
    utility = np.full((len(delta), len(heads), len(industry.launch), heads.shape[1]), -np.inf)
    utility[:, owned, bought] = delta[:, bought, None] + extra
    games, owners_games = _games(fitted, settings, len(delta))
    parts = (heads, utility.swapaxes(2, 3), games, owners_games, values[PRICES], demand.patience)
    return Outlook(*(np.asarray(part)[None] for part in parts))


def continued(fitted: Fitted, months: int) -> tuple[Catalogue, np.ndarray]:
    """The versions on sale in the last month, running `months` longer, and their rows' zeta."""
    industry, library = fitted.market.industry, fitted.base.library
    alive = library.catalogue.first + library.catalogue.length == industry.months
    kept = library.catalogue.subset(alive)
    longer = replace(kept, length=kept.length + months)
    zeta, belief = np.empty(len(longer.version)), library.beliefs[kept.console]
    zeta[longer.month < industry.months] = library.zeta[alive[library.catalogue.version]]
    for month in range(industry.months, industry.months + months):
        rows = np.flatnonzero(longer.month == month)
        drift = belief["intercept"][:, industry.season(np.array(month - 1))]
        zeta[rows] = (
            belief["centre"] + drift + belief["slope"] * (zeta[rows - 1] - belief["centre"])
        )
    return longer, zeta


def _games(fitted: Fitted, settings: Price, months: int) -> tuple[np.ndarray, np.ndarray]:
    """`Outlook.games` and `owners_games`."""
    industry, base, discount = fitted.market.industry, fitted.base, settings.maker_discount
    consoles, waiting = len(industry.launch), base.library.waiting
    length = max(settings.sales_months, months)
    catalogue, zeta = continued(fitted, length)
    later = catalogue.month >= industry.months
    console, month = catalogue.row_console[later], catalogue.month[later]
    units = software.game_sales(
        industry, base.demand, catalogue, zeta, waiting, base.adoption.heads
    )
    owners = np.bincount(console, units[later] * discount ** (month - industry.months), consoles)
    chance = software.purchase_chances(
        base.demand, waiting, console, industry.season(month), zeta[later]
    ).reshape(len(catalogue.length), length, len(base.demand.mix))
    for t in reversed(range(length - 1)):  # she buys now, or may later
        chance[:, t] += (1 - chance[:, t]) * discount * chance[:, t + 1]
    return np.einsum("nti,nj->tij", chance[:, :months], np.eye(consoles)[catalogue.console]), owners
