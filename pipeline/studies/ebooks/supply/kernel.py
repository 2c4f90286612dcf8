"""One period of the pricing game at one state and one pair of prices, compiled (Eqs. 9 to 11).

The state is the share of each type that owns the device. Pairs are by type (avid, general) or by
product (device, e-book).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pipeline.numerics.logsum import logistic_of, soft_plus_of
from pipeline.numerics.machine_code import internal
from pipeline.numerics.splines import curve_at, locate, surface_at

Pair = tuple[float, float]
DEVICE, EBOOK = 0, 1
# The first of each curve's two types in `Game.pieces`; and W, then each type's U, in its surfaces.
FLOW, UPGRADE, OWNER_PROFIT = 0, 2, 4
SELLER_VALUE, OWNING_VALUE = 0, 1
MAX_BELIEF_STEPS = 200


class Game(NamedTuple):
    """`terms` is one period's record of `packing.TERMS`, and `pieces` its curves in e-book price.

    `surfaces` are next period's values on the `knots`: the seller's W, and each type's U, the value
    of owning over not owning. `work[0]` counts the steps taken on beliefs.
    """

    terms: Any
    pieces: np.ndarray
    knots: np.ndarray
    surfaces: np.ndarray
    work: np.ndarray


class Play(NamedTuple):
    """Prices and what follows from them.

    `gap` is each type's utility of buying over waiting, and `outlook` the U that it expects.
    `payoff` is what each price maximises, which the regime decides, and `slope` its derivative in
    that price.
    """

    price: Pair
    gap: Pair
    outlook: Pair
    value: float
    payoff: Pair
    slope: Pair


class Beliefs(NamedTuple):
    """`owners` is next period's state, and `response[type]` its slopes in both types' utilities.

    `future` is W there, and `future_slope` its slopes in the state.
    """

    met: bool
    gap: Pair
    owners: Pair
    outlook: Pair
    response: tuple[Pair, Pair]
    future: float
    future_slope: Pair


@internal
def evaluate(
    game: Game, state: Pair, device: float, ebook: float, near: Play, frozen: bool
) -> tuple[bool, Play]:
    """The play at these prices; or False and `near`, if no beliefs can be met from its gaps.

    With `frozen`, households keep the outlook of `near`, whatever the prices.
    """
    terms = game.terms
    flows = curve(game, FLOW, ebook), curve(game, FLOW + 1, ebook)
    alpha = terms.price_weight[0], terms.price_weight[1]
    now = flows[0][0] - alpha[0] * device, flows[1][0] - alpha[1] * device
    beliefs = _meet_beliefs(game, state, now, near, frozen)
    if not beliefs.met:
        return False, near

    margin, book_weight = device - terms.device_cost, terms.book_weight
    device_profit = book_profit = by_device = by_ebook = 0.0
    for kind in range(2):
        mass, owners, response = terms.mass[kind], beliefs.owners[kind], beliefs.response[kind]
        owner, owner_slope = curve(game, OWNER_PROFIT + kind, ebook)
        extra = owner - terms.nonowner_profit[kind]  # the paper's R^1 - R^0
        upgrading = logistic_of(-alpha[kind] * device) if terms.upgrade_revenue else 0.0
        sold = mass * (owners - state[kind] + state[kind] * upgrading)
        # Eq. 9: this period's profit.
        device_profit += sold * margin
        book_profit += mass * (terms.nonowner_profit[kind] + owners * extra)
        # What one more owner brings now, and later.
        worth = mass * (margin + book_weight * extra)
        later = terms.discount * beliefs.future_slope[kind]
        # Eq. 10: a dearer device earns more on each sale, and makes fewer owners.
        by_device += sold - mass * state[kind] * alpha[kind] * upgrading * (1 - upgrading) * margin
        by_device -= (worth + terms.future_weight[DEVICE] * later) * (
            response[0] * alpha[0] + response[1] * alpha[1]
        )
        # Eq. 11: a dearer e-book changes each owner's profit, and the appeal of owning.
        by_ebook += book_weight * mass * owners * owner_slope
        by_ebook += (worth + terms.future_weight[EBOOK] * later) * (
            response[0] * flows[0][1] + response[1] * flows[1][1]
        )
    today, future = device_profit + book_weight * book_profit, terms.discount * beliefs.future
    return True, Play(
        (device, ebook),
        beliefs.gap,
        near.outlook if frozen else beliefs.outlook,
        device_profit + book_profit + future,
        (today + terms.future_weight[DEVICE] * future, today + terms.future_weight[EBOOK] * future),
        (by_device, by_ebook),
    )


@internal
def owning_value(game: Game, play: Play, kind: int) -> float:
    """Today's U: an owner's flow and option to upgrade, less a non-owner's option to buy."""
    terms, (device, ebook) = game.terms, play.price
    owning = curve(game, FLOW + kind, ebook)[0] + curve(game, UPGRADE + kind, ebook)[0]
    owning += terms.upgrade_option * soft_plus_of(-terms.price_weight[kind] * device)
    return owning + terms.discount * play.outlook[kind] - terms.waits * soft_plus_of(play.gap[kind])


@internal
def curve(game: Game, which: int, ebook: float) -> Pair:
    return curve_at(game.pieces, game.terms.first_knot, game.terms.knot_step, which, ebook)


@internal
def _meet_beliefs(game: Game, state: Pair, now: Pair, near: Play, frozen: bool) -> Beliefs:
    """Solve gap = now + discount U(next state), where the next state is what those gaps sell.

    Newton's matrix M is the identity less the slope of the right side in the gaps.
    """
    discount, (gap0, gap1) = game.terms.discount, near.gap
    if frozen:
        gap0, gap1 = now[0] + discount * near.outlook[0], now[1] + discount * near.outlook[1]
    met, last, step0, step1 = False, math.inf, 0.0, 0.0
    for _ in range(MAX_BELIEF_STEPS):
        game.work[0] += 1
        buys = logistic_of(gap0), logistic_of(gap1)
        owners = state[0] + (1 - state[0]) * buys[0], state[1] + (1 - state[1]) * buys[1]
        sway0, sway1 = (1 - owners[0]) * buys[0], (1 - owners[1]) * buys[1]
        row, column = locate(game.knots, 0, owners[0]), locate(game.knots, 1, owners[1])
        u0 = surface_at(game.surfaces, OWNING_VALUE, row, column)
        u1 = surface_at(game.surfaces, OWNING_VALUE + 1, row, column)
        miss0, miss1 = now[0] + discount * u0[0] - gap0, now[1] + discount * u1[0] - gap1
        m00, m01 = 1 - discount * u0[1] * sway0, -discount * u0[2] * sway1
        m10, m11 = -discount * u1[1] * sway0, 1 - discount * u1[2] * sway1
        det, size = m00 * m11 - m01 * m10, abs(miss0) + abs(miss1)
        if frozen or size < 1e-11 * (1 + abs(gap0) + abs(gap1)):
            met = True
            break
        if size > last and abs(step0) + abs(step1) > 1e-3:
            step0, step1 = step0 / 2, step1 / 2
            gap0, gap1 = gap0 - step0, gap1 - step1
            continue
        # Newton's step leads to a stable belief only where this matrix is; elsewhere, iterate.
        if det > 0.05 and m00 + m11 > 0:
            step0, step1 = (m11 * miss0 - m01 * miss1) / det, (m00 * miss1 - m10 * miss0) / det
            last = size
        else:
            stretch, last = max(1.0, 0.05 / size), math.inf
            step0, step1 = miss0 * stretch, miss1 * stretch
        gap0, gap1 = gap0 + step0, gap1 + step1
    if frozen or not game.terms.beliefs_follow:
        m00, m01, m10, m11, det = 1.0, 0.0, 0.0, 1.0, 1.0
    response = (sway0 * m11 / det, -sway0 * m01 / det), (-sway1 * m10 / det, sway1 * m00 / det)
    future = surface_at(game.surfaces, SELLER_VALUE, row, column)
    return Beliefs(
        met, (gap0, gap1), owners, (u0[0], u1[0]), response, future[0], (future[1], future[2])
    )
