"""What `estimate` and `robustness` do for each variant: fit it, sample it, and tabulate both."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pipeline.inference.chains import summarise_chains
from pipeline.inference.results import Fit
from pipeline.studies.rentals.demand.bayes import Posterior, sample_posterior
from pipeline.studies.rentals.demand.estimator import fit_model
from pipeline.studies.rentals.demand.ijc import approximate
from pipeline.studies.rentals.demand.likelihood import Pooled, Problem
from pipeline.studies.rentals.demand.marginal import Marginal
from pipeline.studies.rentals.settings import Estimate, Sampler, Settings
from pipeline.workflow.context import Context


@dataclass(frozen=True)
class Result:
    """`posterior` is None when the settings ask for maximum likelihood alone."""

    fit: Fit
    likelihood: Marginal | Pooled
    posterior: Posterior | None

    def parameters(self) -> pd.DataFrame:
        """Our parameters and those that the paper prints, with the posterior if there is one."""
        fit, variant = self.fit, self.likelihood.problem.variant
        derived = variant.derived(dict(zip(fit.names, fit.estimate, strict=True)))
        rows = [{"parameter": name, "estimate": value} for name, value in derived.items()]
        frame = pd.DataFrame(fit.columns())
        if rows:
            extra = pd.DataFrame(rows).assign(note="derived from the others")
            frame = pd.concat([frame, extra], ignore_index=True)
        frame = frame.rename(columns={"estimate": "likelihood_estimate"})
        frame.insert(0, "model", variant.name)
        if self.posterior is None:
            return frame.assign(estimate=frame["likelihood_estimate"])
        draws = dict(zip(fit.names, np.moveaxis(self.posterior.draws, -1, 0), strict=True))
        stacked = np.stack([*draws.values(), *variant.derived(draws).values()], axis=-1)
        summary = pd.DataFrame(summarise_chains(stacked)).rename(columns={"mean": "estimate"})
        summary.loc[np.ptp(stacked, axis=(0, 1)) == 0, "std_dev":] = np.nan
        return pd.concat([frame, summary], axis=1)

    def summary(self) -> dict[str, Any]:
        fit, posterior = self.fit, self.posterior
        row = {
            "model": self.likelihood.problem.variant.name,
            "log_likelihood": fit.value,
            "parameters": fit.free_parameters,
            "aic": 2 * fit.free_parameters - 2 * fit.value,
            "bic": fit.bic,
            "note": " ".join(fit.warnings()),
        }
        if posterior is None:
            return row
        table = self.parameters()
        if posterior.cut_off:
            cut = f"The grid cuts off the posterior of {', '.join(posterior.cut_off)}."
            row["note"] = " ".join([*fit.warnings(), cut])
        return row | {
            "log_marginal_density": posterior.log_evidence,
            "simulation_error": posterior.log_evidence_error,
            "draws": posterior.log_density.size,
            "acceptance": posterior.acceptance,
            "r_hat": table["r_hat"].max(),
            "effective_draws": table["effective_draws"].min(),
            "tail_draws": table["tail_draws"].min(),
        }


def estimate_variant(
    context: Context[Settings], problem: Problem, settings: Estimate, sampler: Sampler
) -> Result:
    name = problem.variant.name
    mapper = partial(context.map, threads=True)
    fit, likelihood = fit_model(problem, settings, context.rng("starts", name), mapper)
    if settings.method == "likelihood" or not problem.space.free.any():
        return Result(fit, likelihood, None)
    sampled = likelihood
    if sampler.long_run == "ijc" and isinstance(likelihood, Marginal):
        sampled = approximate(likelihood, fit, sampler, context.seed("history", name))
    posterior = sample_posterior(sampled, fit, sampler, context.seed("chains", name), mapper)
    return Result(fit, likelihood, posterior)
