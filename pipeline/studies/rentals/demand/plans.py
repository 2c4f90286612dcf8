"""The monthly choice of plan (eq. 5 and 6), with switching costs and a growing catalogue.

Plan 0 is no subscription, from which a consumer may return (endnote 6). Arrays are indexed
`[consumer, content, plan]`; V0 has no entry for plan 0.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError
from pipeline.numerics.machine_code import cached_njit
from pipeline.studies.rentals.demand.shock import choose
from pipeline.studies.rentals.model import PlanTerms

TOLERANCE, MAX_STEPS = 1e-11, 60


@dataclass(frozen=True)
class PlanPolicy:
    """W by previous plan, and `probability[consumer, content, previous plan, plan]`."""

    value: np.ndarray
    probability: np.ndarray
    residual: float


def solve_plans(cycle_value: np.ndarray, terms: PlanTerms) -> PlanPolicy:
    """Solve eq. 6 by Newton steps, the largest catalogue first, since it never shrinks."""
    size, contents, plans = cycle_value.shape
    policy = _run(cycle_value, terms, np.zeros((size, contents, plans + 1)), True)
    if not policy.residual <= TOLERANCE:
        raise ConvergenceError(
            f"The choice of plan has residual {policy.residual:.2g} after {MAX_STEPS} Newton "
            "steps. Lower model.discount, or check any fixed parameters."
        )
    return policy


def bellman_step(cycle_value: np.ndarray, terms: PlanTerms, value: np.ndarray) -> PlanPolicy:
    """The right side of eq. 6 at a guess of W, and the choices that the guess implies."""
    return _run(cycle_value, terms, value.copy(), False)


def _run(cycle_value: np.ndarray, terms: PlanTerms, value: np.ndarray, solve: bool) -> PlanPolicy:
    probability = np.empty((*value.shape, value.shape[-1]))
    # A high shock favours cheap plans, so the envelope takes the dearest first.
    slopes = -np.append(terms.disutility[::-1], 0.0)
    scalars = (float(terms.switching), float(terms.discount))
    worth, stay = np.ascontiguousarray(cycle_value), np.array(terms.stay, dtype=float)
    residual = _iterate(worth, slopes, stay, scalars, solve, value, probability)
    return PlanPolicy(value, probability, residual)


@cached_njit(error_model="numpy")
def _iterate(
    worth: np.ndarray,
    slopes: np.ndarray,
    stay: np.ndarray,
    scalars: tuple[float, float],
    solve: bool,
    value: np.ndarray,
    probability: np.ndarray,
) -> float:
    switching, discount = scalars
    size, contents, options = value.shape
    top, worst = options - 1, 0.0
    lines, chance, gap = np.empty(options), np.empty(options), np.empty(options)
    moved, system = np.empty(options), np.empty((options, options))
    for i in range(size):
        for turn in range(contents):
            # A single step goes upwards, so that it reads only the guess.
            content = contents - 1 - turn if solve else turn
            above, remain = min(content + 1, contents - 1), discount * stay[content]
            if solve and i > 0:
                for q in range(options):
                    value[i, content, q] = value[i - 1, content, q]
            residual = 0.0
            for _ in range(MAX_STEPS):
                for q in range(options):
                    later = remain * value[i, content, q] + (discount - remain) * value[i, above, q]
                    moved[q] = (worth[i, content, q - 1] if q else 0.0) + later + switching
                    lines[top - q] = moved[q]
                error, scale = 0.0, 1.0
                for held in range(options):
                    lines[top - held] = moved[held] - switching
                    gap[held] = choose(lines, slopes, top, chance) - value[i, content, held]
                    lines[top - held] = moved[held]
                    error += abs(gap[held])
                    scale += abs(value[i, content, held])
                    for q in range(options):
                        probability[i, content, held, q] = chance[top - q]
                        system[held, q] = (held == q) - remain * chance[top - q]
                residual = error / scale
                if solve and residual <= TOLERANCE:
                    break
                if solve:
                    _eliminate(system, gap)
                for q in range(options):
                    value[i, content, q] += gap[q]
                if not solve:
                    break
            worst = max(worst, residual) if residual == residual else np.inf
    return worst


@cached_njit(inline="always")
def _eliminate(system: np.ndarray, right: np.ndarray) -> None:
    """Solve in place. The system is diagonally dominant, so it needs no pivoting."""
    size = len(right)
    for pivot in range(size):
        system[pivot, pivot] = 1 / system[pivot, pivot]
        for row in range(pivot + 1, size):
            factor = system[row, pivot] * system[pivot, pivot]
            right[row] -= factor * right[pivot]
            for column in range(pivot + 1, size):
                system[row, column] -= factor * system[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            right[row] -= system[row, column] * right[column]
        right[row] *= system[row, row]
