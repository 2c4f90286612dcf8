"""Sums over the nodes of a consumer's tastes, one consumer at a time so that they stay in cache."""

from typing import NamedTuple

import numpy as np

from pipeline.numerics.machine_code import cached_njit
from pipeline.numerics.vector_math import at, exp_negative

compiled = cached_njit(fastmath=True, error_model="numpy")
# No log-likelihood is below -exp(CEILING). The shift lets the vectorised exponential serve.
CEILING = 30.0


class Viewing(NamedTuple):
    """The tables of ln(1 - log-likelihood), and the weights that interpolate them."""

    table: np.ndarray  # [daily, spell, knot and shape]
    least: np.ndarray  # [spell, knot and shape]
    spells: np.ndarray  # [consumer, content]: the spell, or -1
    daily: np.ndarray
    steps: np.ndarray  # with `factors`, as in `BandedSpline`
    factors: np.ndarray
    first: np.ndarray  # [content, level]
    weights: np.ndarray  # [content, level, 4]
    shapes: int


class Choices(NamedTuple):
    counts: np.ndarray  # [consumer, choice]
    group: np.ndarray  # [consumer]
    log_chance: np.ndarray  # [group, choice, node]


@compiled
def integrate(
    viewing: Viewing, choices: Choices, log_weights: np.ndarray, posterior: np.ndarray
) -> np.ndarray:
    """Each consumer's log-likelihood. `posterior[consumer, node]` is filled if it has rows."""
    total, joint = np.empty(len(choices.group)), np.empty(len(log_weights))
    table = np.empty(viewing.least.shape[1])
    for i in range(len(total)):
        _viewing_terms(viewing, i, table, joint)
        for choice in range(choices.counts.shape[1]):
            count, chance = choices.counts[i, choice], choices.log_chance[choices.group[i], choice]
            for n in range(len(joint) if count else 0):
                joint[n] += count * chance[n]
        top, mass = np.int64(-(2**62)), 0.0  # a maximum vectorises in integers only
        for n in range(len(joint)):
            joint[n] += log_weights[n]
            top = max(top, np.int64(joint[n]) + 1)
        for n in range(len(joint)):  # the cut keeps slow subnormal numbers out of later products
            joint[n] = exp_negative(max(joint[n] - top, -200.0))
            mass += joint[n]
        total[i] = top + np.log(mass)
        for n in range(len(joint) if len(posterior) else 0):
            posterior[i, n] = joint[n] / mass
    return total


@compiled
def expected_viewing(viewing: Viewing, posterior: np.ndarray) -> np.ndarray:
    """The posterior mean of each consumer's log-likelihood of viewing."""
    total, terms = np.empty(len(posterior)), np.empty(posterior.shape[1])
    table = np.empty(viewing.least.shape[1])
    for i in range(len(total)):
        _viewing_terms(viewing, i, table, terms)
        total[i] = posterior[i] @ terms
    return total


@compiled
def expected_choices(choices: Choices, posterior: np.ndarray) -> np.ndarray:
    """The posterior mean of each consumer's log-likelihood of plan choices."""
    total = np.zeros(len(posterior))
    for i in range(len(total)):
        for choice, count in enumerate(choices.counts[i]):
            if count:
                total[i] += count * (posterior[i] @ choices.log_chance[choices.group[i], choice])
    return total


@compiled
def _viewing_terms(viewing: Viewing, consumer: int, table: np.ndarray, out: np.ndarray) -> None:
    shapes, logged = at(viewing.shapes), np.empty(len(out))
    for n in range(len(out)):
        out[n] = 0.0
    for content, spell in enumerate(viewing.spells[consumer]):
        if spell < 0:
            continue
        for d, weight in enumerate(viewing.daily):
            row = viewing.table[d, spell]
            for k in range(len(row)):
                table[k] = (table[k] if d else 0.0) + weight * row[k]
        least = viewing.least[spell]
        for k in range(len(least)):
            table[k] = max(table[k], least[k])
        for n, factor in enumerate(viewing.factors):
            to, source = at(viewing.steps[n, 0]) * shapes, at(viewing.steps[n, 1]) * shapes
            for s in range(shapes):
                table[to + s] += factor * table[source + s]
        for level, first in enumerate(viewing.first[content]):
            a, b, c, e = viewing.weights[content, level]
            to, source = at(level) * shapes, at(first) * shapes
            for s in range(shapes):
                one, three = source + s, source + s + shapes + shapes
                near = a * table[one] + b * table[one + shapes]
                logged[to + s] = near + c * table[three] + e * table[three + shapes]
        for n in range(len(out)):
            out[n] += 1 - np.exp(CEILING) * exp_negative(min(logged[n] - CEILING, 0.0))
