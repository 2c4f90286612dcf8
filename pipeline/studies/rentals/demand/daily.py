"""The daily problem within a billing cycle (eq. 1 and 4), by backward induction.

Watching c films is worth `utility[c] + c * (slope * shock + weekend * [Saturday or Sunday])`.
Weekdays count from Monday as 0, and `left` is the number of decisions left in the cycle.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.numerics.machine_code import cached_njit
from pipeline.studies.rentals.demand.mailing import Loop
from pipeline.studies.rentals.demand.shock import choose
from pipeline.studies.rentals.model import Viewers

SATURDAY = 5
NO_CELLS = np.empty((0, 4), dtype=np.int64)


@dataclass(frozen=True)
class Cycles:
    """By consumer and plan: V0 and the expected films, from a full inventory on an average weekday.

    `probability[consumer, cell]` is that of each (left, weekday, state, films) asked for.
    """

    value: np.ndarray
    films: np.ndarray
    probability: np.ndarray


def solve_cycles(
    loop: Loop,
    viewers: Viewers,
    days: int,
    discount: float,
    cells: np.ndarray = NO_CELLS,
    count_films: bool = False,
) -> Cycles:
    """Each consumer's cycle. `films` is zero unless `count_films`."""
    size = len(viewers.slope)
    value, films = np.zeros((2, size, len(loop.full)))
    probability = np.empty((size, len(cells)))
    values, counts, chances = _workspace(loop, days)
    places = np.ravel_multi_index(tuple(cells.T), chances.shape)
    for i in range(size):
        _sweep(loop, viewers, i, discount, values, counts, chances, count_films)
        value[i] = values[days].take(loop.full, axis=1).sum(axis=0) / 7
        if count_films:
            films[i] = counts[days].take(loop.full, axis=1).sum(axis=0) / 7
        chances.take(places, out=probability[i], mode="clip")
    return Cycles(value, films, probability)


def solve_days(
    loop: Loop, viewers: Viewers, which: int, days: int, discount: float
) -> tuple[np.ndarray, np.ndarray]:
    """One consumer's `value[left, weekday, state]`, and probabilities with films as a last axis."""
    values, counts, chances = _workspace(loop, days)
    _sweep(loop, viewers, which, discount, values, counts, chances, False)
    return values, chances


def running_cycles(loop: Loop, viewers: Viewers, days: int, discount: float) -> np.ndarray:
    """`[consumer, (V0, films, first films), plan]`, on an average weekday.

    V0 and the first films are from a full inventory. Films are those of the cycle after, which
    begins with whatever the first left in the post; later ones differ little from it.
    """
    found = np.empty((len(viewers.slope), 3, len(loop.full)))
    values, counts, chances = _workspace(loop, days)
    plan = np.eye(len(loop.full))[np.searchsorted(loop.states[loop.full, 0], loop.states.sum(1))]
    for i in range(len(found)):
        _sweep(loop, viewers, i, discount, values, counts, chances, True)
        left = _leftovers(loop.inventory, loop.successor, loop.full, chances)
        found[i, 0], found[i, 2] = (x[days][:, loop.full].mean(axis=0) for x in (values, counts))
        found[i, 1] = (left * counts[days]).sum(axis=0) @ plan
    return found


@cached_njit()
def _leftovers(
    inventory: np.ndarray, successor: np.ndarray, full: np.ndarray, chances: np.ndarray
) -> np.ndarray:
    """The chance of each `[weekday, state]` after a cycle begun full, for every plan at once."""
    mass = np.zeros(chances.shape[:3])
    for weekday in range(7):
        for state in full:
            mass[-1, weekday, state] = 1 / 7
    for left in range(len(mass) - 1, 0, -1):
        for weekday in range(7):
            for state in range(len(inventory)):
                for c in range(inventory[state] + 1):
                    moved = mass[left, weekday, state] * chances[left, weekday, state, c]
                    mass[left - 1, (weekday + 1) % 7, successor[state, c]] += moved
    return mass[0]


def _workspace(loop: Loop, days: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shape = (days + 1, 7, len(loop.inventory))
    chances = np.zeros((*shape, loop.successor.shape[1]))
    chances[..., 0] = 1
    return np.zeros(shape), np.zeros(shape), chances


def _sweep(
    loop: Loop,
    viewers: Viewers,
    which: int,
    discount: float,
    values: np.ndarray,
    counts: np.ndarray,
    chances: np.ndarray,
    count_films: bool,
) -> None:
    utility = np.ascontiguousarray(viewers.utility[which], dtype=float)
    taste = (float(viewers.slope[which]), float(viewers.weekend), float(discount))
    _induct(loop.inventory, loop.successor, utility, taste, values, counts, chances, count_films)


@cached_njit(error_model="numpy")
def _induct(
    inventory: np.ndarray,
    successor: np.ndarray,
    utility: np.ndarray,
    taste: tuple[float, float, float],
    values: np.ndarray,
    counts: np.ndarray,
    chances: np.ndarray,
    count_films: bool,
) -> None:
    slope, weekend, discount = taste
    options = successor.shape[1]
    intercepts, slopes, chance = np.empty(options), np.empty(options), np.empty(options)
    for c in range(options):
        slopes[c] = slope * c
    for left in range(1, len(values)):
        for weekday in range(7):
            tomorrow, bonus = (weekday + 1) % 7, weekend * (weekday >= SATURDAY)
            later, later_films = values[left - 1, tomorrow], counts[left - 1, tomorrow]
            now, now_films, policy = (
                values[left, weekday],
                counts[left, weekday],
                chances[left, weekday],
            )
            for state in range(len(inventory)):
                held = inventory[state]
                if held == 0:
                    now[state] = discount * later[successor[state, 0]]
                    continue
                for c in range(held + 1):
                    intercepts[c] = utility[c] + bonus * c + discount * later[successor[state, c]]
                now[state] = choose(intercepts, slopes, held, chance)
                for c in range(held + 1):
                    policy[state, c] = chance[c]
            if count_films:
                for state in range(len(inventory)):
                    films = 0.0
                    for c in range(inventory[state] + 1):
                        films += policy[state, c] * (c + later_films[successor[state, c]])
                    now_films[state] = films
