"""The experiments of Sections 5.1 and 5.2, and a surprise price cut."""

from dataclasses import replace

import numpy as np

from pipeline.studies.adoption.demand.drift_grid import DriftGrid, coarse_resolution
from pipeline.studies.adoption.demand.population import Demand
from pipeline.studies.adoption.demand.solvers import build_solver
from pipeline.studies.adoption.model import (
    Environment,
    StayValues,
    adopters,
    expected_moves,
    log_probabilities,
    move_probabilities,
)
from pipeline.studies.adoption.settings import Solver

# Table 12's scenarios: whether the path is flatter, and whether households expect it to be.
FORWARD = {
    "actual": (False, False),
    "flatter path and belief": (True, True),
    "flatter path only": (True, False),
    "flatter belief only": (False, True),
}
MYOPIC = {"myopic, actual": (False, False), "myopic, flatter path": (True, False)}


def rough_solver(environment: Environment) -> StayValues:
    """One coarse grid for all draws of the parameters: a band needs no more."""
    return DriftGrid(environment, coarse_resolution(environment))


def _solver(environment: Environment, demand: Demand, solver: Solver | StayValues) -> StayValues:
    if isinstance(solver, Solver):
        return build_solver(environment, demand.tastes, solver)
    return solver


def solved_probabilities(
    environment: Environment, demand: Demand, solver: Solver | StayValues
) -> np.ndarray:
    return move_probabilities(environment, demand.tastes, _solver(environment, demand, solver))


def bought(environment: Environment, demand: Demand, solver: StayValues) -> np.ndarray:
    """Expected adopters [period, category]."""
    return _adopters(environment, demand, solved_probabilities(environment, demand, solver))


def mean_adoption(
    environment: Environment, demand: Demand, solver: Solver | StayValues
) -> np.ndarray:
    """[level, category]: the chance of any move that adds the category (Tables 8-11).

    It is a plain mean over periods and households, whichever level they are really at.
    """
    probability = solved_probabilities(environment, demand, solver).mean(axis=1)
    mean = np.average(probability, axis=0, weights=demand.households)
    return np.einsum("lm,lmc->lc", mean, environment.levels.adds)


def without_pair(demand: Demand, pair: tuple[str, str]) -> Demand:
    """The same parameters with one complementarity at zero, and nothing re-estimated."""
    name = "complementarity.{}.{}".format(*pair)
    dropped = [n == name or n.startswith(f"{name}.segment") for n in demand.specification.names]
    return replace(demand, theta=np.where(dropped, 0.0, demand.theta))


def extended(environment: Environment, shocks: np.ndarray) -> Environment:
    """The path continued by its drift and standard normal `shocks[period, category]`."""
    changes = environment.drift + environment.volatility * shocks
    later = environment.log_price[-1] + changes.cumsum(axis=0)
    return replace(environment, log_price=np.vstack([environment.log_price, later]))


def flattened(
    environment: Environment, category: int, share: float, path: bool, belief: bool
) -> Environment:
    """One category's drift cut to `share` of itself, in the prices, in beliefs, or in both."""
    change = np.eye(len(environment.drift))[category] * environment.drift * (share - 1)
    steps = np.arange(len(environment.log_price))[:, None]
    return replace(
        environment,
        log_price=environment.log_price + path * change * steps,
        drift=environment.drift + belief * change,
    )


def forecast(environments: list[Environment], demand: Demand, solver: Solver) -> np.ndarray:
    """Expected adopters [path, period, category], on a grid that is sized for the first path."""
    values = build_solver(environments[0], demand.tastes, solver)
    return np.stack([bought(path, demand, values.along(path)) for path in environments])


def price_cut_effects(
    environment: Environment, period: int, cut: float, demand: Demand, solver: Solver | StayValues
) -> np.ndarray:
    """The change in adopters [category cut, period, category] from a surprise one-period cut.

    Households know that the cut will not last, so it leaves the value of waiting as it was.
    """
    tastes = demand.tastes
    stay = _solver(environment, demand, solver)(tastes, False)[..., 0]

    def outcome(shift: np.ndarray) -> np.ndarray:
        log_price = environment.log_price.copy()
        log_price[period] += shift
        moved = replace(environment, log_price=log_price)
        return _adopters(environment, demand, np.exp(log_probabilities(moved, tastes, stay)))

    shifts = np.eye(len(environment.drift)) * np.log1p(-cut)
    return np.stack([outcome(shift) for shift in shifts]) - outcome(0 * shifts[0])


def _adopters(environment: Environment, demand: Demand, probability: np.ndarray) -> np.ndarray:
    return adopters(environment.levels, expected_moves(probability, demand.households).sum(axis=0))
