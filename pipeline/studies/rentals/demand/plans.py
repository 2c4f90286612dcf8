"""The monthly choice of plan (eq. 5 and 6), with switching costs and a growing catalogue.

Plan 0 is no subscription, from which a consumer may return (endnote 6). Arrays are indexed
`[consumer, content, plan]`; V0 has no entry for plan 0.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError
from pipeline.numerics.lanes import LANES, aligned, in_lanes, largest, load, splat, store, where
from pipeline.numerics.machine_code import inlined, lean
from pipeline.studies.rentals.demand.shock import choose, slope_table
from pipeline.studies.rentals.model import PlanTerms

TOLERANCE, MAX_STEPS = 1e-11, 60


@dataclass(frozen=True)
class PlanPolicy:
    """W by previous plan, and `probability[consumer, content, previous plan, plan]`."""

    value: np.ndarray
    probability: np.ndarray
    residual: float


def solve_plans(cycle_value: np.ndarray, terms: PlanTerms, row: int = LANES) -> PlanPolicy:
    """Solve eq. 6 by Newton steps, the largest catalogue first, since it never shrinks.

    A consumer starts from the one `row` places before, who should be much like it.
    """
    size, contents, plans = cycle_value.shape
    behind = row * -(-LANES // row)
    policy = _run(cycle_value, terms, aligned(contents, plans + 1, size + -size % LANES), behind)
    if not policy.residual <= TOLERANCE:
        raise ConvergenceError(
            f"The choice of plan has residual {policy.residual:.2g} after {MAX_STEPS} Newton "
            "steps. Lower model.discount, or check any fixed parameters."
        )
    return policy


def bellman_step(cycle_value: np.ndarray, terms: PlanTerms, value: np.ndarray) -> PlanPolicy:
    """The right side of eq. 6 at a guess of W, and the choices that the guess implies."""
    return _run(cycle_value, terms, in_lanes(value), 0)


def _run(cycle_value: np.ndarray, terms: PlanTerms, value: np.ndarray, behind: int) -> PlanPolicy:
    contents, options, width = value.shape
    probability = np.empty((contents, options, options, width))
    # A high shock favours cheap plans, so the envelope takes the dearest first.
    slopes = slope_table(-np.append(terms.disutility[::-1], 0.0))
    scalars = (float(terms.switching), float(terms.discount), behind, (0,) * options)
    room = (*aligned(4, options, LANES), aligned(options, options, LANES))
    stay = np.array(terms.stay, dtype=float)
    residual = _iterate(in_lanes(cycle_value), slopes, stay, *scalars, *room, value, probability)
    found = (np.moveaxis(x[..., : len(cycle_value)], -1, 0) for x in (value, probability))
    return PlanPolicy(next(found), next(found), residual)


@lean
def _iterate(
    worth: np.ndarray,
    slopes: np.ndarray,
    stay: np.ndarray,
    switching: float,
    discount: float,
    behind: int,
    menu: tuple[int, ...],
    lines: np.ndarray,
    chance: np.ndarray,
    gap: np.ndarray,
    moved: np.ndarray,
    system: np.ndarray,
    value: np.ndarray,
    probability: np.ndarray,
) -> float:
    """Consumers are the last axis. With `behind` 0, a single plain step is taken from `value`.

    `menu` has an entry for each option. A tuple's length is compiled in, so loops are unrolled.
    """
    contents, options, width = len(value), len(menu), value.shape[2]
    top, worst = options - 1, 0.0
    for i in range(0, width, LANES):
        for turn in range(contents):
            # A single step goes upwards, so that it reads only the guess.
            content = contents - 1 - turn if behind else turn
            above, remain = min(content + 1, contents - 1), discount * stay[content]
            for q in range(options if 0 < 2 * behind <= i else 0):
                near, far = (
                    load(value, (content, q, i - behind)),
                    load(value, (content, q, i - 2 * behind)),
                )
                store(value, (content, q, i), 2 * near - far)
            residual = 0.0
            for _ in range(MAX_STEPS):
                for q in range(options):
                    line = remain * load(value, (content, q, i)) + switching
                    line += (discount - remain) * load(value, (above, q, i))
                    if q:
                        line += load(worth, (content, q - 1, i))
                    store(moved, (q, 0), line)
                    store(lines, (top - q, 0), line)
                error, scale = splat(0.0), splat(1.0)
                for held in range(options):
                    line, own = load(moved, (held, 0)), load(value, (content, held, i))
                    store(lines, (top - held, 0), line - switching)
                    miss = choose(lines, slopes, top, chance) - own
                    store(lines, (top - held, 0), line)
                    store(gap, (held, 0), miss)
                    error, scale = error + abs(miss), scale + abs(own)
                    for q in range(options):
                        share = load(chance, (top - q, 0))
                        store(probability, (content, held, q, i), share)
                        store(system, (held, q, 0), (1.0 if held == q else 0.0) - remain * share)
                error /= scale
                residual = largest(where(error < np.inf, error, np.inf))
                if behind:
                    if residual <= TOLERANCE:
                        break
                    _eliminate(system, gap, options)
                for q in range(options):
                    store(value, (content, q, i), load(value, (content, q, i)) + load(gap, (q, 0)))
                if not behind:
                    break
            worst = max(worst, residual)
    return worst


@inlined
def _eliminate(system: np.ndarray, right: np.ndarray, size: int) -> None:
    """Solve in place. The system is diagonally dominant, so it needs no pivoting."""
    for pivot in range(size):
        inverse = 1 / load(system, (pivot, pivot, 0))
        store(system, (pivot, pivot, 0), inverse)
        for row in range(pivot + 1, size):
            factor = load(system, (row, pivot, 0)) * inverse
            store(right, (row, 0), load(right, (row, 0)) - factor * load(right, (pivot, 0)))
            for column in range(pivot + 1, size):
                taken = factor * load(system, (pivot, column, 0))
                store(system, (row, column, 0), load(system, (row, column, 0)) - taken)
    for row in range(size - 1, -1, -1):
        left = load(right, (row, 0))
        for column in range(row + 1, size):
            left -= load(system, (row, column, 0)) * load(right, (column, 0))
        store(right, (row, 0), left * load(system, (row, row, 0)))
