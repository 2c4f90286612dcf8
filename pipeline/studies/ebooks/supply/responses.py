"""The seller's best prices at each state, compiled: the maximum in Eq. 9."""

import math

import numpy as np

from pipeline.numerics.machine_code import inlined, internal, lean
from pipeline.studies.ebooks.supply.kernel import (
    DEVICE,
    EBOOK,
    Game,
    Pair,
    Play,
    evaluate,
    owning_value,
)

# What is kept of each state's play. `values` are today's W and each type's U.
PLAY = np.dtype(
    [("price", float, 2), ("gap", float, 2), ("outlook", float, 2), ("values", float, 3)]
)
SCAN_POINTS, MAX_STEPS, DIFFERENCE = 24, 200, 1e-5


@lean
def best_responses(
    terms: np.ndarray,
    pieces: np.ndarray,
    knots: np.ndarray,
    surfaces: np.ndarray,
    work: np.ndarray,
    states: np.ndarray,
    plays: np.ndarray,
    search: bool,
) -> int:
    """Solve each state's prices in place, from those in `plays`. Returns the number that failed.

    `terms` holds one record. With `search`, distant prices are tried too.
    """
    game, failures = Game(terms[0], pieces, knots, surfaces, work), 0
    for index in range(len(states)):
        state, kept, unknown = (states[index, 0], states[index, 1]), plays[index], (0.0, 0.0)
        play = Play(
            (kept.price[0], kept.price[1]),
            (kept.gap[0], kept.gap[1]),
            (kept.outlook[0], kept.outlook[1]),
            0.0,
            unknown,
            unknown,
        )
        solved, play = _climb(game, state, play)
        for _ in range(3 if search or not solved else 0):
            moved, play = _scan(game, state, play)
            if not moved:
                break
            solved = True
        failures += not solved
        kept.values[0] = play.value
        for k in range(2):
            kept.price[k], kept.gap[k], kept.outlook[k] = (
                play.price[k],
                play.gap[k],
                play.outlook[k],
            )
            kept.values[1 + k] = owning_value(game, play, k)
    return failures


@internal
def _one_objective(game: Game) -> bool:
    """Whether both prices climb one payoff, so that a step which lowers it is wrong."""
    weights = game.terms.future_weight
    return weights[DEVICE] == weights[EBOOK] and game.terms.beliefs_follow


@internal
def _within(game: Game, state: Pair, device: float, ebook: float, near: Play) -> tuple[bool, Play]:
    lowest, highest = game.terms.lowest, game.terms.highest
    device = min(max(device, lowest[DEVICE]), highest[DEVICE])
    ebook = min(max(ebook, lowest[EBOOK]), highest[EBOOK])
    return evaluate(game, state, device, ebook, near, np.bool_(False))


@internal
def _climb(game: Game, state: Pair, play: Play) -> tuple[bool, Play]:
    """Newton steps on both first-order conditions, within a reach that shrinks on a zigzag."""
    solved, play = _within(game, state, play.price[DEVICE], play.price[EBOOK], play)
    if not solved:
        return False, play
    stride, reach, last = game.terms.stride, 1.0, (0.0, 0.0)
    for _ in range(MAX_STEPS):
        step = _direction(game, state, play)
        length = max(abs(step[0]), abs(step[1]))
        if length == 0 or reach < 1e-9:
            return True, play
        if step[0] * last[0] + step[1] * last[1] < 0:
            reach = min(reach, max(abs(last[0]), abs(last[1]))) / 2
        share = min(1.0, reach / length)
        last = share * step[0], share * step[1]
        device, ebook = play.price
        solved, trial = _within(
            game, state, device + last[0] * stride[DEVICE], ebook + last[1] * stride[EBOOK], play
        )
        worse = trial.payoff[0] < play.payoff[0] - 1e-12 * abs(play.payoff[0])
        if not solved or (worse and _one_objective(game)):
            reach, last = share * length / 4, (0.0, 0.0)
            continue
        play = trial
        if length < 1e-5:  # Newton's error is now the square of that
            return True, play
        reach = min(1.0, 1.5 * reach)
    return False, play


@internal
def _direction(game: Game, state: Pair, play: Play) -> Pair:
    """In strides: Newton's step where the conditions bend down, else each price's own step."""
    terms, (device, ebook), following = game.terms, play.price, np.bool_(False)
    stride0, stride1 = terms.stride[DEVICE], terms.stride[EBOOK]
    g0, g1 = play.slope[DEVICE] * stride0, play.slope[EBOOK] * stride1
    moved = evaluate(game, state, device + DIFFERENCE * stride0, ebook, play, following)[1]
    j00 = (moved.slope[DEVICE] * stride0 - g0) / DIFFERENCE
    j10 = (moved.slope[EBOOK] * stride1 - g1) / DIFFERENCE
    moved = evaluate(game, state, device, ebook + DIFFERENCE * stride1, moved, following)[1]
    j01 = (moved.slope[DEVICE] * stride0 - g0) / DIFFERENCE
    j11 = (moved.slope[EBOOK] * stride1 - g1) / DIFFERENCE
    det = j00 * j11 - j01 * j10
    if j00 < 0 and j11 < 0 and det > 0:
        both = (j01 * g1 - j11 * g0) / det, (j10 * g0 - j00 * g1) / det
        if not (_blocked(game, play, 0, both[0]) or _blocked(game, play, 1, both[1])):
            return both
    return _own_step(game, play, 0, g0, j00), _own_step(game, play, 1, g1, j11)


@inlined
def _blocked(game: Game, play: Play, product: int, move: float) -> bool:
    price, terms = play.price[product], game.terms
    return (move >= 0 and price >= terms.highest[product]) or (
        move <= 0 and price <= terms.lowest[product]
    )


@inlined
def _own_step(game: Game, play: Play, product: int, slope: float, bend: float) -> float:
    if slope == 0 or _blocked(game, play, product, slope):
        return 0.0
    return -slope / bend if bend < 0 else math.copysign(1.0, slope)


@internal
def _scan(game: Game, state: Pair, play: Play) -> tuple[bool, Play]:
    """Look along each price for another peak. True and the play there, if it pays."""
    terms, one_objective = game.terms, _one_objective(game)
    for product in range(2):
        lowest = terms.lowest[product]
        spacing = (terms.highest[product] - lowest) / SCAN_POINTS
        bar = play.payoff[product] + 1e-10 * abs(play.payoff[product])
        rising, probe = True, play
        for point in range(SCAN_POINTS + 1 if spacing > 0 else 0):
            price = lowest + point * spacing
            device, ebook = (price, play.price[1]) if product == 0 else (play.price[0], price)
            solved, probe = evaluate(game, state, device, ebook, probe, not terms.beliefs_follow)
            if not solved:
                continue
            slope = probe.slope[product]
            peak, rising = (
                (rising and slope <= 0) or (point == SCAN_POINTS and slope > 0),
                slope > 0,
            )
            known = price - 1.001 * spacing <= play.price[product] <= price + 0.001 * spacing
            if probe.payoff[product] > bar or (peak and one_objective and not known):
                solved, rival = _climb(game, state, probe)
                moved = abs(rival.price[product] - play.price[product]) > 1e-3 * spacing
                if solved and (rival.payoff[0] > bar if one_objective else moved):
                    return True, rival
    return False, play
