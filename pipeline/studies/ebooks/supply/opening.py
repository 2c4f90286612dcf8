"""Opening the books: each type's reading at any e-book price, and what it holds at the start."""

from collections.abc import Mapping

import numpy as np

from pipeline.numerics.chebyshev import Nodes
from pipeline.numerics.logsum import choice_probabilities
from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand.at_draws import (
    closing_holdings,
    column,
    expected_reading,
    observed_flows,
    owning_flow,
)
from pipeline.studies.ebooks.model import Model
from pipeline.studies.ebooks.supply.books import Households, SellerBooks
from pipeline.studies.ebooks.supply.problem import Terms

MOST_NODES = 40


def open_books(
    model: Model,
    draws: np.ndarray,
    terms: Terms,
    ebook_prices: tuple[float, float],
    today: bool = True,
) -> SellerBooks:
    """The books at each row of `draws`, for e-book prices within `ebook_prices`.

    They start `today`, from the ownership that the observed prices left, or else in the data's
    first period.
    """
    periods = len(model.market.periods)
    # Reading is smooth on the scale of the taste shock, so nodes follow the range in those units.
    steepest = (draws @ model.design.book_price.T).max(axis=1) / column(model, draws, "taste_sd")
    reach = np.ptp(ebook_prices) * np.quantile(steepest, 0.9)
    nodes = Nodes(*ebook_prices, int(min(4 + 3 * reach, MOST_NODES)))
    known = slice(periods - 1 if today else 0, None)
    tables = [_reading(model, draw, terms, nodes.points, known) for draw in draws]
    flow, owner_profit, ebooks, nonowner_profit = map(np.array, zip(*tables, strict=True))
    price_weight = np.repeat(draws @ model.design.device_price.T, len(model.likes), axis=1)

    holdings = np.zeros((*price_weight.shape, periods + 1))
    holdings[..., 1] = column(model, draws, "initial_owners")[:, None]
    holdings[..., 0] = 1 - holdings[..., 1]
    if today:
        holdings = closing_holdings(model, draws, observed_flows(model, draws)[..., None])[..., 0]
    shares = np.maximum(draws @ model.design.segment_share.T + np.eye(len(model.likes))[-1], 0)
    mass = model.market.group_share[:, None] * (shares / shares.sum(axis=1, keepdims=True))[:, None]
    holdings *= mass.reshape(len(draws), -1, 1)
    cost = terms.device_cost[min(periods * today, len(terms.device_cost) - 1) :]
    people = Households(holdings, price_weight, flow, owner_profit, ebooks, nonowner_profit)
    return SellerBooks(people, nodes, cost, model.discount)


def lifetime_profits(
    model: Model, draws: np.ndarray, terms: Terms, paths: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """What each path of prices from the data's first period earns on the full books, by draw."""
    prices = np.concatenate([path[:, 1] for path in paths.values()])
    opened = open_books(model, draws, terms, (prices.min(), prices.max()), today=False)
    return {name: opened.profit(path[None])[0] for name, path in paths.items()}


def _reading(
    model: Model, draw: np.ndarray, terms: Terms, prices: np.ndarray, known: slice
) -> tuple[np.ndarray, ...]:
    """The tables of `Households`. One e-book price shifts every genre's by the same amount."""
    market = model.market
    shift = prices - market.ebook_price[known].mean(axis=1, keepdims=True)
    expected = expected_reading(model, draw, shift, known)
    at_seller = choice_probabilities(model.design.retailer[known] @ draw)[..., market.seller]
    in_print = at_seller * (market.print_price[known] - terms.print_cost)[..., None]
    margin = terms.ebook_margin(market.ebook_price[known][:, :, None, None] + shift[:, None, None])
    ebooks = expected[..., books.OWNER_EBOOKS]
    owner = ebooks * margin + expected[..., books.OWNER_PRINT] * in_print[:, :, 1, None, None]
    other = expected[..., 0, 0, books.NONOWNER_PRINT] * in_print[:, :, 0]
    totals = [part.sum(axis=3) for part in (owner, ebooks, other)]
    return owning_flow(model, draw, expected), *(
        part.reshape(-1, *part.shape[2:]) for part in totals
    )
