"""How the outcome of a given tariff varies over draws of the parameters.

Each tariff stays as it is at the estimates, so a band says what those prices would bring.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.inference.draws import around
from pipeline.numerics.quadrature import sobol_uniform
from pipeline.studies.rentals.demand.daily import SATURDAY
from pipeline.studies.rentals.demand.mailing import Loop
from pipeline.studies.rentals.model import Tastes
from pipeline.studies.rentals.supply.accounts import settle
from pipeline.studies.rentals.supply.market import Demand

MEASURES = ("profit", "revenue", "surplus")
CONSUMERS, LEVEL_KNOTS, SLOPE_KNOTS = 512, 32, 7
Row = dict[str, Any]


def with_bands(
    demand: Demand, draws: Sequence[Tastes], loops: list[Loop], rows: list[Row]
) -> list[Row]:
    """The rows of `tariffs.outcomes`, with `<measure>_low` and `<measure>_high`.

    A small market gives each draw's change from the estimates, which is added to the row's figure.
    """
    banded = [dict(row) for row in rows]
    for row, by_measure in zip(banded, changes(demand, draws, loops, rows), strict=True):
        for name, change in zip(MEASURES, by_measure, strict=True):
            row |= around(row[name], change, name)
    return banded


def changes(
    demand: Demand, draws: Sequence[Tastes], loops: list[Loop], rows: list[Row]
) -> np.ndarray:
    """`[row, measure, draw]`. Other draws' tastes are placed on the estimates' own tables."""
    if len(draws) < 2:
        return np.empty((len(rows), len(MEASURES), 0))
    centre, uniforms = demand.tastes, sobol_uniform(CONSUMERS, 2, 0)
    titles, every = np.log(demand.environment.titles[-1]), [centre, *draws]
    film_prices = np.unique([row["film_price"] for row in rows])
    points = []
    for tastes in every:
        linear, slope = tastes.consumers(uniforms)
        linear = linear + (tastes.content - centre.content) * titles
        linear += (tastes.weekend - centre.weekend) * (7 - SATURDAY) / 7
        net = linear - tastes.utils_per_dollar * film_prices[:, None]
        points.append(np.stack(np.broadcast_arrays(net, slope), axis=-1))
    splines = demand.tabulate(loops, np.array(points), LEVEL_KNOTS, SLOPE_KNOTS)
    found = np.empty((len(rows), len(MEASURES), len(every)))
    for index, (tastes, at) in enumerate(zip(every, points, strict=True)):
        market = demand.market_at(splines, at, film_prices)
        market = replace(
            market, value=market.value * centre.utils_per_dollar / tastes.utils_per_dollar
        )
        for row, out in zip(rows, found, strict=True):
            tariff = np.append(row["fees"], [row["film_price"], row["slow_multiplier"]])
            accounts = settle(market, tariff, row["shock"] == "random")
            totals = accounts.profit(row["film_cost"]), accounts.revenue, accounts.surplus
            out[:, index] = np.concatenate(totals)
    return found[..., 1:] - found[..., :1]
