"""The aggregate moments, with their slopes."""

from dataclasses import dataclass

import numpy as np

from pipeline.numerics import jets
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
