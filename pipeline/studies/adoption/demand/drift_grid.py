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
from pipeline.numerics.machine_code import cached_njit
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
        self._sweeps = []
        path = environment.log_price
        while len(path):
            self._sweeps.append(self._next_sweep(path))
            path = path[len(self._sweeps[-1][1]) :]

    def __call__(self, tastes: Tastes, slopes: bool) -> np.ndarray:
        levels = self.environment.levels
        width = sum(levels.owned.shape) if slopes else 1
        parts = [
            _sweep(
                np.ascontiguousarray(tastes.flow),
                np.ascontiguousarray(tastes.sensitivity),
                float(self.environment.discount),
                levels.owned,
                levels.reachable,
                self._shapes,
                self._offsets,
                self._coordinates,
                self._targets,
                self._transition,
                price_terms,
                weights,
                width,
            )
            for price_terms, weights in self._sweeps
        ]
        return np.concatenate(parts, axis=1)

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


@cached_njit(error_model="numpy")
def _sweep(
    flow: np.ndarray,
    sensitivity: np.ndarray,
    discount: float,
    owned: np.ndarray,
    reachable: np.ndarray,
    shapes: np.ndarray,
    offsets: np.ndarray,
    coordinates: np.ndarray,
    targets: np.ndarray,
    transition: np.ndarray,
    price_terms: np.ndarray,
    weights: np.ndarray,
    width: int,
) -> np.ndarray:
    """Eq. 17 backwards from a last period in which everyone keeps their level for ever."""
    levels, categories = owned.shape
    result = np.zeros((len(flow), len(weights), levels, width))
    stay = np.empty((offsets[levels], width))
    best, spare = np.empty(offsets[levels] * width), np.empty(offsets[levels] * width)
    odds = np.empty(levels)
    for kind in range(len(flow)):
        for level in range(levels):
            for point in range(offsets[level], offsets[level + 1]):
                for slot in range(width):
                    stay[point, slot] = (slot == level) / (1 - discount)
                stay[point, 0] = flow[kind, level] / (1 - discount)
        for t in range(len(transition) - 1, -1, -1):
            # Lowest level first: each reads only itself and higher ones, still those of t + 1.
            for level in range(levels - 1):
                first, size = offsets[level], offsets[level + 1] - offsets[level]
                for local in range(size):
                    point, row = first + local, local * width
                    top, total = -np.inf, 0.0
                    for move in range(level, levels):
                        if reachable[level, move]:
                            value = stay[targets[point, move], 0]
                            for c in range(categories):
                                if owned[move, c] > owned[level, c]:
                                    term = price_terms[t + 1, c, coordinates[point, c]]
                                    value -= sensitivity[kind, c] * term
                            odds[move], top = value, max(top, value)
                    for move in range(level, levels):
                        if reachable[level, move]:
                            odds[move] = math.exp(odds[move] - top)
                            total += odds[move]
                    best[row] = top + math.log(total)
                    if width == 1:
                        continue
                    for slot in range(1, width):
                        best[row + slot] = 0.0
                    for move in range(level, levels):
                        if reachable[level, move]:
                            share, target = odds[move] / total, targets[point, move]
                            for slot in range(1, width):
                                best[row + slot] += share * stay[target, slot]
                            for c in range(categories):
                                if owned[move, c] > owned[level, c]:
                                    term = price_terms[t + 1, c, coordinates[point, c]]
                                    best[row + levels + c] -= share * term
                block = size * width
                for c in range(categories):
                    count = shapes[level, c]
                    if count > 1:
                        _expect(transition[t, c], count, block, size * width, best, spare)
                        best, spare, block = spare, best, block // count
                for local in range(size):
                    for slot in range(width):
                        stay[first + local, slot] = discount * best[local * width + slot]
                    stay[first + local, 0] += flow[kind, level]
                    if 0 < level < width:
                        stay[first + local, level] += 1.0
            if t < len(weights):
                for level in range(levels):
                    for point in range(offsets[level], offsets[level + 1]):
                        for slot in range(width):
                            result[kind, t, level, slot] += weights[t, point] * stay[point, slot]
    return result


@cached_njit(error_model="numpy")
def _expect(
    matrix: np.ndarray, count: int, block: int, size: int, source: np.ndarray, result: np.ndarray
) -> None:
    """Apply `matrix` along the leading axis of each run of `block` numbers."""
    # Unsigned indices spare the test for negative ones, which lets the inner loop vectorise.
    stride = np.uint64(block // count)
    for k in range(size):
        result[k] = 0.0
    for start in range(0, size, block):
        for i in range(count):
            into = np.uint64(start + i * (block // count))
            for j in range(count):
                weight, out_of = matrix[i, j], np.uint64(start + j * (block // count))
                for k in range(stride):
                    result[into + k] += weight * source[out_of + k]
