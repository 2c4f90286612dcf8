"""One household's dynamic program: set up from its coefficients, and solved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.errors import ConvergenceError, NonFiniteError
from pipeline.numerics.size import check_size
from pipeline.studies.razors.demand.bellman import Moves, Program, Scratch, fill_tables, sweep
from pipeline.studies.razors.demand.newton import elimination, newton_step
from pipeline.studies.razors.model import Household, Market, Starts, block_of, household, stationary
from pipeline.studies.razors.settings import Model

DULL = 1e-3
# A price cut counts for at most this much utility, so that its exponential stays in range.
MAX_SAVING = 600.0
MAX_CELLS = 30_000_000
FAST_STEPS, MAX_STEPS = 30, 3000


@dataclass(frozen=True)
class Solution:
    market: Market
    household: Household
    program: Program
    scratch: Scratch
    value: np.ndarray
    residual: float

    @cached_property
    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """Choice weights at the lowest prices, and next states, by [place, state, slot]."""
        shape = (*self.value.shape, self.market.shelf.shape[1])
        weights, following = np.zeros(shape), np.zeros(shape, np.uint32)
        fill_tables(self.program, self.value, self.scratch, weights, following)
        return weights, following

    def factors(self, prices: np.ndarray) -> np.ndarray:
        """What `prices[..., place, slot]` multiply the choice weights by."""
        return _factors(self.household.price, prices - self.market.lowest_prices)

    def states(self, starts: Starts) -> np.ndarray:
        """Each household's first state, with a new blade."""
        used = np.rint(starts.wait * (1 - self.household.retention[starts.system])).astype(int)
        spares = np.where(starts.spares < 0, used, starts.spares)
        block = block_of(self.market, starts.system, starts.owner)
        return self.program.first[block] + np.minimum(spares, self.program.stocks - 1)


def solve(
    market: Market,
    model: Model,
    draw: np.ndarray,
    tolerance: float,
    guess: np.ndarray | None = None,
) -> Solution:
    """Newton steps to a Bellman residual of `tolerance`; owners first, since they stay owners."""
    who = household(market, draw, model.max_price_coefficient)
    program, scratch = set_up(market, model, who)
    first, systems, packs = program.first, len(market.systems), len(market.blades)
    value = np.zeros((len(market.shelf), first[-1])) if guess is None else guess.copy()
    if model.discount == 0:
        return Solution(market, who, program, scratch, value, 0.0)
    updated, moves = np.empty_like(value), Moves(*np.empty((2, packs + 1, first[-1])))
    room = elimination(program)
    worst = 0.0
    for low, high in ((0, systems), (systems, len(first) - 1)):
        span = slice(first[low], first[high])
        if low and guess is None:
            others = np.s_[first[market.tied] : first[market.tied + 1]]
            value[:, span] = np.delete(value[:, : first[low]], others, axis=1)
        for step in range(MAX_STEPS):
            residual = max(
                sweep(program, value, block, scratch, updated, moves) for block in range(low, high)
            )
            if residual <= tolerance:
                break
            # The Jacobian ignores last week's place. Where that matters, plain steps fill it in.
            if step < FAST_STEPS or step % 20 == 0:
                newton_step(program, low, high, value, updated, moves, room)
            else:
                value[:, span] = updated[:, span]
        else:
            raise ConvergenceError(
                f"A household's program kept a residual of {residual:.2g} after {MAX_STEPS} steps. "
                "Lower model.discount, or fix sd.visit_persistence at a small value."
            )
        worst = max(worst, residual)
    if not np.isfinite(value.sum()):
        raise NonFiniteError("A household's values are not finite. Check any fixed parameters.")
    return Solution(market, who, program, scratch, value, worst)


def check_states(market: Market, model: Model) -> None:
    """Refuse a program too large to hold, before any is built."""
    states = (2 * len(market.systems) - 1) * (model.max_age + 1) * (model.stock_cap + 1)
    check_size(
        "The number of states times places times packs",
        states * len(market.shelf) * (len(market.blades) + 1),
        MAX_CELLS,
        "Lower model.stock_cap, model.max_age or ingest.max_sizes, or merge systems or formats.",
    )


def set_up(market: Market, model: Model, who: Household) -> tuple[Program, Scratch]:
    system, stocks = market.blocks.system, model.stock_cap + 1
    wear = np.log(np.clip(who.retention[system], 1e-12, 1 - 1e-12))
    dull = np.clip(np.ceil(np.log(DULL) / wear), 2, model.max_age).astype(np.int64)
    ages = np.arange(dull.max() + 1)
    flow = who.utility[system, None] * np.exp(wear[:, None] * ages) * (ages < dull[:, None])
    lowest = market.lowest_prices
    program = Program(
        float(model.discount),
        stocks,
        np.append(0, np.cumsum((dull + 1) * stocks)),
        flow,
        who.salvage * who.utility[system],
        who.habit,
        np.append(market.blades, 0),
        market.blocks.target,
        market.shelf,
        1 + (market.shelf >= 0).sum(axis=1),
        np.where(market.shelf >= 0, who.price * lowest - who.purchase, 0.0),
        _factors(who.price, market.prices - lowest[:, None]),
        market.frequency,
        who.visits,
        stationary(who.visits),
    )
    size, padded = len(ages) * stocks, (len(ages), stocks + market.blades.max())
    places, combinations, slots = market.prices.shape
    shapes: tuple = (
        (slots, size),
        size,
        padded,
        padded,
        size,
        (combinations, size),
        (places, size),
    )
    return program, Scratch(*map(np.empty, shapes))


def _factors(coefficient: float, excess: np.ndarray) -> np.ndarray:
    return np.exp(-np.clip(coefficient * excess, -MAX_SAVING, MAX_SAVING))
