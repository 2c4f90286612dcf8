"""A `Problem` as the flat arrays that compiled code reads."""

import numpy as np

from pipeline.numerics.splines import curve_pieces
from pipeline.studies.ebooks.supply import kernel as k
from pipeline.studies.ebooks.supply.problem import Problem


def pack(problem: Problem, regime: str = "joint") -> tuple[np.ndarray, np.ndarray]:
    """The kernel's `terms` and `pieces`, each by period.

    The regimes (Section 7.3) differ only in what each price maximises. Under `static`, both ignore
    the future and count today's book profit for ever. Under `device_only`, the e-book price
    maximises today's profit and the device's price all profit. Under `joint`, both do the latter.
    """
    readers, terms, curves = problem.readers, problem.terms, problem.curves
    table = np.zeros((problem.periods, k.TERMS))
    for position, values in (
        (k.MASS, readers.mass),
        (k.PRICE_WEIGHT, readers.price_weight),
        (k.NONOWNER_PROFIT, curves["nonowner_profit"][0]),
        (k.LOWEST, terms.bounds[:, :, 0]),
        (k.HIGHEST, terms.bounds[:, :, 1]),
        (k.STRIDE, 0.5 * np.array(readers.typical_prices)),
    ):
        table[:, position : position + 2] = values
    table[:, k.COST] = terms.device_cost
    table[:, k.DISCOUNT] = readers.discount
    table[:, k.OPTION] = terms.upgrades == "option"
    table[:, k.UPGRADE_REVENUE] = terms.upgrade_revenue
    table[:, k.WAITS] = not terms.myopic
    table[:, k.FOLLOWS] = terms.beliefs_follow_deviations
    table[:, k.FIRST_KNOT] = readers.prices[0]
    table[:, k.KNOT_STEP] = readers.prices[1] - readers.prices[0]
    table[:, k.BOOK_WEIGHT] = 1 / (1 - readers.discount) if regime == "static" else 1
    table[:, k.DEVICE_FUTURE] = regime != "static"
    table[:, k.EBOOK_FUTURE] = regime == "joint"
    stacked = np.concatenate([curves[name] for name in ("flow", "upgrade", "owner_profit")], axis=2)
    pieces = curve_pieces(readers.prices, stacked.reshape(len(stacked), -1))
    return table, np.stack(np.split(pieces, problem.periods, axis=1))
