"""Stationary dynamic programs with logit shocks on a finite state space.

Utilities are indexed `[..., action, state]` and transitions `[action, state, next state]`. Leading
axes hold separate problems that share the transitions.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError
from pipeline.numerics.machine_code import internal, lean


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
    rewards = np.array(utility, dtype=float, order="C").reshape(-1, *utility.shape[-2:])
    value, probability = np.zeros_like(rewards[:, 0]), np.empty_like(rewards)
    if start is not None:
        value[:] = start.reshape(-1, value.shape[1])
    states, entries = value.shape[1], np.flatnonzero(transition != 0)
    moves = np.array(np.unravel_index(entries, transition.shape), dtype=np.uintp)
    chance = discount * transition.ravel()[entries].astype(float)
    room = np.zeros((states, states)), np.empty(states), np.empty(states, np.uintp)
    residual, iterations, solved = _newton(
        rewards, moves, chance, tolerance, max_iterations, value, probability, *room
    )
    if not solved:
        raise ConvergenceError(
            f"The Bellman equation has residual {residual:.2g} after {iterations} Newton steps. "
            "Check that the utilities are finite and the discount factor is below one."
        )
    value = value.reshape(*utility.shape[:-2], -1)
    return LogitPolicy(value, probability.reshape(utility.shape), residual, iterations)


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


@lean
def _newton(
    utility: np.ndarray,
    moves: np.ndarray,
    chance: np.ndarray,
    tolerance: float,
    max_iterations: int,
    value: np.ndarray,
    probability: np.ndarray,
    matrix: np.ndarray,
    gap: np.ndarray,
    ends: np.ndarray,
) -> tuple[float, int, bool]:
    """The worst problem's residual and steps, and whether all were solved.

    Each of `moves` is an action, a state and a next state, with its discounted `chance`.
    """
    _, actions, states = utility.shape
    action, origin, target, worst, most = moves[0], moves[1], moves[2], 0.0, 0
    for problem in range(len(utility)):
        now, policy = value[problem], probability[problem]
        for iteration in range(1, max_iterations + 1):
            for a in range(actions):
                for s in range(states):
                    policy[a, s] = utility[problem, a, s]
            for k in range(len(chance)):
                policy[action[k], origin[k]] += chance[k] * now[target[k]]
            residual, size = _choose(policy, now, gap)
            if residual <= tolerance * (1 + size):
                break
            if iteration == max_iterations or not np.isfinite(residual):
                return residual, iteration, False
            for k in range(len(chance)):
                matrix[origin[k], target[k]] -= chance[k] * policy[action[k], origin[k]]
            _solve_and_clear(matrix, gap, ends)
            for s in range(states):
                now[s] += gap[s]
        worst, most = max(worst, residual), max(most, iteration)
    return worst, most, True


@internal
def _choose(policy: np.ndarray, value: np.ndarray, gap: np.ndarray) -> tuple[float, float]:
    """Turn choice values into probabilities. Returns the largest Bellman `gap`, and value."""
    residual = size = 0.0
    for s in range(len(value)):
        top, total = -np.inf, 0.0
        for a in range(len(policy)):
            top = max(top, policy[a, s])
        for a in range(len(policy)):
            policy[a, s] = np.exp(policy[a, s] - top)
            total += policy[a, s]
        for a in range(len(policy)):
            policy[a, s] /= total
        gap[s] = top + np.log(total) - value[s]
        residual = max(residual, abs(gap[s])) if np.isfinite(gap[s]) else np.inf
        size = max(size, abs(value[s]))
    return residual, size


@internal
def _solve_and_clear(matrix: np.ndarray, right: np.ndarray, ends: np.ndarray) -> None:
    """Overwrite `right` by x, where (I + `matrix`) x = `right`, and leave `matrix` at zero.

    Diagonal dominance makes pivoting needless. The last state goes first, so that states which
    only rise, or return to a few low ones, fill nothing in. `ends` is room for the column one past
    each row's last entry left of the diagonal.
    """
    size = len(right)
    for pivot in range(size - 1, -1, -1):
        row, end = matrix[pivot], np.uintp(0)
        for column in range(pivot):
            end = max(end, np.uintp(column + 1) * np.uintp(row[column] != 0))
        scale, row[pivot], ends[pivot] = 1 / (1 + row[pivot]), 0.0, end
        right[pivot] *= scale
        for column in range(end):
            row[column] *= scale
        for other in range(pivot):
            factor = matrix[other, pivot]
            if factor != 0:
                matrix[other, pivot] = 0.0
                right[other] -= factor * right[pivot]
                for column in range(end):
                    matrix[other, column] -= factor * row[column]
    for pivot in range(size):
        for column in range(ends[pivot]):
            right[pivot] -= matrix[pivot, column] * right[column]
            matrix[pivot, column] = 0.0
