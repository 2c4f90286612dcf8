"""The full model's fit: several starts, weak priors if the data are thin, and score intervals."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pipeline.errors import NumericalError
from pipeline.inference.gmm import Optimum
from pipeline.inference.priors import Priors, fall_back, is_thin, near, share, times
from pipeline.inference.results import Fit
from pipeline.inference.score_intervals import interval_end, with_ends
from pipeline.numerics.tasks import Mapper, in_turn
from pipeline.studies.consoles.demand.estimator import SEARCHED, START_BOX, Problem

ELASTICITY = 2.0
TEST_STEP = 1e-3  # of the differences behind a score test
PRICES = ("hardware.price", "software.price")
Build = Callable[[], Problem]


def fit_full_model(build: Build, starts: list[np.ndarray], mapper: Mapper = in_turn) -> Fit:
    """Every task builds its own problem, so that no result depends on the order of tasks."""
    problem, kept = build(), []

    def fit(priors: Priors | None) -> Fit:
        ends = mapper(partial(_search, build, priors), starts, "starts")
        found = [end for end in ends if isinstance(end, Optimum)]
        if not found:
            raise NumericalError(f"No start of the estimation ended. The first: {ends[0]}")
        kept.append(min(found, key=lambda end: end.criterion))
        problem.priors = priors
        return problem.finish(found, len(ends) - len(found))

    def thin(found: Fit) -> bool:
        free = [name for name in PRICES if name not in problem.space.fixed]
        rising = any(found.values[name] >= 0 for name in free)
        return rising or is_thin(found, problem.space, [{name: 1.0} for name in free])

    found = fall_back(partial(fit, None), thin, lambda: fit(weak_priors(problem)))
    tested = np.isfinite(found.std_error) & (np.arange(len(found.names)) < len(SEARCHED))
    if problem.settings.intervals == "wald":
        return found
    sides = partial(_both_ends, build, problem.priors, kept[-1])
    ends = mapper(sides, np.flatnonzero(tested), "intervals")
    return with_ends(found, [end for pair in ends for end in pair], tested)


def weak_priors(problem: Problem) -> Priors:
    market, space = problem.market, problem.space
    usual = market.console_price[market.industry.live].mean(), market.game_price.mean()
    centre = dict(zip(space.names, START_BOX.mean(axis=0), strict=False))
    terms = [
        times(
            name,
            -ELASTICITY / price,
            f"a price elasticity within a factor of five of {ELASTICITY:g}",
        )
        for name, price in zip(PRICES, usual, strict=True)
    ]
    terms += [
        share("discount", centre["discount"], "a monthly discount factor of 0.4 to 0.99"),
        times("taste_sd", 1.0, "a spread of about one logit shock"),
        times("software_weight", 1.0, "games weigh about as much in either choice"),
        near("complementarity", 0.0, 2.0, "an effect of a few logit shocks at most"),
    ]
    stated = {name for term in terms for name in term.weights}
    for name, scale in zip(space.names, space.scale, strict=True):
        if name.endswith("persistence"):
            terms.append(near(name, 0.0, 0.6, "shocks fade"))
        elif name not in stated:
            terms.append(near(name, 0.0, 5 * scale, "an effect of some logit shocks at most"))
    return Priors(space, terms)


def _search(build: Build, priors: Priors | None, start: np.ndarray) -> Optimum | str:
    try:
        return (
            build().search(start) if priors is None else build().search_with_priors(priors, start)
        )
    except NumericalError as error:
        return str(error)


def _both_ends(build: Build, priors: Priors | None, best: Optimum, index: int) -> list[np.ndarray]:
    problem = build()
    problem.priors, problem.steering = priors, TEST_STEP
    return [interval_end(problem.at, problem.space, best, index, side) for side in (-1, 1)]
