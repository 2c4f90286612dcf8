"""Small surveys written here, not by the simulator."""

import pandas as pd
import pytest

from pipeline import api
from pipeline.errors import InputError, SettingsError
from pipeline.studies.adoption.stages.states import median_split

MARKET = "period,category,price\n" + "".join(
    f"{year},{name},{price * 0.8 ** (year - 2010) + year % 2:.2f}\n"
    for name, price in (("pc", 900), ("printer", 200))
    for year in range(2010, 2014)
)
OWNERSHIP = """household_id,category,product,owns,first_period
both,pc,desktop,yes,2013
both,pc,laptop,yes,2011
both,printer,,yes,2012
pc only,pc,laptop,yes,2010
pc only,printer,,no,
undated,pc,desktop,yes,
denies,pc,desktop,no,2011
early,pc,desktop,yes,2009
printer first,pc,desktop,yes,2012
printer first,printer,,yes,2011
no pc,printer,,yes,2011
"""
IDS = ["both", "pc only", "undated", "denies", "early", "printer first", "no pc", "silent"]


def states(folder, market=MARKET, ownership=OWNERSHIP, **settings):
    (folder / "households.csv").write_text("\n".join(["household_id", *IDS]))
    (folder / "market.csv").write_text(market)
    (folder / "ownership.csv").write_text(ownership)
    options = {"data": folder, "out": folder / "out", "settings": settings, "quiet": True}
    return api.run_stage("states", "adoption", jobs=1, **options).folder


def test_contradictory_answers_are_counted_and_set_aside(tmp_path):
    folder = states(tmp_path)
    dropped = pd.read_parquet(folder.parent / "ingest" / "dropped.parquet")
    assert dropped.groupby("rule")["line"].apply(sorted).to_dict() == {
        "owns a product but gives no first purchase": [4],
        "gives a first purchase but denies owning": [5],
        "first purchase before 2010": [6],
        "printer without or before pc": [7, 8],
    }
    panel = pd.read_parquet(folder / "panel.parquet").groupby("household_id")["to_level"]
    assert panel.apply(list).to_dict() == {
        "both": [0, 1, 3, 3],
        "pc only": [1, 1, 1, 1],
        "silent": [0, 0, 0, 0],
    }


@pytest.mark.parametrize(
    ("prefix", "message"), [("2012,", "no rows for 2012"), ("2010,pc", "no price of pc for 2010")]
)
def test_a_year_with_no_price_is_named(tmp_path, prefix, message):
    market = "\n".join(line for line in MARKET.splitlines() if not line.startswith(prefix))
    with pytest.raises(InputError, match=message):
        states(tmp_path, market=market)


def test_a_purchase_after_the_last_price_is_an_error_unless_censored(tmp_path):
    ownership = OWNERSHIP + "silent,pc,laptop,yes,2014\n"
    with pytest.raises(InputError, match="no prices for 2014"):
        states(tmp_path, ownership=ownership)
    folder = states(tmp_path, ownership=ownership, **{"ingest.late_adoptions": "censor"})
    panel = pd.read_parquet(folder / "panel.parquet")
    assert panel.query("household_id == 'silent'")["to_level"].tolist() == [0] * 4


def test_a_category_without_prices_is_an_error(tmp_path):
    with pytest.raises(InputError, match="'scanner'"):
        states(tmp_path, ownership=OWNERSHIP + "both,scanner,,yes,2012\n")


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("model.categories", ["pc", "printr"], "Did you mean 'printer'"),
        ("model.categories", ["pc"], "two to four"),
        ("model.prerequisites", [["printer", "pc"], ["pc", "printer"]], "circular"),
        ("model.prerequisites", [["printer", "mac"]], "needs 'mac'"),
    ],
)
def test_categories_and_prerequisites_are_checked(tmp_path, setting, value, message):
    with pytest.raises(SettingsError, match=message):
        states(tmp_path, **{setting: value})


@pytest.mark.parametrize(
    ("scores", "high"),
    [([1, 3, 3, 4, 5], [0, 0, 0, 1, 1]), ([1, 2, 5, 5, 5], [0, 0, 1, 1, 1]), ([2, 2], [0, 0])],
)
def test_the_median_split_is_as_even_as_ties_allow(scores, high):
    assert median_split(pd.Series(scores)).tolist() == high
