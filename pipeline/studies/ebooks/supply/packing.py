"""A `Problem` as the records that compiled code reads."""

import numpy as np

from pipeline.numerics.splines import curve_pieces
from pipeline.studies.ebooks.supply.problem import Problem

TERMS = np.dtype(
    [
        # By type.
        ("mass", float, 2),
        ("price_weight", float, 2),
        ("nonowner_profit", float, 2),
        # By product: its bounds, a large step in it, and the weight on W in what it maximises.
        ("lowest", float, 2),
        ("highest", float, 2),
        ("stride", float, 2),
        ("future_weight", float, 2),
        ("book_weight", float),  # on today's book profit
        ("device_cost", float),
        ("discount", float),
        # The e-book prices at which the curves are tabulated.
        ("first_knot", float),
        ("knot_step", float),
        ("upgrade_option", bool),  # owners value the chance to upgrade
        ("upgrade_revenue", bool),  # the seller books its margin on that
        ("waits", bool),  # non-owners value the chance to buy later
        ("beliefs_follow", bool),  # the outlook moves with an unexpected price
    ],
    align=True,
)


def pack(problem: Problem, regime: str = "joint") -> tuple[np.ndarray, np.ndarray]:
    """The kernel's `terms` and `pieces`, each by period.

    The regimes (Section 7.3) differ only in what each price maximises. Under `static`, both ignore
    the future and count today's book profit for ever. Under `device_only`, the e-book price
    maximises today's profit and the device's price all profit. Under `joint`, both do the latter.
    """
    readers, terms, curves = problem.readers, problem.terms, problem.curves
    table = np.zeros(problem.periods, TERMS)
    for name, values in {
        "mass": readers.mass,
        "price_weight": readers.price_weight,
        "nonowner_profit": curves["nonowner_profit"][0],
        "lowest": terms.bounds[:, :, 0],
        "highest": terms.bounds[:, :, 1],
        "stride": 0.5 * np.array(readers.typical_prices),
        "future_weight": (regime != "static", regime == "joint"),
        "book_weight": 1 / (1 - readers.discount) if regime == "static" else 1,
        "device_cost": terms.device_cost,
        "discount": readers.discount,
        "first_knot": readers.prices[0],
        "knot_step": readers.prices[1] - readers.prices[0],
        "upgrade_option": terms.upgrades == "option",
        "upgrade_revenue": terms.upgrade_revenue,
        "waits": not terms.myopic,
        "beliefs_follow": terms.beliefs_follow_deviations,
    }.items():
        table[name] = values
    stacked = np.concatenate([curves[name] for name in ("flow", "upgrade", "owner_profit")], axis=2)
    pieces = curve_pieces(readers.prices, stacked.reshape(len(stacked), -1))
    return table, np.stack(np.split(pieces, problem.periods, axis=1))
