"""The linear solve of a Newton step, by elimination down the stock of blades.

The stock falls by at most one a week. So, from the top stock downward, each state's correction is
an affine function of that of a new blade one stock lower, and of the few states that a switch
leads to, one a pack. A small dense system gives those, and substitution upward gives the rest.
"""

from typing import NamedTuple

import numpy as np

from pipeline.numerics.vector_math import LANES, add_row
from pipeline.studies.razors.demand.bellman import Moves, Program, kernel

# Leaving a rarer move out of the Jacobian cannot change the fixed point, nor noticeably the rate.
NEGLIGIBLE = 1e-10


class Elimination(NamedTuple):
    """Room for one step. A form has a column for each pack's switch state, and then a constant."""

    gap: np.ndarray  # [state]: the Bellman residual, averaged over last week's place
    form: np.ndarray  # [state, column]: its correction, but for the term in `slope`
    slope: np.ndarray  # [state]: on the correction of a new blade one stock lower
    chain: np.ndarray  # [stock, column]: the form of a new blade
    link: np.ndarray  # [stock]: its slope on a new blade at the stock being eliminated
    own: np.ndarray  # [age]: a state's slope on a new blade at its own stock
    system: np.ndarray  # [pack, column]: the forms of the switch states
    switched: np.ndarray  # [column]: their corrections, and then 1
    step: np.ndarray  # [state]: the correction


def elimination(p: Program) -> Elimination:
    states, packs = p.first[-1], len(p.blades) - 1
    width = LANES * (packs // LANES + 1)
    return Elimination(
        gap=np.empty(states),
        form=np.empty((states, width)),
        slope=np.empty(states),
        chain=np.zeros((p.stocks + 1, width)),
        link=np.empty(p.stocks),
        own=np.empty(p.flow.shape[1]),
        system=np.zeros((packs, width)),
        switched=np.empty(width),
        step=np.empty(states),
    )


@kernel
def newton_step(
    p: Program,
    low: int,
    high: int,
    value: np.ndarray,
    updated: np.ndarray,
    moves: Moves,
    e: Elimination,
) -> None:
    """Move `value` in blocks `low` to `high` by d, where (I - beta P) d = `updated` - `value`.

    d[state] = form[state] . (d at each pack's switch state, 1) + slope[state] d[new, stock - 1].
    """
    stocks, packs = p.stocks, len(p.blades) - 1
    gap, form, slope, chain, system = e.gap, e.form, e.slope, e.chain, e.system
    for j in range(packs):
        for c in range(packs + 1):
            system[j, c] = 0.0
    for i in range(p.first[low], p.first[high]):
        gap[i] = 0.0
        for last in range(len(p.share)):
            gap[i] += p.share[last] * (updated[last, i] - value[last, i])
    for block in range(low, high):
        _eliminate(p, block, moves, e)
        first = p.first[block]
        for b in range(stocks):  # chain[b + 1] is now a new blade at stock b, in switch states only
            for c in range(packs + 1):
                chain[b + 1, c] = form[first + b, c] + slope[first + b] * chain[b, c]
        for j in range(packs):
            if p.target[low, j] == block or p.target[high - 1, j] == block:
                b = min(p.blades[j], stocks) - 1
                i = first + stocks + b
                for c in range(packs + 1):
                    system[j, c] = form[i, c] + slope[i] * chain[b, c]
    for j in range(packs):  # Gauss-Jordan; diagonal dominance makes pivoting needless
        scale = 1 / (1 - system[j, j])
        system[j, j] = 0.0
        for c in range(packs + 1):
            system[j, c] *= scale
        for other in range(packs):
            share, system[other, j] = system[other, j], 0.0
            add_row(system, other, share, system, j)
    switched, step = e.switched, e.step
    for j in range(packs):
        switched[j] = system[j, packs]
    switched[packs] = 1.0
    for block in range(low, high):
        first = p.first[block]
        for row in range(first, p.first[block + 1], stocks):
            for b in range(stocks):
                total = slope[row + b] * step[first + b - 1] if b else 0.0
                for c in range(packs + 1):
                    total += form[row + b, c] * switched[c]
                step[row + b] = total
    for last in range(len(p.share)):
        for i in range(p.first[low], p.first[high]):
            value[last, i] = updated[last, i] + step[i] - gap[i]


@kernel
def _eliminate(p: Program, block: int, moves: Moves, e: Elimination) -> None:
    """At stock b, a new blade at a higher stock h is chain[h] + link[h] times a new blade at b."""
    stocks, first, beta, packs = p.stocks, p.first[block], p.discount, len(p.blades) - 1
    ages = (p.first[block + 1] - first) // stocks
    link, own, gap, target, blades = e.link, e.own, e.gap, p.target, p.blades
    form, slope, chain, kept, replaced = e.form, e.slope, e.chain, moves.kept, moves.replaced
    reach, block_form = 0, form[first : p.first[block + 1]].reshape(-1)
    for i in range(len(block_form)):
        block_form[i] = 0.0
    for j in range(packs):
        if target[block, j] == block:
            reach = max(reach, blades[j])
    for b in range(stocks - 1, -1, -1):
        link[b] = 1.0
        for c in range(packs + 1):
            chain[b, c] = 0.0
        for age in range(ages - 1, -1, -1):
            i, older = first + age * stocks + b, first + min(age + 1, ages - 1) * stocks
            stay, lower, here = beta * kept[packs, i], beta * replaced[packs, i], 0.0
            form[i, packs] = gap[i]
            for j in range(packs):
                if target[block, j] != block:
                    form[i, j] += beta * kept[j, i]
                    continue
                keep, new = beta * kept[j, i], beta * replaced[j, i]
                h = min(b + blades[j], stocks - 1)
                if h == b:
                    stay += keep
                elif keep > NEGLIGIBLE:
                    through = keep * slope[older + h]
                    here += through * link[h - 1]
                    add_row(form, i, keep, form, older + h)
                    add_row(form, i, through, chain, h - 1)
                if new > NEGLIGIBLE:
                    h = min(b + blades[j], stocks) - 1
                    here += new * link[h]
                    add_row(form, i, new, chain, h)
            if age == ages - 1:
                scale = 1 / (1 - stay)
                own[age], slope[i] = here * scale, lower * scale
                add_row(form, i, scale - 1, form, i)
            else:
                own[age], slope[i] = here + stay * own[age + 1], lower + stay * slope[older + b]
                add_row(form, i, stay, form, older + b)
        new_blade, scale = first + b, 1 / (1 - own[0])
        slope[new_blade] *= scale
        add_row(form, new_blade, scale - 1, form, new_blade)
        for age in range(1, ages):
            i, share = new_blade + age * stocks, own[age]
            slope[i] += share * slope[new_blade]
            add_row(form, i, share, form, new_blade)
        for h in range(b, min(b + reach, stocks)):
            share = link[h]
            link[h] *= slope[new_blade]
            add_row(chain, h, share, form, new_blade)
