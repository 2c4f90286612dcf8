import shutil

import pandas as pd
import pytest

from pipeline import api
from tests.studies.scorecards import assert_misses_are_traced

SCENARIOS = {
    "counterfactual.scenarios.unchanged": {},
    "counterfactual.scenarios.agency": {"ebook_price": 12.99, "commission": 0.3},
    "counterfactual.scenarios.floor": {"device_floor": 80, "device_cost": [200, 150]},
    "counterfactual.scenarios.plan": {
        "device_price": [200, 180, 160, 140, 120, 100],
        "ebook_price": 11,
    },
}
OPTIONS = {"profile": "quick", "jobs": 1, "quiet": True}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ebooks")
    api.replicate("ebooks", out=folder, settings=SCENARIOS, **OPTIONS)
    return folder


def read(out, name):
    return pd.read_parquet(out / "ebooks" / f"{name}.parquet")


def path(out, scenario, product, name="counterfactual/prices"):
    return read(out, name).query("scenario == @scenario and product == @product")["price"].tolist()


def test_the_quick_profile_gives_its_stored_values(out):
    estimates = read(out, "estimate/estimates").set_index("parameter")["estimate"]
    stored = {
        "taste_sd": 2.3677,
        "book_price.base": 0.15917,
        "taste_high.casual": 11.189,
        "device_price.base": 0.0059963,
        "book_weight": 13.647,
        "segment_share.1": 0.020972,
    }
    assert estimates[list(stored)].to_dict() == pytest.approx(stored, rel=2e-3)
    assert path(out, "joint", "device", "price/prices") == pytest.approx(
        [82.8, 53.45, 29.42, 10.13, -8.83], abs=0.5
    )
    assert path(out, "joint", "ebook", "price/prices") == pytest.approx(
        [9.94, 12.33, 12.53, 12.74, 13.27], abs=0.05
    )


def test_the_scorecard_computes_every_row_that_needs_no_data(out):
    printed = pd.read_csv(api.load_study("ebooks").specs / "published.csv")
    scorecard = read(out, "report/scorecard")
    assert scorecard.loc[printed["status"] != "needs_data", "at_published"].notna().all()
    verdicts = scorecard.set_index("item")["verdict"]
    assert verdicts["The seller should skim on the device: its markup falls"] == "differs"
    assert verdicts["joint: e-book price, 2008"] == "calibrated"
    assert verdicts["avid: e-books of an owner"] == "match"
    assert_misses_are_traced(out / "ebooks")
    skimming = scorecard[scorecard["item"].str.contains("should skim")].iloc[0]
    assert (skimming["cause"], skimming["finding"]) == ("paper_inconsistent", "Finding 1")
    fed = pd.read_csv(out / "ebooks/report/tables/finding-1.csv")["computed"]
    assert fed.tolist() == pytest.approx([76.1, 62.7, 48.4, 38.3, 35.5, 27.7], rel=0.02)


def test_users_scenarios_do_what_they_say(out):
    for product in ("device", "ebook"):
        assert path(out, "unchanged", product) == path(out, "joint", product)
    assert path(out, "agency", "ebook") == [12.99] * 5
    assert min(path(out, "floor", "device")) == 80
    assert path(out, "plan", "device") == [200, 180, 160, 140, 120]
    profit = read(out, "counterfactual/summary").set_index("scenario")["lifetime_profit"]
    assert profit["commitment"] > profit["joint"] == profit["unchanged"] > profit["plan"]


def test_a_changed_cost_reruns_price_and_not_estimate(out, tmp_path):
    shutil.copytree(out, tmp_path / "copy")
    settings = {"price.ebook_wholesale": 14}
    states = {
        s.stage: s.state for s in api.status("ebooks", out=tmp_path / "copy", settings=settings)
    }
    assert (states["estimate"], states["price"], states["montecarlo"]) == (
        "fresh",
        "stale",
        "fresh",
    )
    api.run_stage("price", "ebooks", out=tmp_path / "copy", settings=settings, **OPTIONS)
    assert (
        path(tmp_path / "copy", "joint", "ebook", "price/prices")[0]
        > path(out, "joint", "ebook")[0] + 1
    )


def test_the_estimates_come_from_the_raw_files_alone_and_a_cost_there_leaves_them(out, tmp_path):
    data = shutil.copytree(out / "ebooks" / "simulate" / "raw", tmp_path / "data")
    api.run_stage("estimate", "ebooks", out=tmp_path, data=data, **OPTIONS | {"jobs": 2})
    pd.testing.assert_frame_equal(
        read(tmp_path, "estimate/estimates"), read(out, "estimate/estimates"), check_exact=True
    )
    pd.read_csv(data / "market.csv").assign(device_cost=1).to_csv(data / "market.csv", index=False)
    assert not api.run_stage("estimate", "ebooks", out=tmp_path, quiet=True).ran
    assert (read(tmp_path, "states/costs")["device_cost"] == 1).all()
