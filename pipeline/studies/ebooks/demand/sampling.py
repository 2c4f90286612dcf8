"""Drawing households from the model, one history each, with the real data's gaps."""

from dataclasses import dataclass

import numpy as np

from pipeline.studies.ebooks.demand.books import EBOOK, PRINT, UNKNOWN
from pipeline.studies.ebooks.demand.panel import Panel
from pipeline.studies.ebooks.demand.solution import Demand


@dataclass(frozen=True)
class Sample:
    """What the analyst gets, with the true format of each occasion and who owns a device."""

    panel: Panel
    true_format: np.ndarray
    owner: np.ndarray


def draw_sample(
    demand: Demand,
    size: int,
    unknown_format_periods: int,
    survey_size: int,
    offline_error: float,
    rng: np.random.Generator,
) -> Sample:
    """`size` household-periods. Each household is seen once, as the paper resamples yearly."""
    model, market = demand.model, demand.model.market
    periods, genres = market.print_price.shape
    period = np.arange(size) * periods // size
    group = rng.choice(len(market.group_share), size, p=market.group_share)
    segment = rng.choice(len(model.likes), size, p=demand.segment_share[:, 0])

    holding = (rng.random(size) < demand.value("initial_owners")).astype(np.int64)
    bought = np.zeros(size, dtype=bool)
    for now in range(periods):
        buys = (rng.random(size) < demand.adoption.purchase[group, segment, now, holding, 0]) & (
            now <= period
        )
        holding[buys] = now + 1
        bought |= buys & (now == period)
    owner = holding > 0

    index = (group[:, None], period[:, None], np.arange(genres), model.likes[segment])
    version = np.maximum(holding - 1, 0)[:, None] * model.quality_in_books
    shocks = rng.normal(0, demand.taste_sd, (2, size, genres))
    prints = demand.print_mean[index] + shocks[0]
    ebooks = np.where(owner[:, None], demand.ebook_mean[*index, version] + shocks[1], -np.inf)
    quantity, digital = np.floor(np.maximum(prints, ebooks)).astype(np.int64), ebooks > prints
    chances = demand.retailer_share[period, :, owner.astype(np.int64), :, 0]
    outlet = (rng.random((size, genres, 1)) > chances.cumsum(axis=2)[..., :-1]).sum(axis=2)
    outlet[digital] = market.seller

    seen = (quantity >= 1) & ~((outlet == market.offline) & market.offline_hidden)
    row, genre = np.nonzero(seen)
    true_format = np.where(digital[seen], EBOOK, PRINT)
    shown = np.where(period[row] < unknown_format_periods, UNKNOWN, true_format)

    penetration = rng.binomial(survey_size, demand.penetration[:, 0]) / survey_size
    penetration[0] = np.nan  # the paper's survey starts in the second year
    offline = np.full((periods, genres), np.nan)
    if market.offline_hidden:
        offline = demand.print_sales(market.offline)[..., 0]
        offline = np.maximum(
            offline + offline_error * offline.mean(axis=0) * rng.normal(size=offline.shape), 0
        )
    occasions = np.column_stack([row, genre, shown, quantity[seen], outlet[seen]])
    return Sample(
        Panel(np.arange(size), group, period, bought, occasions, penetration, offline),
        true_format,
        owner,
    )
