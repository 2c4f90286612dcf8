"""Households' choices as arrays, and the same collapsed to distinct patterns."""

from dataclasses import dataclass

import numpy as np

from pipeline.studies.ebooks.demand.books import EBOOK, NONE
from pipeline.studies.ebooks.model import NO_RETAILER

DECISION_UNSEEN = 2
NO_RECORD = -1


@dataclass(frozen=True)
class Panel:
    """One entry a household-period, and one `occasions` row for each genre and format bought.

    An occasion is (household-period, genre, format, quantity, retailer). The aggregates are by
    period and by period and genre, and NaN where there are none. `weight` is a sampling weight.
    """

    household: np.ndarray
    group: np.ndarray
    period: np.ndarray
    bought_device: np.ndarray
    occasions: np.ndarray
    penetration: np.ndarray
    offline_sales: np.ndarray
    weight: np.ndarray | None = None

    @property
    def weights(self) -> np.ndarray:
        return np.ones(len(self.period)) if self.weight is None else self.weight

    @property
    def shows_initial_owners(self) -> bool:
        """Whether anyone read an e-book in the first period without buying a device."""
        readers = self.occasions[self.occasions[:, 2] == EBOOK, 0]
        return bool(((self.period[readers] == 0) & ~self.bought_device[readers]).any())

    def quantities(self) -> np.ndarray:
        """Books by household-period and genre."""
        totals = np.zeros((len(self.period), self.offline_sales.shape[1]), dtype=np.int64)
        np.add.at(totals, (self.occasions[:, 0], self.occasions[:, 1]), self.occasions[:, 3])
        return totals


@dataclass(frozen=True)
class Cells:
    """Distinct observations, so that the likelihood's cost barely grows with the sample.

    A cell is (group, period, device decision, then indices of `records`, padded with `NO_RECORD`).
    `of_row` gives each observation's cell, `household` whose it is, and `weights` its weight.
    """

    records: np.ndarray
    cells: np.ndarray
    counts: np.ndarray
    of_row: np.ndarray
    household: np.ndarray
    weights: np.ndarray


def collapse(panel: Panel, linked: bool) -> Cells:
    """Unless `linked`, device and book choices are separate observations, as in Eqs. 12 and 13."""
    row, genre = np.nonzero(panel.quantities() == 0)
    empty = np.column_stack([row, genre, np.tile([NONE, 0, NO_RETAILER], (len(row), 1))])
    occasions = np.vstack([panel.occasions, empty])
    occasions = occasions[np.lexsort(occasions.T[2::-1])]
    row = occasions[:, 0]
    records, record = distinct_rows(
        np.column_stack([panel.group[row], panel.period[row], occasions[:, 1:]])
    )
    slot = np.arange(len(row)) - np.searchsorted(row, row)
    slots = np.full((len(panel.period), slot.max() + 1), NO_RECORD)
    slots[row, slot] = record

    rows, household = (
        np.column_stack([panel.group, panel.period, panel.bought_device, slots]),
        panel.household,
    )
    if not linked:
        device, reading = rows.copy(), rows
        device[:, 3:], reading[:, 2] = NO_RECORD, DECISION_UNSEEN
        rows, household = np.vstack([device, reading]), np.tile(household, 2)
    cells, of_row = distinct_rows(rows)
    weights = np.tile(panel.weights, 1 if linked else 2)
    return Cells(records, cells, np.bincount(of_row, weights), of_row, household, weights)


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.unique(rows, axis=0, return_inverse=True)`, ten times faster on small integers."""
    key = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        span = int(np.ptp(column)) + 1
        if (int(key.max()) + 1) * span >= 2**62:
            key = np.unique(key, return_inverse=True)[1]
        key = key * span + (column - column.min())
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    return np.ascontiguousarray(rows[first], dtype=np.int64), inverse
