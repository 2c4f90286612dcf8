"""Computations that show why published figures differ from ours."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pipeline.reporting.misses import Alternatives, Contradiction, Finding
from pipeline.reporting.scorecard import Values
from pipeline.studies.rentals.data.fitted import read_demand
from pipeline.studies.rentals.report.results import MEASURES, READINGS
from pipeline.studies.rentals.report.scores import tariff_scores
from pipeline.studies.rentals.settings import Settings
from pipeline.studies.rentals.supply.market import Demand
from pipeline.studies.rentals.supply.tariffs import mail_forms, outcomes
from pipeline.workflow.context import Context
from pipeline.workflow.publish import printed_values

# A coarser market: these cases only have to come within a quarter of a figure.
COARSE = {"consumers": 512, "knots": 12, "deviation_points": 8}


def misses(context: Context[Settings], published: Values) -> list[Finding]:
    printed, demand = printed_values(context), read_demand(context, "published")
    valuations = [
        key for key in printed if key[0] == "Table 9" and key[1].endswith(("mean", "dev"))
    ]
    means = [key for key in valuations if key[1].endswith("current mean")]
    ratio = float(np.mean([float(published[key]) / printed[key] for key in means]))
    in_utils = {key: float(published[key]) * demand.tastes.utils_per_dollar for key in valuations}
    first = replace(demand.environment, titles=demand.environment.titles[:1])
    wanted = context.settings.robustness.other_inputs
    fewer = _tariffs(context, replace(demand, environment=first)) if wanted else {}
    return [
        _impossible_column(printed),
        Alternatives(
            "The counterfactuals leave out the plan shock",
            "Eq. 7 keeps the shock, but these figures appear only with it fixed at its mean.",
            "reading",
            {"shock at its mean": _without_shock(published)},
        ),
        Alternatives(
            "Valuations are not converted at the paper's own rate",
            f"At the rate that Section 6 uses for the switching cost, valuations are {ratio:.1f} "
            "times those of Table 9. Left in utils they are close to it.",
            "reading",
            {"in utils": in_utils},
        ),
        Alternatives(
            "The size of the catalogue is not printed",
            "The counterfactuals take the largest of our three. Here they take the smallest.",
            "missing_input",
            {f"{first.titles[0]:,.0f} titles": fewer},
        ),
    ]


def _without_shock(values: Values) -> Values:
    """Each figure with the shock at its mean, under the name of its row with a random one."""
    return {
        (exhibit, item.replace(READINGS["mean"], READINGS["random"])): value
        for (exhibit, item), value in values.items()
        if READINGS["mean"] in item
    }


def _impossible_column(printed: Mapping[tuple[str, str], float]) -> Contradiction:
    names = MEASURES[:3]
    revenue, cost, profit = (
        printed["Table 7", f"{READINGS['mean']}: {n}, 3 days saved"] for n in names
    )
    return Contradiction(
        "Table 7's column for three days is impossible",
        "Revenue is cost plus profit, so its index must lie between theirs.",
        pd.DataFrame({"measure": names, "printed index": [revenue, cost, profit]}),
        not min(cost, profit) <= revenue <= max(cost, profit),
        r"Table 7: .*(revenue|cost|profit), 3 days saved",
    )


def _tariffs(context: Context[Settings], demand: Demand) -> Values:
    settings, price = context.settings.counterfactual, context.settings.price
    price = price.model_copy(update={n: min(v, getattr(price, n)) for n, v in COARSE.items()})
    savings, forms = (
        sorted({0, *settings.days_saved}),
        mail_forms(demand, price.cost, settings.high_cost),
    )
    tasks = [(demand.loops(saved), forms) for saved in savings]
    found = context.map(partial(outcomes, demand, price), tasks, "other cases", resume=False)
    rows = [
        row | {"days_saved": saved}
        for saved, some in zip(savings, found, strict=True)
        for row in some
    ]
    return tariff_scores(pd.DataFrame(rows))
