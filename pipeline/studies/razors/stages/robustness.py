"""The comparison models of Section 4, in and out of sample, and the paper's own estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pipeline.inference.results import bic
from pipeline.numerics.tasks import in_turn
from pipeline.studies.razors.data.observed import read_market, read_panel
from pipeline.studies.razors.demand.estimator import counted
from pipeline.studies.razors.demand.likelihood import Structural, match_weights, visit_counts
from pipeline.studies.razors.demand.rounds import Plan, Purchases, fit_tastes
from pipeline.studies.razors.demand.static import ReducedForm, StaticLogit
from pipeline.studies.razors.model import Market, Panel, population_types
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_estimates

NO_HABIT = {"mean.habit": 0.0, "sd.habit": 0.0}
SAMPLES = ("in", "out")


@dataclass(frozen=True)
class Design:
    """A model and how it is fitted. `groups` are the households to score and predict, if any."""

    model: Purchases
    plan: Plan
    power: float
    groups: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class Fitted:
    """`scores` and `sold` are by group, and `effective` is for the median buyer."""

    values: dict[str, float]
    parameters: int
    effective: float
    scores: list[float]
    sold: np.ndarray


def run(context: Context[Settings]) -> None:
    market, values = read_market(context), read_estimates(context)
    panel, settings = read_panel(context, market), context.settings
    full = Structural(market, settings.model, panel, settings.estimate.tolerance)
    included = counted(panel, settings.estimate) > 0
    order = context.rng("holdout").permutation(len(included))
    held = order < settings.robustness.holdout_share * len(order)
    groups = (included & ~held, included & held)
    models, estimators = _models(context, full, values, groups), _estimators(context, full, values)
    designs = estimators | models
    seeds = context.seed("types"), context.seed("shocks")
    fit_one = partial(_fit, full, values, settings.robustness.prediction_types, seeds)
    fits = dict(zip(designs, context.map(fit_one, designs.values(), "fits"), strict=True))
    _write_models(context, full, groups, {name: fits[name] for name in models})
    table = _long({name: fits[name].values for name in estimators}, "estimator")
    effective = [fits[name].effective for name in table["estimator"]]
    context.write("estimators", table.assign(effective_draws=np.array(effective, dtype=float)))


def _models(
    context: Context[Settings],
    full: Structural,
    values: dict[str, float],
    groups: tuple[np.ndarray, np.ndarray],
) -> dict[str, Design]:
    """Every model is fitted to the same households, and scored on those and on the rest."""
    settings, main = context.settings.robustness, context.settings.estimate
    plan = Plan(
        settings.rounds, groups[0] * full.panel.weights, values, main.fixed, context.seed("models")
    )
    # These two are quick and start far from their optimum, so they get twice the rounds.
    afresh = replace(plan, rounds=sorted(2 * list(settings.rounds)), start={})
    myopic = replace(full, model=full.model.model_copy(update={"discount": 0.0}))
    reduced = ReducedForm(StaticLogit(full.market, full.panel))
    no_habit = replace(plan, fixed={**main.fixed, **NO_HABIT})
    designs = {
        "static_random": Design(reduced, replace(afresh, fixed={}), 0.0, groups),
        "myopic": Design(myopic, afresh, 0.0, groups),
        "no_habit": Design(full, no_habit, main.visit_power, groups),
        "full": Design(full, plan, main.visit_power, groups),
    }
    return {name: one for name, one in designs.items() if name in (*settings.models, "full")}


def _estimators(
    context: Context[Settings], full: Structural, values: dict[str, float]
) -> dict[str, Design]:
    """Tastes from buyers alone, and from the paper's single set of draws."""
    settings, main = context.settings.robustness, context.settings.estimate
    panel, seed = full.panel, context.seed("estimators")
    buyers = Plan(settings.rounds, panel.buyers * panel.weights, values, main.fixed, seed)
    once = Plan([settings.one_shot_draws], counted(panel, main), main.start, main.fixed, seed)
    designs = {
        "buyers_only": Design(full, buyers, main.visit_power),
        "one_shot": Design(full, once, 1.0),
    }
    return {name: one for name, one in designs.items() if name in settings.estimators}


def _fit(
    full: Structural, values: dict[str, float], types: int, seeds: tuple[int, int], design: Design
) -> Fitted:
    market, panel = full.market, full.panel
    step = fit_tastes(
        design.model, market, visit_counts(panel), values, design.power, design.plan, in_turn
    )
    by_household = step.likelihood.by_unit(step.theta)[0]
    population = {name: value for name, value in values.items() if "visit" in name} | step.values
    draws = population_types(design.model.names + market.visit_names, population, types, seeds[0])
    return Fitted(
        step.values,
        int(step.space.free.sum()),
        float(np.median(step.noise.effective_draws[panel.buyers])),
        [float(by_household[rows].sum()) for rows in design.groups],
        _predict(design, market, panel, draws, seeds[1]) if design.groups else np.empty(0),
    )


def _predict(
    design: Design, market: Market, panel: Panel, draws: np.ndarray, seed: int
) -> np.ndarray:
    """Packs by [group, place, slot], simulated along each household's own visits."""
    model, rng = design.model, np.random.default_rng(seed)
    weights = match_weights(visit_counts(panel), draws[:, len(model.names) :], design.power)
    sold = np.zeros((len(design.groups), *market.shelf.shape))
    for draw, weight in zip(draws, weights.T, strict=True):
        slot = model.choices(draw, rng)
        who, week = np.nonzero(slot)
        for total, rows in zip(sold, design.groups, strict=True):
            np.add.at(total, (panel.place[who, week], slot[who, week]), (weight * rows)[who])
    return sold


def _write_models(
    context: Context[Settings],
    full: Structural,
    groups: tuple[np.ndarray, np.ndarray],
    fitted: Mapping[str, Fitted],
) -> None:
    logit = StaticLogit(full.market, full.panel)
    plain = logit.fit(np.flatnonzero(groups[0]))
    logs, tallies = logit.log_probabilities(plain.estimate), [logit.tally(rows) for rows in groups]
    static = Fitted(
        plain.values,
        plain.free_parameters,
        np.nan,
        [float(seen[seen > 0] @ logs[seen > 0]) for seen in tallies],
        np.array([(seen.sum(2, keepdims=True) * np.exp(logs)).sum(0) for seen in tallies]),
    )
    fitted = {"static": static, **fitted}
    fits = pd.DataFrame(
        {
            "model": name,
            "parameters": one.parameters,
            "log_likelihood": one.scores[0],
            "bic": bic(one.scores[0], one.parameters, int(groups[0].sum())),
            "holdout_log_likelihood": one.scores[1],
        }
        for name, one in fitted.items()
    )
    context.write("models", fits)
    context.write("model_estimates", _long({n: one.values for n, one in fitted.items()}, "model"))
    sold = {"observed": np.array([seen.sum(axis=0) for seen in tallies])}
    context.write("shares", _shares(full.market, sold | {n: one.sold for n, one in fitted.items()}))
    best = fits.loc[fits["bic"].idxmin(), "model"]
    outside = fits.loc[fits["holdout_log_likelihood"].idxmax(), "model"]
    context.say(f"Of {len(fits)} models, BIC prefers {best}; out of sample, {outside} fits best.")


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
