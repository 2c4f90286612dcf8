"""Weak priors: for a thin sample's estimate, and for the posterior behind every band."""

from collections.abc import Sequence

import numpy as np

from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.priors import Prior, Priors, near, times
from pipeline.studies.adoption.demand.specification import stem


def weak_priors(
    space: ParameterSpace, categories: Sequence[str], price_unit: np.ndarray, break_even: np.ndarray
) -> Priors:
    """Intercepts are judged net of the price, where a household is indifferent to waiting."""
    names, terms = space.names, []
    for name, scale in zip(names, space.scale, strict=True):
        family, _, rest = name.partition(".")
        if family not in ("price", "intercept"):
            terms.append(near(name, 0.0, 2 * scale, "an effect of a few logit shocks at most"))
            continue
        c = categories.index(stem(rest))
        if family == "price":
            meaning = "a price elasticity within a factor of five of 1"
            terms.append(times(name, -price_unit[c], meaning))
            continue
        price = next(n for n in (f"price.{rest}", f"price.{categories[c]}") if n in names)
        weights = {name: 1.0, price: break_even[c]}
        terms.append(Prior(weights, 0.0, 3.0, "within a few logit shocks of indifference"))
    return Priors(space, terms)
