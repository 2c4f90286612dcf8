"""The likelihood of the micro data (Eqs. 12 and 13), summed over segments and holdings.

A cell's score is a weighted sum of its prior's slopes and of its records' scores. A record's score
is a weighted sum of rows of the design. Only the weights change with the parameters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.numerics.lanes import aligned, in_lanes
from pipeline.numerics.row_sums import RowSums
from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand.panel import Cells
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.model import Model


@dataclass(frozen=True)
class Weights:
    """Each cell's log-likelihood, the two tables of slopes, and the weights of the three sums."""

    logs: np.ndarray
    design: np.ndarray
    prior: np.ndarray
    on_design: np.ndarray  # [record, level, holding, the four things that it depends on]
    on_prior: np.ndarray  # [cell, segment and holding]
    on_records: np.ndarray  # [entry, level and holding]


@dataclass(frozen=True)
class Micro:
    model: Model
    cells: Cells

    def scores(self, demand: Demand) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's log-likelihood and its gradient."""
        found, (of_design, of_prior, of_records) = self._weights(demand), self._sums
        design, prior = in_lanes(found.design.T), in_lanes(found.prior.T)
        records, scores = (
            aligned(n, prior.shape[1]) for n in (found.on_design.size // 4, len(found.logs))
        )
        of_design.add(found.on_design, design, records)
        of_prior.add(found.on_prior, prior, scores)
        of_records.add(found.on_records, records, scores)
        return found.logs, scores[:, : len(self.model.names)]

    def total(self, demand: Demand) -> tuple[float, np.ndarray]:
        """The sample's log-likelihood, and its gradient by the same sums taken backwards."""
        found, (of_design, of_prior, of_records) = self._weights(demand), self._sums
        counts, by_record = self.cells.counts[:, None], found.on_design.reshape(-1, 4)
        records = of_records.back(found.on_records * counts[self._entries[0]], len(by_record))
        design = of_design.back(by_record * records[:, None], len(found.design))
        prior = of_prior.back(found.on_prior * counts, len(found.prior))
        return float(self.cells.counts @ found.logs), design @ found.design + prior @ found.prior

    def _weights(self, demand: Demand) -> Weights:
        model, design, cells = self.model, self.model.design, self.cells.cells
        shares = demand.retailer_share
        hidden = shares[:, :, :, model.market.offline] * model.market.offline_hidden
        anywhere = -hidden
        anywhere[..., 0] += 1
        retail = np.concatenate([shares, anywhere[:, :, :, None], hidden[:, :, :, None]], axis=3)
        local, shifts = books.record_probabilities(
            self.cells.records,
            demand.print_mean,
            demand.ebook_mean,
            demand.taste_sd,
            demand.expectations[..., books.OWNER_ANY_PRINT, :],
            retail[..., :-1, 0],
            hidden[..., 0],
            model.market.seller,
        )
        on_design = local[1:] / np.where(local[0] > 1e-300, local[0], np.inf)  # or it is impossible
        rows = (design.print_mean, design.ebook_mean, design.unit("taste_sd"), retail[..., 1:])
        prior = np.concatenate([demand.ownership, demand.ownership.sum(3, keepdims=True)], axis=3)
        prior = np.moveaxis(prior, 1, 3).reshape(-1, prior.shape[-1])

        # By [segment and holding, record], with a last record that is certain, for empty slots.
        (entry_cell, entry_record), genres = self._entries, len(model.market.genres)
        likes, records = model.likes[:, None, self.cells.records[:, 2]], len(shifts)
        chance = np.ones((len(likes) * local.shape[2], records + 1))
        chance[:, :-1] = np.where(likes, local[0, 1], local[0, 0]).reshape(-1, records)
        chance, reading = chance.T.copy(), np.ones((len(cells), len(chance)))
        for slot in cells.T[3:]:
            reading *= chance.take(slot, axis=0)
        joint = reading * prior[:, 0].take(self._sums[1].picks.view(np.intp)).reshape(reading.shape)
        total = joint @ np.ones(joint.shape[1])
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(total) - np.bincount(entry_cell, shifts[entry_record], len(cells))
            inverse = 1 / total[:, None]
        by_level = ((joint * inverse) @ self._levels).reshape(len(cells) * genres, -1)
        return Weights(
            logs,
            np.vstack([row.reshape(-1, len(design.names)) for row in rows]),
            prior[:, 1:],
            np.ascontiguousarray(on_design.transpose(3, 1, 2, 0)),
            reading * inverse,
            by_level.take(entry_cell * genres + self.cells.records[entry_record, 2], axis=0),
        )

    @property
    def _holdings(self) -> int:
        return int(self.model.design.ebook_mean.shape[4]) + 1

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell and the record of each slot in use."""
        cell, slot = np.nonzero(self.cells.cells[:, 3:] >= 0)
        return cell, self.cells.cells[cell, 3 + slot]

    @cached_property
    def _levels(self) -> np.ndarray:
        """From a posterior by segment and holding to one by genre, level and holding."""
        likes = self.model.likes
        return np.kron(np.eye(2)[likes].reshape(len(likes), -1), np.eye(self._holdings))

    @cached_property
    def _sums(self) -> tuple[RowSums, RowSums, RowSums]:
        design, holdings, cells = self.model.design, self._holdings, self.cells.cells
        group, period, genre, kind, _, outlet = self.cells.records.T[:, :, None, None]
        level, holding = np.ogrid[:2, :holdings]
        # An empty record depends on the retailer parameters through the hidden share alone.
        seen = design.retailer.shape[3] + 1
        outlet = np.where(kind == books.NONE, seen, outlet % seen)
        places = [
            ((group, period, genre, level), design.print_mean.shape[:-1]),
            (
                (group, period, genre, level, np.maximum(holding - 1, 0)),
                design.ebook_mean.shape[:-1],
            ),
            ((0,), (1,)),
            (
                (period, genre, np.minimum(holding, 1), outlet),
                (*design.retailer.shape[:3], seen + 1),
            ),
        ]
        entries, first = np.empty((len(group), 2, holdings, 4), int), 0
        for k, (index, shape) in enumerate(places):
            entries[..., k] = first + np.ravel_multi_index(index, shape)
            first += int(np.prod(shape))
        picks = entries.reshape(-1, 4)
        key = np.ravel_multi_index(tuple(cells.T[:3]), (*design.print_mean.shape[:2], 3))
        width, (cell, record) = len(self.model.likes) * holdings, self._entries
        return (
            RowSums.of(picks, np.arange(len(picks)), len(picks)),
            RowSums.of(key[:, None] * width + np.arange(width), np.arange(len(key)), len(key)),
            RowSums.of(record[:, None] * 2 * holdings + np.arange(2 * holdings), cell, len(key)),
        )
