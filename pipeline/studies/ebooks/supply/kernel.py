"""One period of the pricing game at one state, compiled (Eqs. 9 to 11).

The state is the share of each type that owns the device. Next period's `surfaces` are the seller's
value W, then for each type U, the value of owning over not owning. A non-owner buys with
probability logistic(flow - alpha P + discount U(next state)), and the next state is what those
purchases make it, so every trial price solves that fixed point.
"""

import math

import numpy as np

from pipeline.numerics.machine_code import cached_njit
from pipeline.numerics.splines import curve_at, locate, surface_at

# Positions in a period's `terms`. Those up to NONOWNER_PROFIT hold one entry a type.
MASS, PRICE_WEIGHT, NONOWNER_PROFIT = 0, 2, 4
COST, DISCOUNT, OPTION, UPGRADE_REVENUE, WAITS, FOLLOWS, FIRST_KNOT, KNOT_STEP = range(6, 14)
BOOK_WEIGHT, DEVICE_FUTURE, EBOOK_FUTURE = range(14, 17)
LOWEST, HIGHEST, STRIDE = 17, 19, 21
TERMS = 23
# Curves in `pieces`, one a type.
FLOW, UPGRADE, OWNER_PROFIT = 0, 2, 4
# Entries of `play`: both prices, each type's utility of buying over waiting, today's W and U, the
# U expected for tomorrow, and each price's objective with its slope in that price.
PRICE, GAP, VALUE, AHEAD, PAYOFF, SLOPE = 0, 2, 4, 7, 9, 11
PLAY = 13
SCAN_POINTS = 24

compiled = cached_njit(error_model="numpy")


@compiled
def logistic(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@compiled
def soft_plus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@compiled
def evaluate(
    game: tuple, state: tuple, device: float, ebook: float, play: np.ndarray, frozen: bool
) -> bool:
    """Fill `play` for these prices, starting from its gaps. False if beliefs cannot be met.

    With `frozen`, households keep the outlook that `play` holds, whatever the prices.
    """
    terms, pieces, knots, surfaces = game
    discount, first, step = terms[DISCOUNT], terms[FIRST_KNOT], terms[KNOT_STEP]
    flows = (
        curve_at(pieces, first, step, FLOW, ebook),
        curve_at(pieces, first, step, FLOW + 1, ebook),
    )
    now = (
        flows[0][0] - terms[PRICE_WEIGHT] * device,
        flows[1][0] - terms[PRICE_WEIGHT + 1] * device,
    )
    z0, z1 = play[GAP], play[GAP + 1]
    if frozen:
        z0, z1 = now[0] + discount * play[AHEAD], now[1] + discount * play[AHEAD + 1]
    size, last, d0, d1 = np.inf, np.inf, 0.0, 0.0
    for _ in range(200):
        buys = (logistic(z0), logistic(z1))
        ahead = (state[0] + (1 - state[0]) * buys[0], state[1] + (1 - state[1]) * buys[1])
        s0, s1 = (1 - ahead[0]) * buys[0], (1 - ahead[1]) * buys[1]
        row, column = locate(knots, 0, ahead[0]), locate(knots, 1, ahead[1])
        u0, u1 = surface_at(surfaces, 1, row, column), surface_at(surfaces, 2, row, column)
        r0, r1 = now[0] + discount * u0[0] - z0, now[1] + discount * u1[0] - z1
        m00, m01 = 1 - discount * u0[1] * s0, -discount * u0[2] * s1
        m10, m11 = -discount * u1[1] * s0, 1 - discount * u1[2] * s1
        det, size = m00 * m11 - m01 * m10, 0.0 if frozen else abs(r0) + abs(r1)
        if size < 1e-11 * (1 + abs(z0) + abs(z1)):
            size = 0.0
            break
        if size > last and abs(d0) + abs(d1) > 1e-3:
            d0, d1 = d0 / 2, d1 / 2
            z0, z1 = z0 - d0, z1 - d1
            continue
        # Newton's step leads to a stable belief only where this matrix is; elsewhere, iterate.
        stable = det > 0.05 and m00 + m11 > 0
        d0, d1 = ((m11 * r0 - m01 * r1) / det, (m00 * r1 - m10 * r0) / det) if stable else (r0, r1)
        if not stable:
            stretch = max(1.0, 0.05 / size)
            d0, d1 = d0 * stretch, d1 * stretch
        z0, z1, last = z0 + d0, z1 + d1, size if stable else np.inf
    if size != 0:
        return False
    if frozen or not terms[FOLLOWS]:
        m00, m01, m10, m11, det = 1.0, 0.0, 0.0, 1.0, 1.0

    future = surface_at(surfaces, 0, row, column)
    margin, weight = device - terms[COST], terms[BOOK_WEIGHT]
    devices = reading = by_device = by_ebook = 0.0
    for kind in range(2):
        mass, alpha = terms[MASS + kind], terms[PRICE_WEIGHT + kind]
        owner, owner_slope = curve_at(pieces, first, step, OWNER_PROFIT + kind, ebook)
        extra = owner - terms[NONOWNER_PROFIT + kind]
        upgrading = logistic(-alpha * device) if terms[UPGRADE_REVENUE] else 0.0
        sold = mass * (ahead[kind] - state[kind] + state[kind] * upgrading)
        devices += sold * margin
        reading += mass * (terms[NONOWNER_PROFIT + kind] + ahead[kind] * extra)
        # How this type's next ownership moves with each type's utility of buying.
        by_0, by_1 = (
            (s0 * m11 / det, -s0 * m01 / det) if kind == 0 else (-s1 * m10 / det, s1 * m00 / det)
        )
        worth, later = mass * (margin + weight * extra), discount * future[1 + kind]
        by_device += sold - mass * state[kind] * alpha * upgrading * (1 - upgrading) * margin
        by_device -= (worth + terms[DEVICE_FUTURE] * later) * (
            by_0 * terms[PRICE_WEIGHT] + by_1 * terms[PRICE_WEIGHT + 1]
        )
        by_ebook += weight * mass * ahead[kind] * owner_slope
        by_ebook += (worth + terms[EBOOK_FUTURE] * later) * (
            by_0 * flows[0][1] + by_1 * flows[1][1]
        )
    play[PRICE], play[PRICE + 1], play[GAP], play[GAP + 1] = device, ebook, z0, z1
    play[VALUE] = devices + reading + discount * future[0]
    if not frozen:
        play[AHEAD], play[AHEAD + 1] = u0[0], u1[0]
    play[PAYOFF] = devices + weight * reading + terms[DEVICE_FUTURE] * discount * future[0]
    play[PAYOFF + 1] = devices + weight * reading + terms[EBOOK_FUTURE] * discount * future[0]
    play[SLOPE], play[SLOPE + 1] = by_device, by_ebook
    return True


@compiled
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(PLAY):
        target[index] = source[index]


@compiled
def _climb(game: tuple, state: tuple, play: np.ndarray, trial: np.ndarray) -> bool:
    """Newton steps on both first-order conditions, from the prices in `play`."""
    terms = game[0]
    one_objective = terms[DEVICE_FUTURE] == terms[EBOOK_FUTURE] and terms[FOLLOWS] == 1
    stride0, stride1 = terms[STRIDE], terms[STRIDE + 1]
    device = min(max(play[PRICE], terms[LOWEST]), terms[HIGHEST])
    ebook = min(max(play[PRICE + 1], terms[LOWEST + 1]), terms[HIGHEST + 1])
    if not evaluate(game, state, device, ebook, play, False):
        return False
    reach, last0, last1 = 1.0, 0.0, 0.0
    for _ in range(200):
        device, ebook = play[PRICE], play[PRICE + 1]
        g0, g1 = play[SLOPE] * stride0, play[SLOPE + 1] * stride1
        free0 = (g0 > 0 and device < terms[HIGHEST]) or (g0 < 0 and device > terms[LOWEST])
        free1 = (g1 > 0 and ebook < terms[HIGHEST + 1]) or (g1 < 0 and ebook > terms[LOWEST + 1])
        _copy(play, trial)
        evaluate(game, state, device + 1e-5 * stride0, ebook, trial, False)
        j00, j10 = (trial[SLOPE] * stride0 - g0) * 1e5, (trial[SLOPE + 1] * stride1 - g1) * 1e5
        evaluate(game, state, device, ebook + 1e-5 * stride1, trial, False)
        j01, j11 = (trial[SLOPE] * stride0 - g0) * 1e5, (trial[SLOPE + 1] * stride1 - g1) * 1e5
        d0 = 0.0 if not free0 else -g0 / j00 if j00 < 0 else math.copysign(1.0, g0)
        d1 = 0.0 if not free1 else -g1 / j11 if j11 < 0 else math.copysign(1.0, g1)
        det = j00 * j11 - j01 * j10
        if j00 < 0 and j11 < 0 and det > 0:
            n0, n1 = (j01 * g1 - j11 * g0) / det, (j10 * g0 - j00 * g1) / det
            blocked0 = (n0 >= 0 and device >= terms[HIGHEST]) or (
                n0 <= 0 and device <= terms[LOWEST]
            )
            blocked1 = (n1 >= 0 and ebook >= terms[HIGHEST + 1]) or (
                n1 <= 0 and ebook <= terms[LOWEST + 1]
            )
            if not (blocked0 or blocked1):
                d0, d1 = n0, n1
        length = max(abs(d0), abs(d1))
        if length == 0 or reach < 1e-9:
            return True
        if d0 * last0 + d1 * last1 < 0:
            reach = min(reach, max(abs(last0), abs(last1))) / 2
        share = min(1.0, reach / length)
        last0, last1 = share * d0, share * d1
        _copy(play, trial)
        solved = evaluate(
            game,
            state,
            min(max(device + last0 * stride0, terms[LOWEST]), terms[HIGHEST]),
            min(max(ebook + last1 * stride1, terms[LOWEST + 1]), terms[HIGHEST + 1]),
            trial,
            False,
        )
        if not solved or (
            one_objective and trial[PAYOFF] < play[PAYOFF] - 1e-12 * abs(play[PAYOFF])
        ):
            reach, last0, last1 = share * length / 4, 0.0, 0.0
            continue
        _copy(trial, play)
        if length < 1e-5:  # Newton's error is now the square of that
            return True
        reach = min(1.0, 1.5 * reach)
    return False


@compiled
def _scan(game: tuple, state: tuple, play: np.ndarray, scratch: np.ndarray) -> bool:
    """Look along each price for another peak, and move there if it pays. True if it did."""
    terms, probe, rival = game[0], scratch[1], scratch[2]
    one_objective = terms[DEVICE_FUTURE] == terms[EBOOK_FUTURE] and terms[FOLLOWS] == 1
    for product in range(2):
        lowest, spacing = (
            terms[LOWEST + product],
            (terms[HIGHEST + product] - terms[LOWEST + product]) / SCAN_POINTS,
        )
        rising = True
        _copy(play, probe)
        for point in range(SCAN_POINTS + 1 if spacing > 0 else 0):
            price = lowest + point * spacing
            device, ebook = (price, play[PRICE + 1]) if product == 0 else (play[PRICE], price)
            if not evaluate(game, state, device, ebook, probe, terms[FOLLOWS] == 0):
                continue
            peak = (rising and probe[SLOPE + product] <= 0) or (
                point == SCAN_POINTS and probe[SLOPE + product] > 0
            )
            rising = probe[SLOPE + product] > 0
            bar = play[PAYOFF + product] + 1e-10 * abs(play[PAYOFF + product])
            known = price - 1.001 * spacing <= play[PRICE + product] <= price + 0.001 * spacing
            if probe[PAYOFF + product] > bar or (peak and one_objective and not known):
                _copy(probe, rival)
                if _climb(game, state, rival, scratch[0]):
                    moved = abs(rival[PRICE + product] - play[PRICE + product]) > 1e-3 * spacing
                    if rival[PAYOFF] > bar if one_objective else moved:
                        _copy(rival, play)
                        return True
    return False


@compiled
def best_responses(game: tuple, states: np.ndarray, plays: np.ndarray, search: bool) -> int:
    """Solve each state's prices in place, from those in `plays`. Returns the number that failed.

    With `search`, distant prices are tried too.
    """
    terms, pieces = game[0], game[1]
    scratch, failures = np.empty((3, PLAY)), 0
    for index in range(len(states)):
        state, play = (states[index, 0], states[index, 1]), plays[index]
        solved = _climb(game, state, play, scratch[0])
        for _ in range(3 if search or not solved else 0):
            if not _scan(game, state, play, scratch):
                break
            solved = True
        failures += not solved
        for kind in range(2):
            owning = curve_at(
                pieces, terms[FIRST_KNOT], terms[KNOT_STEP], FLOW + kind, play[PRICE + 1]
            )[0]
            owning += curve_at(
                pieces, terms[FIRST_KNOT], terms[KNOT_STEP], UPGRADE + kind, play[PRICE + 1]
            )[0]
            owning += terms[OPTION] * soft_plus(-terms[PRICE_WEIGHT + kind] * play[PRICE])
            waiting = terms[WAITS] * soft_plus(play[GAP + kind])
            play[VALUE + 1 + kind] = owning + terms[DISCOUNT] * play[AHEAD + kind] - waiting
    return failures
