"""The Bellman operator of Eq. 11-14, compiled.

A block is a razor ownership and a blade type. Within it, states run over blade age and then over
spare blades. `value[last place, state]` is taken before the week's place, prices and shocks.
"""

from typing import NamedTuple

import numpy as np

from pipeline.numerics.machine_code import cached_njit
from pipeline.numerics.vector_math import at, exp_negative, log_positive

kernel = cached_njit(fastmath=True, error_model="numpy")


class Program(NamedTuple):
    """One household's problem. Pack -1, the last of `blades` and `target`, is no purchase."""

    discount: float
    stocks: int
    first: np.ndarray  # each block's first state, and then the number of states
    flow: np.ndarray  # [block, age]: gamma z
    salvage: np.ndarray  # [block]: lambda gamma
    habit: float
    blades: np.ndarray  # [pack]
    target: np.ndarray  # [block, pack]: the block that buying it leads to, or -1 if barred
    shelf: np.ndarray  # [place, slot]
    slots: np.ndarray  # [place]: how many are in use
    cost: np.ndarray  # [place, slot]: alpha p - kappa, at the lowest price
    factor: np.ndarray  # [place, combination, slot]: exp(-alpha (p - lowest price))
    frequency: np.ndarray  # [place, combination]
    visits: np.ndarray  # [last place, place]
    share: np.ndarray  # [place]: stationary


class Moves(NamedTuple):
    """Choice probabilities by [pack, state], averaged over places by their stationary shares."""

    kept: np.ndarray  # buys the pack and keeps its blade, or switches to it
    replaced: np.ndarray  # buys it, and then takes a new blade


class Scratch(NamedTuple):
    weight: np.ndarray  # [slot, state in block]: exp(value of the choice - top)
    top: np.ndarray  # [state in block]
    after: np.ndarray  # [age, spares after buying]: the discounted value of the best replacement
    replaces: np.ndarray  # [age, spares after buying]: 1 where that is a new blade
    total: np.ndarray  # [state in block]
    inverse: np.ndarray  # [combination, state in block]
    expected: np.ndarray  # [place, state in block]


@kernel
def choice_weights(p: Program, value: np.ndarray, block: int, place: int, s: Scratch) -> None:
    """Fill `weight`, `top`, `after` and `replaces` for one block at one place."""
    weight, top, after, replaces = s.weight, s.top, s.after, s.replaces
    stocks, first, beta = p.stocks, p.first[block], p.discount
    size = p.first[block + 1] - first
    ages = size // stocks
    for age in range(ages):
        older = first + min(age + 1, ages - 1) * stocks
        after[age, 0], replaces[age, 0] = beta * value[place, older], 0.0
        for b in range(stocks - 1):
            keep, new = value[place, at(older + b + 1)], value[place, at(first + b)]
            after[age, at(b + 1)] = beta * max(keep, new)
            replaces[age, at(b + 1)] = 1.0 if (new > keep) | (beta == 0) else 0.0
        keep, new = value[place, older + stocks - 1], value[place, first + stocks - 1]
        for b in range(after.shape[1] - stocks):
            after[age, at(stocks + b)] = beta * max(keep, new)
            replaces[age, at(stocks + b)] = 1.0 if (new > keep) | (beta == 0) else 0.0
    for i in range(size):
        top[i] = -1e300
    for slot in range(p.slots[place]):
        pack = p.shelf[place, slot]
        target, blades = p.target[block, pack], p.blades[pack]
        if target == block:  # Eq. 3, 4 and 14
            for age in range(ages):
                now = p.flow[block, age] - p.cost[place, slot] + (p.habit if slot else 0.0)
                for b in range(stocks):
                    weight[slot, at(age * stocks + b)] = now + after[age, at(b + blades)]
        else:  # Eq. 2 and 11
            now, salvage = -1e300, p.salvage[block]
            if target >= 0:
                reached = p.first[target] + stocks + min(blades, stocks) - 1
                now = p.flow[target, 0] - p.cost[place, slot] + beta * value[place, reached]
            for age in range(ages):
                for b in range(stocks):
                    weight[slot, at(age * stocks + b)] = now + salvage * b
        for i in range(size):
            top[i] = max(top[i], weight[slot, i])
    for slot in range(p.slots[place]):
        for i in range(size):
            weight[slot, i] = exp_negative(weight[slot, i] - top[i])


@kernel
def sweep(
    p: Program, value: np.ndarray, block: int, s: Scratch, updated: np.ndarray, moves: Moves
) -> float:
    """One Bellman step for a block, into `updated` and `moves`. Returns the largest change."""
    kept, replaced = moves.kept, moves.replaced
    weight, total, inverse, expected, replaces = (
        s.weight,
        s.total,
        s.inverse,
        s.expected,
        s.replaces,
    )
    stocks, first, top = p.stocks, p.first[block], s.top
    size = p.first[block + 1] - first
    for pack in range(len(kept)):
        for i in range(size):
            kept[pack, at(first + i)] = 0.0
            replaced[pack, at(first + i)] = 0.0
    for place in range(len(p.slots)):
        choice_weights(p, value, block, place, s)
        combinations = 0
        for i in range(size):
            expected[place, i] = top[i]
        for m in range(p.frequency.shape[1]):
            frequency = p.frequency[place, m]
            if frequency == 0:
                break
            combinations += 1
            for i in range(size):
                total[i] = weight[0, i]
            for slot in range(1, p.slots[place]):
                factor = p.factor[place, m, slot]
                for i in range(size):
                    total[i] += factor * weight[slot, i]
            for i in range(size):
                expected[place, i] += frequency * log_positive(total[i])
                inverse[m, i] = frequency / total[i]
        for slot in range(p.slots[place]):
            pack = p.shelf[place, slot]
            target, blades = p.target[block, pack], p.blades[pack]
            if target < 0:
                continue
            for i in range(size):
                total[i] = 0.0
            for m in range(combinations):
                factor = p.share[place] * p.factor[place, m, slot]
                for i in range(size):
                    total[i] += factor * inverse[m, i]
            if target != block:
                for i in range(size):
                    kept[pack, at(first + i)] += total[i] * weight[slot, i]
                continue
            for age in range(size // stocks):
                row = age * stocks
                for b in range(stocks):
                    chance = total[at(row + b)] * weight[slot, at(row + b)]
                    new = chance * replaces[age, at(b + blades)]
                    kept[pack, at(first + row + b)] += chance - new
                    replaced[pack, at(first + row + b)] += new
    residual = 0.0
    for last in range(len(p.slots)):
        for i in range(size):
            updated[last, at(first + i)] = 0.0
        for place in range(len(p.slots)):
            chance = p.visits[last, place]
            for i in range(size):
                updated[last, at(first + i)] += chance * expected[place, i]
        for i in range(size):
            residual = max(residual, abs(updated[last, at(first + i)] - value[last, at(first + i)]))
    return residual


@kernel
def fill_tables(
    p: Program, value: np.ndarray, s: Scratch, weights: np.ndarray, following: np.ndarray
) -> None:
    """By [place, state, slot]: each choice's weight, and next week's state (Eq. 6-9)."""
    stocks, weight, replaces = p.stocks, s.weight, s.replaces
    for block in range(len(p.salvage)):
        first = p.first[block]
        ages = (p.first[block + 1] - first) // stocks
        for place in range(len(p.slots)):
            choice_weights(p, value, block, place, s)
            for slot in range(p.slots[place]):
                pack = p.shelf[place, slot]
                target, blades = p.target[block, pack], p.blades[pack]
                switched = p.first[max(target, 0)] + stocks + min(blades, stocks) - 1
                for age in range(ages):
                    older = first + min(age + 1, ages - 1) * stocks
                    for b in range(stocks):
                        if target != block:
                            reached = switched
                        elif replaces[age, at(b + blades)]:
                            reached = first + min(b + blades, stocks) - 1
                        else:
                            reached = older + min(b + blades, stocks - 1)
                        i = age * stocks + b
                        weights[place, at(first + i), slot] = weight[slot, at(i)]
                        following[place, at(first + i), slot] = reached
