"""Stationary dynamic programs with logit shocks on a finite state space.

Utilities are indexed `[..., action, state]` and transitions `[action, state, next state]`. Leading
axes hold separate problems that share the transitions.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError


@dataclass(frozen=True)
class LogitPolicy:
    """`value[..., state]` before the shocks, and `probability[..., action, state]`."""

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
    value = np.zeros_like(utility[..., 0, :]) if start is None else start
    stacked = discount * transition.reshape(-1, transition.shape[-1]).T
    for iteration in range(1, max_iterations + 1):
        choice_values = utility + (value @ stacked).reshape(utility.shape)
        image = np.logaddexp.reduce(choice_values, axis=-2)
        # Normalised again, since large values leave the log-sum with a visible rounding error.
        probability = np.exp(choice_values - image[..., None, :])
        probability /= probability.sum(axis=-2, keepdims=True)
        residual = float(np.abs(image - value).max())
        if residual <= tolerance * (1 + np.abs(value).max()):
            return LogitPolicy(value, probability, residual, iteration)
        if not np.isfinite(residual):
            break
        matrix = _newton_matrix(probability, transition, discount)
        value = value + np.linalg.solve(matrix, (image - value)[..., None])[..., 0]
    raise ConvergenceError(
        f"The Bellman equation has residual {residual:.2g} after {iteration} Newton steps. "
        "Check that the utilities are finite and the discount factor is below one."
    )


def value_slopes(
    policy: LogitPolicy, utility_slopes: np.ndarray, transition: np.ndarray, discount: float
) -> np.ndarray:
    """d value[..., state] / d parameter, from the same slopes of the utility (last axis)."""
    direct = (policy.probability[..., None] * utility_slopes).sum(axis=-3)
    return np.linalg.inv(_newton_matrix(policy.probability, transition, discount)) @ direct


def log_probability_slopes(
    policy: LogitPolicy, utility_slopes: np.ndarray, transition: np.ndarray, discount: float
) -> np.ndarray:
    """d ln probability[..., action, state] / d parameter."""
    slopes = value_slopes(policy, utility_slopes, transition, discount)[..., None, :, :]
    return utility_slopes + discount * (transition @ slopes) - slopes


def _newton_matrix(probability: np.ndarray, transition: np.ndarray, discount: float) -> np.ndarray:
    moves = np.einsum("...as,ast->...st", probability, transition)
    return np.eye(moves.shape[-1]) - discount * moves
