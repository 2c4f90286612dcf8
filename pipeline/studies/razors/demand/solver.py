"""One household's dynamic program, solved."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.errors import ConvergenceError, NonFiniteError
from pipeline.numerics.lanes import LANES
from pipeline.numerics.size import check_size
from pipeline.studies.razors.demand.bellman import Choices, sweep, weigh_switches
from pipeline.studies.razors.demand.newton import eliminate, substitute
from pipeline.studies.razors.demand.program import BARRED, Program, at_prices, set_up
from pipeline.studies.razors.demand.room import room_for, whole
from pipeline.studies.razors.model import Household, Market, Starts, block_of, households
from pipeline.studies.razors.settings import Model

MAX_CELLS = 30_000_000
FAST_STEPS, MAX_STEPS = 30, 3000
Kernels = tuple["_Repeated", ...]


@dataclass(frozen=True)
class Solution:
    """`cells` are the values as `bellman` lays them out. A state is `row * stocks + stock`."""

    market: Market
    household: Household
    program: Program
    cells: np.ndarray
    choices: Choices
    residual: float
    kernels: Kernels  # shared by the households that were set up together

    @cached_property
    def value(self) -> np.ndarray:
        """[last place, state]"""
        by_place = self.cells[:, :, 1 : self.program.stocks + 1].swapaxes(0, 1)
        return by_place.reshape(len(by_place), -1)

    @property
    def first(self) -> np.ndarray:
        """Each block's first state, and then the number of states."""
        return self.program.first * self.program.stocks

    def states(self, starts: Starts, blocks: np.ndarray | None = None) -> np.ndarray:
        """Each household's first state, with a new blade. Their `blocks` may be known already."""
        spares = starts.spares
        if starts.by_rule:
            used = np.rint(starts.wait * (1 - self.household.retention[starts.system])).astype(int)
            spares = np.where(spares < 0, used, spares)
        if blocks is None:
            blocks = block_of(self.market, starts.system, starts.owner)
        return self.first.take(blocks) + np.minimum(spares, self.program.stocks - 1)


def solve(market: Market, model: Model, draw: np.ndarray, tolerance: float) -> Solution:
    """From values of zero to a Bellman residual of `tolerance`."""
    return next(solve_each(market, model, draw[None], tolerance))


def solve_each(
    market: Market, model: Model, draws: np.ndarray, tolerance: float
) -> Iterator[Solution]:
    people = households(market, draws, model.max_price_coefficient)
    kernels = tuple(map(_Repeated, (weigh_switches, sweep, eliminate, substitute)))
    for who, program in zip(people, set_up(market, model, people), strict=True):
        yield _converge(kernels, market, model, who, program, None, tolerance)


def solve_again(known: Solution, market: Market, model: Model, tolerance: float) -> Solution:
    """The household of `known` in a market that differs only in its prices."""
    program = at_prices(known.program, market, known.household)
    guess = known.cells.copy()
    return _converge(known.kernels, market, model, known.household, program, guess, tolerance)


def zero_values(program: Program) -> np.ndarray:
    cells = np.zeros((program.first[-1], len(program.share), whole(program.stocks + 1) + LANES))
    cells[:, :, 0] = BARRED
    return cells


def no_choices(program: Program) -> Choices:
    relative = np.empty((len(program.salvage), *program.shelf.shape))
    return Choices(np.empty(program.first[-1], np.int64), np.empty(relative.shape[:2]), relative)


def take_update(program: Program, low: int, high: int, value: np.ndarray, new: np.ndarray) -> None:
    """A plain Bellman step: a sweep's `updated` values replace those of its blocks."""
    rows, stocks = value[program.first[low] : program.first[high]], program.stocks
    rows[:, :, 1:stocks] = new[: len(rows), :, : stocks - 1]
    rows[:, :, stocks:] = new[: len(rows), :, stocks - 1, None]


def check_states(market: Market, model: Model) -> None:
    """Refuse a program too large to hold, before any is built."""
    states = (2 * len(market.systems) - 1) * (model.max_age + 1) * (model.stock_cap + 1)
    check_size(
        "The number of states times places times packs",
        states * len(market.shelf) * (len(market.blades) + 1),
        MAX_CELLS,
        "Lower model.stock_cap, model.max_age or ingest.max_sizes, or merge systems or formats.",
    )


def _converge(
    kernels: Kernels,
    market: Market,
    model: Model,
    who: Household,
    program: Program,
    guess: np.ndarray | None,
    tolerance: float,
) -> Solution:
    """Newton steps; owners first, since they stay owners."""
    moves, scratch, elimination = room_for(market, model)
    first, systems, tied, worst = program.first, len(market.systems), market.tied, 0.0
    value, choices = zero_values(program) if guess is None else guess, no_choices(program)
    if model.discount == 0:  # no blade is kept with a spare behind it, and the values play no part
        weigh_switches(program, 0, len(first) - 1, value, choices, moves)
        choices.extent[:] = 1
        choices.extent[first[:-1]] = program.stocks
        choices.extent[first[:-1] + 1] = np.minimum(market.lines.largest, program.stocks)
        return Solution(market, who, program, value, choices, 0.0, kernels)
    weigh, bellman, down, up = kernels
    for low, high in ((0, systems), (systems, len(first) - 1)):
        if low and guess is None:
            others = value[: first[tied]], value[first[tied + 1] : first[low]]
            np.concatenate(others, out=value[first[low] :])
        blocks = program, market.lines, low, high
        for step in range(MAX_STEPS):
            weigh.call(program, low, high, value, choices, moves)
            residual = bellman.call(*blocks, value, choices, moves, scratch)
            if residual <= tolerance:
                break
            if not math.isfinite(residual):
                raise NonFiniteError(
                    "A household's values are not finite. Check any fixed parameters."
                )
            # The Jacobian ignores last week's place. Where that matters, plain steps fill it in.
            if step < FAST_STEPS or step % 20 == 0:
                down.call(*blocks, choices.extent, moves, elimination)
                up.call(*blocks, value, choices.extent, moves, elimination)
            else:
                take_update(program, low, high, value, moves.updated)
        else:
            raise ConvergenceError(
                f"A household's program kept a residual of {residual:.2g} after {MAX_STEPS} steps. "
                "Lower model.discount, or fix sd.visit_persistence at a small value."
            )
        worst = max(worst, residual)
    return Solution(market, who, program, value, choices, worst, kernels)


class _Repeated:
    """A kernel that is called again and again on arrays of the same types.

    numba takes ten times as long to look up their types as to pass them, so that is done once.
    """

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def call(self, *arguments: Any) -> Any:
        result, (compiled, *others) = self._kernel(*arguments), self._kernel.overloads.values()
        if not others:
            vars(self)["call"] = compiled.entry_point
        return result
