"""The arrays that the solver works in, kept from one household to the next."""

import threading
from functools import lru_cache
from typing import NamedTuple

from pipeline.numerics.lanes import LANES, aligned_empty
from pipeline.studies.razors.demand.bellman import Moves, Scratch
from pipeline.studies.razors.demand.newton import COLUMNS, Elimination
from pipeline.studies.razors.model import Market
from pipeline.studies.razors.settings import Model


class Room(NamedTuple):
    moves: Moves
    scratch: Scratch
    elimination: Elimination


def room_for(market: Market, model: Model) -> Room:
    """This thread's. Fresh memory for every household would cost more than solving it."""
    # `towards` stays zero for the packs that a place lacks, so markets of one shape may not share.
    layout = market.shelf.tobytes(), market.offers.first.tobytes()
    return _room(
        (threading.get_ident(), layout),
        len(market.systems),
        model.max_age + 1,
        model.stock_cap + 1,
        *market.shelf.shape,
        len(market.offers.frequency),
        *market.lines.size.shape,
        len(market.blades),
    )


def whole(count: int, lanes: int = LANES) -> int:
    """`count`, rounded up to whole lanes."""
    return -(-count // lanes) * lanes


@lru_cache(maxsize=4)
def _room(
    owner: object,
    systems: int,
    ages: int,
    stocks: int,
    places: int,
    slots: int,
    offers: int,
    blocks: int,
    options: int,
    packs: int,
) -> Room:
    # One stock past the cap is swept too: there a new blade leaves the stock at the cap.
    rows, width, columns = systems * ages, whole(stocks + 1), whole(packs + 1, COLUMNS)
    moves = Moves(
        aligned_empty(rows, places, width),
        aligned_empty(rows, options, 2, width),
        aligned_empty(rows, offers, width),
        aligned_empty(blocks, offers, columns),
        aligned_empty(blocks, offers),
    )
    scratch = Scratch(
        aligned_empty(places, width),
        aligned_empty(places, slots, 2, width),
        *(aligned_empty(count, width) for count in (offers, 2, offers, places)),
    )
    elimination = Elimination(
        aligned_empty(rows * stocks, columns),
        aligned_empty(rows * stocks),
        aligned_empty(stocks, columns),
        aligned_empty(stocks),
        aligned_empty(rows),
        aligned_empty(packs, columns),
        aligned_empty(columns),
        aligned_empty(offers),
        aligned_empty(rows, 1, width + LANES),
    )
    moves.towards[:] = elimination.switched[:] = 0
    moves.towards[:, 0, -1] = elimination.switched[-1] = 1  # the residual is a form's constant
    return Room(moves, scratch, elimination)
