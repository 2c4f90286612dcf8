"""Households through time, given the tables of a solution: scored, simulated, or in expectation."""

from typing import NamedTuple

import numpy as np

from pipeline.numerics.vector_math import at
from pipeline.studies.razors.demand.bellman import kernel

# No choice counts as less likely than this, which keeps running products in range.
LEAST_CHANCE = 1e-100
# Mass is not moved along choices this rare.
NEVER = 1e-13


class Runs(NamedTuple):
    """Stretches of states that one choice sends to one state, or to consecutive ones.

    Mass moves along a stretch in one vectorised loop.
    """

    place: np.ndarray
    slot: np.ndarray
    first: np.ndarray
    length: np.ndarray
    reached: np.ndarray  # from the first state
    consecutive: np.ndarray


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
    """Each household's log probability of its purchases, given its visits (Eq. 15).

    `states` are moved on to those after the last week.
    """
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
        out[i], states[i] = total + np.log(product), state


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


def push_forward(
    weights: np.ndarray,
    following: np.ndarray,
    factor: np.ndarray,
    frequency: np.ndarray,
    prices: np.ndarray,
    visits: np.ndarray,
    mass: np.ndarray,
    discounts: np.ndarray,
) -> np.ndarray:
    """Expected packs and spending, [2, place, slot], from `mass[last place, state]`."""
    chance, outlay, following, mass = _reachable(
        weights, following, factor, frequency, prices, mass
    )
    runs = Runs(*np.empty((len(Runs._fields), following.size), np.uintp))
    count = _find_runs(following, chance, runs)
    time, here = np.zeros(mass.shape), np.zeros(mass.shape)
    _pass_weeks(runs, count, chance, visits, discounts, mass, here, time)
    return np.stack([(by_state @ time[..., None])[..., 0] for by_state in (chance, outlay)])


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
    seen = np.asarray(mass.any(axis=0))
    order, first = np.empty(states, np.int64), np.flatnonzero(seen)
    order[: len(first)] = first
    chance, outlay = np.empty((2, states, places, width))
    _explore(weights, following, factor, frequency, prices, order, len(first), seen, chance, outlay)
    kept, number = np.flatnonzero(seen), np.cumsum(seen) - 1
    ahead = following[:, kept].swapaxes(1, 2)
    chance, outlay = (x[kept].transpose(1, 2, 0) * seen[ahead] for x in (chance, outlay))
    tables = chance, outlay, np.maximum(number, 0)[ahead], mass[:, kept]
    return tuple(map(np.ascontiguousarray, tables))  # type: ignore[return-value]


@kernel
def _explore(
    weights: np.ndarray,
    following: np.ndarray,
    factor: np.ndarray,
    frequency: np.ndarray,
    prices: np.ndarray,
    order: np.ndarray,
    count: int,
    seen: np.ndarray,
    chance: np.ndarray,
    outlay: np.ndarray,
) -> None:
    """From the first `count` states in `order`, mark those `seen` and fill in their rows."""
    places, _, width = weights.shape
    done = 0
    while done < count:
        state = order[done]
        for k in range(places):
            for j in range(width):
                chance[state, k, j] = outlay[state, k, j] = 0.0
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
                    chance[state, k, j] += part
                    outlay[state, k, j] += part * prices[k, m, j]
            for j in range(width):
                reached = following[k, state, j]
                if chance[state, k, j] > NEVER and not seen[reached]:
                    order[count], seen[reached], count = reached, True, count + 1
        done += 1


@kernel
def _find_runs(following: np.ndarray, chance: np.ndarray, runs: Runs) -> int:
    """Fill `runs`, and return how many there are."""
    places, width, states = following.shape
    count = 0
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
                    runs.place[count], runs.slot[count], runs.first[count] = k, j, first
                    runs.length[count], runs.reached[count] = length, reached
                    runs.consecutive[count] = rising
                    count += 1
                first += length
    return count


@kernel
def _pass_weeks(
    runs: Runs,
    count: int,
    chance: np.ndarray,
    visits: np.ndarray,
    discounts: np.ndarray,
    mass: np.ndarray,
    here: np.ndarray,
    time: np.ndarray,
) -> None:
    """Add up the discounted weeks spent at each [place, state], in `time`."""
    places, states = mass.shape
    place, slot, start, length, end, consecutive = runs
    for discount in discounts:
        for k in range(places):  # the week's visit (Eq. 10)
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
        for run in range(count):  # the purchase and the replacement (Eq. 6-9)
            at_place, j, first, reached = place[run], slot[run], start[run], end[run]
            if consecutive[run]:
                for i in range(length[run]):
                    moved = here[at_place, first + i] * chance[at_place, j, first + i]
                    mass[at_place, reached + i] += moved
            else:
                total = 0.0
                for i in range(length[run]):
                    total += here[at_place, first + i] * chance[at_place, j, first + i]
                mass[at_place, reached] += total
