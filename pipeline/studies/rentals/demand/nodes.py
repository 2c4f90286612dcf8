"""Sums over the nodes of a consumer's tastes, one consumer at a time so that they stay in cache.

Lanes run over shapes and may pass the last, so each axis of nodes ends with `LANES` spare entries.
"""

from typing import NamedTuple

import numpy as np

from pipeline.numerics.lane_math import exp_lanes
from pipeline.numerics.lanes import (
    LANES,
    aligned,
    any_of,
    largest,
    load,
    load_singles,
    splat,
    store,
    total,
    where,
)
from pipeline.numerics.machine_code import lean

CEILING = 30.0  # no log-likelihood is below -exp(CEILING)
NEGLIGIBLE = -40.0  # a node this far below a consumer's best adds less than rounding does
LANE = np.arange(float(LANES))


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


def with_spare(by_node: np.ndarray) -> np.ndarray:
    found = np.zeros((*by_node.shape[:-1], by_node.shape[-1] + LANES), by_node.dtype)
    found[..., :-LANES] = by_node
    return found


def integrate(
    viewing: Viewing, choices: Choices, log_weights: np.ndarray, rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each consumer's log-likelihood, and `posterior[consumer, node]` unless `rows` is zero."""
    posterior = np.zeros((rows, len(log_weights) + LANES))
    padded = choices._replace(log_chance=with_spare(choices.log_chance))
    return _run(viewing, padded, with_spare(log_weights), posterior), posterior


def expected_viewing(viewing: Viewing, posterior: np.ndarray) -> np.ndarray:
    """The mean of each consumer's log-likelihood of viewing, over `integrate`'s posterior."""
    nothing = Choices(np.empty((0, 0)), np.empty(0, np.int64), np.empty((0, 0, 0)))
    return _run(viewing, nothing, np.empty(0), posterior)


def expected_choices(choices: Choices, posterior: np.ndarray) -> np.ndarray:
    """The same for the log-likelihood of plan choices."""
    groups, _, nodes = choices.log_chance.shape
    means = posterior[:, :nodes] @ choices.log_chance.reshape(-1, nodes).T
    own = means.reshape(len(means), groups, -1)[np.arange(len(means)), choices.group]
    return np.asarray((own * choices.counts).sum(axis=1))


def _run(
    viewing: Viewing, choices: Choices, log_weights: np.ndarray, posterior: np.ndarray
) -> np.ndarray:
    knots, levels = (viewing.least.shape[1] - LANES) // viewing.shapes, viewing.first.shape[1]
    room = aligned(knots, LANES), aligned(-(-viewing.shapes // LANES), levels, LANES)
    found = np.empty(len(viewing.spells))
    _sum(*viewing, *choices, log_weights, *room, posterior, found)
    return found


@lean
def _sum(
    table: np.ndarray,
    least: np.ndarray,
    spells: np.ndarray,
    daily: np.ndarray,
    steps: np.ndarray,
    factors: np.ndarray,
    first: np.ndarray,
    weights: np.ndarray,
    shapes: int,
    counts: np.ndarray,
    group: np.ndarray,
    log_chance: np.ndarray,
    log_weights: np.ndarray,
    spline: np.ndarray,
    joint: np.ndarray,
    posterior: np.ndarray,
    found: np.ndarray,
) -> None:
    """Without `log_weights`, the posterior is given and viewing is averaged over it."""
    parts, levels, _ = joint.shape
    for i in range(len(spells)):
        mass, top = splat(0.0), splat(-np.inf)
        for part in range(parts):
            s = part * LANES
            inside = load(LANE, 0) < shapes - s
            for level in range(levels):
                store(joint, (part, level, 0), 0.0)
            for content in range(spells.shape[1]):
                spell = spells[i, content]
                if spell < 0:
                    continue
                for knot in range(len(spline)):
                    at = knot * shapes + s
                    mixed = daily[0] * load_singles(table, (0, spell, at))
                    for d in range(1, len(daily), 2):  # a stencil has an odd number of points
                        mixed += daily[d] * load_singles(table, (d, spell, at))
                        mixed += daily[d + 1] * load_singles(table, (d + 1, spell, at))
                    store(spline, (knot, 0), max(mixed, load_singles(least, (spell, at))))
                to, mixed = -1, splat(0.0)
                for n in range(len(factors)):
                    if steps[n, 1] != to:  # most steps go on from the last, which is still at hand
                        mixed = load(spline, (steps[n, 1], 0))
                    to = steps[n, 0]
                    mixed = load(spline, (to, 0)) + factors[n] * mixed
                    store(spline, (to, 0), mixed)
                for level in range(levels):
                    knot, logged = first[content, level], splat(0.0)
                    for k in range(4):
                        logged += weights[content, level, k] * load(spline, (knot + k, 0))
                    term = 1 - exp_lanes(min(logged, CEILING))
                    store(joint, (part, level, 0), load(joint, (part, level, 0)) + term)
            for choice in range(counts.shape[1]):
                count, own = counts[i, choice], group[i]
                for level in range(levels if count else 0):
                    term = count * load(log_chance, (own, choice, level * shapes + s))
                    store(joint, (part, level, 0), load(joint, (part, level, 0)) + term)
            for level in range(levels):
                term = load(joint, (part, level, 0))
                if len(log_weights):
                    term = where(inside, term + load(log_weights, level * shapes + s), -np.inf)
                    store(joint, (part, level, 0), term)
                    top = max(top, term)
                else:
                    mass += where(inside, term * load(posterior, (i, level * shapes + s)), 0.0)
        if not len(log_weights):
            found[i] = total(mass)
            continue
        best = largest(top)
        for part in range(parts - 1, -1, -1):  # so that what passes the last shape is overwritten
            for level in range(levels):
                term = load(joint, (part, level, 0)) - best
                if any_of(~(term < NEGLIGIBLE)):
                    term = where(term < NEGLIGIBLE, 0.0, exp_lanes(term))
                    mass += term
                    if len(posterior):
                        store(posterior, (i, level * shapes + part * LANES), term)
        found[i] = best + np.log(total(mass))
        for n in range(0, levels * shapes if len(posterior) else 0, LANES):
            store(posterior, (i, n), load(posterior, (i, n)) * (1 / total(mass)))
