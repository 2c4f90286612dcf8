"""One household's incentives while it uses the tied system: Figures 1 and 5."""

import pandas as pd

from pipeline.studies.razors.demand.solver import Solution


def replacement_gains(solution: Solution) -> pd.DataFrame:
    """Eq. 12 less Eq. 13 in money, after a week at home, by spare blades and the blade's state."""
    program, tied, who = solution.program, solution.market.tied, solution.household
    value = solution.value[0, solution.first[tied] : solution.first[tied + 1]]
    value = program.discount * value.reshape(-1, program.stocks) / who.price
    return pd.DataFrame(
        {
            "spares": spares,
            "sharpness": program.flow[tied, age] / program.flow[tied, 0],
            "gain": value[0, spares - 1] - value[min(age + 1, len(value) - 1), spares],
        }
        for spares in range(1, program.stocks)
        for age in range(len(value))
    )


def pack_values(solution: Solution) -> pd.DataFrame:
    """What a refill at its mean price adds to buying nothing, in money, with a dull blade."""
    market, program, who = solution.market, solution.program, solution.household
    top, rows = program.stocks - 1, []
    for place, name in enumerate(market.formats, 1):
        value = solution.value[place, solution.first[market.tied] : solution.first[market.tied + 1]]
        new, dull = value[: top + 1], value[-top - 1 :]
        stocks = range(1, top + market.blades.max() + 1)
        after = [dull[0], *(max(dull[min(b, top)], new[min(b - 1, top)]) for b in stocks)]
        for slot, pack in enumerate(market.shelf[place]):
            if market.good[place, slot] != market.tied + 1:
                continue
            blades, price = market.blades[pack], market.mean_prices[place, slot]
            for spares in range(top + 1):
                later = program.discount * (after[spares + blades] - after[spares])
                rows.append(
                    (name, blades, spares, (later + who.purchase + who.habit) / who.price - price)
                )
    return pd.DataFrame(rows, columns=["format", "blades", "spares", "surplus"])
