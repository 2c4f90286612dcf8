"""The two public logs, read as their sellers would read them."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

from pipeline import api

EXAMPLES = Path(__file__).parents[3] / "examples"
# By stock code: the price on most of each product's last lines with a customer, and whether that
# price was the same all year.
LIST_PRICES = {
    "22423": (12.75, True),
    "85123A": (2.95, True),
    "47566": (4.95, False),
    "85099B": (2.08, False),
    "23084": (2.08, True),
    "22086": (2.95, True),
    "84879": (1.69, True),
    "79321": (5.75, False),
    "22197": (0.85, True),
}


def example(name, *arguments):
    return runpy.run_path(str(EXAMPLES / name))["run"](
        *arguments, jobs=1, quiet=True, profile="quick"
    )


def test_online_retails_best_sellers_have_their_list_prices_and_no_pair(public_data, tmp_path):
    found = api.inspect(public_data("online-retail") / "sales.parquet", out=tmp_path, quiet=True)
    main = found.price_lists.drop_duplicates("product")
    for code, (price, steady) in LIST_PRICES.items():
        for row in main[[code.lower() in names for names in main["names"]]].itertuples():
            assert (row.current, row.highest == row.lowest) == (price, steady), code
    assert sum(code.lower() in names for code in LIST_PRICES for names in main["names"]) >= 8
    assert "No product clearly leads" in " ".join(found.summary)


def test_the_cake_stand_has_three_prices_and_no_elasticity(public_data, tmp_path):
    advice = example("online_retail.py", public_data("online-retail") / "sales.parquet", tmp_path)
    assert advice.plan[["current", "price"]].iloc[0].tolist() == [12.75, 12.75]
    assert {12.75, 10.95, 24.96} <= set(advice.table("price", "price_list")["current"])
    assert "never moved" in advice.table("estimate", "estimates")["note"][0]


def test_dominicks_juices_have_their_zones_prices_and_last_years_takings(public_data, tmp_path):
    file = public_data("dominicks-juice") / "sales.csv.gz"
    advice, rows = example("dominicks_juice.py", file, tmp_path), pd.read_csv(file)
    prices = advice.table("price", "price_list").query("product == 'Tropicana Premium 64 oz'")
    assert prices["current"].tolist()[:2] == [2.99, 3.19]
    assert advice.table("price", "checks").query("check != 'gain'")["passed"].all()
    revenue = advice.table("states", "series")["revenue"].sum()
    assert revenue == pytest.approx(rows["Units"] @ rows["Price"], rel=0.002)


def test_the_first_row_of_bayesms_table_becomes_cartons_and_their_price():
    row = {"store": 2, "brand": 1, "week": 40, "logmove": 9.02, "profit": 38.0}
    table = pd.DataFrame([row | {f"price{n}": 0.0605 / n for n in range(1, 12)}])
    totals = runpy.run_path(str(EXAMPLES / "dominicks_juice.py"))["weekly_totals"](table)
    week = pd.Timestamp("1990-06-14")
    assert totals.iloc[0].tolist() == [week, 2, "Tropicana Premium 64 oz", 129, 3.87, 2.4]
