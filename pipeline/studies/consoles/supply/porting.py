"""Developers' choice of platforms, appendix A.2, and the porting costs that their choices imply."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError
from pipeline.studies.consoles.demand.equilibrium import Outcome
from pipeline.studies.consoles.demand.software import game_sales
from pipeline.studies.consoles.model import Catalogue, Industry, Market, explained
from pipeline.studies.consoles.supply.versions import Versions

MAX_ROUNDS = 100


@dataclass(frozen=True)
class Terms:
    """What a developer keeps of a sale, when it commits, and how long it expects to sell."""

    lead_months: int
    sales_months: int
    retail_markup: float
    unit_cost: float


@dataclass(frozen=True)
class Prospects:
    """Each possible version's expected utility and margin, month by month from its release."""

    catalogue: Catalogue
    zeta: np.ndarray
    margin: np.ndarray
    lead_months: int

    def revenue(self, outcome: Outcome) -> np.ndarray:
        """R[title, console] of A.2.1, at the installed bases of `outcome`."""
        industry, demand, catalogue = outcome.industry, outcome.demand, self.catalogue
        units = game_sales(
            industry, demand, catalogue, self.zeta, outcome.library.waiting, outcome.adoption.heads
        )
        earned = (self.margin * units).reshape(len(catalogue.length), -1)
        weight = demand.discount ** (self.lead_months + np.arange(earned.shape[1]))
        return (earned @ weight).reshape(-1, len(industry.launch))


@dataclass(frozen=True)
class Equilibrium:
    """`restless` titles would still move, which happens only where best responses cycle."""

    chosen: np.ndarray
    outcome: Outcome
    rounds: int
    restless: int
    largest_gain: float


def prospects(
    industry: Industry,
    versions: Versions,
    values: Mapping[str, float],
    price_rule: tuple[np.ndarray, float],
    terms: Terms,
) -> Prospects:
    """No demand shocks, and next month's price = intercept[season] + slope x this month's."""
    every = versions.catalogue
    length = np.full(len(every.first), terms.sales_months)
    catalogue = Catalogue(every.title, every.console, every.first, length)
    path = [versions.launch_price.ravel()]
    for age in range(terms.sales_months - 1):
        path.append(price_rule[0][industry.season(every.first + age)] + price_rule[1] * path[-1])
    price = np.maximum(np.column_stack(path).ravel(), 0)
    zeta = explained(values, "software", price, catalogue.age, industry.season(catalogue.month))
    zeta += versions.quality.ravel()[catalogue.version]
    margin = (1 - terms.retail_markup) * price - terms.unit_cost
    return Prospects(catalogue, zeta, margin, terms.lead_months)


def fit_price_rule(market: Market) -> tuple[np.ndarray, float]:
    """OLS of a game's next price on its price and the month of the year."""
    rows = np.flatnonzero(market.catalogue.age > 0)
    season = market.industry.season(market.catalogue.month[rows - 1])
    x = np.column_stack([np.eye(12)[season], market.game_price[rows - 1]])
    found = np.linalg.lstsq(x, market.game_price[rows], rcond=None)[0]
    return found[:12], float(found[12])


def open_choices(industry: Industry, release: np.ndarray, free: np.ndarray) -> np.ndarray:
    """[title, console]: a free title chooses among the consoles on sale at its release."""
    return free[:, None] & (release[:, None] >= industry.launch)


def best_response(profit: np.ndarray, choices: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Join every open console that pays, or the least bad one if none does."""
    profit = np.where(choices, profit, -np.inf)
    best = np.arange(profit.shape[1]) == profit.argmax(axis=1)[:, None]
    return np.where(choices, (profit > 0) | best, held)


def solve_porting(
    base: Outcome,
    versions: Versions,
    expected: Prospects,
    cost: np.ndarray,
    choices: np.ndarray,
    start: np.ndarray,
) -> Equilibrium:
    """Alternate demand, with beliefs refitted, and best responses until no title moves."""
    chosen, visited, outcome = start, set(), base
    for rounds in range(1, MAX_ROUNDS + 1):
        outcome = base.with_games(*versions.offer(chosen), outcome.library.waiting)
        profit = expected.revenue(outcome) - cost
        response = best_response(profit, choices, chosen)
        visited.add(chosen.tobytes())
        if response.tobytes() in visited:
            restless = int((response != chosen).any(axis=1).sum())
            return Equilibrium(chosen, outcome, rounds, restless, _gain(profit, choices, chosen))
        chosen = response
    raise ConvergenceError(
        f"Developers still change platforms after {MAX_ROUNDS} rounds. Check price.unit_cost and "
        "price.retail_markup against the games' prices."
    )


def _gain(profit: np.ndarray, choices: np.ndarray, chosen: np.ndarray) -> float:
    """The most that any title gains by moving, found by trying every set of platforms."""
    consoles = profit.shape[1]
    sets = np.arange(1, 2**consoles)[:, None] >> np.arange(consoles) & 1
    payoff = np.where(~choices @ sets.T == 0, profit @ sets.T, -np.inf).max(axis=1)
    return float((payoff - (profit * (chosen & choices)).sum(axis=1)).max(initial=0.0))


def porting_costs(
    revenue: np.ndarray, choices: np.ndarray, observed: np.ndarray, year: np.ndarray, cell: int
) -> dict[str, np.ndarray]:
    """Bounds on each console's cost from cells of release years, and a point between them.

    Titles that skipped a console bound its cost from below, and those that joined it besides
    another from above. The point gives the observed number of titles. Where too few skipped, the
    cost has only an upper bound, and is the lesser of that point and the cheapest rival's.
    """
    consoles = revenue.shape[1]
    lower, upper, point = np.full((3, consoles), np.nan)
    several = (observed & choices).sum(axis=1) > 1
    for j in range(consoles):
        skipped = choices[:, j] & ~observed[:, j]
        joined = choices[:, j] & observed[:, j] & several
        for group, bound, tighter in ((skipped, lower, np.fmax), (joined, upper, np.fmin)):
            for rows in (group & (year == one) for one in np.unique(year)):
                if rows.sum() >= cell:
                    bound[j] = tighter(bound[j], revenue[rows, j].mean())
        ranked = np.sort(revenue[skipped | joined, j])
        if len(ranked):
            middle = ranked[max(skipped.sum() - 1, 0) : skipped.sum() + 1]
            point[j] = max(middle.mean(), 0.0)
    pinned = (choices & ~observed).sum(axis=0) >= cell
    rival = point[pinned].min() if pinned.any() else np.nan
    cost = np.nan_to_num(np.where(pinned, point, np.fmin(point, rival)))
    return {"lower": lower, "upper": upper, "cost": cost, "pinned": pinned}
