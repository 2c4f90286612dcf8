"""Stationary dynamic programs with logit shocks on a finite state space."""

from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError
from pipeline.numerics.logsum import choice_probabilities, log_sum


@dataclass(frozen=True)
class LogitPolicy:
    """`value[state]` before the shocks, and `probability[action, state]`."""

    value: np.ndarray
    probability: np.ndarray
    residual: float
    iterations: int


def solve_logit_program(
    utility: np.ndarray,
    transition: np.ndarray,
    discount: float,
    start: np.ndarray | None = None,
    tolerance: float = 1e-13,
    max_iterations: int = 100,
) -> LogitPolicy:
    """Solve V = ln sum_a exp(utility[a] + discount * transition[a] @ V) by Newton steps.

    Newton's method is policy iteration here, so it converges from any start, and as fast at a
    discount factor of 0.9999 as at 0.9. `tolerance` is relative to the size of the values.
    """
    value = np.zeros(utility.shape[1]) if start is None else start
    for iteration in range(1, max_iterations + 1):
        choice_values = utility + discount * (transition @ value)
        gap = log_sum(choice_values, axis=0) - value
        probability = choice_probabilities(choice_values, axis=0)
        residual = float(np.abs(gap).max())
        if residual <= tolerance * (1 + np.abs(value).max()):
            return LogitPolicy(value, probability, residual, iteration)
        value = value + np.linalg.solve(_newton_matrix(probability, transition, discount), gap)
    raise ConvergenceError(
        f"The Bellman equation has residual {residual:.2g} after {max_iterations} Newton steps. "
        "Check that the utilities are finite and the discount factor is below one."
    )


def log_probability_slopes(
    policy: LogitPolicy, utility_slopes: np.ndarray, transition: np.ndarray, discount: float
) -> np.ndarray:
    """d ln probability[action, state] / d parameter, from the same slopes of the utility."""
    direct = np.einsum("as,asp->sp", policy.probability, utility_slopes)
    value_slopes = np.linalg.solve(_newton_matrix(policy.probability, transition, discount), direct)
    return utility_slopes + discount * (transition @ value_slopes) - value_slopes


def _newton_matrix(probability: np.ndarray, transition: np.ndarray, discount: float) -> np.ndarray:
    moves = np.einsum("as,ast->st", probability, transition)
    return np.eye(len(moves)) - discount * moves
