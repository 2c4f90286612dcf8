"""The most profitable tariff of a given form, with its certificate.

Profit is flat in the fee of a plan that nobody takes and has several peaks, so the search is
global: differential evolution over the first fee, the steps between fees, and other free prices.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from pipeline.errors import ConvergenceError
from pipeline.numerics.deviation import best_deviation
from pipeline.studies.rentals.demand.mailing import Loop
from pipeline.studies.rentals.settings import Price
from pipeline.studies.rentals.supply.accounts import SHOCKS, settle, subscription
from pipeline.studies.rentals.supply.market import Demand, Market

MULTIPLIERS, SCAN = (0.25, 2.0), 100


@dataclass(frozen=True)
class Form:
    """What the firm may set. `film_price` None leaves it free; `fees` given holds them."""

    name: str
    cost: float
    film_price: float | None = 0.0
    by_service_time: bool = False
    fees: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Search:
    """The box of one form's choices: fee steps, the price a film and the multiplier."""

    form: Form
    random: bool
    lower: np.ndarray
    upper: np.ndarray

    @property
    def free(self) -> np.ndarray:
        return self.upper > self.lower

    def tariffs(self, choices: np.ndarray) -> np.ndarray:
        rows = np.tile(self.lower, (len(choices), 1))
        rows[:, self.free] = choices
        rows[:, :-2] = rows[:, :-2].cumsum(axis=1)
        return rows

    def profits(self, market: Market, choices: np.ndarray) -> np.ndarray:
        return settle(market, self.tariffs(choices), self.random).profit(self.form.cost)

    def best(self, market: Market, generations: int) -> np.ndarray:
        """The best choice in the box.

        Evolution can lose a plan that would sell to a few, so each fee is then tried across the
        gap between its neighbours, and the search resumed if that pays.
        """
        choice = self.evolve(market, generations)
        for plan in range(len(self.lower) - 3 if self.form.fees is None else 0):
            trials, gap = np.tile(choice, (SCAN, 1)), choice[plan] + choice[plan + 1]
            trials[1:, plan] = gap * np.linspace(0, 1, SCAN - 1)
            trials[1:, plan + 1] = gap - trials[1:, plan]
            trials = np.clip(trials, self.lower[self.free], self.upper[self.free])
            profits = self.profits(market, trials)
            if profits.max() > profits[0] + 1e-6 * abs(profits[0]):
                choice = self.evolve(market, generations, trials[profits.argmax()])
        # Evolution only approaches a bound, so a charge that is best at zero is set there.
        zeroed = np.where(choice < 1e-3 * self.upper[self.free], self.lower[self.free], choice)
        found, rounded = self.profits(market, np.array([choice, zeroed]))
        return zeroed if rounded >= found else choice

    def evolve(
        self, market: Market, generations: int, near: np.ndarray | None = None
    ) -> np.ndarray:
        """From a population spread over the box, or gathered around `near`."""
        low, high, rng = self.lower[self.free], self.upper[self.free], np.random.default_rng(0)
        if near is None:
            # Squares put most of the population at the fees that many consumers would pay.
            start = low + (high - low) * rng.random((15 * len(low), len(low))) ** 2
        else:
            start = near + 0.02 * (high - low) * rng.standard_normal((6 + 4 * len(low), len(low)))
            start[0] = near
        found = differential_evolution(
            lambda choices: -self.profits(market, choices.T),
            np.column_stack([low, high]),
            init=start,
            maxiter=generations,
            recombination=0.9,
            tol=(0.01 if self.random else 0.8) / len(market.weight),  # about one buyer, or less
            atol=1e-10 * high.max(),
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=rng,
        )
        if not found.success:
            raise ConvergenceError(
                f"The search for the {self.form.name} tariff had not settled after {generations} "
                "generations. Raise price.generations."
            )
        return np.asarray(found.x)


def mail_forms(demand: Demand, cost: float, high_cost: float) -> list[Form]:
    """Today's fees, then the tariffs of Tables 6, 7, 8, 11 and 10."""
    forms = [
        Form("current", cost, fees=tuple(demand.environment.prices)),
        Form("optimal", cost),
        Form("high_cost", high_cost),
        Form("film_at_cost", cost, film_price=cost),
        Form("two_part", cost, film_price=None),
    ]
    if len(demand.shares) > 1:
        forms.append(Form("by_service_time", cost, by_service_time=True))
    return forms


def streaming_forms(costs: list[float]) -> list[Form]:
    return [
        form
        for cost in costs
        for form in (
            Form("subscription", cost),
            Form("per_film", cost, film_price=None, fees=(0.0,)),
            Form("two_part", cost, film_price=None),
        )
    ]


def search_box(market: Market, form: Form, random: bool) -> Search:
    """Steps reach past what anyone would pay for the next plan; further with the shock on."""
    steps = np.diff(market.value[0], axis=1, prepend=0).max(axis=0)
    served = form.cost * np.diff(market.films[0], axis=1, prepend=0).max(axis=0)
    lower, upper = subscription(0 * steps), subscription(3 * steps + 2 * served)
    if not random:
        upper[:-2] = 1.01 * steps
    if form.fees is not None:
        lower[:-2] = upper[:-2] = np.diff(form.fees, prepend=0)
    free_price = (0.0, market.film_prices[-1])
    lower[-2], upper[-2] = free_price if form.film_price is None else (form.film_price,) * 2
    if form.by_service_time:
        lower[-1], upper[-1] = MULTIPLIERS
    return Search(form, random, lower, upper)


def outcomes(
    demand: Demand, settings: Price, task: tuple[list[Loop], list[Form]]
) -> list[dict[str, Any]]:
    """A row for each form under each reading of the plan shock, with consumers at the loops."""
    loops, forms = task
    costs = (settings.cost, *(form.cost for form in forms if form.film_price != 0))
    markets = []
    for times in (1, 2):
        knots = times * settings.knots
        prices = demand.film_prices(costs, knots)
        markets.append(demand.market(loops, times * settings.consumers, knots, prices))
    rows = []
    for shock in SHOCKS:
        # The plan shock smooths demand, so a quarter of the consumers give the same accuracy.
        size = settings.consumers // (4 if shock == "random" else 1) * len(loops)
        pair = [markets[0].leading(size), markets[1].leading(2 * size)]
        rows += [
            {"tariff": form.name, "shock": shock, **_outcome(pair, form, shock, settings)}
            for form in forms
        ]
    return rows


def _outcome(markets: list[Market], form: Form, shock: str, settings: Price) -> dict[str, Any]:
    market, finer = markets
    search, checks = search_box(market, form, shock == "random"), {}
    choice = np.empty(0)
    if search.free.any():
        low, high = search.lower[search.free], search.upper[search.free]
        choice = search.best(market, settings.generations)
        rival = best_deviation(
            lambda choices: search.profits(market, choices),
            choice,
            low,
            high,
            points=settings.deviation_points,
        )
        refined = search.evolve(finer, settings.generations, choice)
        kept, best = search.profits(finer, np.array([choice, refined]))
        scale = max(abs(rival.claimed_payoff), 1e-6 * market.value[0].mean())
        checks = {
            "deviation_gain": rival.gain / scale,
            "finer_profit_change": (best - rival.claimed_payoff) / scale,
            "finer_regret": (best - kept) / scale,
            "film_price_at_cap": bool(
                form.film_price is None
                and search.tariffs(choice[None])[0, -2] > 0.99 * search.upper[-2]
            ),
        }
    tariff = search.tariffs(choice[None])[0]
    accounts = settle(market, tariff, search.random)
    return {
        "film_cost": form.cost,
        "revenue": accounts.revenue[0],
        "cost": form.cost * accounts.films[0],
        "profit": accounts.profit(form.cost)[0],
        "surplus": accounts.surplus[0],
        "subscribing": 1 - accounts.shares[0, 0],
        "film_price": tariff[-2],
        "slow_multiplier": tariff[-1],
        "fees": tariff[:-2],
        "shares": accounts.shares[0, 1:],
        **checks,
    }
