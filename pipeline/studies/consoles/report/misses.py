"""Computations that show why published figures differ from ours."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import NumericalError
from pipeline.reporting.misses import Alternatives, Finding
from pipeline.reporting.scorecard import Values
from pipeline.studies.consoles.demand.specifications import SPECIFICATIONS
from pipeline.studies.consoles.paper import Paper, draw_market, published
from pipeline.studies.consoles.report.scores import experiment_scores
from pipeline.studies.consoles.settings import Settings
from pipeline.studies.consoles.supply import experiments
from pipeline.studies.consoles.supply.baseline import fit_at
from pipeline.workflow.context import Context

# Small industries on coarse grids: these cases only have to come near a figure, or pass it.
TITLES, GRIDS = 300, {"types": 7, "grid_points": 61, "path_pairs": 0}


def misses(context: Context[Settings], ours: Values) -> list[Finding]:
    paper, settings = context.spec("parameters.toml"), context.settings.robustness
    cases = paper["other_inputs"] if settings.other_inputs else {}
    names = ["iv", *(name for name in settings.specifications if name != "releases")]
    grids = context.settings.model.model_dump() | GRIDS
    redraw = partial(_redrawn, paper, names, grids, context.seed("other inputs"))
    found = context.map(redraw, cases.values(), "other inputs", resume=False)
    return [
        Alternatives(
            "The qualities of titles, and which are exclusive, are not printed",
            f"Each case draws another industry of {TITLES} titles from the published estimates, "
            "with the inputs of parameters.toml changed as its name says.",
            "missing_input",
            dict(zip(cases, found, strict=True)),
        )
    ]


def _redrawn(
    paper: Paper, names: list[str], grids: Mapping[str, int], seed: int, case: Mapping[str, Any]
) -> Values:
    games = paper["software"] | case
    games["hits"] = [
        hit | {"quality": hit["quality"] + games["hit_shift"]} for hit in games["hits"]
    ]
    market, _ = draw_market(
        {**paper, "software": games}, TITLES, grids, np.random.default_rng(seed)
    )
    tables = []
    for name in names:
        try:
            fitted = fit_at(market, published(paper, name), SPECIFICATIONS[name].rules, grids)
            results = experiments.run_experiments(fitted, published(paper)["discount"])
        except NumericalError:
            if name == "iv":
                return {}
            continue
        tables.append(experiments.with_intervals(results, []).assign(specification=name))
    return experiment_scores(pd.concat(tables))
