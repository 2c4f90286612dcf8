"""The estimate as tables, and those tables as the demand and the prices that cannot move."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.inference.results import BY_PRIOR
from pipeline.studies.shop.data.stored import Stored
from pipeline.studies.shop.demand.estimate import Choices, Estimate
from pipeline.studies.shop.demand.families import own_elasticities
from pipeline.studies.shop.demand.fitting import PRIORS
from pipeline.studies.shop.demand.holdout import Forecast, fit_and_validate
from pipeline.studies.shop.demand.projection import buyer_elasticity
from pipeline.studies.shop.demand.series import WHOLE, price_source
from pipeline.studies.shop.model import (
    CONSUMABLE,
    DURABLE,
    Adoption,
    Appeal,
    Demand,
    Log,
    Refills,
)

FIXED, UNMOVED = "fixed in the settings", f"{BY_PRIOR}: the regular price"
# The prior decided a parameter whose error is over this share of the prior's. An elasticity with
# an error above BLUNT cannot say even which way to move a price.
MOSTLY_PRIOR, BLUNT = 0.7, {CONSUMABLE: 0.6, DURABLE: 1.2}
ON_PRICE = {
    CONSUMABLE: ("consumable.", "churn.price", "durable.log_foresight", "durable.cross_elasticity"),
    DURABLE: ("durable.elasticity", "durable.log_elasticity", "durable.curvature"),
}


def fit_tables(
    stored: Stored, choices: Choices, held_out: float, rng: np.random.Generator
) -> tuple[Estimate, dict[str, pd.DataFrame]]:
    """The estimate, and the tables that pricing needs of it."""
    log, labels = stored.log, stored.periods["period"]
    estimate, forecasts = fit_and_validate(log, choices, held_out, rng)
    adoption = estimate.demand.adoption
    market = {
        "owners": estimate.owners,
        "active": estimate.active,
        "waiting": np.nan if adoption is None else np.median(adoption.waiting.sum(axis=1)),
        "source": estimate.market_from,
        **{f"{role}_from": price_source(product) for role, product in log.products.items()},
    }
    return estimate, {
        "estimates": estimates_table(estimate, log, stored.roles, choices.fixed),
        "demand": demand_table(estimate.demand),
        "families": _families_table(stored, choices.draws, rng),
        "held_out": forecast_table(forecasts, log, labels),
        "fitted": pd.concat(
            pd.DataFrame({"role": role, "period": labels, "units": units})
            for role, units in estimate.fitted.items()
        ),
        "market": pd.DataFrame([market]),
    }


def demand_table(demand: Demand) -> pd.DataFrame:
    """A row for each array: its `name`, `shape` and `values`."""

    def rows(prefix: str, part: Any) -> list[tuple[str, list[int], np.ndarray]]:
        if part is None:
            return []
        if not is_dataclass(part):
            return [(prefix[:-1], list(np.shape(part)), np.ravel(part).astype(float))]
        return [r for f in fields(part) for r in rows(f"{prefix}{f.name}.", getattr(part, f.name))]

    return pd.DataFrame(rows("", demand), columns=["name", "shape", "values"])


def read_demand(table: pd.DataFrame) -> Demand:
    arrays: dict[str, Any] = {
        name: np.reshape(values, shape) if len(shape) else float(values[0])
        for name, shape, values in table.itertuples(index=False)
    }

    def build(kind: Any, prefix: str, **parts: Any) -> Any:
        own = {f.name: arrays[prefix + f.name] for f in fields(kind) if f.name not in parts}
        return kind(**own, **parts)

    adoption = None
    if "adoption.lift" in arrays:
        adoption = build(Adoption, "adoption.", appeal=build(Appeal, "adoption.appeal."))
    return Demand(arrays["stretch"], build(Refills, "refills."), adoption)


def estimates_table(
    estimate: Estimate, log: Log, roles: pd.DataFrame, fixed: Mapping[str, float]
) -> pd.DataFrame:
    """Each parameter's mean, spread and 95% interval over the draws."""
    unmoved = dict(zip(roles["role"], roles["unmoved"], strict=True))
    rows = []
    for name, draws in (_durable_elasticities(estimate.demand, log) | estimate.draws).items():
        error, role = float(draws.std()), name.partition(".")[0]
        limit = MOSTLY_PRIOR * PRIORS[name][1] if name in PRIORS else BLUNT[DURABLE]
        note = BY_PRIOR * bool(error > (BLUNT[role] if name.endswith(".elasticity") else limit))
        for role, why in unmoved.items():
            if why and name.startswith(ON_PRICE[role]):
                note = f"{UNMOVED} of the {role} {why}"
        if name in fixed or name.replace(".", ".log_") in fixed:
            note = FIXED
        elif error < 1e-12:
            note = note or "the same in every draw"
        error = error if error >= 1e-12 else np.nan
        rows.append((name, draws.mean(), error, *np.quantile(draws, [0.025, 0.975]), note))
    columns = ["parameter", "estimate", "std_error", "lower", "upper", "note"]
    return pd.DataFrame(rows, columns=columns)


def _durable_elasticities(demand: Demand, log: Log) -> dict[str, np.ndarray]:
    if demand.adoption is None:
        return {}
    names = {DURABLE: "durable.elasticity", CONSUMABLE: "durable.cross_elasticity"}
    return {name: buyer_elasticity(demand, log, role) for role, name in names.items()}


def _families_table(stored: Stored, draws: int, rng: np.random.Generator) -> pd.DataFrame:
    """The draws of what each large family of products adds to its role's elasticity."""
    rows, log = [], stored.log
    for role, own in stored.families.groupby("role", sort=False):
        whole = log.products[role].covered >= WHOLE
        units, prices = (
            own[name].to_numpy().reshape(-1, log.periods)[:, whole]
            for name in ("units", "log_price")
        )
        found = own_elasticities(units, prices, np.flatnonzero(whole) / log.per_year, draws, rng)
        rows += [(role, *pair) for pair in zip(own["family"].unique(), found.T, strict=True)]
    return pd.DataFrame(rows, columns=["role", "family", "draws"])


def held_prices(estimates: pd.DataFrame, roles: pd.DataFrame) -> dict[str, str]:
    """By role, why the data do not show what a new price would do."""
    notes, held = estimates.set_index("parameter")["note"], {}
    for role, name, why in roles[["role", "product", "unmoved"]].itertuples(index=False):
        note = notes[f"{role}.elasticity"]
        if note.startswith(UNMOVED):
            held[role] = f"The regular price of {name} {why}, so the log cannot show its effect."
        elif note.startswith(BY_PRIOR):
            held[role] = f"The log is too thin to show how sales of {name} respond to its price."
    return held


def forecast_table(forecasts: Mapping[str, Forecast], log: Log, labels: pd.Series) -> pd.DataFrame:
    columns = ["role", "period", "price", "actual", "model", "low", "high", "naive"]
    parts = [
        pd.DataFrame(vars(found)).assign(
            role=role, period=labels.to_numpy()[found.periods], price=log.products[role].reference
        )
        for role, found in forecasts.items()
    ]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def forecast_errors(forecasts: pd.DataFrame) -> tuple[float, float]:
    """The model's and the naive forecast's absolute errors, in money, as shares of sales."""
    total = max(forecasts["actual"] @ forecasts["price"], 1e-300)
    model, naive = (
        float((forecasts[name] - forecasts["actual"]).abs() @ forecasts["price"] / total)
        for name in ("model", "naive")
    )
    return model, naive
