"""The products within a role that get prices of their own, and how they add up to the role."""

from dataclasses import dataclass

import numpy as np

from pipeline.studies.shop.model import box_cox

LEAST_ELASTICITY = 0.05


@dataclass(frozen=True)
class Mix:
    """By draw. The role sells as if all its prices were `index` times today's.

    Its average unit then brings in `revenue` at regular prices, and costs `cost`. `shares` is
    [draw, group].
    """

    index: np.ndarray
    revenue: np.ndarray
    cost: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True)
class Assortment:
    """A role's price groups. The products and lists in a group all move by one percentage.

    A group goes by its leading product, the first being the role's reference, whose regular price
    is `current`. At today's prices it has a `share` of the role's units, each of which brings in
    `revenue`, net of discounts and tax, and costs `cost`. `own[draw, group]` is what it adds to
    the role's elasticity.
    """

    names: tuple[str, ...]
    current: np.ndarray
    share: np.ndarray
    revenue: np.ndarray
    cost: np.ndarray
    own: np.ndarray

    def mix(self, prices: np.ndarray, elasticity: np.ndarray, curvature: np.ndarray) -> Mix:
        """Each group's sales follow its own price, along a curve that bends as the role's does.

        The index is the common change of price that would sell as many units in all.
        """
        change = prices / self.current
        own = self.own - (self.own @ self.share)[:, None]
        slopes = np.maximum(elasticity[:, None] + own, LEAST_ELASTICITY)
        units = self.share * np.exp(-slopes * box_cox(change, curvature[:, None])) + 1e-300
        shares = units / units.sum(axis=1, keepdims=True)
        common = -np.log(units.sum(axis=1)) / (slopes @ self.share)
        bend = np.where(np.abs(curvature) < 1e-8, 1e-8, curvature)
        index = np.exp(np.log1p(np.maximum(bend * common, -0.999)) / bend)  # undoes box_cox
        index = index.clip(change.min(), change.max())
        return Mix(index, shares @ (self.revenue * change), shares @ self.cost, shares)

    def following(self, reference: float, plan: np.ndarray) -> np.ndarray:
        """All the prices, given the reference's. They pass through today's and through `plan`."""
        change, planned = np.log(reference / self.current[0]), np.log(plan / self.current)
        along = np.clip(change / planned[0], 0, 1) if planned[0] else 0.0
        others = self.current * np.exp(change + along * (planned - planned[0]))
        return np.append(reference, others[1:])
