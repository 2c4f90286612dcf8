"""The linear solve of a Newton step, (I - beta P) d = the Bellman residual, by elimination.

The stock falls by at most one a week. So, from the top stock downward, each state's correction is
an affine function of that of a new blade one stock lower, and of the few states that a switch
leads to, one a pack. A small dense system gives those, and substitution upward gives the rest.
Only states within the sweep's `extent` are eliminated, since no choice leads to any other.
"""

from typing import Any, NamedTuple

import numpy as np

from pipeline.numerics.lanes import LANES, at, load, splat, store, total
from pipeline.numerics.machine_code import inlined, lean
from pipeline.numerics.rolled import keep_loops_rolled
from pipeline.studies.razors.demand.bellman import Moves, next_week
from pipeline.studies.razors.demand.program import Program
from pipeline.studies.razors.model import Lines

# Leaving a rarer move out of the Jacobian cannot change the fixed point, nor noticeably the rate.
NEGLIGIBLE = 1e-10
COLUMNS = 2 * LANES  # eliminated in one pass
SPAN = 6  # stocks between moves of the `edge`


class Elimination(NamedTuple):
    """Room for one step. A form has a column for each pack's switch state, and a constant last.

    d[state] = form[state] . (d at each switch state, 1) + slope[state] d[new blade, stock - 1].
    """

    form: np.ndarray  # [row, stock, column]
    slope: np.ndarray  # [row, stock]
    chain: np.ndarray  # [stock, column]: the form of a new blade
    link: np.ndarray  # [stock]: its slope on a new blade at a lower stock
    own: np.ndarray  # [row]: a state's slope on a new blade at its own stock
    system: np.ndarray  # [pack, column]: the forms of the switch states
    switched: np.ndarray  # [column]: their corrections, and 1
    onward: np.ndarray  # [offer]: the mean correction after a switch
    step: np.ndarray  # [row, 1, 1 + stock]: the correction, laid out like the values


@inlined
def _plus(left: Any, right: Any, scale: float, array: np.ndarray, i: int, c: int) -> Any:
    """`left` and `right`, plus `scale` times the columns of `array[i]` from `c`."""
    return (
        left + scale * load(array, (i, c)),
        right + scale * load(array, (i, c + LANES)),
    )


@inlined
def _linked(
    here: float, beyond: float, chance: float, link: np.ndarray, h: int, edge: int
) -> tuple[float, float]:
    """The slopes on new blades at this stock and at `edge`, with a `chance` of one at `h` added."""
    more = chance * link[at(h)]
    return here + (0.0 if h > edge else more), beyond + (more if h > edge else 0.0)


@inlined
def _add(out: np.ndarray, i: int, scale: float, left: Any, right: Any, c: int) -> None:
    store(out, (i, c), load(out, (i, c)) + scale * left)
    store(out, (i, c + LANES), load(out, (i, c + LANES)) + scale * right)


@lean
def eliminate(
    p: Program, lines: Lines, low: int, high: int, extent: np.ndarray, moves: Moves, e: Elimination
) -> None:
    """Fill `form`, `slope` and `system` for blocks `low` to `high`.

    At stock b, a new blade at a higher stock h is chain[h] + link[h] times a new blade at b. Above
    `edge` it is in terms of one at `edge` instead, so that few links change at each stock.
    """
    keep_loops_rolled()
    form, slope, chain, link, own, system = e.form, e.slope, e.chain, e.link, e.own, e.system
    stays, leaves, towards = moves.stays, moves.leaves, moves.towards
    stocks, base, zero, offers = p.stocks, p.first[low], splat(0.0), leaves.shape[1]
    for c in range(0, form.shape[1], COLUMNS):
        for pack in range(len(system)):
            store(system, (pack, c), zero)
            store(system, (pack, c + LANES), zero)
        for block in range(low, high):
            new, oldest = p.first[block] - base, p.first[block + 1] - 1 - base
            options, deepest = lines.options[block], new
            reach, edge = lines.size[block, options - 1], stocks - 1
            for b in range(stocks - 1, -1, -1):
                while deepest < oldest and extent[base + deepest + 1] > b:
                    deepest += 1
                if edge - b == SPAN:
                    left, right = load(chain, (edge, c)), load(chain, (edge, c + LANES))
                    for h in range(edge + 1, min(b + reach, stocks)):
                        _add(chain, h, link[at(h)], left, right, c)
                        link[at(h)] *= link[at(edge)]
                    edge = b
                link[b] = 1.0
                store(chain, (b, c), zero)
                store(chain, (b, c + LANES), zero)
                left, right, here, lower = zero, zero, 0.0, 0.0
                for row in range(deepest, new - 1, -1):
                    r, stock, older = at(row), at(b), min(row + 1, oldest) * stocks
                    stay, beyond = stays[r, 0, 0, stock], 0.0
                    # So far these four belong to the blade that is a week older.
                    was_left, was_right, was_here, was_lower = left, right, here, lower
                    left, right, here, lower = zero, zero, 0.0, stays[r, 0, 1, stock]
                    for m in range(offers):
                        chance = leaves[r, at(m), stock]
                        left += chance * load(towards, (block, m, c))
                        right += chance * load(towards, (block, m, c + LANES))
                    for option in range(1, options):
                        keep, swap = stays[r, at(option), 0, stock], stays[r, at(option), 1, stock]
                        bought = b + lines.size[at(block), at(option)]
                        h = min(bought, stocks - 1)
                        if h == b:
                            stay += keep
                        elif keep > NEGLIGIBLE:
                            through = keep * slope[at(older + h)]
                            here, beyond = _linked(here, beyond, through, link, h - 1, edge)
                            left, right = _plus(left, right, keep, form, older + h, c)
                            left, right = _plus(left, right, through, chain, h - 1, c)
                        if swap > NEGLIGIBLE:
                            h = min(bought, stocks) - 1
                            here, beyond = _linked(here, beyond, swap, link, h, edge)
                            left, right = _plus(left, right, swap, chain, h, c)
                    here += beyond * link[at(edge)]
                    left, right = _plus(left, right, beyond, chain, edge, c)
                    if row == oldest:
                        scale = 1 / (1 - stay)
                        left, right = left * scale, right * scale
                        here, lower = here * scale, lower * scale
                    else:
                        left, right = left + stay * was_left, right + stay * was_right
                        here, lower = here + stay * was_here, lower + stay * was_lower
                    own[at(row)], slope[at(row * stocks + b)] = here, lower
                    store(form, (row * stocks + b, c), left)
                    store(form, (row * stocks + b, c + LANES), right)
                scale = 1 / (1 - here)  # the new blade's slope on itself is solved out
                for row in range(new, deepest + 1):
                    slope[at(row * stocks + b)] += own[at(row)] * scale * lower
                    _add(form, row * stocks + b, own[at(row)] * scale, left, right, c)
                for h in range(b, edge + 1):
                    share = link[at(h)] * scale
                    link[at(h)] = share * lower
                    _add(chain, h, share, left, right, c)
            left, right = zero, zero  # a new blade one stock lower, in switch states only
            for b in range(min(lines.largest[block], stocks)):
                i = (new + 1) * stocks + b
                store(chain, (b, c), slope[i] * left + load(form, (i, c)))
                store(chain, (b, c + LANES), slope[i] * right + load(form, (i, c + LANES)))
                i -= stocks
                left, right = _plus(slope[i] * left, slope[i] * right, 1.0, form, i, c)
            for pack in range(len(system)):
                if p.target[low, pack] == block or p.target[high - 1, pack] == block:
                    b = min(p.blades[pack], stocks) - 1
                    _add(system, pack, 1.0, load(chain, (b, c)), load(chain, (b, c + LANES)), c)


@lean
def substitute(
    p: Program,
    lines: Lines,
    low: int,
    high: int,
    value: np.ndarray,
    extent: np.ndarray,
    moves: Moves,
    e: Elimination,
) -> None:
    """Solve for the switch states and then the rest, and move `value` by the corrections."""
    keep_loops_rolled()
    form, slope, system, switched, onward, step = (
        e.form,
        e.slope,
        e.system,
        e.switched,
        e.onward,
        e.step,
    )
    updated, stays, leaves, towards, _ = moves
    stocks, base, columns = p.stocks, p.first[low], len(switched)
    for j in range(len(system)):  # Gauss-Jordan; diagonal dominance makes pivoting needless
        scale = 1 / (1 - system[j, j])
        system[j, j] = 0.0
        for c in range(0, columns, LANES):
            store(system, (j, c), scale * load(system, (j, c)))
        for other in range(len(system)):
            share, system[other, j] = system[other, j], 0.0
            for c in range(0, columns, LANES):
                store(system, (other, c), load(system, (other, c)) + share * load(system, (j, c)))
    for j in range(len(system)):
        switched[j] = system[j, columns - 1]
    for block in range(low, high):
        new, end = p.first[block] - base, p.first[block + 1] - base
        for m in range(1, len(onward)):
            terms = splat(0.0)
            for c in range(0, columns, LANES):
                terms += load(towards, (block, m, c)) * load(switched, c)
            onward[m] = total(terms)
        for row in range(new, end):
            for b in range(0, step.shape[2], LANES):
                store(step, (row, 0, b), 0.0)
            for b in range(extent[base + row]):
                terms = splat(0.0)
                for c in range(0, columns, LANES):
                    terms += load(form, (row * stocks + b, c)) * load(switched, c)
                step[at(row), 0, at(b + 1)] = (
                    total(terms) + slope[at(row * stocks + b)] * step[at(new), 0, at(b)]
                )
            store(step, (row, 0, stocks), step[row, 0, stocks])
        for row in range(new, end):  # every state moves to its updated value plus beta P d
            older = min(row + 1, end - 1)
            for b in range(0, stocks, LANES):
                ahead = splat(0.0)
                for m in range(1, len(onward)):
                    ahead += onward[at(m)] * load(leaves, (row, m, b))
                for option in range(lines.options[block]):
                    bought = b + lines.size[block, option]
                    keep, fresh = next_week(step, new, older, 0, bought, stocks)
                    if b < extent[at(base + older)]:
                        ahead += keep * load(stays, (row, option, 0, b))
                    ahead += fresh * load(stays, (row, option, 1, b))
                for last in range(value.shape[1]):
                    store(value, (base + row, last, b + 1), load(updated, (row, last, b)) + ahead)
            for last in range(value.shape[1]):
                store(value, (base + row, last, stocks), value[base + row, last, stocks])
