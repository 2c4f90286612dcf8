"""Waiting or acting, by a logit, in a world that no longer changes."""

import numpy as np
from scipy.special import expit

from pipeline.errors import ConvergenceError
from pipeline.numerics.logsum import soft_plus

TOLERANCE, MAX_STEPS = 1e-7, 60


def waiting_advantage(flow: np.ndarray, prize: np.ndarray, discount: float) -> np.ndarray:
    """x = flow + discount V - prize, where V = ln(exp(flow + discount V) + exp(prize)).

    So x - discount ln(1 + exp(x)) = flow - (1 - discount) prize. The left side is concave and
    rising, so Newton's steps from below converge without overshooting. The last step is under
    `TOLERANCE`, which leaves an error of about its square.
    """
    target = flow - (1 - discount) * prize
    advantage = np.maximum(target, target / (1 - discount))
    for _ in range(MAX_STEPS):
        miss = target - advantage + discount * soft_plus(advantage)
        step = miss / (1 - discount * expit(advantage))
        advantage = advantage + step
        if (np.abs(step) <= TOLERANCE * (1 + np.abs(advantage))).all():
            return advantage
    raise ConvergenceError("The value of waiting did not settle. Check the fixed parameters.")
