"""The two identification examples of A.1.3: exact shares give back the parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from pipeline.numerics.logsum import choice_probabilities, soft_plus
from pipeline.numerics.quadrature import normal_nodes

# The appendix gives no values, so these are ours.
HETEROGENEITY = {"delta": -1.5, "zeta_1": -1.0, "zeta_2": -0.6, "sigma": 1.4}
COMPLEMENTARITY = {
    "delta_P": -0.8,
    "delta_X": -1.3,
    "delta_G": -1.7,
    "zeta_1": 0.4,
    "zeta_2": 0.7,
    "D": -0.6,
}


def heterogeneity_shares(theta: np.ndarray) -> np.ndarray:
    """Each period, the share of non-owners who buy the console and of owners who buy the game."""
    nodes, weights = normal_nodes(41)
    waiting, shares = weights, []
    for zeta in theta[1:3]:
        utility = zeta + theta[3] * nodes
        buyers = waiting * expit(theta[0] + soft_plus(utility))
        owners = weights - waiting + buyers
        shares += [buyers.sum() / waiting.sum(), owners @ expit(utility) / owners.sum()]
        waiting = waiting - buyers
    return np.array(shares)


def complementarity_shares(theta: np.ndarray) -> np.ndarray:
    """P in period 1; P, X and G in period 2; the two titles. X carries title 1, P and G title 2."""
    (p, x, g), zeta, d = theta[:3], theta[3:5], theta[5]
    first, second = soft_plus(zeta)
    early = expit(p)
    new = choice_probabilities(np.array([p + second, x + first, g + second, 0]))
    again = choice_probabilities(np.array([-np.inf, x + first + d, g + d, 0]))
    return np.array([early, *((1 - early) * new + early * again)[:3], *expit(zeta)])


def identification_examples() -> list[dict[str, Any]]:
    return [
        *_recover("heterogeneity", heterogeneity_shares, HETEROGENEITY, np.array([0, 0, 0, 0.5])),
        *_recover("complementarity", complementarity_shares, COMPLEMENTARITY, np.zeros(6)),
    ]


def _recover(
    example: str,
    shares: Callable[[np.ndarray], np.ndarray],
    truth: Mapping[str, float],
    start: np.ndarray,
) -> list[dict[str, Any]]:
    observed = shares(np.array(list(truth.values())))
    lower = [0 if name == "sigma" else -np.inf for name in truth]
    found = least_squares(
        lambda theta: shares(theta) - observed, start, bounds=(lower, np.inf), gtol=1e-15
    )
    return [
        {"example": example, "parameter": name, "true_value": truth[name], "recovered": value}
        for name, value in zip(truth, found.x, strict=True)
    ]
