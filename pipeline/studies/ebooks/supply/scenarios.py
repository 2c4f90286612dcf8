"""Solving one scenario, with its certificate."""

from dataclasses import dataclass

import numpy as np

from pipeline.errors import NumericalError
from pipeline.studies.ebooks.supply.certificate import Certificate, certify, certify_commitment
from pipeline.studies.ebooks.supply.equilibrium import Equilibrium, solve_equilibrium
from pipeline.studies.ebooks.supply.path import PathValue, best_commitment, held
from pipeline.studies.ebooks.supply.problem import Problem


@dataclass(frozen=True)
class Task:
    """`regime` is one of `REGIMES`, or "commitment", which starts from the best of `rivals`."""

    problem: Problem
    regime: str
    grid: int
    rivals: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class Solution:
    """Prices for the market's life. A path that was imposed has no certificate."""

    prices: np.ndarray
    certificate: Certificate | None = None
    equilibrium: Equilibrium | None = None


def solve_scenario(task: Task) -> Solution:
    problem = task.problem
    if not np.ptp(problem.terms.bounds, axis=2).any():
        return Solution(held(problem.terms.bounds[..., 0], problem.lifetime))
    if task.regime == "commitment":
        value_of = PathValue(problem)
        rival = max(task.rivals, key=lambda path: value_of(path).value)
        flat = np.tile(problem.readers.typical_prices, (problem.lifetime, 1))
        prices, residual = best_commitment(problem, [rival, flat])
        return Solution(prices, certify_commitment(problem, prices, residual))
    equilibrium = solve_equilibrium(problem, task.regime, task.grid)
    return Solution(equilibrium.prices, certify(problem, task.regime, equilibrium), equilibrium)


def try_scenario(task: Task) -> Solution | str:
    try:
        return solve_scenario(task)
    except NumericalError as error:
        return str(error)


def device_strategy(markups: np.ndarray) -> str:
    """As in Section 7.1, a markup that falls is skimming, and one that rises penetration."""
    return "skimming" if markups[-1] < markups[0] else "penetration"


def ebook_strategy(prices: np.ndarray) -> str:
    return "investing" if prices[-1] > prices[0] else "harvesting"
