"""The likelihood of the micro data (Eqs. 12 and 13) and the aggregate moments, with scores."""

from dataclasses import dataclass

import numpy as np

from pipeline.numerics import jets
from pipeline.numerics.machine_code import cached_njit
from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand.panel import Cells
from pipeline.studies.ebooks.demand.solution import Demand


@dataclass(frozen=True)
class Aggregates:
    """Observed penetration and offline sales (NaN where absent), with their sampling errors.

    Penetration comes from a survey of `survey_size`; `offline_error` is a share of mean sales.
    """

    penetration: np.ndarray
    offline_sales: np.ndarray
    survey_size: float
    offline_error: float


def cell_scores(demand: Demand, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's log-likelihood and its gradient, summed over segments and holdings."""
    model, design = demand.model, demand.model.design
    shares = demand.retailer_share
    hidden = shares[:, :, :, model.market.offline] * model.market.offline_hidden
    anywhere = -hidden
    anywhere[..., 0] += 1
    seen = np.concatenate([shares, anywhere[:, :, :, None]], axis=3)
    local, shifts = books.record_probabilities(
        cells.records,
        demand.print_mean,
        demand.ebook_mean,
        demand.taste_sd,
        np.ascontiguousarray(demand.expectations[..., books.OWNER_ANY_PRINT, :]),
        seen[..., 0].copy(),
        hidden[..., 0].copy(),
        model.market.seller,
    )
    # An empty record depends on the retailer parameters through the hidden share alone.
    outlets = np.where(
        cells.records[:, 3] == books.NONE, seen.shape[3], cells.records[:, 5] % seen.shape[3]
    )
    retail = np.concatenate([seen, hidden[:, :, :, None]], axis=3)[..., 1:].copy()
    record_scores = _record_scores(
        cells.records,
        outlets,
        local,
        design.print_mean,
        design.ebook_mean,
        retail,
        design.names.index("taste_sd"),
    )
    prior = np.concatenate([demand.ownership, demand.ownership.sum(axis=3, keepdims=True)], axis=3)
    return _mix(
        cells.cells,
        cells.records[:, 2].copy(),
        model.likes,
        np.ascontiguousarray(prior),
        local[..., 0].copy(),
        shifts,
        record_scores,
    )


def aggregate_residuals(demand: Demand, observed: Aggregates) -> np.ndarray:
    """Predicted less observed aggregates in standard errors, as jets.

    Penetration is compared on the arcsine scale, where a survey's error is the same at any level.
    """
    known = ~np.isnan(observed.penetration)
    predicted = demand.penetration[known]
    rate, root = np.clip(predicted[:, 0], 1e-12, 1 - 1e-12), np.sqrt(observed.survey_size)
    gap = np.arcsin(np.sqrt(rate)) - np.arcsin(np.sqrt(observed.penetration[known]))
    parts = [root * jets.jet(2 * gap, predicted[:, 1:] / np.sqrt(rate * (1 - rate))[:, None])]
    known = ~np.isnan(observed.offline_sales)
    if known.any():
        typical = np.nansum(observed.offline_sales, axis=0) / np.maximum(known.sum(axis=0), 1)
        error = observed.offline_error * np.maximum(typical, 0.01 * typical.max() + 1e-6)
        sales = demand.print_sales(demand.model.market.offline)
        sales[..., 0] -= np.nan_to_num(observed.offline_sales)
        parts.append((sales / error[:, None])[known])
    return np.vstack(parts)


@cached_njit(error_model="numpy")
def _record_scores(
    records: np.ndarray,
    outlets: np.ndarray,
    local: np.ndarray,
    print_design: np.ndarray,
    ebook_design: np.ndarray,
    retail_slopes: np.ndarray,
    sd_index: int,
) -> np.ndarray:
    """d ln Pr(record | level, holding) / d parameters, by the chain rule; zero if impossible."""
    count, levels, holdings, _ = local.shape
    scores = np.zeros((count, levels, holdings, print_design.shape[-1]))
    for row in range(count):
        group, period, genre = records[row, 0], records[row, 1], records[row, 2]
        for level in range(levels):
            prints = print_design[group, period, genre, level]
            for holding in range(holdings):
                part, out = local[row, level, holding], scores[row, level, holding]
                if part[0] > 1e-300:
                    ebooks = ebook_design[group, period, genre, level, max(holding - 1, 0)]
                    retail = retail_slopes[period, genre, min(holding, 1), outlets[row]]
                    by_print, by_ebook, by_retail = (
                        part[1] / part[0],
                        part[2] / part[0],
                        part[4] / part[0],
                    )
                    for p in range(len(out)):
                        out[p] = by_print * prints[p] + by_ebook * ebooks[p] + by_retail * retail[p]
                    out[sd_index] += part[3] / part[0]
    return scores


@cached_njit(error_model="numpy")
def _mix(
    cells: np.ndarray,
    genre_of: np.ndarray,
    likes: np.ndarray,
    prior: np.ndarray,
    probability: np.ndarray,
    shifts: np.ndarray,
    record_scores: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    segments, holdings, width = len(likes), probability.shape[2], record_scores.shape[3]
    logs, scores = np.zeros(len(cells)), np.zeros((len(cells), width))
    reading = np.empty((segments, holdings))
    for row in range(len(cells)):
        group, period, decision = cells[row, 0], cells[row, 1], cells[row, 2]
        last = 3
        while last < cells.shape[1] and cells[row, last] >= 0:
            last += 1
        total = 0.0
        for segment in range(segments):
            for holding in range(holdings):
                chance = 1.0
                for slot in range(3, last):
                    record = cells[row, slot]
                    chance *= probability[record, likes[segment, genre_of[record]], holding]
                reading[segment, holding] = chance
                total += chance * prior[group, segment, period, decision, holding, 0]
        logs[row] = np.log(total)
        for slot in range(3, last):
            logs[row] -= shifts[cells[row, slot]]
        for segment in range(segments):
            for holding in range(holdings):
                weight = reading[segment, holding] / total
                for p in range(width):
                    scores[row, p] += (
                        weight * prior[group, segment, period, decision, holding, p + 1]
                    )
                reading[segment, holding] *= prior[group, segment, period, decision, holding, 0]
        for slot in range(3, last):
            record = cells[row, slot]
            for holding in range(holdings):
                low = high = 0.0
                for segment in range(segments):
                    if likes[segment, genre_of[record]]:
                        high += reading[segment, holding] / total
                    else:
                        low += reading[segment, holding] / total
                for p in range(width):
                    scores[row, p] += (
                        low * record_scores[record, 0, holding, p]
                        + high * record_scores[record, 1, holding, p]
                    )
    return logs, scores
