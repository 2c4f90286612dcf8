"""Results do not depend on the unit of money, the order of rows, the ids, or a split into parts."""

import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

# Each example costs a fit. For a wider search, run with EXAMPLES=20.
EXAMPLES = int(os.environ.get("EXAMPLES", 1))
MONEY = {"price", "device_price", "device_cost", "paid", "amount"}
IDS = {"household_id", "consumer_id", "title", "title_id", "store_id", "item_id"}
# Small fits, and the parameters that are per unit of money.
FITS = {
    "ebooks": (
        {"estimate.segments": 2, "estimate.starts": 1},
        r"(book|device)_price\.|book_weight",
    ),
    "adoption": ({}, None),
    "razors": ({"estimate.rounds": [64, 64], "estimate.visit_draws": 128}, None),
    "consoles": ({"estimate.fixed": {"discount": 0.9, "taste_sd": 1.0}}, r".*\.price$"),
    "rentals": ({"estimate.consumers": 20, "estimate.method": "likelihood"}, r"price$"),
}


def shuffled_and_split(tables, rng):
    parts = {}
    for name, table in tables.items():
        count = min(rng.integers(2, 5), len(table))
        rows = np.array_split(rng.permutation(len(table)), count)
        parts |= {f"{name}_{number}": table.iloc[own] for number, own in enumerate(rows)}
    return parts


def renamed(tables, rng):
    old = sorted({cell for table in tables.values() for c in IDS & set(table) for cell in table[c]})
    new = dict(zip(old, (f"Nº {n}" for n in rng.permutation(len(old))), strict=True))
    return {
        name: table.assign(**{column: table[column].map(new) for column in IDS & set(table)})
        for name, table in tables.items()
    }


def in_other_money(tables, rate):
    return {
        name: table.assign(**{c: pd.to_numeric(table[c]) * rate for c in MONEY & set(table)})
        for name, table in tables.items()
    }


def assert_same_states(one, other):
    for file in (one.folder / "states").glob("*.parquet"):
        if file.stem != "dropped":  # it holds each row's file and line
            name = f"states/{file.stem}"
            assert_frame_equal(one(name), other(name), check_exact=True)


@pytest.mark.parametrize("study", FITS)
def test_money_ids_row_order_and_parts_change_no_result(own, study):
    tables, (small, per_unit) = own.example(study), FITS[study]
    if study == "rentals":  # few enough that all are fitted, since a subsample goes by position
        few = tables["consumers"]["consumer_id"][:20]
        tables |= {
            n: t[t["consumer_id"].isin(few)] for n, t in tables.items() if "consumer_id" in t
        }
    before = own.run(study, tables, "estimate", **small)
    assert before("ingest/concerns").empty
    assert not (before.folder / "estimate" / "blind_spots.parquet").exists()

    @settings(max_examples=EXAMPLES, deadline=None, derandomize=True, phases=[Phase.generate])
    @given(st.integers(0, 2**32))
    def check(seed):
        rng = np.random.default_rng(seed)
        assert_same_states(before, own.run(study, shuffled_and_split(tables, rng)))
        rate = 10 ** (rng.choice([-1, 1]) * rng.uniform(1, 3))
        after = own.run(study, in_other_money(renamed(tables, rng), rate), "estimate", **small)
        for name in ("estimates", "myopic")[: 1 + (study == "adoption")]:
            old, new = (read(f"estimate/{name}").set_index("parameter") for read in (before, after))
            found = new["estimate"].copy()
            if per_unit:
                found[found.index.str.match(per_unit)] *= rate
            if study == "razors":  # the coefficient is log-normal
                found["mean.price"] += np.log(rate)
            # In adoption prices are in logs, and the intercepts take up the unit.
            compared = old["std_error"].notna() & ~old.index.str.startswith("intercept.")
            assert compared.sum() >= 5
            assert ((found - old["estimate"]).abs() / old["std_error"])[compared].max() < 0.05

    check()
