"""Stage: demand under other specifications, and prices under other costs, readings and draws."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pipeline.inference.results import Fit
from pipeline.reporting.money import money
from pipeline.studies.ebooks.data.fitted import read_baseline, read_demand
from pipeline.studies.ebooks.data.observed import read_market, read_panel
from pipeline.studies.ebooks.demand.doubt import PRICES, parameter_draws
from pipeline.studies.ebooks.demand.estimator import try_fit
from pipeline.studies.ebooks.demand.implied import scaled
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.demand.starts import choose_segments
from pipeline.studies.ebooks.settings import Scenario, Settings
from pipeline.studies.ebooks.supply.accounts import account_for
from pipeline.studies.ebooks.supply.path import held
from pipeline.studies.ebooks.supply.problem import PRODUCTS, REGIMES, pose
from pipeline.studies.ebooks.supply.terms import Baseline
from pipeline.studies.ebooks.supply.trials import Trial, run_trial, try_draw
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_covariance, used_priors
from pipeline.workflow.plans import currency, price_doubts
from pipeline.workflow.run import Params

Labelled = list[tuple[dict[str, Any], Trial]]


def run(context: Context[Settings]) -> None:
    market, settings = read_market(context), context.settings.robustness
    baseline = read_baseline(context, market)
    demands = {
        params: read_demand(context, market, params)
        for params in ("estimated", *context.parameter_sets)
    }
    reference = demands["published" if context.simulated else context.params]
    _refit(context, demands["estimated"])
    unsolved = (context.read("price", "regimes")["note"] != "").any()
    if not context.simulated and (unsolved or price_doubts(context, *PRICES)):
        context.say("The paper's regimes are not varied, since these data hardly determine them.")
        return
    # Readings go first: a few take many times as long as the rest, and would be waited for.
    batches: dict[tuple[str, Params | None], Labelled] = {}
    if settings.readings and context.simulated:
        batches["readings", None] = _reading_trials(context, reference, baseline)
    if settings.map_points:
        batches["strategy_map", None] = _map_trials(reference, baseline, settings.map_points)
    for params in context.parameter_sets:
        batches["cost_paths", params] = _cost_trials(context, demands[params], baseline)
        if context.simulated:
            context.write(
                "printed_paths", _printed_paths(context, demands[params], baseline), params
            )
    _solve(context, batches, baseline.market.periods)
    if settings.draws:
        _bands(context, demands["estimated"], baseline)


def _refit(context: Context[Settings], demand: Demand) -> None:
    settings, model = context.settings.robustness, demand.model
    panel = read_panel(context, model.market)
    liked = choose_segments(panel, model.market.genres, settings.max_segments)
    counts = range(1, min(settings.max_segments, len(liked) + 1) + 1)
    models = {
        f"{count} segments": replace(model, avid_segments=liked[: count - 1]) for count in counts
    }
    variants = {
        "quality_in_books": replace(model, quality_in_books=True),
        "ar1": replace(model, beliefs="ar1"),
    }
    models = (variants if settings.demand_variants else {}) | models
    known = dict(zip(model.names, demand.parameters, strict=True))
    # A variant starts from the main estimates; another number of segments starts afresh.
    tasks = [(other, known if name in variants else None) for name, other in models.items()]
    fit_one = partial(
        try_fit,
        panel,
        context.settings.estimate,
        context.seed("refit"),
        used_priors(context),
    )
    fits = dict(zip(models, context.map(fit_one, tasks, "other specifications"), strict=True))
    rows = [
        {
            "specification": name,
            "segments": len(models[name].likes),
            "avid_segments": "; ".join(
                " and ".join(genres) for genres in models[name].avid_segments
            ),
            "parameters": fit.free_parameters if isinstance(fit, Fit) else np.nan,
            "log_likelihood": fit.value if isinstance(fit, Fit) else np.nan,
            "bic": fit.bic if isinstance(fit, Fit) else np.nan,
            "note": fit if isinstance(fit, str) else "",
        }
        for name, fit in fits.items()
    ]
    estimates = [
        pd.DataFrame({"specification": name, **fit.columns()})
        for name, fit in fits.items()
        if isinstance(fit, Fit)
    ]
    if rows:
        context.write("specifications", rows)
    if estimates:
        context.write("estimates", pd.concat(estimates))
    ranked = [row for row in rows if row["specification"] not in variants and not row["note"]]
    if ranked:
        context.say(
            f"BIC prefers {min(ranked, key=lambda row: row['bic'])['segments']} of up to "
            f"{counts[-1]} segments."
        )


def _solve(
    context: Context[Settings],
    batches: Mapping[tuple[str, Params | None], Labelled],
    periods: Sequence[Any],
) -> None:
    """Write a table a batch, with one row a trial and period under the trial's labels."""
    trials = [trial for batch in batches.values() for _, trial in batch]
    solve = partial(run_trial, context.settings.robustness.grid)
    solved = iter(context.map(solve, trials, "equilibria"))
    for (name, params), batch in batches.items():
        rows = [pd.DataFrame({**labels, "period": periods, **next(solved)}) for labels, _ in batch]
        context.write(name, pd.concat(rows), params)


def _map_trials(demand: Demand, baseline: Baseline, points: int) -> Labelled:
    return [
        (
            {"price_factor": price, "book_factor": book},
            Trial(
                scaled(scaled(demand, "device_price", price), "book_weight", book), baseline.terms()
            ),
        )
        for book in np.geomspace(0.5, 32, points)
        for price in np.geomspace(1 / 16, 4, points)
    ]


def _cost_trials(context: Context[Settings], demand: Demand, baseline: Baseline) -> Labelled:
    cost = baseline.terms().device_cost
    paths = {
        "faster": cost[-1] + 1.2 * (cost - cost[-1]),
        "slower": cost[-1] + 0.8 * (cost - cost[-1]),
        "constant": [cost.mean()],
    }
    if context.simulated:
        paths = context.spec("parameters.toml")["supply"]["cost_paths"]
    return [
        ({"costs": name}, Trial(demand, baseline.terms(Scenario(device_cost=tuple(path)))))
        for name, path in {"default": cost, **paths}.items()
    ]


def _reading_trials(context: Context[Settings], demand: Demand, baseline: Baseline) -> Labelled:
    target, trials = context.spec("parameters.toml")["supply"]["first_ebook_price"], []
    for name, reading in context.spec("readings.toml").items():
        if not (reading.pop("always", False) or context.settings.robustness.all_readings):
            continue
        read = replace(demand, model=replace(demand.model, **reading.pop("model", {})))
        myopic, scenario = reading.pop("myopic", False), Scenario(**reading)
        terms = replace(baseline.terms(scenario), myopic=myopic)
        trials.append(
            ({"reading": name}, Trial(read, terms, target if scenario.spillover is None else None))
        )
    return trials


def _printed_paths(
    context: Context[Settings], demand: Demand, baseline: Baseline
) -> list[dict[str, Any]]:
    """What Table 6's own prices bring in this model, if the last of them stay."""
    problem, periods, rows = pose(demand, baseline.terms()), len(baseline.market.periods), []
    for name, path in context.spec("parameters.toml")["table_6"].items():
        found = account_for(
            problem,
            held(np.column_stack([path[product] for product in PRODUCTS]), problem.lifetime),
        )
        rows.append(
            {
                "scenario": name,
                "avid_owners": found.owners[periods - 1, 0],
                "general_owners": found.owners[periods - 1, 1],
                "device_profit": found.present_value(found.device_profit, periods),
                "book_profit": found.present_value(found.per_household("profit"), periods),
                "lifetime_profit": found.profit(),
            }
        )
    return rows


def _bands(context: Context[Settings], demand: Demand, baseline: Baseline) -> None:
    """Solve all three regimes at each draw from the estimates' asymptotic distribution."""
    settings, periods = context.settings.robustness, baseline.market.periods
    draws = parameter_draws(
        demand.model,
        demand.parameters,
        read_covariance(context),
        settings.draws,
        context.rng("draws"),
    )
    outcomes = context.map(
        partial(try_draw, demand.model, baseline.terms(), settings.grid), draws, "parameter draws"
    )
    solved = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    context.record(draws=settings.draws, failed_draws=failures)
    if len(solved) < max(2, settings.draws / 2):
        context.say(
            f"No bands: only {len(solved)} of {settings.draws} draws gave an equilibrium. "
            f"{''.join(failures[:1])}"
        )
        return
    prices, profits = (np.array(part) for part in zip(*solved, strict=True))

    def band(values: np.ndarray) -> dict[str, float]:
        low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
        return {
            "low": low,
            "median": median,
            "high": high,
            "draws": len(solved),
            "failed_draws": len(failures),
        }

    context.write(
        "price_bands",
        [
            {"scenario": regime, "period": period, "product": product, **band(prices[:, r, t, p])}
            for r, regime in enumerate(REGIMES)
            for t, period in enumerate(periods)
            for p, product in enumerate(PRODUCTS)
        ],
    )
    gains = [
        {"over": regime, "span": span, **band(profits[:, -1, s] - profits[:, r, s])}
        for r, regime in enumerate(REGIMES[:-1])
        for s, span in enumerate(("data's periods", "lifetime"))
    ]
    context.write("gain_bands", gains)
    ends = band(profits[:, -1, -1] - profits[:, -2, -1])
    low, high = (money(ends[end], currency(context)) for end in ("low", "high"))
    context.say(
        f"On the paper's books, joint over device-only pricing gains {low} to {high} a household "
        f"for life (90% band; {len(solved)} draws, {len(failures)} failed)."
    )
