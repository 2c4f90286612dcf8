"""Sparse matrices whose pattern stays while their weights change, times a few dense columns."""

from dataclasses import dataclass

import numpy as np

from pipeline.numerics.lanes import LANES, load, store
from pipeline.numerics.machine_code import lean


@dataclass(frozen=True)
class RowSums:
    """Sum k takes the rows `picks[starts[k] : starts[k + 1]]` of a table, each with a weight."""

    starts: np.ndarray
    picks: np.ndarray

    @classmethod
    def of(cls, picks: np.ndarray, owner: np.ndarray, sums: int) -> "RowSums":
        """From `picks[entry, :]`, and the sum that each entry belongs to, in rising order."""
        starts = np.searchsorted(owner, np.arange(sums + 1)) * picks.shape[1]
        return cls(starts.astype(np.uintp), picks.astype(np.uintp).ravel())

    def add(self, weights: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
        """Add the sums to the leading rows of `out`. It and `table` are whole lanes wide."""
        _add(self.starts, self.picks, weights.ravel(), table, out)

    def back(self, weights: np.ndarray, rows: int) -> np.ndarray:
        """The weight of each of the table's `rows` in the total of the sums."""
        return np.bincount(self.picks.view(np.intp), weights.ravel(), rows)


@lean
def _add(
    starts: np.ndarray, picks: np.ndarray, weights: np.ndarray, table: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(starts) - 1):
        for column in range(0, out.shape[1], LANES):
            found = load(out, (row, column))
            for k in range(starts[row], starts[row + 1]):
                found += weights[k] * load(table, (picks[k], column))
            store(out, (row, column), found)
