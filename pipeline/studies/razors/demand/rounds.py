"""Simulated maximum likelihood in two steps: store visits, and then tastes given visits.

Each step draws coefficients in rounds. After a round the population is refitted on all the draws so
far, and the next proposal follows it and the households that the pool serves worst.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any, Protocol

import numpy as np

from pipeline.errors import SettingsError
from pipeline.inference.importance import (
    Noise,
    Normal,
    Population,
    SimulatedLikelihood,
    mixture_log_density,
)
from pipeline.inference.optimise import Climb, best_climb, try_climb
from pipeline.inference.parameters import Parameter, ParameterSpace
from pipeline.numerics.quadrature import sobol_normal
from pipeline.numerics.size import check_size
from pipeline.numerics.tasks import Mapper
from pipeline.studies.razors.demand.likelihood import visit_log_likelihood
from pipeline.studies.razors.model import Market, population_draws

CHUNK = 128
MAX_CELLS = 400_000_000
LEAST_SD, MOST_SD, MOST_MEAN = 0.05, 6.0, 20.0
WIDEN = 1.2
LEAST_SHARE = 0.025
GAIN = 1e-3


class Purchases(Protocol):
    """A model of purchases given visits."""

    @property
    def names(self) -> tuple[str, ...]: ...
    def first_guess(self) -> dict[str, tuple[float, float]]: ...
    def log_likelihood(self, draws: np.ndarray) -> np.ndarray: ...
    def choices(self, draw: np.ndarray, rng: np.random.Generator) -> np.ndarray: ...


@dataclass(frozen=True)
class Step:
    """A fitted step. `space` bounds the estimate to where the pool has draws."""

    likelihood: SimulatedLikelihood
    space: ParameterSpace
    counts: np.ndarray
    climbs: list[Climb | str]
    noise: Noise
    constants: dict[str, float]
    history: list[np.ndarray]

    @property
    def theta(self) -> np.ndarray:
        return best_climb(self.climbs).point

    @property
    def values(self) -> dict[str, float]:
        return self.space.named(self.theta) | self.constants


@dataclass(frozen=True)
class Plan:
    """`start` and `fixed` are by parameter name; `counts` says which households are fitted."""

    rounds: Sequence[int]
    counts: np.ndarray
    start: Mapping[str, float]
    fixed: Mapping[str, float]
    seed: int


def visit_pairs(market: Market) -> dict[str, tuple[int, int]]:
    names = market.visit_names[:-1]
    pairs = combinations(range(len(names)), 2)
    return {"corr." + ".".join(sorted((names[a], names[b]))): (a, b) for a, b in pairs}


def fit_visits(market: Market, moves: np.ndarray, plan: Plan) -> Step:
    """`moves` are the households' counts of transitions between places."""
    places = len(market.shelf)
    arrivals = moves.sum(axis=0).reshape(places, places).sum(axis=0) + 1
    guess = dict(
        zip(
            market.visit_names, ((x, 2.0) for x in np.log(arrivals[1:] / arrivals[0])), strict=False
        )
    )
    guess["visit_persistence"] = (0.0, 0.7)

    def compute(draws: np.ndarray, seed: int) -> tuple[np.ndarray, None]:
        return visit_log_likelihood(moves, draws).astype(np.float32), None

    return _adapt(guess, visit_pairs(market), compute, plan, {})


def fit_tastes(
    model: Purchases,
    market: Market,
    moves: np.ndarray,
    visits: Mapping[str, float],
    power: float,
    plan: Plan,
    spread: Mapper,
) -> Step:
    """Each draw is given visit coefficients from the first step's population."""
    guess = model.first_guess()
    constants: dict[str, float] = {}
    for name in model.names:
        if plan.fixed.get(f"sd.{name}") == 0 and f"mean.{name}" in plan.fixed:
            constants |= {f"mean.{name}": plan.fixed[f"mean.{name}"], f"sd.{name}": 0.0}
            del guess[name]
    if not guess:
        raise SettingsError("Setting estimate.fixed: at least one taste must keep a positive sd.")
    random = [model.names.index(name) for name in guess]
    held = np.array([constants.get(f"mean.{name}", 0.0) for name in model.names])

    def compute(draws: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray | None]:
        # Shuffled, since two Sobol sequences taken in order are far from independent.
        normals = sobol_normal(len(draws), len(market.visit_names), seed)
        shopping = population_draws(
            market.visit_names, visits, np.random.default_rng(seed).permutation(normals)
        )
        whole = np.column_stack([np.tile(held, (len(draws), 1)), shopping])
        whole[:, random] = draws
        chunks = np.split(whole, range(CHUNK, len(whole), CHUNK))
        logs = np.concatenate(spread(model.log_likelihood, chunks, "draws")).T
        if power == 0:
            return logs, None
        return logs, (power * visit_log_likelihood(moves, shopping)).astype(np.float32)

    return _adapt(guess, {}, compute, plan, constants)


def _adapt(
    guess: Mapping[str, tuple[float, float]],
    pairs: Mapping[str, tuple[int, int]],
    compute: Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray | None]],
    plan: Plan,
    constants: dict[str, float],
) -> Step:
    check_size(
        "The number of households times draws",
        len(plan.counts) * sum(plan.rounds),
        MAX_CELLS,
        "Use fewer draws in estimate.rounds and estimate.visit_draws, or a sample of households.",
    )
    size, rng = len(guess), np.random.default_rng(plan.seed)
    population = Population(size, tuple(pairs.values()))
    first = {f"{kind}.{n}": guess[n][i] for i, kind in enumerate(("mean", "sd")) for n in guess}
    first |= dict.fromkeys(pairs, 0.0)
    fixed = {name: value for name, value in plan.fixed.items() if name in first}
    theta = np.array([({**first, **plan.start, **fixed})[name] for name in first])
    _check(list(first), theta)
    proposals: list[tuple[Normal, int]] = []
    pool: list[tuple[np.ndarray, np.ndarray, np.ndarray | None]] = []
    history, needy = [], None
    for number, count in enumerate(plan.rounds, 1):
        current = population.normal(theta)
        wide = Normal(current.mean, WIDEN**2 * current.covariance)
        parts = (
            [(wide, count)] if needy is None else [(wide, count - count // 2), (needy, count // 2)]
        )
        proposals += parts
        new = np.concatenate([normal.draw(n, _seed(rng)) for normal, n in parts])
        pool.append((new, *compute(new, _seed(rng))))
        likelihood = None  # frees the last round's matrices before the next are made
        likelihood = _pooled(population, proposals, pool)
        objective = partial(likelihood.evaluate, counts=plan.counts)
        last, late = number == len(plan.rounds), number > (len(plan.rounds) + 1) // 2
        # A fit can gain by leaving the pool until a few lucky draws carry all the weight. Early
        # rounds may leap so; later ones shorten their reach until enough draws count.
        for reach in (1, 1 / 2, 1 / 4, 1 / 8):
            space = _reach(list(first), theta, size, reach).fixing(fixed)
            jitter = rng.uniform(-0.3, 0.3, (2 * last, len(theta))) * _room(space)
            climbs = [
                try_climb(objective, space, start, tolerance=GAIN if last else 0.05)
                for start in (theta, *(theta + jitter))
            ]
            if not late or likelihood.effective_share(best_climb(climbs).point) >= LEAST_SHARE:
                break
        theta = best_climb(climbs).point
        history.append(theta)
        noise = likelihood.noise(theta, plan.counts)
        needy = _follow(likelihood.draws, noise.strain, population.normal(theta))
    assert likelihood is not None
    return Step(likelihood, space, plan.counts, climbs, noise, constants, history)


def _pooled(
    population: Population, proposals: list[tuple[Normal, int]], pool: list[Any]
) -> SimulatedLikelihood:
    draws, logs, match = zip(*pool, strict=True)
    every = np.concatenate(draws)
    return SimulatedLikelihood(
        population,
        every,
        mixture_log_density(proposals, every),
        np.hstack(logs),
        None if match[0] is None else np.hstack(match),
    )


def _reach(names: list[str], theta: np.ndarray, size: int, reach: float) -> ParameterSpace:
    """How far one round may move: beyond this, too few draws carry the weight."""
    mean, sd, pairs = theta[:size], theta[size : 2 * size], len(theta) - 2 * size
    lower = [
        *np.maximum(mean - 1.5 * reach * sd, -MOST_MEAN),
        *np.maximum(sd * 0.6**reach, LEAST_SD),
    ]
    upper = [*np.minimum(mean + 1.5 * reach * sd, MOST_MEAN), *np.minimum(sd * 1.6**reach, MOST_SD)]
    bounds = zip(names, lower + [-0.95] * pairs, upper + [0.95] * pairs, strict=True)
    return ParameterSpace(tuple(Parameter(name, 1.0, low, high) for name, low, high in bounds))


def _room(space: ParameterSpace) -> np.ndarray:
    return (space.upper - space.lower) / 2


def _follow(draws: np.ndarray, strain: np.ndarray, population: Normal) -> Normal:
    """A normal around the draws that some household leans on too heavily."""
    covariance = np.atleast_2d(np.cov(draws.T, aweights=strain, bias=True))
    return Normal(np.average(draws, 0, strain), 0.75 * covariance + 0.25 * population.covariance)


def _check(names: list[str], theta: np.ndarray) -> None:
    limits = {"mean": (-MOST_MEAN, MOST_MEAN), "sd": (LEAST_SD, MOST_SD), "corr": (-0.95, 0.95)}
    for name, value in zip(names, theta, strict=True):
        low, high = limits[name.partition(".")[0]]
        if not low <= value <= high:
            raise SettingsError(
                f"{name} would start at {value:.3g}, outside {low:g} to {high:g}. Set it under "
                "[estimate.start] or [estimate.fixed]. A taste's sd may be fixed at 0 only if its "
                "mean is fixed too."
            )


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**32))
