import shutil

import numpy as np
import pandas as pd
import pytest

from pipeline import api
from tests.studies.scorecards import assert_misses_are_traced

QUICK = {"profile": "quick", "jobs": 1, "quiet": True}


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    out = tmp_path_factory.mktemp("razors")
    api.replicate("razors", out=out, **QUICK)
    return out


def read(out, name):
    return pd.read_parquet(out / "razors" / f"{name}.parquet")


def test_every_row_of_the_scorecard_is_computed_and_every_miss_has_a_cause(quick):
    scorecard = read(quick, "report/scorecard")
    printed = pd.read_csv(api.load_study("razors").specs / "published.csv", keep_default_na=False)
    computable = scorecard[printed["status"] != "needs_data"]
    assert computable[["at_published", "at_estimates"]].notna().all(axis=None)
    assert scorecard["at_estimates"].notna().all()
    assert_misses_are_traced(quick / "razors")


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
    assert estimates[["mean.price", "sd.price"]].tolist() == pytest.approx([0.134, 1.763], abs=0.25)
    shutil.copytree(quick, tmp_path / "copy")
    api.run_stage("price", "razors", out=tmp_path / "copy", params="published", jobs=1, quiet=True)
    profit = read(tmp_path / "copy", "price/outcomes").set_index("scenario")["maker_brands_profit"]
    assert profit["observed"] == pytest.approx(16.547, rel=0.01)


def test_prices_at_a_bound_are_flagged_and_every_regime_has_a_certificate(quick):
    prices = read(quick, "price/prices")
    at_bound = np.isclose(prices[["multiplier"]], [0.5, 4], rtol=1e-4).any(axis=1)
    assert at_bound.any()
    assert ((prices["bound"] != "") == at_bound).all()
    assert set(read(quick, "price/certificates")["scenario"]) == set(prices["scenario"]) - {
        "observed"
    }


def test_the_plan_leads_and_the_regimes_are_on_its_books(quick):
    plan, value = read(quick, "price/plan"), read(quick, "price/plan_value")
    steady, path = (plan[plan["plan"] == name]["price"].tolist() for name in ("steady", "path"))
    assert steady == path
    assert plan["price"].between(plan["lower"] - 1e-9, plan["upper"] + 1e-9).all()
    assert (value["gain_low"] < value["gain_high"]).all()
    books = read(quick, "price/outcomes").set_index("scenario")["full_books_profit"]
    assert books["observed"] == pytest.approx(value["status_quo"][0], rel=1e-3)
    page = (quick / "razors/report/index.html").read_text("utf-8")
    assert page.index("Plan: ") < page.index("regimes are no advice")


def test_every_counterfactual_has_a_band_and_every_gap_between_models_an_error(quick):
    columns = {
        "elasticities": "elasticity",
        "diversion": "share",
        "blades_per_razor": "blades",
        "implied": "value",
    }
    for name, column in columns.items():
        table = read(quick, f"counterfactual/{name}")
        assert table[column].between(table[f"{column}_low"], table[f"{column}_high"]).all()
        assert (table[f"{column}_low"] < table[f"{column}_high"]).all()
    rivals = read(quick, "robustness/models").set_index("model").drop("full")
    assert (rivals[["gap_error", "holdout_gap_error"]] > 0).all(axis=None)
    assert rivals.loc["static", "gap_to_full"] < -3 * rivals.loc["static", "gap_error"]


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
        "price": {"weeks": 8, "candidates": 4, "types": 4},
        "plan": {"types": 4},
        "montecarlo": {"samples": 2},
    }
    for jobs in (1, 2):
        out = tmp_path / str(jobs)
        api.run_stage("montecarlo", "razors", out=out, settings=settings, jobs=jobs, quiet=True)
    one, two = (read(tmp_path / jobs, "montecarlo/summary") for jobs in "12")
    pd.testing.assert_frame_equal(one, two)
    assert len(one) == 34
    pd.testing.assert_frame_equal(*(read(tmp_path / jobs, "montecarlo/plans") for jobs in "12"))
