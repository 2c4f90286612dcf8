"""Four ways of setting the tied system's prices, solved on the interpolant of sales."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from pipeline.numerics.box_games import maximise_in_box
from pipeline.studies.razors.supply.channel import Channel, Interpolant

OBSERVED = np.zeros(2)
# Gains, as shares of retail profit: one that ends the search, and one that is no equilibrium.
SETTLED, UNSETTLED = 1e-4, 0.02
STEPS, JUMPS = 120, 4


@dataclass(frozen=True)
class Outcome:
    point: np.ndarray
    wholesale: np.ndarray
    residual: float


@dataclass(frozen=True)
class Game:
    channel: Channel
    sales: Interpolant

    @property
    def bounds(self) -> tuple[float, float]:
        return np.log(self.channel.settings.floor), np.log(self.channel.settings.cap)

    def solve(self) -> dict[str, Outcome]:
        """A rough interpolant may have no equilibrium. The formats' residuals then stay large."""
        size, formats = self.channel.size, self.channel.size // 2
        players = np.arange(formats + 2)
        points, residuals = self.retail_nash(OBSERVED[None])
        return {
            "integrated": self._optimum(players == formats + 1, np.tile(np.eye(2), formats)),
            "nash": Outcome(points[0], OBSERVED, float(residuals[0])),
            "collusion": self._optimum(players < formats, np.eye(size), points[0]),
            "wholesale": self._leader(),
        }

    def profits(self, points: np.ndarray, wholesale: np.ndarray) -> np.ndarray:
        return self.channel.profits(points, wholesale, self.sales.totals(points))

    def retail_nash(
        self, wholesale: np.ndarray, start: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The formats' prices at each row of `wholesale`, and the most that one could still gain.

        All climb their own profit at once from `start`, or else the observed markup. Then the
        format that gains most by a move on a grid makes it, and they climb again. Gains are shares
        of the formats' joint profit, and the point with the least is kept.
        """
        points = np.clip(np.tile(wholesale, self.channel.size // 2), *self.bounds)
        if start is not None:
            points[:] = start
        best, least = points.copy(), np.full(len(points), np.inf)
        for _ in range(JUMPS):
            rows = np.flatnonzero(least > SETTLED)
            if not len(rows):
                break
            ends = self._climb(points[rows], wholesale[rows])
            points[rows], gains = self._best_move(ends, wholesale[rows])
            better = gains < least[rows]
            best[rows[better]], least[rows[better]] = ends[better], gains[better]
        return best, least

    def _best_move(
        self, points: np.ndarray, wholesale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        formats, rows = self.channel.size // 2, np.arange(len(points))
        far = np.array(list(product(np.linspace(*self.bounds, 6), repeat=2)))
        near = np.array(list(product((-0.05, 0, 0.05), repeat=2)))
        here = self.profits(points, wholesale)[:, :formats]
        options = np.tile(points[:, None, None], (1, formats, len(far) + len(near), 1))
        gains, terms = np.empty(options.shape[:3]), np.repeat(wholesale, options.shape[2], axis=0)
        for k in range(formats):
            own = options[:, k, :, 2 * k : 2 * k + 2]
            own[:, : len(far)] = far
            own[:, len(far) :] = np.clip(own[:, len(far) :] + near, *self.bounds)
            profit = self.profits(options[:, k].reshape(len(terms), -1), terms)[:, k]
            gains[:, k] = profit.reshape(len(points), -1) - here[:, k, None]
        gains = gains.reshape(len(points), -1) / (np.abs(here).sum(axis=1, keepdims=True) + 1e-12)
        moved = options.reshape(*gains.shape, -1)[rows, gains.argmax(axis=1)]
        return moved, np.maximum(gains.max(axis=1), 0)

    def _slopes(self, points: np.ndarray, wholesale: np.ndarray) -> np.ndarray:
        """Of profits, as [point, player, coordinate]."""
        totals, slopes = self.sales.with_slopes(points)
        found = self.channel.margins(points, wholesale) @ slopes.swapaxes(1, 2)
        own = np.arange(self.channel.size)
        direct = np.exp(points) * totals[:, own]
        found[:, own // 2, own] += direct
        found[:, -1] += direct
        return found

    def _climb(self, points: np.ndarray, wholesale: np.ndarray) -> np.ndarray:
        """Steps by the slope's sign, which grow while it holds and halve when it turns.

        Their limit shrinks, since formats that react strongly to each other would circle for ever.
        """
        own, step = np.arange(self.channel.size), np.full(points.shape, 0.05)
        last = np.zeros(points.shape)
        for limit in np.geomspace(0.2, 1e-4, STEPS):
            sign = np.sign(self._slopes(points, wholesale)[:, own // 2, own])
            step = np.minimum(step * np.where(sign * last < 0, 0.5, 1.2), limit)
            points, before, last = np.clip(points + sign * step, *self.bounds), points, sign
            if np.abs(points - before).max() < 1e-6:
                break
        return points

    def _optimum(self, players: np.ndarray, expand: np.ndarray, *more: np.ndarray) -> Outcome:
        """The best choice for `players` together; `expand` turns a choice into a point."""
        scale = abs(self.profits(np.zeros((1, self.channel.size)), OBSERVED)[0, -1]) + 1e-12

        def payoff(choice: np.ndarray) -> tuple[float, np.ndarray]:
            point = (choice @ expand)[None]
            slope = expand @ (players @ self._slopes(point, OBSERVED)[0])
            return self.profits(point, OBSERVED)[0] @ players / scale, slope / scale

        low, high = (np.full(len(expand), bound) for bound in self.bounds)
        corners = (np.resize(corner, len(expand)) for corner in product(self.bounds, repeat=2))
        found = maximise_in_box(payoff, [0 * low, *more, *corners], low, high, 1e-3)
        return Outcome(found.point @ expand, OBSERVED, found.residual)

    def _leader(self) -> Outcome:
        """The maker's wholesale prices, on ever finer grids, since replies to them can jump."""
        low, high = self.bounds
        centre, reach = np.full(2, (low + high) / 2), (high - low) / 2
        for nodes in (9, 5, 5, 5, 5):
            offsets = np.array(list(product(np.linspace(-reach, reach, nodes), repeat=2)))
            candidates = np.clip(centre + offsets, low, high)
            points, residuals = self.retail_nash(candidates)
            profit = self.profits(points, candidates)[:, -2]
            best = np.where(residuals <= max(UNSETTLED, residuals.min()), profit, -np.inf).argmax()
            centre, reach = candidates[best], 2 * reach / (nodes - 1)
        return Outcome(points[best], centre, float(residuals[best]))
