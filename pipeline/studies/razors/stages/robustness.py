"""The comparison models of Section 4, in and out of sample, and the paper's own estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from pipeline.inference.results import bic
from pipeline.numerics.tasks import in_turn
from pipeline.studies.razors.data.observed import read_market, read_panel
from pipeline.studies.razors.data.pool import pool_likelihood
from pipeline.studies.razors.demand.comparison import (
    BATCHES,
    CommonDraws,
    common_draws,
    jackknife_error,
)
from pipeline.studies.razors.demand.estimator import counted, match_power
from pipeline.studies.razors.demand.likelihood import Structural, match_weights, visit_counts
from pipeline.studies.razors.demand.rounds import Plan, Step, refit
from pipeline.studies.razors.demand.static import ReducedForm, StaticLogit
from pipeline.studies.razors.demand.steps import Purchases, Shopping, fit_tastes, unknown_tastes
from pipeline.studies.razors.model import Market, Panel, population_types
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_estimates, used_priors

NO_HABIT = {"mean.habit": 0.0, "sd.habit": 0.0}
SAMPLES = ("in", "out")


@dataclass(frozen=True)
class Design:
    """A model and how it is fitted. `fitted` is there if the main fit's draws have served."""

    model: Purchases
    plan: Plan
    shopping: Shopping
    fitted: "Fitted | None" = None


@dataclass(frozen=True)
class Fitted:
    """`effective` is for the median buyer.

    `scores[1 + batch, group]` are log likelihoods as `CommonDraws.score` gives them, and `sold` is
    by group. Only models that are compared have them.
    """

    values: dict[str, float]
    parameters: int
    effective: float
    scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    sold: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Trial:
    """What all models are judged on: the households fitted and held out, and the same draws."""

    panel: Panel
    groups: tuple[np.ndarray, np.ndarray]
    draws: CommonDraws
    types: int
    seeds: tuple[int, int]


def run(context: Context[Settings]) -> None:
    market, values = read_market(context), read_estimates(context)
    panel, settings, main = (
        read_panel(context, market),
        context.settings.robustness,
        context.settings.estimate,
    )
    full = Structural(market, context.settings.model, panel, main.tolerance)
    shopping = Shopping(market, values, visit_counts(panel), match_power(main))
    included = counted(panel, main) > 0
    held = context.rng("holdout").permutation(len(included)) < settings.holdout_share * len(
        included
    )
    groups = (included & ~held, included & held)
    counts, seed = groups[0] * panel.weights, context.seed("models")
    plan = Plan(settings.rounds, counts, values, main.fixed, seed, used_priors(context))
    base = Design(full, plan, shopping)

    refitted, buyers, draws = _from_main_draws(context, base, panel)
    models = _models(context, full, replace(base, fitted=refitted))
    once = Plan([settings.one_shot_draws], counted(panel, main), main.start, main.fixed, seed)
    estimators = {
        "buyers_only": replace(base, fitted=buyers),
        "one_shot": Design(full, replace(once, one_shot=True), replace(shopping, power=1.0)),
    }
    estimators = {name: estimators[name] for name in settings.estimators}
    seeds = context.seed("types"), context.seed("shocks")
    trial = Trial(panel, groups, draws, settings.prediction_types, seeds)
    tasks = [(one, True) for one in models.values()] + [(x, False) for x in estimators.values()]
    found = context.map(partial(_fit, trial), tasks, "fits")
    fits = dict(zip([*models, *estimators], found, strict=True))
    _write_models(context, full, groups, {name: fits[name] for name in models})
    table = _long({name: fits[name].values for name in estimators}, "estimator")
    effective = [fits[name].effective for name in table["estimator"]]
    context.write("estimators", table.assign(effective_draws=np.array(effective, dtype=float)))


def _from_main_draws(
    context: Context[Settings], base: Design, panel: Panel
) -> tuple[Fitted, Fitted | None, CommonDraws]:
    """The full model on the households fitted and on buyers alone, and fresh draws to score on."""
    settings, unknown = context.settings.robustness, unknown_tastes(base.model, base.plan.fixed)
    likelihood = pool_likelihood(context.read("estimate", "pool"), unknown, base.shopping)

    def fit_to(counts: np.ndarray) -> Step:
        return refit(
            unknown, likelihood, replace(base.plan, counts=counts), unknown.start(base.plan)
        )

    step, buyers = fit_to(base.plan.counts), None
    if "buyers_only" in settings.estimators:
        buyers = _summary(fit_to(panel.buyers * panel.weights), panel)
    everyone = replace(step, counts=panel.weights)
    count, seed = settings.scoring_draws, context.seed("scoring")
    draws = common_draws(everyone, base.model.names, base.shopping, count, seed)
    return _summary(step, panel), buyers, draws


def _models(context: Context[Settings], full: Structural, base: Design) -> dict[str, Design]:
    """Every model is fitted to the same households."""
    plan, unmatched = base.plan, replace(base.shopping, power=0.0)
    # These two are quick and start far from their optimum, so they get twice the rounds.
    afresh = replace(plan, rounds=sorted(2 * list(plan.rounds)), start={})
    myopic = replace(full, model=full.model.model_copy(update={"discount": 0.0}))
    reduced = ReducedForm(StaticLogit(full.market, full.panel))
    designs = {
        "static_random": Design(reduced, replace(afresh, fixed={}), unmatched),
        "myopic": Design(myopic, afresh, unmatched),
        "no_habit": Design(full, replace(plan, fixed={**plan.fixed, **NO_HABIT}), base.shopping),
        "full": base,
    }
    chosen = (*context.settings.robustness.models, "full")
    return {name: one for name, one in designs.items() if name in chosen}


def _fit(trial: Trial, task: tuple[Design, bool]) -> Fitted:
    (design, compared), panel = task, trial.panel
    model, shopping = design.model, design.shopping
    fitted = design.fitted or _summary(fit_tastes(model, shopping, design.plan, in_turn)[0], panel)
    if not compared:
        return fitted
    market = shopping.market
    population = {n: value for n, value in shopping.values.items() if "visit" in n} | fitted.values
    types = population_types(
        model.names + market.visit_names, population, trial.types, trial.seeds[0]
    )
    scores = trial.draws.score(model, fitted.values, shopping, in_turn) @ np.transpose(trial.groups)
    return replace(fitted, scores=scores, sold=_predict(design, trial, types))


def _summary(step: Step, panel: Panel) -> Fitted:
    effective = step.likelihood.strain(step.theta, step.counts)[0][panel.buyers]
    return Fitted(step.values, int(step.space.free.sum()), float(np.median(effective)))


def _predict(design: Design, trial: Trial, draws: np.ndarray) -> np.ndarray:
    """Packs by [group, place, slot], simulated along each household's own visits."""
    model, shopping, panel = design.model, design.shopping, trial.panel
    weights = match_weights(shopping.moves, draws[:, len(model.names) :], shopping.power)
    rng = np.random.default_rng(trial.seeds[1])
    sold = np.zeros((len(trial.groups), *shopping.market.shelf.shape))
    for slot, weight in zip(model.choices(draws, rng), weights.T, strict=True):
        who, week = np.divmod(np.flatnonzero(slot > 0), slot.shape[1])
        cell = np.ravel_multi_index((panel.place[who, week], slot[who, week]), sold.shape[1:])
        for total, rows in zip(sold, trial.groups, strict=True):
            total += np.bincount(cell, (weight * rows)[who], total.size).reshape(total.shape)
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
        np.tile([seen[seen > 0] @ logs[seen > 0] for seen in tallies], (1 + BATCHES, 1)),
        np.array([(seen.sum(2, keepdims=True) * np.exp(logs)).sum(0) for seen in tallies]),
    )
    fitted = {"static": static, **fitted}
    rows = []
    for name, one in fitted.items():
        gap = one.scores - fitted["full"].scores
        rows.append(
            {
                "model": name,
                "parameters": one.parameters,
                "log_likelihood": one.scores[0, 0],
                "bic": bic(one.scores[0, 0], one.parameters, int(groups[0].sum())),
                "holdout_log_likelihood": one.scores[0, 1],
                "gap_to_full": gap[0, 0],
                "gap_error": jackknife_error(gap[:, 0]),
                "holdout_gap_to_full": gap[0, 1],
                "holdout_gap_error": jackknife_error(gap[:, 1]),
            }
        )
    fits = pd.DataFrame(rows)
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
