"""A household's choices under announced prices, and its worth to the seller, compiled.

One pass backwards carries the household's value (Eqs. 6 and 7) and the seller's together.
Households are the last axis of every table.
"""

from typing import Any

import numpy as np

from pipeline.numerics.lane_math import logit_lanes
from pipeline.numerics.lanes import LANES, load, splat, store
from pipeline.numerics.machine_code import inlined, lean
from pipeline.numerics.stopping import waiting_advantage

FLOW, EARNED, VALUE, WORTH = range(4)


@inlined
def _for_ever(room: np.ndarray, holding: int, paid: Any, margin: float, beta: float) -> Any:
    """The chance of buying once nothing changes. Both values are left in `room`."""
    new = room.shape[1] - 1
    upgrades, option = logit_lanes(-paid)
    flow, earned = load(room, (FLOW, new, 0)), load(room, (EARNED, new, 0))
    prize = flow + beta * (flow + option) / (1 - beta) - paid
    sale = margin + earned + beta * (earned + upgrades * margin) / (1 - beta)
    advantage = waiting_advantage(load(room, (FLOW, holding, 0)), prize, beta)
    buys, option = logit_lanes(-advantage)
    worth = buys * sale + (1 - buys) * load(room, (EARNED, holding, 0))
    store(room, (VALUE, holding, 0), prize + advantage + option)
    store(room, (WORTH, holding, 0), worth / (1 - beta * (1 - buys)))
    return buys


@lean
def look_ahead(
    flow: np.ndarray,
    owner_profit: np.ndarray,
    nonowner_profit: np.ndarray,
    price_weight: np.ndarray,
    device: np.ndarray,
    nodes: np.ndarray,
    cost: np.ndarray,
    newest: np.ndarray,
    beta: float,
    found: np.ndarray,
    room: np.ndarray,
) -> None:
    """`found[0, schedule, holding]` is the worth, and `found[1 + period]` the chance of buying.

    `device` and the weights on the e-book price's `nodes` are by schedule and period.
    """
    holdings, last = room.shape[1], len(cost) - 1
    for i in range(0, len(price_weight), LANES):
        for schedule in range(len(device)):
            for period in range(last, -1, -1):
                known, ahead = min(period, len(flow) - 1), beta * (period < last)
                for h in range(holdings):
                    utility = splat(0.0)
                    earned = splat(0.0) if h else load(nonowner_profit, (known, i))
                    for node in range(nodes.shape[2] if h else 0):
                        weight = nodes[schedule, period, node]
                        utility += weight * load(flow, (known, h - 1, node, i))
                        earned += weight * load(owner_profit, (known, h - 1, node, i))
                    store(room, (FLOW, h, 0), utility + ahead * load(room, (VALUE, h, 0)))
                    store(room, (EARNED, h, 0), earned + ahead * load(room, (WORTH, h, 0)))
                price, new = device[schedule, period], newest[period]
                paid, margin = price * load(price_weight, i), price - cost[period]
                for h in range(holdings):
                    if period == last:
                        buys = _for_ever(room, h, paid, margin, beta)
                    else:
                        keeping, kept = load(room, (FLOW, h, 0)), load(room, (EARNED, h, 0))
                        buys, option = logit_lanes(load(room, (FLOW, new, 0)) - paid - keeping)
                        sale = margin + load(room, (EARNED, new, 0))
                        store(room, (VALUE, h, 0), keeping + option)
                        store(room, (WORTH, h, 0), kept + buys * (sale - kept))
                    if period + 1 < len(found):
                        store(found, (period + 1, schedule, h, i), buys)
            for h in range(holdings):
                store(found, (0, schedule, h, i), load(room, (WORTH, h, 0)))
