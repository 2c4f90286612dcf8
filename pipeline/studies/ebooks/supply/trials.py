"""Many quick equilibria on a coarse grid. One that cannot be found is an answer, not an error."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.errors import NumericalError
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.model import Model
from pipeline.studies.ebooks.supply.accounts import account_for
from pipeline.studies.ebooks.supply.certificate import LARGEST_ERROR, binding_bounds
from pipeline.studies.ebooks.supply.equilibrium import solve_equilibrium
from pipeline.studies.ebooks.supply.problem import REGIMES, Problem, Terms, pose
from pipeline.studies.ebooks.supply.scenarios import device_strategy
from pipeline.studies.ebooks.supply.terms import calibrate_spillover

NUMBERS = ("device_price", "markup", "ebook_price", "avid_owners", "general_owners")


@dataclass(frozen=True)
class Trial:
    """Joint pricing. With `first_ebook_price`, the spillover is calibrated to it anew."""

    demand: Demand
    terms: Terms
    first_ebook_price: float | None = None


def run_trial(grid: int, trial: Trial) -> dict[str, Any]:
    """Columns by period, with the device strategy and any reason for caution."""
    problem, periods, notes = (
        pose(trial.demand, trial.terms),
        len(trial.demand.model.market.periods),
        [],
    )
    if trial.first_ebook_price is not None:
        try:
            spillover = calibrate_spillover(problem, trial.first_ebook_price, grid)
            problem = Problem(problem.readers, replace(trial.terms, spillover=spillover))
        except NumericalError:
            notes.append("the spillover could not be calibrated, so it is the default's")
    try:
        equilibrium = solve_equilibrium(problem, "joint", grid)
    except NumericalError:
        note = "no equilibrium was found"
        return dict.fromkeys(NUMBERS, np.nan) | {
            "spillover": problem.terms.spillover,
            "strategy": "none",
            "note": note,
        }
    accounts = account_for(problem, equilibrium.prices)
    error = abs(accounts.profit() - equilibrium.value) / max(abs(accounts.profit()), 1e-12)
    if error > LARGEST_ERROR:
        notes.append(f"rough: the grid errs by {error:.0%} in value")
    notes.append(binding_bounds(problem, equilibrium.prices))
    columns = (accounts.prices[:, 0], accounts.markup, accounts.prices[:, 1], *accounts.owners.T)
    return {name: values[:periods] for name, values in zip(NUMBERS, columns, strict=True)} | {
        "spillover": problem.terms.spillover,
        "strategy": device_strategy(accounts.markup[:periods]),
        "note": "; ".join(filter(None, notes)),
    }


def try_draw(
    model: Model, terms: Terms, grid: int, parameters: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | str:
    """Each regime's prices, and its profit over the data's periods and for life; or why not."""
    periods = len(model.market.periods)
    try:
        problem = pose(Demand(model, parameters), terms)
        accounts = [
            account_for(problem, solve_equilibrium(problem, regime, grid).prices)
            for regime in REGIMES
        ]
    except NumericalError as error:
        return str(error)
    return np.array([a.prices[:periods] for a in accounts]), np.array(
        [(a.profit(periods), a.profit()) for a in accounts]
    )
