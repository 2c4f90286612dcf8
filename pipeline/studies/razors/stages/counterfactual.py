"""Long-run elasticities (Table 5), and what the parameters imply (Figures 1 and 5)."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from pipeline.inference.draws import around
from pipeline.numerics.quadrature import sobol_normal
from pipeline.reporting.money import between
from pipeline.studies.razors.data.fitted import load_demand
from pipeline.studies.razors.demand.doubt import Doubt
from pipeline.studies.razors.demand.solver import solve
from pipeline.studies.razors.model import (
    KINDS,
    Market,
    household,
    population_draws,
    population_types,
    stationary,
    visit_probabilities,
)
from pipeline.studies.razors.settings import Settings
from pipeline.studies.razors.supply import illustrations
from pipeline.studies.razors.supply.demand import Demand, Sales
from pipeline.workflow.context import Context
from pipeline.workflow.run import Params

ALL = "all"
TOLERANCE = 1e-6
VISIT_TYPES, FEW_VISIT_TYPES = 4096, 256


def run(context: Context[Settings]) -> None:
    weeks = np.ones(context.settings.counterfactual.weeks)
    for params in context.parameter_sets:
        demand, doubt = load_demand(context, params, weeks, TOLERANCE)
        table = _elasticities(context, params, demand, doubt)
        _illustrate(context, params, demand, doubt)
        if params == context.params:
            market = demand.market
            total = table[(table["raised_at"] == ALL) & (table["format"] == ALL)]
            own = total.set_index(["raised", "good"])
            razors, refills = (
                f"{row['elasticity']:.2f} for {name} "
                f"({between(row['elasticity_low'], row['elasticity_high'], '{:.2f}'.format, '')})"
                for name, row in (
                    ("razors", own.loc["razor", market.goods[0]]),
                    ("their refills", own.loc["refill", market.goods[market.tied + 1]]),
                )
            )
            context.say(f"Long-run elasticities at all stores: {razors} and {refills}.")


def _elasticities(
    context: Context[Settings], params: Params, demand: Demand, doubt: Doubt
) -> pd.DataFrame:
    settings, market, seed = context.settings.counterfactual, demand.market, context.seed("types")
    draws, weights, base = demand.representatives(
        doubt.values, settings.candidates, settings.types, seed, _importance
    )
    rises = _rises(market)
    multipliers = [1 + settings.rise * raised for raised in rises.values()]
    sales = demand.at(draws, [np.ones_like(multipliers[0]), *multipliers])
    units = sales.units * weights[:, None, None]
    units = np.concatenate([units, units.sum(axis=2, keepdims=True)], axis=2)
    ratio, rows, moved = partial(_ratio, doubt.over(draws)), [], []
    before = units[0].sum(axis=0)
    for (where, kind), after in zip(rises, units[1:], strict=True):
        change = after - units[0]
        for k, g in np.argwhere(before > 0):
            top, bottom = change[:, k, g], settings.rise * units[0, :, k, g]
            found = ratio(top, bottom, "elasticity")
            rows.append(
                {
                    "raised_at": where,
                    "raised": kind,
                    "good": market.goods[g],
                    "format": (*market.formats, ALL)[k],
                    **found,
                    "simulation_error": np.linalg.norm(top - found["elasticity"] * bottom)
                    / bottom.sum(),
                    "change": top.sum(),
                }
            )
        moved += [
            {"raised_at": where, "raised": kind, "gained_by": name, **ratio(gained, lost, "share")}
            for name, gained, lost in _diversion(market, where, kind, change)
        ]
    table = pd.DataFrame(rows)
    context.write("elasticities", table, params)
    columns = ["raised_at", "raised", "gained_by", "share", "share_low", "share_high"]
    context.write("diversion", pd.DataFrame(moved, columns=columns), params)
    cells = pd.MultiIndex.from_product([market.formats, market.goods], names=["format", "good"])
    levels = {n: getattr(base, n)[0].mean(axis=0).ravel() for n in ("packs", "blades", "revenue")}
    context.write("sales", pd.DataFrame(levels, cells).reset_index(), params)
    everyone = doubt.over(population_types(market.names, doubt.values, settings.candidates, seed))
    razors, blades = base.packs[0, ..., 0].T, base.blades[0, ..., market.tied + 1].T
    per_razor = [
        {"format": name, **_ratio(everyone, blades[k], razors[k], "blades")}
        for k, name in enumerate(market.formats)
        if razors[k].sum() > 0
    ]
    columns = ["format", "blades", "blades_low", "blades_high"]
    context.write("blades_per_razor", pd.DataFrame(per_razor, columns=columns), params)
    return table


def _ratio(
    errors: Callable[[np.ndarray], np.ndarray], top: np.ndarray, bottom: np.ndarray, name: str
) -> dict[str, float]:
    """One sum over the types divided by another, with its 90% band."""
    value = float(top.sum() / bottom.sum())
    changes = errors((top - value * bottom) / bottom.sum())
    return {name: value, **around(value, changes, name)}


def _importance(sales: Sales) -> np.ndarray:
    """A type's share of each good, summed, so that every row of the table has its buyers."""
    units = sales.units[0].sum(axis=1)
    return np.asarray((units / np.maximum(units.sum(axis=0), 1e-300)).sum(axis=1))


def _rises(market: Market) -> dict[tuple[str, str], np.ndarray]:
    """Razor packs at the most visited format, refills there and at the least visited, then all."""
    sells = [(market.good[1:] == good).any(axis=1) for good in (0, market.tied + 1)]
    razors, refills = map(np.flatnonzero, sells)
    single = [(razors[0], 0), (refills[0], 1), (refills[-1], 1)] if len(market.formats) > 1 else []
    rises = {
        (market.formats[k], KINDS[kind]): np.outer(np.eye(len(market.formats))[k], np.eye(2)[kind])
        for k, kind in single
    }
    everywhere = np.ones(len(market.formats))
    return rises | {(ALL, KINDS[i]): np.outer(everywhere, np.eye(2)[i]) for i in range(2)}


def _diversion(
    market: Market, where: str, kind: str, change: np.ndarray
) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Who gains from a rise, with the units gained and those lost, by type.

    Other formats gain from a rise at one, and other systems from a rise in refills at all.
    """
    good = 0 if kind == "razor" else market.tied + 1
    lost = -change[:, (*market.formats, ALL).index(where), good]
    if lost.sum() <= 0 or (where == ALL and kind == "razor"):
        return []
    if where != ALL:
        return [("other formats", change[:, -1, good] + lost, lost)]
    return [(n, change[:, -1, g], lost) for g, n in enumerate(market.goods) if g not in (0, good)]


def _illustrate(context: Context[Settings], params: Params, demand: Demand, doubt: Doubt) -> None:
    market, values = demand.market, doubt.values
    mean = {name: values[f"mean.{name}"] for name in market.names}
    typical = solve(market, demand.model, np.array(list(mean.values())), TOLERANCE)
    context.write("replacement", illustrations.replacement_gains(typical), params)
    chosen = context.spec("parameters.toml")["figure_5"] if params == "published" else {}
    shown = solve(market, demand.model, np.array(list((mean | chosen).values())), TOLERANCE)
    context.write("pack_values", illustrations.pack_values(shown), params)

    normals = sobol_normal(VISIT_TYPES, len(market.visit_names), context.seed("visits"))
    implied, drawn = _implied(demand, values, normals), []
    for errors in zip(doubt.mean_errors, doubt.sd_errors, strict=True):
        moved = {
            f"{kind}.{name}": values[f"{kind}.{name}"] + error
            for kind, row in zip(("mean", "sd"), errors, strict=True)
            for name, error in zip(market.names, row, strict=True)
        }
        drawn.append(_implied(demand, {**values, **moved}, normals[:FEW_VISIT_TYPES]))
    changes = pd.DataFrame(drawn) - pd.Series(_implied(demand, values, normals[:FEW_VISIT_TYPES]))
    rows = [
        {"quantity": name, "value": value, **around(value, changes[name].to_numpy(), "value")}
        for name, value in implied.items()
    ]
    context.write("implied", rows, params)


def _implied(demand: Demand, values: Mapping[str, float], normals: np.ndarray) -> dict[str, float]:
    market = demand.market
    mean = np.array([values[f"mean.{name}"] for name in market.names])
    who = household(market, mean, demand.model.max_price_coefficient)
    shopping = population_draws(market.visit_names, values, normals)
    shares = stationary(visit_probabilities(shopping)).mean(axis=0)
    return {
        "price coefficient": who.price,
        "switching cost": who.habit / who.price,
        "purchase disutility": -who.purchase / who.price,
        "salvage share": who.salvage,
        **{
            f"share of a blade kept each week, {n}": who.retention[r]
            for r, n in enumerate(market.systems)
        },
        **{f"share of weeks at {n}": shares[k] for k, n in enumerate(("home", *market.formats))},
    }
