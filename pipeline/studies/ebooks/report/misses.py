"""Computations that show why published figures differ from ours."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipeline.reporting.misses import Alternatives, Contradiction, Finding
from pipeline.reporting.scorecard import Values
from pipeline.studies.ebooks.data.fitted import read_demand
from pipeline.studies.ebooks.data.observed import read_market
from pipeline.studies.ebooks.demand.implied import (
    SWEEP_STEP,
    reader_rows,
    sweep_rows,
)
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.model import TYPES
from pipeline.studies.ebooks.report import scores
from pipeline.studies.ebooks.report.pricing import DISCOUNT, USAGE, label
from pipeline.studies.ebooks.settings import Settings
from pipeline.studies.ebooks.supply import two_period
from pipeline.studies.ebooks.supply.problem import PRODUCTS, REGIMES
from pipeline.workflow.context import Context
from pipeline.workflow.publish import printed_values

Printed = Mapping[tuple[str, str], float]
PRICE_FACTORS = (0.7, 0.85, 1.25)


def misses(context: Context[Settings], published: Values) -> list[Finding]:
    demand = read_demand(context, read_market(context), "published")
    return [
        table_6_against_table_5(context, demand),
        _two_periods(),
        Alternatives(
            "The device's prices are not printed",
            "They are shown only in a figure, so ours are assumed. Here all five are scaled.",
            "missing_input",
            {f"device prices times {f:g}": _at_device_prices(demand, f) for f in PRICE_FACTORS},
        ),
    ]


def table_6_against_table_5(context: Context[Settings], demand: Demand) -> Contradiction:
    """Neither step involves the seller's problem, so no solver or reading of it can mend this."""
    printed, paths = printed_values(context), context.spec("parameters.toml")["table_6"]
    dearer = [sum(paths["joint"][p]) / sum(paths["device_only"][p]) - 1 for p in PRODUCTS]
    names = ("avid: device elasticity", "avid: device elasticity to the e-book price")
    elasticities = [printed["Table 5", name] for name in names]
    implied = float(np.expm1(np.log1p(dearer) @ elasticities))
    rows = []
    for regime in REGIMES:
        ours = _penetration(demand, paths[regime])
        for kind in TYPES:
            theirs = printed["Table 6", f"{label(regime)}: final {kind} penetration, %"]
            rows.append((label(regime), kind, theirs, ours[kind]))
    frame = pd.DataFrame(rows, columns=["prices", "readers", "printed owners, %", "computed"])
    before, after = frame.query("readers == 'avid'")["printed owners, %"].iloc[1:]
    return Contradiction(
        "Table 6 contradicts Table 5",
        f"From device-only to joint pricing, Table 6's device is {dearer[0]:.0%} dearer and its "
        f"e-books {-dearer[1]:.1%} cheaper. By Table 5's elasticities ({elasticities[0]:g} and "
        f"{elasticities[1]:g}), avid readers' ownership then changes by {implied:+.0%}; Table 6 "
        f"has it go from {before:g}% to {after:g}%. The table feeds Table 6's prices to the "
        "printed demand model, with no seller at all. So the paper's pricing results came from a "
        "demand that it does not print.",
        frame,
        implied * (after - before) < 0,
        r"Table [68]:|Figure [3-8]:",
    )


def _penetration(demand: Demand, path: Mapping[str, list[float]]) -> dict[str, float]:
    """Final ownership by type, in percent, at the middle age and income."""
    market = demand.model.market
    model = demand.model.facing(
        age=np.median(market.age, keepdims=True),
        income=np.median(market.income, keepdims=True),
        group_share=np.ones(1),
        device_price=np.array(path["device"]),
        print_price=np.full_like(market.print_price, market.print_price.mean()),
        ebook_price=np.outer(path["ebook"], np.ones(len(market.genres))),
    )
    owning = 1 - Demand(model, demand.parameters).adoption.kept[0, :, -1, 0, 0]
    shares = demand.segment_share[:, 0]
    return {
        kind: 100 * np.average(owning, weights=shares * (model.segment_type == index))
        for index, kind in enumerate(TYPES)
    }


def _two_periods() -> Contradiction:
    solutions = {
        "printed": two_period.printed_solution(USAGE, DISCOUNT),
        "brute force": two_period.brute_force(USAGE, DISCOUNT),
    }
    rows = [(name, found.marginal_buyer, found.profit) for name, found in solutions.items()]
    return Contradiction(
        "Appendix 8.3's prices sell nothing in period 1",
        f"At usage {USAGE:g} and discount factor {DISCOUNT:g}. Values lie between 0 and 1, so a "
        "marginal buyer above 1 means that nobody buys.",
        pd.DataFrame(rows, columns=["solution", "first marginal buyer", "profit"]),
        solutions["printed"].marginal_buyer > 1,
        "Appendix 8.3:",
    )


def _at_device_prices(demand: Demand, factor: float) -> Values:
    model = demand.model.facing(device_price=factor * demand.model.market.device_price)
    moved = Demand(model, demand.parameters)
    return scores.demand_scores(
        moved, pd.DataFrame(reader_rows(moved)), pd.DataFrame(sweep_rows(moved, SWEEP_STEP))
    )
