"""The `montecarlo` stage of any study: many simulated samples, fitted and summarised."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from pipeline.errors import NumericalError
from pipeline.inference.montecarlo import Replication, summarise
from pipeline.pricing.scoring import summarise_scores
from pipeline.workflow.context import Context

Experiment = Callable[[int], Replication]


def run_montecarlo(context: Context[Any], designs: Mapping[str, Experiment], samples: int) -> None:
    """Run each design's `experiment(seed)` on `samples` seeds, the same for every design.

    An experiment simulates a sample and fits it. One that raises `NumericalError` is counted as a
    failed fit. Writes `replications`, `failures` and `summary`, and for samples that come with
    plans, `plans` and `plan_summary`.
    """
    tasks = [(name, sample) for sample in range(samples) for name in designs]
    outcomes = context.map(
        partial(_attempt, dict(designs)),
        [(name, context.seed(sample)) for name, sample in tasks],
        "Monte Carlo samples",
    )
    rows, failures, summaries = [], [], []
    scores: list[dict[str, Any]] = []
    for (name, sample), outcome in zip(tasks, outcomes, strict=True):
        if isinstance(outcome, str):
            failures.append((name, sample, outcome))
        else:
            rows.append(pd.DataFrame({"design": name, "sample": sample, **outcome.columns()}))
            scores += [{"design": name, "sample": sample, **row} for row in outcome.plans]
    for name in designs:
        mine = [o for (design, _), o in zip(tasks, outcomes, strict=True) if design == name]
        fits = [outcome for outcome in mine if isinstance(outcome, Replication)]
        if len(fits) < 2:
            cause = next(outcome for outcome in mine if isinstance(outcome, str))
            raise NumericalError(f"Only {len(fits)} of {samples} fits of '{name}' ended: {cause}")
        failed = samples - len(fits)
        summary = pd.DataFrame({"design": name, **summarise(fits), "failed_fits": failed})
        summaries.append(summary)
        coverage = summary["coverage"].dropna()
        covered = (
            f"95% intervals cover {coverage.median():.0%} of the time at the median parameter "
            f"and {coverage.min():.0%} at the worst"
            if len(coverage)
            else "no parameter has an interval"
        )
        context.say(f"{name}: {len(fits)} fits, {failed} failed; {covered}.")
    context.write("replications", pd.concat(rows))
    context.write("failures", pd.DataFrame(failures, columns=["design", "sample", "cause"]))
    context.write("summary", pd.concat(summaries))
    context.record(samples=samples, failed_fits=len(failures))
    if scores:
        _write_scores(context, pd.DataFrame(scores))


def _write_scores(context: Context[Any], scores: pd.DataFrame) -> None:
    summary = summarise_scores(scores, ["design", "plan"])
    context.write("plans", scores)
    context.write("plan_summary", summary)
    for row in summary.itertuples():
        earned = row.note or f"earns {row.share_of_gain:.0%} of the attainable gain"
        context.say(
            f"{row.design}, {row.plan} plan: {earned}; loses money in {row.lost_money:.0%} of "
            f"samples; its 90% band holds the true gain in {row.band_held:.0%}."
        )


def _attempt(designs: Mapping[str, Experiment], task: tuple[str, int]) -> Replication | str:
    name, seed = task
    try:
        return designs[name](seed)
    except NumericalError as error:
        return str(error)
