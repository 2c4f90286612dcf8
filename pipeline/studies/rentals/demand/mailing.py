"""Mailing states (eq. 2) and their law of motion (eq. C.1)."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from pipeline.studies.rentals.model import Environment

State = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Loop:
    """The mailing states of every plan at one service time.

    `states[s]` holds the discs at home, then those due in 1, 2, ... days. `successor[s, films]`
    is tomorrow's state, or -1 if so many are not at home. `full[plan]` has every disc at home.
    """

    states: np.ndarray
    inventory: np.ndarray
    successor: np.ndarray
    full: np.ndarray
    index: dict[State, int]

    def resized(self, state: int, quota: int) -> int:
        """After a change of plan: new discs are at home, and those furthest from it go first."""
        discs = self.states[state].tolist()
        discs[0] += max(quota - sum(discs), 0)
        for slot in reversed(range(len(discs))):
            discs[slot] -= min(discs[slot], sum(discs) - quota)
        return self.index[tuple(discs)]


def advance(state: State, films: int) -> State:
    """Eq. C.1. A film watched on day t is replaced by one that can be watched on t + tau + 1."""
    return (state[0] - films + state[1], *state[2:], films)


def count_states(quotas: tuple[int, ...], service_time: int) -> int:
    return sum(comb(quota + service_time, quota) for quota in quotas)


@cache
def mail_loop(quotas: tuple[int, ...], service_time: int) -> Loop:
    slots = range(service_time + 1)
    states = [
        tuple(places.count(slot) for slot in slots)
        for quota in quotas
        for places in combinations_with_replacement(slots, quota)
    ]
    index = {state: number for number, state in enumerate(states)}
    successor = [
        [index[advance(state, c)] if c <= state[0] else -1 for c in range(max(quotas) + 1)]
        for state in states
    ]
    full = [index[(quota, *[0] * service_time)] for quota in quotas]
    table = np.array(states)
    return Loop(table, table[:, 0].copy(), np.array(successor), np.array(full), index)


def service_loops(firm: Environment) -> list[Loop]:
    return [mail_loop(firm.quotas, days) for days in firm.service_times]


def streaming_loop(limit: int) -> Loop:
    """No wait at all: one state, in which `limit` films are always at hand."""
    successor = np.zeros((1, limit + 1), dtype=np.int64)
    return Loop(np.array([[limit]]), np.array([limit]), successor, np.array([0]), {(limit,): 0})


def legs(service_time: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """Days in the post to the consumer and back. One more day of handling makes up the rest."""
    posted = np.asarray(service_time) - 1
    return posted // 2, posted - posted // 2
