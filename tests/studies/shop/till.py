"""A small shop whose every price and total is known, for the tests of reading."""

import numpy as np
import pandas as pd
import pytest

RISE, PROMOTION = "2024-07-01", ("2023-10-01", "2023-10-31")
# By month, from January 2023.
MACHINE, REFILL = [200.0] * 18 + [240.0] * 6, [20.0] * 18 + [24.0] * 6
DEPTH = [0.0] * 9 + [-np.log(0.8)] + [0.0] * 14


def till(customers=700, seed=0):
    """Two years of lines. Both prices rise by a fifth, and refills are once a fifth off."""
    rng = np.random.default_rng(seed)
    start = rng.integers(-200, 731, customers)
    who = np.repeat(np.arange(customers), rng.poisson(7, customers))
    later = start[who] + rng.exponential(200, len(who)).astype(int)
    mugs = rng.random(len(who)) < 0.3
    lines = pd.concat(
        pd.DataFrame({"Customer": ids + 1, "Day": days, "Product": name, "Price": price})
        for ids, days, name, price in (
            (np.arange(customers), start, "Machine", 200.0),
            (who, later, "Refill", 20.0),
            (who[mugs], later[mugs], "Mug", 7.5),
        )
    )
    lines = lines[lines["Day"].between(0, 730)].sort_values(["Day", "Customer"], ignore_index=True)
    date = pd.Timestamp("2023-01-01") + pd.to_timedelta(lines.pop("Day"), "D")
    refill = lines["Product"] == "Refill"
    factor = np.where((date >= RISE) & (lines["Product"] != "Mug"), 1.2, 1)
    return lines.assign(
        Order=lines.groupby([date, "Customer"]).ngroup() + 1001,
        Date=date,
        Quantity=np.where(refill, rng.choice([1, 1, 2, 3], len(lines)), 1),
        Price=(lines["Price"] * factor * np.where(refill & date.between(*PROMOTION), 0.8, 1)).round(
            2
        ),
    )


def assert_read_as(found, lines, kept=1.0, scale=1.0):
    """The true price history, the units of `lines`, and the share `kept` of their value."""
    series = found.states["series"]
    assert series["regular"].tolist() == pytest.approx(
        scale * np.array(MACHINE + REFILL), abs=0.011
    )
    assert series["depth"][24:].tolist() == pytest.approx(DEPTH, abs=0.03)
    ours = lines["Product"] != "Mug"
    assert series["units"].sum() == lines["Quantity"][ours].sum()
    revenue = (lines["Price"] * lines["Quantity"] * kept)[ours].sum()
    assert series["revenue"].sum() == pytest.approx(revenue, rel=0.002)
