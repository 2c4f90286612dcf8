"""What these data cannot show: a price that never moves, or a product that never sells."""

import numpy as np

from pipeline.studies.consoles.demand.instruments import Side, hardware_side, software_side
from pipeline.studies.consoles.model import Market
from pipeline.workflow.blind_spots import BlindSpot, never_moves


def blind_spots(market: Market) -> list[BlindSpot]:
    """Each console and each game has its own constant, so only a change of price is evidence."""
    spots, still = [], _still(hardware_side(market))
    if still.all():
        spots.append(BlindSpot("no console's price ever moves", ("hardware.price",)))
    else:
        names = np.array(market.industry.consoles)[still]
        spots += [BlindSpot(f"the price of {name} never moves") for name in names]
    if _still(software_side(market)).all():
        spots.append(BlindSpot("no game's price ever moves", ("software.price",)))
    return spots


def _still(side: Side) -> np.ndarray:
    runs = np.split(side.regressors["price"], np.flatnonzero(np.diff(side.product)) + 1)
    return np.array([never_moves(prices) for prices in runs])
