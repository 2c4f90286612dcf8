"""Demand at many draws of the parameters, without the derivatives that `Demand` carries.

A type is a demographic group and a segment, with the segment running fastest.
"""

import numpy as np

from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand.device import ar1_beliefs, perfect_foresight, solve_adoption
from pipeline.studies.ebooks.demand.solution import by_segment
from pipeline.studies.ebooks.model import Model

CELLS_AT_ONCE = 1_000_000


def column(model: Model, draws: np.ndarray, name: str) -> np.ndarray:
    return draws[..., model.names.index(name)]


def expected_reading(model: Model, draw: np.ndarray, shift: np.ndarray, known: slice) -> np.ndarray:
    """By `[group, segment, period, genre, version, node, quantity]`, with e-books dearer by
    `shift[period, node]`.
    """
    design = model.design
    fall = (design.book_price @ draw)[:, None, None, None, None, None] * shift[:, None, None, None]
    prints = (design.print_mean[:, known] @ draw)[..., None, None]
    ebooks = (design.ebook_mean[:, known] @ draw)[..., None] - fall
    sd = float(column(model, draw, "taste_sd"))
    return by_segment(model, books.expectations(prints, ebooks, sd, slopes=False)[..., 0])


def owning_flow(model: Model, draw: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Eq. 5 without the price, by `[type, period, version, node]`."""
    squares = (expected[..., books.OWNER_SQUARE] - expected[..., books.NONOWNER_SQUARE]).sum(axis=3)
    weight = column(model, draw, "book_weight") / model.surplus_unit
    weight = weight / (2 * model.design.book_price @ draw)
    flow = squares * weight[:, None, None, None, None]
    flow = flow + (model.design.quality @ draw)[:, None, :, None]
    return flow.reshape(-1, *flow.shape[2:])


def observed_flows(model: Model, draws: np.ndarray) -> np.ndarray:
    """`owning_flow` at the observed prices, by `[draw, type, period, version]`."""
    unchanged = np.zeros((len(model.market.periods), 1))
    reading = (expected_reading(model, draw, unchanged, slice(None)) for draw in draws)
    return np.array(
        [owning_flow(model, *pair)[..., 0] for pair in zip(draws, reading, strict=True)]
    )


def closing_holdings(model: Model, draws: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """What each type holds after the last period, as jets by `[draw, type, holding]`.

    `flows` are `observed_flows` as jets, with the slopes of the caller's choice.
    """
    prices, (types, periods, _, width) = model.market.device_price, flows.shape[1:]
    beliefs = ar1_beliefs(prices) if model.beliefs == "ar1" else perfect_foresight(prices)
    constant, size = np.eye(width)[0], max(CELLS_AT_ONCE // flows[0].size, 1)
    closing = []
    for first in range(0, len(draws), size):
        some = draws[first : first + size]
        flow = np.zeros((len(some) * types, periods, periods + 1, width))
        flow[:, :, 1:] = flows[first : first + size].reshape(-1, *flows.shape[2:])
        weight = np.repeat(some @ model.design.device_price.T, len(model.likes), axis=1)
        owners = np.repeat(column(model, some, "initial_owners"), types)
        found = solve_adoption(
            flow,
            np.outer(weight, constant),
            prices,
            beliefs,
            model.discount,
            np.outer(owners, constant),
        )
        closing.append(found.kept[:, -1])
        closing[-1][:, -1] += found.sales[:, -1]
    return np.concatenate(closing).reshape(len(draws), types, periods + 1, width)
