"""The likelihood of the micro data (Eqs. 12 and 13) and the aggregate moments, with scores."""

from dataclasses import dataclass

import numpy as np

from pipeline.numerics import jets
from pipeline.numerics.lanes import LANES, aligned, in_lanes, load, splat, store
from pipeline.numerics.machine_code import lean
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
        demand.expectations[..., books.OWNER_ANY_PRINT, :],
        seen[..., 0],
        hidden[..., 0],
        model.market.seller,
    )
    # An empty record depends on the retailer parameters through the hidden share alone.
    outlets = np.where(
        cells.records[:, 3] == books.NONE, seen.shape[3], cells.records[:, 5] % seen.shape[3]
    )
    retail = np.concatenate([seen, hidden[:, :, :, None]], axis=3)[..., 1:]
    prior = np.concatenate([demand.ownership, demand.ownership.sum(axis=3, keepdims=True)], axis=3)
    given = (design.print_mean, design.ebook_mean, retail, design.unit("taste_sd"), prior[..., 1:])
    *chain, prior_slopes = (in_lanes(np.moveaxis(slopes, -1, 0)) for slopes in given)
    width, holdings = prior_slopes.shape[-1], local.shape[2]
    slopes = aligned(*local.shape[:3], width)
    _record_slopes(cells.records, outlets, local, *chain, slopes)
    totals, scores = np.empty(len(cells.cells)), aligned(len(cells.cells), width)
    room = np.empty((len(model.likes), holdings)), np.empty((cells.cells.shape[1], 2, holdings))
    by_record = cells.records[:, 2].copy(), local[..., 0].copy(), slopes
    _mix(
        cells.cells,
        model.likes,
        *by_record,
        prior[..., 0].copy(),
        prior_slopes,
        *room,
        totals,
        scores,
    )
    shifted = np.append(shifts, 0.0)[cells.cells[:, 3:]] @ np.ones(cells.cells.shape[1] - 3)
    with np.errstate(divide="ignore"):
        return np.log(totals) - shifted, scores[:, : len(design.names)]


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


@lean
def _record_slopes(
    records: np.ndarray,
    outlets: np.ndarray,
    local: np.ndarray,
    print_design: np.ndarray,
    ebook_design: np.ndarray,
    retail_slopes: np.ndarray,
    sd_design: np.ndarray,
    scores: np.ndarray,
) -> None:
    """d ln Pr(record | level, holding) / d parameters, by the chain rule; zero if impossible."""
    count, levels, holdings, _ = local.shape
    for row in range(count):
        group, period, genre = records[row, 0], records[row, 1], records[row, 2]
        for level in range(levels):
            for holding in range(holdings):
                chance, version = local[row, level, holding, 0], max(holding - 1, 0)
                for p in range(0, len(sd_design) if chance > 1e-300 else 0, LANES):
                    prints = load(print_design, (group, period, genre, level, p))
                    ebooks = load(ebook_design, (group, period, genre, level, version, p))
                    retail = load(retail_slopes, (period, genre, min(holding, 1), outlets[row], p))
                    slope = local[row, level, holding, 1] * prints
                    slope += local[row, level, holding, 2] * ebooks
                    slope += local[row, level, holding, 3] * load(sd_design, p)
                    slope += local[row, level, holding, 4] * retail
                    store(scores, (row, level, holding, p), slope * (1 / chance))


@lean
def _mix(
    cells: np.ndarray,
    likes: np.ndarray,
    genre_of: np.ndarray,
    probability: np.ndarray,
    record_scores: np.ndarray,
    prior: np.ndarray,
    prior_slopes: np.ndarray,
    reading: np.ndarray,
    posterior: np.ndarray,
    totals: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Each cell's probability and score. `posterior[slot, level, holding]` is room to work in."""
    segments, holdings = reading.shape
    for row in range(len(cells)):
        group, period, decision = cells[row, 0], cells[row, 1], cells[row, 2]
        last, total = 3, 0.0
        while last < cells.shape[1] and cells[row, last] >= 0:
            last += 1
        for holding in range(holdings):
            for slot in range(3, last):
                posterior[slot, 0, holding] = posterior[slot, 1, holding] = 0.0
            for segment in range(segments):
                chance = 1.0
                for slot in range(3, last):
                    record = cells[row, slot]
                    chance *= probability[record, likes[segment, genre_of[record]], holding]
                reading[segment, holding] = chance
                chance *= prior[group, segment, period, decision, holding]
                total += chance
                for slot in range(3, last):
                    posterior[slot, likes[segment, genre_of[cells[row, slot]]], holding] += chance
        totals[row] = total
        for p in range(0, scores.shape[1], LANES):
            score = splat(0.0)
            for holding in range(holdings):
                part = splat(0.0)
                for segment in range(segments):
                    slope = load(prior_slopes, (group, segment, period, decision, holding, p))
                    part += reading[segment, holding] * slope
                for slot in range(3, last):
                    low = load(record_scores, (cells[row, slot], 0, holding, p))
                    high = load(record_scores, (cells[row, slot], 1, holding, p))
                    part += posterior[slot, 0, holding] * low + posterior[slot, 1, holding] * high
                score += part
            store(scores, (row, p), score / total)
