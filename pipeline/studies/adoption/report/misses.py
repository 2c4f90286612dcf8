"""Computations that show why published figures differ from ours."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.reporting.misses import Alternatives, Finding
from pipeline.reporting.scorecard import Values
from pipeline.studies.adoption.data.fitted import read_demand
from pipeline.studies.adoption.data.observed import read_observed
from pipeline.studies.adoption.demand.population import Demand
from pipeline.studies.adoption.model import Environment
from pipeline.studies.adoption.report.scores import PAPER, probability_scores
from pipeline.studies.adoption.settings import Settings
from pipeline.studies.adoption.supply import scenarios
from pipeline.workflow.context import Context

CAMERA_SHIFTS, LATER_DRIFTS, LAST_YEAR = (-0.6, -1.2), (0.0, 0.5), 2011


def misses(context: Context[Settings], published: Values) -> list[Finding]:
    observed = read_observed(context)
    if observed.environment.levels != PAPER:
        return []
    demand, environment = read_demand(context, observed, "published"), observed.environment
    sizes = np.repeat(context.spec("parameters.toml")["segment_sizes"], 2) / 2
    years = LAST_YEAR + 1 - observed.start - len(environment.log_price)
    return [
        Alternatives(
            "The level of camera prices is not printed",
            "Cheaper cameras give these rows, and then too many camera owners for Table 3. The "
            "preset cheap_cameras runs the whole study so.",
            "missing_input",
            {
                f"log camera price {shift:+g}": _cheaper(
                    environment, replace(demand, households=sizes), shift
                )
                for shift in CAMERA_SHIFTS
            },
        ),
        Alternatives(
            "Prices after 2001 are not printed",
            "Ours go on falling by Table 4's drift. Here they fall more slowly, while households "
            "still expect that drift.",
            "missing_input",
            {
                f"{share:.0%} of the drift": _slower(environment, demand, years, share)
                for share in LATER_DRIFTS
            },
        ),
    ]


def _cheaper(environment: Environment, demand: Demand, shift: float) -> Values:
    camera = np.array(PAPER.categories) == "camera"
    moved = replace(environment, log_price=environment.log_price + shift * camera)
    solver, rows = scenarios.rough_solver(moved), []
    cases = {"": demand, **{"/".join(p): scenarios.without_pair(demand, p) for p in PAPER.pairs}}
    for without, case in cases.items():
        chance = scenarios.mean_adoption(moved, case, solver)
        rows += [
            (without, PAPER.numbers[level], PAPER.categories[c], chance[level, c])
            for level, c in np.argwhere(~PAPER.owned)
        ]
    return probability_scores(
        pd.DataFrame(rows, columns=["without", "level", "category", "probability"])
    )


def _slower(environment: Environment, demand: Demand, years: int, share: float) -> Values:
    later = environment.log_price[-1] + share * np.outer(np.arange(1, years + 1), environment.drift)
    path = replace(environment, log_price=np.vstack([environment.log_price, later]))
    owners = scenarios.bought(path, demand, scenarios.rough_solver(path)).sum(axis=0)
    return {
        ("Table 12", f"actual: {name}"): n for name, n in zip(PAPER.categories, owners, strict=True)
    }
