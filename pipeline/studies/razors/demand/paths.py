"""Households through time, given the tables of a solution: scored, simulated, or in expectation."""

import numpy as np

from pipeline.studies.razors.demand.bellman import at, kernel

# No choice counts as less likely than this, which keeps running products in range.
LEAST_CHANCE = 1e-100
# Mass is not moved along choices this rare.
NEVER = 1e-13


@kernel
def score_choices(
    weights: np.ndarray,
    following: np.ndarray,
    factors: np.ndarray,
    states: np.ndarray,
    present: np.ndarray,
    place: np.ndarray,
    slot: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each household's log probability of its purchases, given its visits (Eq. 15)."""
    for i in range(len(states)):
        state, product, total = at(states[i]), 1.0, 0.0
        for week in range(place.shape[1]):
            if not present[i, week]:
                continue
            k, chosen = at(place[i, week]), at(slot[i, week])
            if k:
                mass = 0.0
                for j in range(weights.shape[2]):
                    mass += weights[k, state, j] * factors[week, k, j]
                chance = weights[k, state, chosen] * factors[week, k, chosen] / mass
                product *= max(chance, LEAST_CHANCE)
                if product < 1e-150:
                    total, product = total + np.log(product), 1.0
            state = at(following[k, state, chosen])
        out[i] = total + np.log(product)


@kernel
def draw_choices(
    weights: np.ndarray,
    following: np.ndarray,
    factors: np.ndarray,
    states: np.ndarray,
    present: np.ndarray,
    place: np.ndarray,
    uniform: np.ndarray,
    out: np.ndarray,
) -> None:
    """The slot that each household picks each week."""
    for i in range(len(states)):
        state = at(states[i])
        for week in range(place.shape[1]):
            if not present[i, week]:
                out[i, week] = 0
                continue
            k, mass, chosen = at(place[i, week]), 0.0, 0
            for j in range(weights.shape[2]):
                mass += weights[k, state, j] * factors[week, k, j]
            left = uniform[i, week] * mass
            for j in range(weights.shape[2]):
                if weights[k, state, j] > 0:
                    chosen = j
                    left -= weights[k, state, j] * factors[week, k, j]
                    if left <= 0:
                        break
            out[i, week] = chosen
            state = at(following[k, state, chosen])


@kernel
def push_forward(
    weights: np.ndarray,
    following: np.ndarray,
    factor: np.ndarray,
    frequency: np.ndarray,
    prices: np.ndarray,
    slots: np.ndarray,
    visits: np.ndarray,
    mass: np.ndarray,
    discounts: np.ndarray,
) -> np.ndarray:
    """Expected packs and spending, [2, place, slot], from `mass[last place, state]`."""
    chance, outlay, following, mass = _reachable(
        weights, following, factor, frequency, prices, mass
    )
    places, _, states = chance.shape
    runs = _runs(following, chance)
    time, here = np.zeros((places, states)), np.zeros((places, states))
    for discount in discounts:
        _visit(visits, mass, discount, here, time)
        _move(runs, chance, here, mass)
    sales = np.zeros((2, places, weights.shape[2]))
    for k in range(places):
        for j in range(slots[k]):
            for state in range(states):
                sales[0, k, j] += time[k, state] * chance[k, j, state]
                sales[1, k, j] += time[k, state] * outlay[k, j, state]
    return sales


@kernel
def _reachable(
    weights: np.ndarray,
    following: np.ndarray,
    factor: np.ndarray,
    frequency: np.ndarray,
    prices: np.ndarray,
    mass: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Chances, outlays and next states by [place, slot, state], and `mass`, renumbered in order.

    Only the states that `mass` can reach are kept. That is about a fifth of them, since a blade
    with spares behind it is never let grow old.
    """
    places, states, width = weights.shape
    order, found, count = np.empty(states, np.int64), np.full(states, -1), 0
    for state in np.flatnonzero(mass.sum(axis=0)):
        order[count], found[state], count = state, count, count + 1
    by_state, done = np.empty((states, 2, places, width)), 0
    while done < count:
        state = order[done]
        for k in range(places):
            for j in range(width):
                by_state[done, 0, k, j] = by_state[done, 1, k, j] = 0.0
            for m in range(frequency.shape[1]):
                if frequency[k, m] == 0:
                    break
                total = 0.0
                for j in range(width):
                    total += weights[k, state, j] * factor[k, m, j]
                total = frequency[k, m] / total
                for j in range(width):
                    part = total * weights[k, state, j] * factor[k, m, j]
                    part = part if part > 1e-100 else 0.0
                    by_state[done, 0, k, j] += part
                    by_state[done, 1, k, j] += part * prices[k, m, j]
            for j in range(width):
                reached = following[k, state, j]
                if by_state[done, 0, k, j] > NEVER and found[reached] < 0:
                    order[count], found[reached], count = reached, count, count + 1
        done += 1
    kept, number = np.flatnonzero(found >= 0), np.cumsum(found >= 0) - 1
    chance, outlay = np.empty((places, width, count)), np.empty((places, width, count))
    ahead = np.empty((places, width, count), np.int64)
    for i, state in enumerate(kept):
        for k in range(places):
            for j in range(width):
                reached = following[k, state, j]
                chance[k, j, i] = by_state[found[state], 0, k, j] * (found[reached] >= 0)
                outlay[k, j, i] = by_state[found[state], 1, k, j] * (found[reached] >= 0)
                ahead[k, j, i] = number[reached]
    return chance, outlay, ahead, np.ascontiguousarray(mass[:, kept])


@kernel
def _visit(
    visits: np.ndarray, mass: np.ndarray, discount: float, here: np.ndarray, time: np.ndarray
) -> None:
    """Move `mass` to this week's places, in `here`, and add the week to `time`."""
    places, states = mass.shape
    for k in range(places):
        for state in range(states):
            here[k, state] = 0.0
        for last in range(places):
            share = visits[last, k]
            for state in range(states):
                here[k, state] += share * mass[last, state]
    for k in range(places):
        for state in range(states):
            # Subnormal numbers are slow, so no mass is left to dwindle that far.
            here[k, state] = here[k, state] if here[k, state] > 1e-30 else 0.0
            time[k, state] += discount * here[k, state]
            mass[k, state] = 0.0


@kernel
def _move(runs: np.ndarray, chance: np.ndarray, here: np.ndarray, mass: np.ndarray) -> None:
    for run in range(len(runs)):
        k, j, first, reached = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 4]
        if runs[run, 5]:
            for i in range(runs[run, 3]):
                mass[k, reached + i] += here[k, first + i] * chance[k, j, first + i]
        else:
            total = 0.0
            for i in range(runs[run, 3]):
                total += here[k, first + i] * chance[k, j, first + i]
            mass[k, reached] += total


@kernel
def _runs(following: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Stretches of states that one choice sends to one state, or to consecutive ones.

    Mass moves along a stretch in one vectorised loop. Each is (place, slot, first state, length,
    first state reached, 1 if consecutive).
    """
    places, width, states = following.shape
    runs, count = np.empty((following.size, 6), np.uintp), 0
    for k in range(places):
        for j in range(width):
            first = 0
            while first < states:
                reached, length, most = following[k, j, first], 1, chance[k, j, first]
                rising = int(first + 1 < states and following[k, j, first + 1] == reached + 1)
                while first + length < states:
                    if following[k, j, first + length] != reached + rising * length:
                        break
                    most = max(most, chance[k, j, first + length])
                    length += 1
                if most > NEVER:
                    runs[count, 0], runs[count, 1], runs[count, 2] = k, j, first
                    runs[count, 3], runs[count, 4], runs[count, 5] = length, reached, rising
                    count += 1
                first += length
    return runs[:count]
