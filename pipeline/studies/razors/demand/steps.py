"""The estimator's two steps: store visits, and then tastes given visits."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np

from pipeline.errors import SettingsError
from pipeline.inference.importance import Streamed
from pipeline.numerics.quadrature import sobol_normal
from pipeline.numerics.tasks import Mapper
from pipeline.studies.razors.demand.likelihood import log_moves, visit_log_likelihood
from pipeline.studies.razors.demand.rounds import Plan, Step, Unknown, adapt
from pipeline.studies.razors.model import Market, population_draws

CHUNK = 128


class Purchases(Protocol):
    """A model of purchases given visits."""

    @property
    def names(self) -> tuple[str, ...]: ...
    def first_guess(self) -> dict[str, tuple[float, float]]: ...
    def log_likelihood(self, draws: np.ndarray) -> np.ndarray: ...
    def choices(self, draws: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]: ...


@dataclass(frozen=True)
class Shopping:
    """The first step's population, and the households' `moves` between places.

    Draws are matched to a household by its likelihood of those moves, raised to `power`.
    """

    market: Market
    values: Mapping[str, float]
    moves: np.ndarray
    power: float

    def draw(self, count: int, seed: int) -> np.ndarray:
        # Shuffled, since two Sobol sequences taken in order are far from independent.
        normals = sobol_normal(count, len(self.market.visit_names), seed)
        shuffled = np.random.default_rng(seed).permutation(normals)
        return population_draws(self.market.visit_names, self.values, shuffled)

    def log_match(self, draws: np.ndarray) -> Streamed | None:
        if not self.power:
            return None
        moves, logs = self.moves.astype(np.float32), log_moves(draws)
        return Streamed((len(moves), len(draws)), lambda rows: self.power * (moves[rows] @ logs))


def visit_pairs(market: Market) -> dict[str, tuple[int, int]]:
    names = market.visit_names[:-1]
    pairs = combinations(range(len(names)), 2)
    return {"corr." + ".".join(sorted((names[a], names[b]))): (a, b) for a, b in pairs}


def fit_visits(market: Market, moves: np.ndarray, plan: Plan) -> Step:
    """`moves` are the households' counts of transitions between places."""
    places = len(market.shelf)
    arrivals = moves.sum(axis=0).reshape(places, places).sum(axis=0) + 1
    odds = np.log(arrivals[1:] / arrivals[0])
    guess = {name: (float(x), 2.0) for name, x in zip(market.visit_names, odds, strict=False)}
    unknown = Unknown(guess | {"visit_persistence": (0.0, 0.7)}, visit_pairs(market))
    return adapt(unknown, lambda draws, seed: (visit_log_likelihood(moves, draws), None), plan)


def unknown_tastes(model: Purchases, fixed: Mapping[str, float]) -> Unknown:
    """A taste whose mean is fixed, with a deviation of zero, is a constant and is not drawn."""
    guess = model.first_guess()
    constants: dict[str, float] = {}
    for name in model.names:
        if fixed.get(f"sd.{name}") == 0 and f"mean.{name}" in fixed:
            constants |= {f"mean.{name}": fixed[f"mean.{name}"], f"sd.{name}": 0.0}
            del guess[name]
    if not guess:
        raise SettingsError("Setting estimate.fixed: at least one taste must keep a positive sd.")
    return Unknown(guess, {}, constants)


def fit_tastes(
    model: Purchases, shopping: Shopping, plan: Plan, spread: Mapper
) -> tuple[Step, np.ndarray]:
    """The fit, and the visit coefficients that each of its draws was given."""
    unknown, habits = unknown_tastes(model, plan.fixed), []
    random = [model.names.index(name) for name in unknown.guess]
    held = np.array([unknown.constants.get(f"mean.{name}", 0.0) for name in model.names])

    def compute(draws: np.ndarray, seed: int) -> tuple[np.ndarray, Streamed | None]:
        habits.append(shopping.draw(len(draws), seed))
        whole = np.column_stack([np.tile(held, (len(draws), 1)), habits[-1]])
        whole[:, random] = draws
        return log_likelihoods(model, whole, spread), shopping.log_match(np.vstack(habits))

    return adapt(unknown, compute, plan), np.vstack(habits)


def log_likelihoods(model: Purchases, draws: np.ndarray, spread: Mapper) -> np.ndarray:
    """[household, draw]"""
    chunks = np.split(draws, range(CHUNK, len(draws), CHUNK))
    return np.concatenate(spread(model.log_likelihood, chunks, "draws")).T
