"""Elasticities (Table 5), and the spread and overlap of valuations (Table 9, Figures 5 and 6)."""

import numpy as np

from pipeline.numerics.quadrature import sobol_uniform
from pipeline.studies.rentals.demand.plans import solve_plans
from pipeline.studies.rentals.model import PlanTerms
from pipeline.studies.rentals.supply.accounts import settle, subscription
from pipeline.studies.rentals.supply.market import Demand, Market


def elasticities(shares: np.ndarray, step: float) -> np.ndarray:
    """Midpoint arc elasticities `[fee raised, plan]`, from shares with no fee raised and each."""
    total = np.maximum(shares[1:] + shares[0], 1e-300)
    return 2 * (shares[1:] - shares[0]) / total / (step / (1 + step / 2))


def raised_fees(prices: np.ndarray, step: float) -> np.ndarray:
    """The current fees, then each raised in turn. A fee stays just under the next plan's."""
    fees = prices * np.vstack([np.ones(len(prices)), 1 + step * np.eye(len(prices))])
    # A plan that costs as much as a larger one is never taken, and more would change nothing.
    fees[:, :-1] = np.minimum(fees[:, :-1], fees[:, 1:] * (1 - 1e-9))
    return fees


def static_shares(market: Market, fees: np.ndarray) -> np.ndarray:
    return settle(market, np.array([subscription(row) for row in fees]), True).shares


def next_month_shares(
    demand: Demand, market: Market, fees: np.ndarray, holding: np.ndarray
) -> np.ndarray:
    """With switching costs: the shares one month after subscribers held plans as in `holding`."""
    tastes, firm, shares = demand.tastes, demand.environment, []
    worth = market.value[0][:, None] * tastes.utils_per_dollar
    for row in fees:
        terms = PlanTerms(
            -tastes.price * row, tastes.switching, np.ones(1), firm.discount**firm.days
        )
        chance = solve_plans(worth, terms).probability[:, 0, 1:]
        shares.append(market.weight @ (holding @ chance))
    return np.array(shares)


def moments(market: Market) -> tuple[np.ndarray, np.ndarray]:
    mean = market.weight @ market.value[0]
    return mean, np.sqrt(market.weight @ (market.value[0] - mean) ** 2)


def densities(market: Market, grid: np.ndarray) -> np.ndarray:
    """Gaussian kernel densities `[plan, grid]` of valuations, with Silverman's bandwidth."""
    widths = np.maximum(1.06 * moments(market)[1] * len(market.weight) ** -0.2, grid[1] - grid[0])
    return np.array(
        [
            np.exp(-0.5 * ((grid[:, None] - values) / width) ** 2) @ market.weight / width
            for values, width in zip(market.value[0].T, widths, strict=True)
        ]
    ) / np.sqrt(2 * np.pi)


def overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The area under both of two densities on an even grid."""
    return float(np.minimum(first / first.sum(), second / second.sum()).sum())


def taste_grid(demand: Demand, count: int = 25) -> tuple[np.ndarray, np.ndarray]:
    """Even grids of alpha_1 and alpha_3 that span the middle 99% of consumers."""
    linear, slope = demand.tastes.consumers(sobol_uniform(1024, 2, 0))
    first, second = (
        np.linspace(np.quantile(x, 0.005), np.quantile(x, 0.995), count) for x in (linear, slope)
    )
    return first, second
