"""The arrays that the solver works in, kept from one household to the next."""

import math
import threading
from ctypes import addressof, c_char
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.numerics.lanes import LANES
from pipeline.studies.razors.demand.bellman import Moves, Scratch
from pipeline.studies.razors.demand.newton import COLUMNS, Elimination
from pipeline.studies.razors.model import Market
from pipeline.studies.razors.settings import Model

LINE = 64  # bytes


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


def aligned(*shape: int, kind: type = np.float64) -> np.ndarray:
    """An empty array that begins on a cache line, so that lanes do not straddle two."""
    raw = np.empty(math.prod(shape) * np.dtype(kind).itemsize + LINE, np.uint8)
    return np.ndarray(shape, kind, raw, -addressof(c_char.from_buffer(raw.data)) % LINE)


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
        aligned(rows, places, width),
        aligned(rows, options, 2, width),
        aligned(rows, offers, width),
        aligned(blocks, offers, columns),
        aligned(blocks, offers),
    )
    scratch = Scratch(
        aligned(places, width),
        aligned(places, slots, 2, width),
        *(aligned(count, width) for count in (offers, 2, offers, places)),
    )
    elimination = Elimination(
        aligned(rows * stocks, columns),
        aligned(rows * stocks),
        aligned(stocks, columns),
        aligned(stocks),
        aligned(rows),
        aligned(packs, columns),
        aligned(columns),
        aligned(offers),
        aligned(rows, 1, width + LANES),
    )
    moves.towards[:] = elimination.switched[:] = 0
    moves.towards[:, 0, -1] = elimination.switched[-1] = 1  # the residual is a form's constant
    return Room(moves, scratch, elimination)
