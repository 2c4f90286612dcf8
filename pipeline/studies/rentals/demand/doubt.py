"""What the data leave open: weak priors for a thin sample, and draws of the parameters."""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.inference.draws import draw_within
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.priors import Priors, near, times
from pipeline.studies.rentals.demand.variants import BASELINE, Variant
from pipeline.studies.rentals.model import Environment, Tastes


def weak_priors(variant: Variant, space: ParameterSpace, guess: Mapping[str, float]) -> Priors:
    """`guess` is the estimator's first, which takes the worth of a plan from viewing alone."""
    positive = (*variant.spread[:2], *variant.tastes[1:] * variant.quadratic)
    terms = [
        times("price", guess["price"], "fees are within a factor of five of what plans are worth"),
        near("switching", 0.0, 6 * abs(guess["switching"]), "at most a few cycles' worth"),
    ]
    for name, scale in zip(space.names, space.scale, strict=True):
        if name in positive:
            terms.append(times(name, scale / 2, "within a factor of five of half a film's worth"))
        elif name == "correlation":
            terms.append(near(name, 0.0, 0.5, "a moderate correlation"))
        elif name not in ("price", "switching"):
            terms.append(near(name, 0.0, 2 * scale, "at most a few films' worth"))
    return Priors(space, terms)


def normal_draws(
    firm: Environment,
    names: Sequence[str],
    estimate: np.ndarray,
    covariance: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> list[Tastes]:
    """Of the baseline model, for a fit without chains."""
    space = ParameterSpace(BASELINE.parameters(float(firm.prices.mean())))
    rows = draw_within(estimate, covariance, space.lower, space.upper, count, rng)
    return [Tastes.named(dict(zip(names, row, strict=True))) for row in rows]
