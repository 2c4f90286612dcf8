"""Simulated maximum likelihood for a normal population, with draws taken in rounds.

After a round the population is refitted on all the draws so far. The next proposal follows it, and
above all the households that the pool serves worst.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from pipeline.errors import SettingsError
from pipeline.inference.importance import (
    Noise,
    Normal,
    Population,
    SimulatedLikelihood,
    Streamed,
    mixture_log_density,
)
from pipeline.inference.optimise import Climb, Objective, best_climb, evaluate, try_climb
from pipeline.inference.parameters import Parameter, ParameterSpace
from pipeline.inference.priors import Priors
from pipeline.inference.proposals import Mixture, draw_from, follow
from pipeline.numerics.size import check_size
from pipeline.studies.razors.demand.doubt import weak_priors

MAX_CELLS = 400_000_000
LIMITS = {"mean": (-20.0, 20.0), "sd": (0.05, 6.0), "corr": (-0.95, 0.95)}
# The share BROAD of a round is drawn from the widened population, and the rest where draws are few.
WIDEN, BROAD = 1.15, 0.125
# A proposal keeps this share of each first deviation. A narrower one would hold the estimate where
# the first, noisy rounds put it, since a population cannot move to where the pool has no draws.
# Under priors it may narrow, since a thin sample can leave the households nearly alike.
NARROWEST = 0.7
LEAST_SHARE = 0.025
GAIN = 1e-3
REFITS, QUICK_STEPS = 3, 60

# From new draws and a seed to each household's log likelihood at them, as [household, draw], and
# any log match with all the draws so far.
Compute = Callable[[np.ndarray, int], tuple[np.ndarray, Streamed | None]]


@dataclass(frozen=True)
class Plan:
    """`start` and `fixed` are by parameter name; `counts` says which households are fitted.

    With `one_shot`, the estimate may go anywhere, however few draws it then rests on.
    """

    rounds: Sequence[int]
    counts: np.ndarray
    start: Mapping[str, float]
    fixed: Mapping[str, float]
    seed: int
    priors: bool = False
    one_shot: bool = False


@dataclass(frozen=True)
class Unknown:
    """A population to be fitted: each coefficient's first mean and deviation, and correlations."""

    guess: Mapping[str, tuple[float, float]]
    pairs: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def population(self) -> Population:
        return Population(len(self.guess), tuple(self.pairs.values()))

    @cached_property
    def first(self) -> dict[str, float]:
        kinds, guess = enumerate(("mean", "sd")), self.guess
        values = {f"{kind}.{n}": guess[n][i] for i, kind in kinds for n in guess}
        return values | dict.fromkeys(self.pairs, 0.0)

    def start(self, plan: Plan) -> np.ndarray:
        values = {**self.first, **plan.start, **plan.fixed}
        for name in self.first:
            low, high = LIMITS[name.partition(".")[0]]
            if not low <= values[name] <= high:
                raise SettingsError(
                    f"{name} would start at {values[name]:.3g}, outside {low:g} to {high:g}. Set "
                    "it under [estimate.start] or [estimate.fixed]. A taste's sd may be fixed at 0 "
                    "only if its mean is fixed too."
                )
        return np.array([values[name] for name in self.first])


@dataclass(frozen=True)
class Step:
    """A fitted population. `space` bounds the estimate to where the pool has draws."""

    likelihood: SimulatedLikelihood
    space: ParameterSpace
    counts: np.ndarray
    climbs: list[Climb | str]
    unknown: Unknown
    priors: Priors | None
    history: Sequence[np.ndarray]

    @property
    def theta(self) -> np.ndarray:
        return best_climb(self.climbs).point

    @property
    def values(self) -> dict[str, float]:
        return {**self.space.named(self.theta), **self.unknown.constants}

    @property
    def normal(self) -> Normal:
        return self.likelihood.population.normal(self.theta)

    @cached_property
    def noise(self) -> Noise:
        return self.likelihood.noise(self.theta, self.counts)

    def proposal(self, count: int, rng: np.random.Generator) -> Mixture:
        """Where `count` more draws would do most."""
        theta, size = self.theta.copy(), self.unknown.population.size
        first = np.array([sd for _, sd in self.unknown.guess.values()])
        free = self.space.free[size : 2 * size] & (self.priors is None)
        theta[size : 2 * size] = np.maximum(theta[size : 2 * size], NARROWEST * first * free)
        normal, broad = self.unknown.population.normal(theta), int(BROAD * count)
        # Each draw's strain, had the population been that wide.
        strain = self.likelihood.strain(theta, self.counts)[1]
        needy = follow(self.likelihood.draws, strain**0.75, normal, count - broad, rng)
        return [(Normal(normal.mean, WIDEN**2 * normal.covariance), broad), *needy]


def adapt(unknown: Unknown, compute: Compute, plan: Plan) -> Step:
    households, total = len(plan.counts), sum(plan.rounds)
    check_size(
        "The number of households times draws",
        households * total,
        MAX_CELLS,
        "Use fewer draws in estimate.rounds and estimate.visit_draws, or a sample of households.",
    )
    theta, rng = unknown.start(plan), np.random.default_rng(plan.seed)
    population, step = unknown.population, None
    first = population.normal(theta)
    proposals: list[tuple[Normal, int]] = []
    history: list[np.ndarray] = []
    draws = np.empty((0, population.size))
    logs = np.empty((households, total), np.float32)
    for number, count in enumerate(plan.rounds, 1):
        wide = Normal(first.mean, WIDEN**2 * first.covariance)
        parts = [(wide, count)] if step is None else step.proposal(count, rng)
        step = None  # frees the last round's matrices before the next are made
        proposals += parts
        new, done = draw_from(parts, _seed(rng)), len(draws)
        draws = np.vstack([draws, new])
        logs[:, done : len(draws)], match = compute(new, _seed(rng))
        step = fit_pool(
            unknown,
            SimulatedLikelihood(
                population,
                draws,
                mixture_log_density(proposals, draws),
                logs[:, : len(draws)],
                match,
                overwrite=number == len(plan.rounds),
            ),
            plan,
            theta,
            history,
            late=number > (len(plan.rounds) + 1) // 2,
            last=number == len(plan.rounds),
        )
        theta = step.theta
        history.append(theta)
    assert step is not None
    return step


def fit_pool(
    unknown: Unknown,
    likelihood: SimulatedLikelihood,
    plan: Plan,
    theta: np.ndarray,
    history: Sequence[np.ndarray] = (),
    late: bool = True,
    last: bool = True,
) -> Step:
    """Climb from `theta`, and in the `last` round also from two points near it.

    A fit can gain by leaving the pool until a few lucky draws carry all the weight. Early rounds
    may leap so; `late` ones shorten their reach until enough draws count.
    """
    names, rng = list(unknown.first), np.random.default_rng(plan.seed)
    fixed = {name: value for name, value in plan.fixed.items() if name in names}
    objective: Objective = partial(likelihood.evaluate, counts=plan.counts)
    priors = None
    if plan.priors:
        priors = weak_priors(_reach(names, theta, np.inf).fixing(fixed), unknown.guess)
        objective = priors.on(objective)
    for reach in (np.inf,) if plan.one_shot else (1, 1 / 2, 1 / 4, 1 / 8):
        space, near = (_reach(names, theta, r).fixing(fixed) for r in (reach, min(reach, 1)))
        jitter = rng.uniform(-0.15, 0.15, (2 * last, len(theta))) * (near.upper - near.lower)
        climbs = [
            _climb(objective, space, start, GAIN if last else 0.05)
            for start in (theta, *(theta + jitter))
        ]
        if not late or likelihood.effective_share(best_climb(climbs).point) >= LEAST_SHARE:
            break
    return Step(likelihood, space, plan.counts, climbs, unknown, priors, history)


def refit(unknown: Unknown, likelihood: SimulatedLikelihood, plan: Plan, theta: np.ndarray) -> Step:
    """Another fit on a finished pool, in a few steps of limited reach."""
    for left in reversed(range(REFITS)):
        step = fit_pool(unknown, likelihood, plan, theta, last=not left)
        theta = step.theta
    return step


def _climb(
    objective: Objective, space: ParameterSpace, start: np.ndarray, tolerance: float
) -> Climb | str:
    """By the outer product of the scores, or else by a quasi-Newton method until no step gains.

    The outer product is no guide to the curvature with few households or few effective draws.
    """
    from scipy.optimize import minimize

    found = try_climb(objective, space, start, tolerance=tolerance, max_iterations=QUICK_STEPS)
    start = space.admit(start)
    if isinstance(found, Climb) or (first := evaluate(objective, start)) is None:
        return found

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        here = evaluate(objective, point)
        if here is None:  # the correlations cannot all hold
            return abs(first.value), np.zeros(len(point))
        return first.value - here.value, -here.gradient

    bounds = np.where(space.free, [space.lower, space.upper], start).T
    options = {"ftol": tolerance / 1000, "maxiter": 2000}
    end = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    if end.status == 1:
        return found
    left = np.clip(end.x - end.jac, *bounds.T) - end.x
    return Climb(end.x, first.value - end.fun, 0.5 * float(left @ end.hess_inv.dot(left)), end.nit)


def _reach(names: list[str], theta: np.ndarray, reach: float) -> ParameterSpace:
    """How far one round may move: beyond this, too few draws carry the weight."""
    values, parameters = dict(zip(names, theta, strict=True)), []
    for name, value in values.items():
        kind, _, coefficient = name.partition(".")
        ends = LIMITS[kind]
        if kind == "mean":
            ends = tuple(value + np.array([-1.5, 1.5]) * reach * values[f"sd.{coefficient}"])
        elif kind == "sd":
            ends = (value * 0.6**reach, value * 1.6**reach)
        parameters.append(Parameter(name, 1.0, *np.clip(ends, *LIMITS[kind])))
    return ParameterSpace(tuple(parameters))


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**32))
