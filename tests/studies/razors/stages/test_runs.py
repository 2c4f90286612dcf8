import shutil

import numpy as np
import pandas as pd
import pytest

from pipeline import api

QUICK = {"profile": "quick", "jobs": 1, "quiet": True}


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    out = tmp_path_factory.mktemp("razors")
    api.replicate("razors", out=out, **QUICK)
    return out


def read(out, name):
    return pd.read_parquet(out / "razors" / f"{name}.parquet")


def test_every_row_of_the_scorecard_is_computed_and_every_miss_explained(quick):
    scorecard = read(quick, "report/scorecard")
    printed = pd.read_csv(api.load_study("razors").specs / "published.csv", keep_default_na=False)
    computable = scorecard[printed["status"] != "needs_data"]
    assert computable[["at_published", "at_estimates"]].notna().all(axis=None)
    assert scorecard["at_estimates"].notna().all()
    assert (scorecard.loc[scorecard["verdict"] != "match", "note"] != "").all()


def test_quick_gives_the_stored_values(quick, tmp_path):
    ours = read(quick, "report/scorecard").set_index("item")["at_published"]
    stored = {
        "purchases by 725 households": 2410.3,
        "replaces below this sharpness, 8 spares": 0.350,
        "20-pack at club, 8 spares": 1.932,
        "refills up at all: mach blades at all": -0.985,
        "refill blades per razor at drug_grocery": 46.27,
    }
    assert ours[list(stored)].tolist() == pytest.approx(list(stored.values()), rel=0.01)
    estimates = read(quick, "estimate/estimates").set_index("parameter")["estimate"]
    assert estimates[["mean.price", "sd.price"]].tolist() == pytest.approx([0.198, 2.034], abs=0.25)
    shutil.copytree(quick, tmp_path / "copy")
    api.run_stage("price", "razors", out=tmp_path / "copy", params="published", jobs=1, quiet=True)
    profit = read(tmp_path / "copy", "price/outcomes").set_index("scenario")["maker_brands_profit"]
    assert profit["observed"] == pytest.approx(25.244, rel=0.01)


def test_prices_at_a_bound_are_flagged_and_every_regime_has_a_certificate(quick):
    prices = read(quick, "price/prices")
    at_bound = np.isclose(prices[["multiplier"]], [0.5, 4], rtol=1e-4).any(axis=1)
    assert at_bound.any()
    assert ((prices["bound"] != "") == at_bound).all()
    assert set(read(quick, "price/certificates")["scenario"]) == set(prices["scenario"]) - {
        "observed"
    }


def test_a_new_cost_leaves_the_estimates_fresh(quick):
    found = api.status("razors", out=quick, settings={"price.blade_cost": 0.5})
    states = {status.stage: status.state for status in found}
    assert (states["estimate"], states["price"]) == ("fresh", "stale")


def test_the_starter_files_give_the_simulated_panel(quick, tmp_path):
    data, out = tmp_path / "data", tmp_path / "out"
    api.init("razors", data)
    api.run_stage("states", "razors", data=data, config=data / "settings.toml", out=out, **QUICK)
    pd.testing.assert_frame_equal(read(out, "states/panel"), read(quick, "states/panel"))


def test_montecarlo_is_the_same_for_any_jobs(tmp_path):
    settings = {
        "simulate": {"buyers": 20, "weeks": 12},
        "model": {"stock_cap": 8, "max_age": 3},
        "estimate": {"rounds": [64], "visit_draws": 64},
        "montecarlo": {"samples": 2},
    }
    for jobs in (1, 2):
        out = tmp_path / str(jobs)
        api.run_stage("montecarlo", "razors", out=out, settings=settings, jobs=jobs, quiet=True)
    one, two = (read(tmp_path / jobs, "montecarlo/summary") for jobs in "12")
    pd.testing.assert_frame_equal(one, two)
    assert len(one) == 34
