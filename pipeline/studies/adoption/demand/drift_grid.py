"""The default solver: backward recursion on a small grid that moves and widens with prices.

In period t of a sweep, each price not yet paid has Gauss-Hermite nodes around its trend, spread by
volatility * sqrt(t + 1). The expectation over the next price then multiplies the k-th Hermite
coefficient by the k-th power of the ratio of successive spreads: one small matrix for each axis,
free of the parameters. Prices never leave the grid, as they leave any fixed box.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache, reduce

import numpy as np

from pipeline.errors import ConvergenceError
from pipeline.numerics.lane_math import exp_lanes, log_lanes
from pipeline.numerics.lanes import LANES, aligned, gather, in_lanes, load, splat, store
from pipeline.numerics.machine_code import lean
from pipeline.numerics.quadrature import normal_nodes
from pipeline.studies.adoption.model import Environment, Tastes, move_probabilities

MAX_NODES = 60
MAX_POINTS = 50_000
MAX_HORIZON = 20_000
# One sweep serves this many periods, while their prices stay within this many spreads of its trend.
SPAN, REACH = 6, 1.25


@dataclass(frozen=True)
class Resolution:
    """Nodes for each category, and periods from the start of a sweep to its end."""

    nodes: tuple[int, ...]
    horizon: int


class DriftGrid:
    """A `StayValues` for one environment. All that is free of the tastes is computed once."""

    def __init__(self, environment: Environment, resolution: Resolution) -> None:
        self.environment, self.resolution = environment, resolution
        levels, nodes = environment.levels, resolution.nodes
        self._shapes = np.where(levels.owned, 1, nodes)
        self._offsets = np.concatenate([[0], np.cumsum(self._shapes.prod(axis=1))])
        self._coordinates = np.concatenate(
            [np.indices(shape).reshape(len(nodes), -1).T for shape in self._shapes]
        ).copy()
        # The point of each level that has the same prices as a given point.
        self._targets = np.stack(
            [
                offset + np.ravel_multi_index(tuple(self._coordinates.T), shape, mode="clip")
                for offset, shape in zip(self._offsets, self._shapes, strict=False)
            ],
            axis=1,
        )
        steps = np.arange(resolution.horizon + 1)
        self._spread = np.maximum(environment.volatility, 1e-9) * np.sqrt(steps + 1)[:, None]
        self._trend = environment.drift * steps[:, None]
        self._standard = np.zeros((len(nodes), max(nodes)))
        self._transition = np.zeros((resolution.horizon, len(nodes), max(nodes), max(nodes)))
        for axis, count in enumerate(nodes):
            self._standard[axis, :count] = normal_nodes(count)[0]
            self._transition[:, axis, :count, :count] = _transitions(count, resolution.horizon)
        # Each level's moves, staying first, and then -1.
        order = np.argsort(~levels.reachable, axis=1, kind="stable")
        self._moves = np.pad(
            np.where(np.take_along_axis(levels.reachable, order, 1), order, -1),
            ((0, 0), (0, 1)),
            constant_values=-1,
        )
        sweeps, path = [], environment.log_price
        while len(path):
            sweeps.append(self._next_sweep(path))
            path = path[len(sweeps[-1][1]) :]
        spans = [len(weights) for _, weights in sweeps]
        self._sweep_of = np.repeat(np.arange(len(spans)), spans)
        self._step_of = np.concatenate([np.arange(span) for span in spans])
        self._price_terms = np.stack([terms for terms, _ in sweeps], axis=-1)
        self._weights = np.zeros((max(spans), self._offsets[-1], len(spans)))
        self._weights[self._step_of, :, self._sweep_of] = np.vstack([w for _, w in sweeps])

    def __call__(self, tastes: Tastes, slopes: bool) -> np.ndarray:
        levels, (steps, points, sweeps) = self.environment.levels, self._weights.shape
        width, types = sum(levels.owned.shape) if slopes else 1, len(tastes.flow)
        kind, sweep = np.divmod(np.arange(types * sweeps), sweeps)
        flow = in_lanes(tastes.flow[kind])
        result = aligned(steps, len(levels), width, flow.shape[1])
        _sweep(
            flow,
            in_lanes(tastes.sensitivity[kind]),
            in_lanes(sweep),
            float(self.environment.discount),
            levels.adds,
            self._moves,
            self._shapes,
            self._offsets,
            self._coordinates,
            self._targets,
            self._transition,
            self._price_terms,
            self._weights,
            result,
            aligned(points, width, LANES),
            aligned(2, self._offsets[1] * width, LANES),
            aligned(*self._standard.shape, LANES),
            aligned(len(levels), LANES),
        )
        return result[self._step_of, :, :, sweeps * np.arange(types)[:, None] + self._sweep_of]

    def along(self, environment: Environment) -> "DriftGrid":
        same = environment is self.environment
        return self if same else DriftGrid(environment, self.resolution)

    def doubled(self) -> "DriftGrid":
        """Twice the nodes on each axis and twice the horizon: a reference for this grid."""
        nodes = tuple(2 * count for count in self.resolution.nodes)
        return DriftGrid(self.environment, Resolution(nodes, 2 * self.resolution.horizon))

    def _next_sweep(self, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Price terms at the nodes, and interpolation weights for the periods that they serve."""
        for span in range(min(SPAN, len(path)), 0, -1):
            detrended = path[:span] - self._trend[:span]
            centre = detrended.mean(axis=0)
            distance = (detrended - centre) / self._spread[:span]
            if np.abs(distance).max() <= REACH:
                break
        log_price = (centre + self._trend)[..., None] + self._spread[..., None] * self._standard
        nodes, whole = self.resolution.nodes, np.ones((span, 1))
        axes = [_hermite(distance[:, c], n) @ _projection(n) for c, n in enumerate(nodes)]
        weights = [
            reduce(
                lambda left, right: (left[:, :, None] * right[:, None, :]).reshape(span, -1),
                [axis if count > 1 else whole for axis, count in zip(axes, shape, strict=True)],
            )
            for shape in self._shapes
        ]
        return self.environment.price_term(log_price), np.concatenate(weights, axis=1)


def coarse_resolution(environment: Environment, nodes: int = 3) -> Resolution:
    """Enough to search for an optimum, before the price sensitivities are known."""
    if environment.discount == 0:
        return Resolution((1,) * len(environment.drift), SPAN)
    horizon = SPAN + math.ceil(math.log(0.05) / math.log(environment.discount))
    return Resolution((nodes,) * len(environment.drift), horizon)


def refine(environment: Environment, tastes: Tastes, tolerance: float) -> tuple[DriftGrid, float]:
    """A grid that no refinement changes by `tolerance` in a probability, and the largest change."""

    def probabilities(resolution: Resolution) -> np.ndarray:
        if (
            max(resolution.nodes) > MAX_NODES
            or math.prod(resolution.nodes) > MAX_POINTS
            or resolution.horizon > MAX_HORIZON
        ):
            raise ConvergenceError(
                f"The value function is not within {tolerance:g} with {resolution.nodes} price "
                f"nodes and {resolution.horizon} periods. Raise solver.tolerance, or fix price "
                "coefficients that run off under [estimate.fixed]."
            )
        return move_probabilities(environment, tastes, DriftGrid(environment, resolution))

    current = coarse_resolution(environment, nodes=2)
    here = probabilities(current)
    while True:
        changes = []
        for axis in range(len(current.nodes) + 1):
            trial = _finer(current, axis)
            there = probabilities(trial)
            changes.append(float(np.abs(there - here).max()))
            if not changes[-1] <= tolerance:
                current, here = trial, there
        if all(change <= tolerance for change in changes):
            return DriftGrid(environment, current), max(changes)


def _finer(resolution: Resolution, axis: int) -> Resolution:
    """More nodes on one axis; the axis after the last is time."""
    nodes = list(resolution.nodes)
    if axis == len(nodes):
        return replace(resolution, horizon=resolution.horizon * 4 // 3)
    nodes[axis] += max(1, nodes[axis] // 2)
    return replace(resolution, nodes=tuple(nodes))


def _hermite(points: np.ndarray, count: int) -> np.ndarray:
    """The first `count` orthonormal Hermite polynomials, one a column."""
    norms = np.sqrt([float(math.factorial(k)) for k in range(count)])
    return np.polynomial.hermite_e.hermevander(points, count - 1) / norms


@cache
def _projection(count: int) -> np.ndarray:
    """From values at the nodes to Hermite coefficients."""
    nodes, weights = normal_nodes(count)
    return _hermite(nodes, count).T * weights


@lru_cache(maxsize=64)
def _transitions(count: int, horizon: int) -> np.ndarray:
    """[t, node at t, node at t + 1]: the expectation of the interpolating polynomial."""
    steps = np.arange(1, horizon + 1)
    damping = np.sqrt(steps / (steps + 1))[:, None, None] ** np.arange(count)
    return (_hermite(normal_nodes(count)[0], count) * damping) @ _projection(count)


@lean
def _sweep(
    flow: np.ndarray,
    sensitivity: np.ndarray,
    sweeps: np.ndarray,
    discount: float,
    adds: np.ndarray,
    moves: np.ndarray,
    shapes: np.ndarray,
    offsets: np.ndarray,
    coordinates: np.ndarray,
    targets: np.ndarray,
    transition: np.ndarray,
    price_terms: np.ndarray,
    weights: np.ndarray,
    result: np.ndarray,
    stay: np.ndarray,
    best: np.ndarray,
    terms: np.ndarray,
    odds: np.ndarray,
) -> None:
    """Eq. 17 backwards from a last period in which everyone keeps their level for ever.

    Each lane is one type in one sweep. The arguments after `result` are work space.
    """
    levels, categories, width = len(adds), len(terms), stay.shape[1]
    for lane in range(0, len(sweeps), LANES):
        sweep = load(sweeps, lane)
        for level in range(levels):
            for point in range(offsets[level], offsets[level + 1]):
                for slot in range(width):
                    store(stay, (point, slot, 0), 1 / (1 - discount) if slot == level else 0.0)
                store(stay, (point, 0, 0), load(flow, (level, lane)) / (1 - discount))
        for t in range(len(transition) - 1, -1, -1):
            for c in range(categories):
                for node in range(terms.shape[1]):
                    store(terms, (c, node, 0), gather(price_terms, (t + 1, c, node, 0), sweep))
            # Lowest level first: each reads only itself and higher ones, still those of t + 1.
            for level in range(levels - 1):
                first, size, count = offsets[level], offsets[level + 1] - offsets[level], 0
                while moves[level, count] >= 0:
                    count += 1
                for point in range(first, first + size):
                    row, top, total = (point - first) * width, splat(-np.inf), splat(0.0)
                    for k in range(count):
                        move = np.uint64(moves[level, k])
                        value = load(stay, (targets[point, move], 0, 0))
                        for c in range(categories):
                            if adds[level, move, c]:
                                term = load(terms, (c, coordinates[point, c], 0))
                                value -= load(sensitivity, (c, lane)) * term
                        store(odds, (k, 0), value)
                        top = max(value, top)
                    for k in range(count):
                        chance = exp_lanes(load(odds, (k, 0)) - top)
                        store(odds, (k, 0), chance)
                        total += chance
                    store(best, (0, row, 0), top + log_lanes(total))
                    inverse = 1.0 / total
                    for k in range(count if width > 1 else 0):
                        move, share = np.uint64(moves[level, k]), load(odds, (k, 0)) * inverse
                        target = targets[point, move]
                        for slot in range(1, width):
                            slope = share * load(stay, (target, slot, 0))
                            slope += load(best, (0, row + slot, 0)) if k else splat(0.0)
                            store(best, (0, row + slot, 0), slope)
                        for c in range(categories):
                            if adds[level, move, c]:
                                paid = share * load(terms, (c, coordinates[point, c], 0))
                                own = (0, row + levels + c, 0)
                                store(best, own, load(best, own) - paid)
                # The expectation, an axis at a time, back and forth between the halves of `best`.
                block, half = size * width, 0
                for c in range(categories):
                    nodes = shapes[level, c]
                    if nodes == 1:
                        continue
                    stride = block // nodes
                    for start in range(0, size * width, block):
                        for i in range(nodes):
                            for k in range(start, start + stride):
                                mean = splat(0.0)
                                for j in range(nodes):
                                    ahead = load(best, (half, k + j * stride, 0))
                                    mean += transition[t, c, i, j] * ahead
                                store(best, (1 - half, k + i * stride, 0), mean)
                    block, half = stride, 1 - half
                for point in range(first, first + size):
                    row = (point - first) * width
                    for slot in range(width):
                        now = (
                            splat(1.0 if slot == level else 0.0)
                            if slot
                            else load(flow, (level, lane))
                        )
                        store(
                            stay,
                            (point, slot, 0),
                            now + discount * load(best, (half, row + slot, 0)),
                        )
            for level in range(levels if t < len(weights) else 0):
                for point in range(offsets[level], offsets[level + 1]):
                    weight = gather(weights, (t, point, 0), sweep)
                    for slot in range(width):
                        out = (t, level, slot, lane)
                        store(
                            result, out, load(result, out) + weight * load(stay, (point, slot, 0))
                        )
