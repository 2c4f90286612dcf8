"""The comparison models of Section 4, in and out of sample, and the paper's own estimator."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pipeline.inference.results import bic
from pipeline.studies.razors.demand.estimator import counted
from pipeline.studies.razors.demand.fitting import Plan, Purchases, fit_tastes
from pipeline.studies.razors.demand.likelihood import Structural, match_weights, visit_counts
from pipeline.studies.razors.demand.static import ReducedForm, StaticLogit
from pipeline.studies.razors.model import Market, Panel, population_types
from pipeline.studies.razors.observed import read_market, read_panel
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_estimates

NO_HABIT = {"mean.habit": 0.0, "sd.habit": 0.0}
SAMPLES = ("in", "out")


def run(context: Context[Settings]) -> None:
    market, values = read_market(context), read_estimates(context)
    panel, settings = read_panel(context, market), context.settings
    full = Structural(market, settings.model, panel, settings.estimate.tolerance)
    _compare_models(context, full, values)
    _compare_estimators(context, full, values)


def _compare_models(context: Context[Settings], full: Structural, values: dict[str, float]) -> None:
    """Every model is fitted to the same households, and scored on those and on the rest."""
    market, panel, settings = full.market, full.panel, context.settings.robustness
    main, moves, logit = context.settings.estimate, visit_counts(panel), StaticLogit(market, panel)
    included = counted(panel, main) > 0
    order = context.rng("holdout").permutation(len(included))
    held = order < settings.holdout_share * len(order)
    groups = (included & ~held, included & held)
    plan = Plan(
        settings.rounds, groups[0].astype(float), values, main.fixed, context.seed("models")
    )
    # These two are quick and start far from their optimum, so they get twice the rounds.
    afresh = replace(plan, rounds=sorted(2 * list(settings.rounds)), start={})
    myopic = replace(full, model=full.model.model_copy(update={"discount": 0.0}))
    designs: dict[str, tuple[Purchases, Plan, float]] = {
        "static_random": (ReducedForm(logit), replace(afresh, fixed={}), 0.0),
        "myopic": (myopic, afresh, 0.0),
        "no_habit": (full, replace(plan, fixed={**main.fixed, **NO_HABIT}), main.visit_power),
        "full": (full, plan, main.visit_power),
    }
    plain = logit.fit(np.flatnonzero(groups[0]))
    logs, tallies = logit.log_probabilities(plain.estimate), [logit.tally(rows) for rows in groups]
    scores = {"static": [float(seen[seen > 0] @ logs[seen > 0]) for seen in tallies]}
    sizes, estimates = {"static": plain.free_parameters}, {"static": plain.values}
    sold = {
        "observed": np.array([seen.sum(axis=0) for seen in tallies]),
        "static": np.array([(s.sum(2, keepdims=True) * np.exp(logs)).sum(0) for s in tallies]),
    }
    spread = partial(context.map, threads=True)
    for name, (model, design, power) in designs.items():
        if name != "full" and name not in settings.models:
            continue
        step = fit_tastes(model, market, moves, values, power, design, spread)
        by_household = step.likelihood.by_unit(step.theta)[0]
        scores[name] = [float(by_household[rows].sum()) for rows in groups]
        sizes[name], estimates[name] = int(step.space.free.sum()), step.values
        visits = {k: v for k, v in values.items() if "visit" in k}
        sold[name] = _predict(context, model, market, panel, visits | step.values, power, groups)
    fits = pd.DataFrame(
        {
            "model": name,
            "parameters": sizes[name],
            "log_likelihood": inside,
            "bic": bic(inside, sizes[name], int(groups[0].sum())),
            "holdout_log_likelihood": outside,
        }
        for name, (inside, outside) in scores.items()
    )
    context.write("models", fits)
    context.write("model_estimates", _long(estimates, "model"))
    context.write("shares", _shares(market, sold))
    best = fits.loc[fits["bic"].idxmin(), "model"]
    outside = fits.loc[fits["holdout_log_likelihood"].idxmax(), "model"]
    context.say(f"Of {len(fits)} models, BIC prefers {best}; out of sample, {outside} fits best.")


def _compare_estimators(
    context: Context[Settings], full: Structural, values: dict[str, float]
) -> None:
    """Tastes from buyers alone, and from the paper's single set of draws."""
    settings, main = context.settings.robustness, context.settings.estimate
    panel, seed = full.panel, context.seed("estimators")
    designs: dict[str, tuple] = {
        "buyers_only": (settings.rounds, panel.buyers * 1.0, values, main.visit_power),
        "one_shot": ([settings.one_shot_draws], counted(panel, main), main.start, 1.0),
    }
    estimates: dict[str, dict[str, float]] = {}
    effective, spread = {}, partial(context.map, threads=True)
    for name, (rounds, counts, start, power) in designs.items():
        if name in settings.estimators:
            plan = Plan(rounds, counts, start, main.fixed, seed)
            step = fit_tastes(full, full.market, visit_counts(panel), values, power, plan, spread)
            estimates[name] = step.values
            effective[name] = float(np.median(step.noise.effective_draws[panel.buyers]))
    table = _long(estimates, "estimator")
    context.write("estimators", table.assign(effective_draws=table["estimator"].map(effective)))


def _predict(
    context: Context[Settings],
    model: Purchases,
    market: Market,
    panel: Panel,
    values: Mapping[str, float],
    power: float,
    groups: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """Packs by [group, place, slot], simulated along each household's own visits."""
    count, rng = context.settings.robustness.prediction_types, context.rng("shocks")
    draws = population_types(model.names + market.visit_names, values, count, context.seed("types"))
    weights = match_weights(visit_counts(panel), draws[:, len(model.names) :], power)
    sold = np.zeros((len(groups), *market.shelf.shape))
    for draw, weight in zip(draws, weights.T, strict=True):
        slot = model.choices(draw, rng)
        who, week = np.nonzero(slot)
        for total, rows in zip(sold, groups, strict=True):
            np.add.at(total, (panel.place[who, week], slot[who, week]), (weight * rows)[who])
    return sold


def _shares(market: Market, sold: Mapping[str, np.ndarray]) -> pd.DataFrame:
    rows = []
    for model, both in sold.items():
        for sample, packs in zip(SAMPLES, market.by_good(both), strict=True):
            total = packs.sum()
            for kind, names, axis in (("good", market.goods, 0), ("format", market.formats, 1)):
                for name, count in zip(names, packs.sum(axis=axis), strict=True):
                    rows.append((model, sample, kind, name, count, count / max(total, 1e-300)))
    return pd.DataFrame(rows, columns=["model", "sample", "kind", "name", "packs", "share"])


def _long(estimates: Mapping[str, Mapping[str, float]], label: str) -> pd.DataFrame:
    rows = [(name, *entry) for name, found in estimates.items() for entry in found.items()]
    return pd.DataFrame(rows, columns=[label, "parameter", "estimate"])
