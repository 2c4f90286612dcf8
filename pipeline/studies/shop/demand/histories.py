"""Each owner's history, reduced to the four numbers that the likelihood needs."""

from dataclasses import dataclass

import numpy as np

from pipeline.studies.shop.model import Log, Sales

BOUGHT_HERE, FROM_ELSEWHERE = 0, 1


@dataclass(frozen=True)
class Cells:
    """Distinct histories, sorted. `count` leaves out bulk buyers, who are scored but not fitted."""

    origin: np.ndarray
    start: np.ndarray
    last: np.ndarray
    repeats: np.ndarray
    count: np.ndarray


@dataclass(frozen=True)
class Histories:
    """An owner starts on buying the durable or, if it came from elsewhere, at the first refill.

    `refills` and `durables` number their customers as owners, in the order of `customer`.
    """

    customer: np.ndarray
    cell: np.ndarray
    ordinary: np.ndarray
    cells: Cells
    refills: Sales
    durables: Sales

    @property
    def origin(self) -> np.ndarray:
        return self.cells.origin[self.cell]

    @property
    def start(self) -> np.ndarray:
        return self.cells.start[self.cell]

    def later(self, sales: Sales) -> Sales:
        """Ordinary owners' purchases after the period in which they started."""
        owner = sales.customer
        return sales.where((sales.period > self.start[owner]) & self.ordinary[owner])

    def opening(self, sales: Sales, origin: int) -> Sales:
        """Ordinary owners' purchases in the period in which they started."""
        owner = sales.customer
        chosen = self.ordinary & (self.origin == origin)
        return sales.where((sales.period == self.start[owner]) & chosen[owner])


def build_histories(log: Log) -> Histories:
    end, refills = log.seen, log.consumable.sales
    durables = log.durable.sales if log.durable else refills.where(np.zeros(0, int))
    bought = durables.first_periods(log.customers, end)
    start = np.minimum(bought, refills.first_periods(log.customers, end))
    customer = np.flatnonzero(start < end)
    owner = np.cumsum(start < end) - 1
    repeats = refills.where(refills.period > start[refills.customer])
    last = start.copy()
    np.maximum.at(last, repeats.customer, repeats.period)
    origin = np.where(bought == start, BOUGHT_HERE, FROM_ELSEWHERE)
    columns = (origin, start, last, np.bincount(repeats.customer, minlength=log.customers))
    shape = (2, end, end, end)
    keys, cell = np.unique(
        np.ravel_multi_index([column[customer] for column in columns], shape), return_inverse=True
    )
    ordinary = ~log.bulk[customer]
    origin, start, last, times = np.unravel_index(keys, shape)
    return Histories(
        customer=customer,
        cell=cell,
        ordinary=ordinary,
        cells=Cells(origin, start, last, times, np.bincount(cell, ordinary)),
        refills=Sales(owner[refills.customer], refills.period, refills.units),
        durables=Sales(owner[durables.customer], durables.period, durables.units),
    )
