"""Who earns what in the channel, and a smooth interpolant of the sales that it depends on.

A point holds the log multipliers on the tied system's retail prices: razor packs and refills at the
first format, then at the second, and so on. `wholesale` holds those on its two wholesale prices.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.studies.razors.model import Market
from pipeline.studies.razors.settings import Price
from pipeline.studies.razors.supply.demand import Sales

SMOOTHING = 3e-4


@dataclass(frozen=True)
class Channel:
    """Profits are linear in a few totals, laid out as:

    the tied goods' sales valued at observed prices, in the order of a point; each format's revenue
    from other systems; the cost of making the tied goods; and the sister systems' revenue and cost.
    """

    market: Market
    settings: Price

    @property
    def size(self) -> int:
        return 2 * len(self.market.formats)

    def totals(self, points: np.ndarray, sales: Sales, weights: np.ndarray) -> np.ndarray:
        """[point, total], for the average household."""
        packs, blades, revenue = (
            np.einsum("ptkg,t->pkg", x, weights) for x in (sales.packs, sales.blades, sales.revenue)
        )
        settings, tied, systems = self.settings, [0, self.market.tied + 1], self.market.systems
        own = revenue[..., tied]
        making = (
            settings.blade_cost * blades[..., tied].sum(-1) + settings.handle_cost * packs[..., 0]
        )
        sisters = [
            r + 1 for r, n in enumerate(systems) if n in settings.sister_costs and r + 1 not in tied
        ]
        costs = np.array([settings.sister_costs[systems[g - 1]] for g in sisters])
        return np.column_stack(
            [
                own.reshape(len(points), -1) / np.exp(points),
                np.delete(revenue, tied, axis=-1).sum(-1),
                making.sum(-1),
                revenue[..., sisters].sum((1, 2)),
                (blades[..., sisters] @ costs).sum(-1),
            ]
        )

    def margins(self, points: np.ndarray, wholesale: np.ndarray) -> np.ndarray:
        """[point, player, total]. Players: each format, the maker, and an integrated maker."""
        size, share, formats = self.size, self.settings.wholesale_share, self.size // 2
        paid = share * np.exp(np.tile(wholesale, formats))
        margins = np.zeros((len(points), formats + 2, size + formats + 3))
        margins[:, np.arange(size) // 2, np.arange(size)] = np.exp(points) - paid
        margins[:, np.arange(formats), size + np.arange(formats)] = 1 - share
        margins[:, -2, :size], margins[:, -2, -3:] = paid, (-1, share, -1)
        margins[:, -1, :size], margins[:, -1, -3:] = np.exp(points), (-1, 1, -1)
        return margins

    def profits(self, points: np.ndarray, wholesale: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """[point, player]"""
        return np.einsum("pnt,pt->pn", self.margins(points, wholesale), totals)


class Interpolant:
    """Cubic radial basis functions through the logs of exact totals, with their slopes.

    SciPy's `RBFInterpolator` gives no slopes, which the games need at every step. Distances
    count each coordinate `metric` times.
    """

    def __init__(
        self, points: np.ndarray, totals: np.ndarray, metric: np.ndarray | float = 1.0
    ) -> None:
        self.metric = metric
        self.centres, self.floor = points, 1e-3 * totals.mean(axis=0) + 1e-12
        tail = np.column_stack([np.ones(len(points)), points])
        distance = np.linalg.norm((points[:, None] - points) * metric, axis=-1)
        # Smoothing, since each of a few household types changes what it buys rather abruptly.
        kernel, zeros = distance**3 + SMOOTHING * np.eye(len(points)), np.zeros(2 * tail.shape[1:])
        targets = np.vstack([np.log(totals + self.floor), np.zeros((len(zeros), totals.shape[1]))])
        fitted = np.linalg.lstsq(np.block([[kernel, tail], [tail.T, zeros]]), targets)[0]
        self.radial, self.level, self.trend = np.split(fitted, [len(points), len(points) + 1])

    def totals(self, points: np.ndarray) -> np.ndarray:
        from scipy.spatial.distance import cdist

        logs = (
            cdist(points * self.metric, self.centres * self.metric) ** 3 @ self.radial
            + self.level
            + points @ self.trend
        )
        return np.exp(logs) - self.floor

    def with_slopes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The totals, and their slopes as [point, coordinate, total]."""
        totals, gap = self.totals(points), (points[:, None] - self.centres) * self.metric
        pull = 3 * np.linalg.norm(gap, axis=-1, keepdims=True) * gap * self.metric
        return totals, (pull.swapaxes(1, 2) @ self.radial + self.trend) * (totals + self.floor)[
            :, None
        ]
