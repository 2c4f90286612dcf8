"""Adopting and upgrading the device (Eqs. 5 to 8, and 14). Arrays are jets.

A household holds nothing (holding 0) or the version launched in period h (holding h). After the
last period everything stays as it is then.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pipeline.numerics import jets
from pipeline.numerics.dynamic import solve_logit_program, value_slopes
from pipeline.numerics.quadrature import normal_nodes

AR1_NODES = 7
LARGEST_PERSISTENCE = 0.98


@dataclass(frozen=True)
class Beliefs:
    """The prices thought possible in each period, `nodes[period, node]`, and their chances.

    `transition[node, node]` runs between nodes, and `outlook[period, node]` from the actual price.
    """

    nodes: np.ndarray
    transition: np.ndarray
    outlook: np.ndarray


@dataclass(frozen=True)
class Adoption:
    """Indexed `[..., period, holding]`: the chance of buying, and of holding at the period's start.

    `kept` is the chance of starting with a holding and not buying, and `sales` of buying.
    """

    purchase: np.ndarray
    opening: np.ndarray
    kept: np.ndarray
    sales: np.ndarray
    residual: float


def perfect_foresight(prices: np.ndarray) -> Beliefs:
    return Beliefs(prices[:, None], np.ones((1, 1)), np.ones((len(prices), 1)))


def ar1_beliefs(prices: np.ndarray) -> Beliefs:
    """The log price follows an AR(1) fitted to its own history (footnote 17).

    Expectations are Gauss-Hermite sums, read off the nodes by linear interpolation.
    """
    logs = np.log(prices)
    if len(logs) < 4 or np.ptp(logs[:-1]) == 0:
        persistence, mean, sd = 0.0, logs.mean(), logs.std()
    else:
        slope = np.polyfit(logs[:-1], logs[1:], 1)[0]
        persistence = float(np.clip(slope, -LARGEST_PERSISTENCE, LARGEST_PERSISTENCE))
        errors = logs[1:] - persistence * logs[:-1]
        mean, sd = errors.mean() / (1 - persistence), errors.std(ddof=2)
    reach = 2 * sd + 1e-6
    grid = np.linspace(min(logs.min(), mean) - reach, max(logs.max(), mean) + reach, AR1_NODES)
    shocks, weights = normal_nodes(9)

    def chances(now: np.ndarray) -> np.ndarray:
        ahead = mean + persistence * (now[:, None] - mean) + sd * shocks
        return np.stack(
            [np.interp(ahead, grid, hat) @ weights for hat in np.eye(AR1_NODES)], axis=1
        )

    return Beliefs(np.tile(np.exp(grid), (len(prices), 1)), chances(grid), chances(logs))


def solve_adoption(
    flow: np.ndarray,
    price_weight: np.ndarray,
    prices: np.ndarray,
    beliefs: Beliefs,
    discount: float,
    initial_owners: np.ndarray,
) -> Adoption:
    """`flow[household, period, holding]` is the utility over a non-owner's."""
    periods = len(prices)
    value, residual = _last_value(flow[:, -1], price_weight, beliefs, discount)
    advantage = np.empty_like(flow)
    for period in reversed(range(periods)):
        flat = value.reshape(*value.shape[:2], -1)
        keep = flow[:, period] + (discount * beliefs.outlook[period] @ flat).reshape(
            flow[:, 0].shape
        )
        advantage[:, period] = (keep[:, period + 1] - prices[period] * price_weight)[:, None] - keep
        if 0 < period < periods - 1:
            keep = flow[:, None, period] + (discount * beliefs.transition @ flat).reshape(
                value.shape
            )
            buy = keep[:, :, period + 1] - beliefs.nodes[period][:, None] * price_weight[:, None]
            value = keep + jets.soft_plus(buy[:, :, None] - keep)

    purchase = jets.logistic(advantage)
    wait = -purchase
    wait[..., 0] = expit(-advantage[..., 0])
    opening, kept = np.zeros_like(flow), np.zeros_like(flow)
    sales = np.empty_like(flow[:, :, 0])
    opening[:, 0, 0, 0] = 1
    opening[:, 0, 0] -= initial_owners
    opening[:, 0, 1] = initial_owners
    for period in range(periods):
        held = slice(0, period + 2)
        kept[:, period, held] = jets.times(opening[:, period, held], wait[:, period, held])
        sales[:, period] = jets.times(opening[:, period, held], purchase[:, period, held]).sum(
            axis=1
        )
        if period + 1 < periods:
            opening[:, period + 1] = kept[:, period]
            opening[:, period + 1, period + 1] += sales[:, period]
    return Adoption(purchase, opening, kept, sales, residual)


def _last_value(
    flow: np.ndarray, price_weight: np.ndarray, beliefs: Beliefs, discount: float
) -> tuple[np.ndarray, float]:
    """The stationary value `[household, node, holding]` from the last period on (Eq. 7)."""
    households, holdings, width = flow.shape
    nodes = beliefs.nodes[-1]
    utility: np.ndarray = np.empty((households, 2, len(nodes), holdings, width))
    utility[:, 0] = flow[:, None]
    utility[:, 1] = (flow[:, None, -1] - nodes[:, None] * price_weight[:, None])[:, :, None]
    utility = utility.reshape(households, 2, -1, width)
    stay = np.eye(holdings)
    after = np.stack([stay, np.tile(stay[-1], (holdings, 1))])[:, None, :, None]
    moves = (beliefs.transition[:, None, :, None] * after).reshape(2, utility.shape[2], -1)
    policy = solve_logit_program(utility[..., 0], moves, discount)
    value = jets.jet(policy.value, value_slopes(policy, utility[..., 1:], moves, discount))
    return value.reshape(households, len(nodes), holdings, width), policy.residual
