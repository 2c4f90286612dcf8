"""Long-run elasticities (Table 5), and what the parameters imply (Figures 1 and 5)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipeline.studies.razors.data.fitted import load_demand
from pipeline.studies.razors.demand.solver import solve
from pipeline.studies.razors.model import (
    KINDS,
    Market,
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


def run(context: Context[Settings]) -> None:
    weeks = np.ones(context.settings.counterfactual.weeks)
    for params in context.parameter_sets:
        demand, values = load_demand(context, params, weeks, TOLERANCE)
        table = _elasticities(context, params, demand, values)
        _illustrate(context, params, demand, values)
        if params == context.params:
            market = demand.market
            total = table[(table["raised_at"] == ALL) & (table["format"] == ALL)]
            own = total.set_index(["raised", "good"])["elasticity"]
            context.say(
                f"Long-run elasticities at all stores: {own['razor', market.goods[0]]:.2f} for "
                f"razors and {own['refill', market.goods[market.tied + 1]]:.2f} for their refills."
            )


def _elasticities(
    context: Context[Settings], params: Params, demand: Demand, values: Mapping[str, float]
) -> pd.DataFrame:
    settings, market = context.settings.counterfactual, demand.market
    draws, weights, base = demand.representatives(
        values, settings.candidates, settings.types, context.seed("types"), _importance
    )
    rises = _rises(market)
    multipliers = [1 + settings.rise * raised for raised in rises.values()]
    sales = demand.at(draws, [np.ones_like(multipliers[0]), *multipliers])
    units = sales.units * weights[:, None, None]
    units = np.concatenate([units, units.sum(axis=2, keepdims=True)], axis=2)
    before, rows = units[0].sum(axis=0), []
    for (where, kind), after in zip(rises, units[1:], strict=True):
        change = after - units[0]
        for k, g in np.argwhere(before > 0):
            ratio = change[:, k, g].sum() / before[k, g]
            error = np.linalg.norm(change[:, k, g] - ratio * units[0, :, k, g]) / before[k, g]
            rows.append(
                {
                    "raised_at": where,
                    "raised": kind,
                    "good": market.goods[g],
                    "format": (*market.formats, ALL)[k],
                    "elasticity": ratio / settings.rise,
                    "simulation_error": error / settings.rise,
                    "change": ratio * before[k, g],
                }
            )
    table = pd.DataFrame(rows)
    context.write("elasticities", table, params)
    context.write("diversion", _diversion(market, table), params)
    cells = pd.MultiIndex.from_product([market.formats, market.goods], names=["format", "good"])
    levels = {n: getattr(base, n)[0].mean(axis=0).ravel() for n in ("packs", "blades", "revenue")}
    context.write("sales", pd.DataFrame(levels, cells).reset_index(), params)
    return table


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


def _diversion(market: Market, table: pd.DataFrame) -> pd.DataFrame:
    """Of the sales lost where the price rose: the share that other formats recapture, or, when all
    raise it, the blades that each other system gains for each one lost."""
    rows = []
    for (where, kind), part in table.groupby(["raised_at", "raised"], sort=False):
        change = part.set_index(["good", "format"])["change"]
        good = market.goods[0 if kind == "razor" else market.tied + 1]
        lost = -change.get((good, where), 0.0)
        if lost <= 0:
            continue
        if where != ALL:
            rows.append((where, kind, "other formats", 1 + change[good, ALL] / lost))
        elif kind == "refill":
            others = (name for name in market.goods[1:] if name != good)
            rows += [(where, kind, name, change.get((name, ALL), 0.0) / lost) for name in others]
    return pd.DataFrame(rows, columns=["raised_at", "raised", "gained_by", "share"])


def _illustrate(
    context: Context[Settings], params: Params, demand: Demand, values: Mapping[str, float]
) -> None:
    market = demand.market
    mean = {name: values[f"mean.{name}"] for name in market.names}
    typical = solve(market, demand.model, np.array(list(mean.values())), TOLERANCE)
    context.write("replacement", illustrations.replacement_gains(typical), params)
    chosen = context.spec("parameters.toml")["figure_5"] if params == "published" else {}
    shown = solve(market, demand.model, np.array(list((mean | chosen).values())), TOLERANCE)
    context.write("pack_values", illustrations.pack_values(shown), params)

    who = typical.household
    shopping = population_types(market.visit_names, values, 4096, context.seed("visits"))
    shares = stationary(visit_probabilities(shopping)).mean(axis=0)
    implied = {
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
    context.write("implied", {"quantity": list(implied), "value": list(implied.values())}, params)
