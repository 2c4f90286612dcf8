"""The other specifications of Tables 1, 6 and 8, their experiments, and the examples of A.1.3."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from pipeline.errors import NumericalError
from pipeline.inference.results import Fit
from pipeline.studies.consoles.data.observed import read_market
from pipeline.studies.consoles.demand.estimator import Problem
from pipeline.studies.consoles.demand.examples import identification_examples
from pipeline.studies.consoles.demand.instruments import release_counts
from pipeline.studies.consoles.demand.specifications import SPECIFICATIONS, TABLE_1
from pipeline.studies.consoles.model import Market
from pipeline.studies.consoles.paper import published
from pipeline.studies.consoles.settings import Estimate, Settings
from pipeline.studies.consoles.supply import experiments
from pipeline.studies.consoles.supply.baseline import fit_at
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_estimates
from pipeline.workflow.run import Params


def run(context: Context[Settings]) -> None:
    market, settings, full = read_market(context), context.settings, read_estimates(context)
    names = list(dict.fromkeys(settings.robustness.specifications))
    grids, hit_units = settings.model.model_dump(), settings.robustness.hit_units
    fit_one = partial(_fit, market, grids, settings.estimate, hit_units, full)
    ends = dict(zip(names, context.map(fit_one, names, "specifications"), strict=True))
    fits = {name: end for name, end in ends.items() if isinstance(end, Fit)}
    rows = [
        (name, -2 * end.value, end.gradient_norm, " ".join(end.warnings()))
        if isinstance(end, Fit)
        else (name, np.nan, np.nan, f"Not fitted. {end}")
        for name, end in ends.items()
    ]
    columns = ["specification", "objective", "gradient_norm", "note"]
    context.write("fits", pd.DataFrame(rows, columns=columns))
    tables = [context.read("estimate", "estimates").assign(specification="iv")]
    tables += [pd.DataFrame(fit.columns()).assign(specification=n) for n, fit in fits.items()]
    context.write("estimates", pd.concat(tables))
    for params in context.parameter_sets:
        found = [
            _experiments(context, market, name, fits.get(name), params, full["discount"])
            for name in names
            if name != "releases"
        ]
        if solved := [table for table in found if table is not None]:
            context.write("experiments", pd.concat(solved), params)
    context.write("examples", identification_examples())
    context.say(
        f"{len(fits)} of {len(names)} further specifications fitted.",
        *(f"({name}) was not: {end}" for name, end in ends.items() if isinstance(end, str)),
    )


def _fit(
    market: Market,
    grids: Mapping[str, int],
    settings: Estimate,
    hit_units: float,
    full: Mapping[str, float],
    name: str,
) -> Fit | str:
    """Each search starts from our own estimate of the full model."""
    specification = SPECIFICATIONS[name]
    rules = specification.rules
    saturated = (market.installed.sum(axis=1) >= market.industry.households).any()
    if saturated and rules.durable and not rules.multihoming:
        return "More consoles were sold than there are households, so some own several."
    held = {"discount": full["discount"]} if specification.holds_discount else {}
    extra = release_counts(market, hit_units) if name == "releases" else None
    try:
        problem = Problem(market, specification, grids, settings, held, extra)
        return problem.finish([problem.search(problem.searched.vector(full))])
    except NumericalError as error:
        return str(error)


def _experiments(
    context: Context[Settings],
    market: Market,
    name: str,
    fit: Fit | None,
    params: Params,
    discount: float,
) -> pd.DataFrame | None:
    """Welfare is discounted at the full model's beta, so that specifications can be compared."""
    drawn = []
    if params == "published":
        paper = context.spec("parameters.toml")
        values, discount = published(paper, name), published(paper)["discount"]
    elif fit is None:
        return None
    else:
        values, count = fit.values, context.settings.counterfactual.draws * (name in TABLE_1)
        drawn = experiments.parameter_draws(
            values, fit.covariance, fit.ends, count, context.rng(name)
        )
    rules, grids = SPECIFICATIONS[name].rules, context.settings.model.model_dump()
    try:
        fitted = fit_at(market, values, rules, grids)
        results = experiments.run_experiments(fitted, discount)
    except NumericalError as error:
        context.say(f"({name}) has no experiments at the {params} parameters: {error}")
        return None
    at_draw = partial(
        experiments.at_draw, fitted, partial(experiments.run_experiments, welfare_discount=discount)
    )
    draws = context.map(at_draw, drawn, f"draws of ({name})") if drawn else []
    return experiments.with_intervals(results, draws).assign(specification=name)
