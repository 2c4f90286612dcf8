"""The other three models of Table 3, on the consumers that the baseline was fitted to."""

import numpy as np
import pandas as pd

from pipeline.errors import NumericalError
from pipeline.studies.rentals.data.fits import estimate_variant
from pipeline.studies.rentals.data.observed import read_observed
from pipeline.studies.rentals.demand.estimator import pose
from pipeline.studies.rentals.demand.sample import count_sample
from pipeline.studies.rentals.demand.variants import VARIANTS
from pipeline.studies.rentals.settings import Settings
from pipeline.workflow.context import Context


def run(context: Context[Settings]) -> None:
    settings, observed = context.settings.robustness, read_observed(context)
    fitted = context.read("estimate", "consumers")["consumer_id"]
    chosen = np.flatnonzero(pd.Index(observed.ids).isin(fitted))
    sample = count_sample(observed.environment, observed.panel.only(chosen))
    length = {"draws": settings.draws, "max_draws": settings.draws}
    sampler = context.settings.sampler.model_copy(update=length)
    # The histories are the baseline's, so the number of nodes that it settled on serves here too.
    nodes = context.read("estimate", "accuracy")[["level_nodes", "shape_nodes"]].iloc[0].tolist()
    grid = context.settings.estimate.model_copy(update={"nodes": tuple(nodes), "refinements": 0})
    parameters, fits = [context.read("estimate", "parameters")], [context.read("estimate", "fits")]
    for name in sorted(set(settings.variants)):
        problem = pose(VARIANTS[name], observed.environment, sample, grid)
        try:
            result = estimate_variant(context, problem, grid, sampler)
        except NumericalError as error:
            # Nothing downstream rests on these models, so the report carries the failure.
            fits.append(pd.DataFrame([{"model": name, "note": f"Not fitted. {error}"}]))
            context.say(f"{name} was not fitted. {error}")
            continue
        parameters.append(result.parameters())
        fits.append(pd.DataFrame([result.summary()]))
    table = pd.concat(fits).sort_values("model")
    context.write("parameters", pd.concat(parameters).sort_values("model", kind="stable"))
    context.write("fits", table)
    ranked = table.dropna(subset="bic").sort_values("bic")
    listed = ", ".join(f"{row.model} {row.bic:,.1f}" for row in ranked.itertuples())
    context.say(f"BIC, best first: {listed}.")
