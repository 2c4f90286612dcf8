"""Four ways of setting the tied system's prices, solved on the interpolant of sales."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from pipeline.errors import ConvergenceError
from pipeline.numerics.box_games import maximise_in_box
from pipeline.studies.razors.channel import Channel, Interpolant

OBSERVED = np.zeros(2)
SETTLED = 1e-5
STEPS, JUMPS = 400, 6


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
        size, formats = self.channel.size, self.channel.size // 2
        players = np.arange(formats + 2)
        points, residuals = self.retail_nash(OBSERVED[None])
        if residuals[0] > SETTLED:
            raise ConvergenceError(
                "The formats' prices do not settle, so there may be no equilibrium in pure "
                "strategies. Raise price.design_points or price.types, or narrow the bounds."
            )
        return {
            "integrated": self._optimum(players == formats + 1, np.tile(np.eye(2), formats)),
            "nash": Outcome(points[0], OBSERVED, float(residuals[0])),
            "collusion": self._optimum(players < formats, np.eye(size), points[0]),
            "wholesale": self._leader(),
        }

    def profits(self, points: np.ndarray, wholesale: np.ndarray) -> np.ndarray:
        return self.channel.profits(points, wholesale, self.sales.totals(points))

    def retail_nash(self, wholesale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The formats' prices at each row of `wholesale`, and the last step's length.

        All climb their own profit at once from the observed markup. Then any that does better
        elsewhere on a grid jumps there, and they climb again.
        """
        formats, rows = self.channel.size // 2, np.arange(len(wholesale))
        points = np.clip(np.tile(wholesale, formats), *self.bounds)
        grid = np.array(list(product(np.linspace(*self.bounds, 6), repeat=2)))
        points, residuals = self._climb(points, wholesale)
        for _ in range(JUMPS):
            jumped = np.zeros(len(points), bool)
            for k in range(formats):
                options = np.repeat(points[:, None], len(grid) + 1, axis=1)
                options[:, 1:, 2 * k : 2 * k + 2] = grid
                terms = np.repeat(wholesale, len(grid) + 1, axis=0)
                profit = self.profits(options.reshape(len(terms), -1), terms)[:, k]
                profit = profit.reshape(len(points), -1)
                profit[:, 0] += 1e-6 * np.abs(profit[:, 0])
                points = options[rows, profit.argmax(axis=1)]
                jumped |= profit.argmax(axis=1) > 0
            if not jumped.any():
                break
            points[jumped], residuals[jumped] = self._climb(points[jumped], wholesale[jumped])
        return points, residuals

    def _slopes(self, points: np.ndarray, wholesale: np.ndarray) -> np.ndarray:
        """Of profits, as [point, player, coordinate]."""
        totals, slopes = self.sales.with_slopes(points)
        found = self.channel.margins(points, wholesale) @ slopes.swapaxes(1, 2)
        own = np.arange(self.channel.size)
        direct = np.exp(points) * totals[:, own]
        found[:, own // 2, own] += direct
        found[:, -1] += direct
        return found

    def _climb(self, points: np.ndarray, wholesale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Steps by the slope's sign, which grow while it holds and halve when it turns."""
        own, step = np.arange(self.channel.size), np.full(points.shape, 0.05)
        last, residuals = np.zeros(points.shape), np.full(len(points), np.inf)
        for _ in range(STEPS):
            sign = np.sign(self._slopes(points, wholesale)[:, own // 2, own])
            step = np.clip(
                step * np.select([sign * last > 0, sign * last < 0], [1.2, 0.5], 1), 1e-8, 0.2
            )
            moved = np.clip(points + sign * step, *self.bounds)
            residuals, points, last = np.abs(moved - points).max(axis=1), moved, sign
            if residuals.max() < SETTLED / 10:
                break
        return points, residuals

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
            best = np.where(residuals <= SETTLED, profit, -np.inf).argmax()
            centre, reach = candidates[best], 2 * reach / (nodes - 1)
        if residuals[best] > SETTLED:
            raise ConvergenceError(
                "The formats' prices settle at no wholesale price. Raise price.design_points."
            )
        return Outcome(points[best], centre, float(residuals[best]))
