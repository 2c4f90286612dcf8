import numpy as np
import pandas as pd
import pytest

from pipeline import api
from pipeline.errors import SettingsError
from tests.studies.scorecards import assert_misses_are_traced

QUICK = {"profile": "quick", "jobs": 1, "quiet": True}


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    out = tmp_path_factory.mktemp("adoption")
    api.replicate("adoption", out=out, **QUICK)
    return out


def read(out, name):
    return pd.read_parquet(out / "adoption" / f"{name}.parquet")


def test_every_row_of_the_scorecard_is_computed_and_every_miss_explained(quick):
    scorecard = read(quick, "report/scorecard")
    computable = scorecard[scorecard["verdict"] != "needs_data"]
    assert computable[["at_published", "at_estimates"]].notna().all(axis=None)
    assert_misses_are_traced(quick / "adoption")
    assert scorecard.query("exhibit == 'Table 6'")["at_estimates"].notna().all()


def test_quick_gives_the_stored_values(quick):
    ours = read(quick, "report/scorecard").set_index(["exhibit", "item"])
    stored = {
        ("Table 6", "log likelihood"): -1437.48,
        ("Table 8", "pc from level 2"): 0.3195,
        ("Table 11", "from level 4, without camera/printer"): 0.3246,
        ("Table 12", "actual: pc"): 482.8,
        ("Table 12", "flatter path only: camera"): 353.2,
    }
    assert ours["at_published"][list(stored)].tolist() == pytest.approx(
        list(stored.values()), rel=2e-3
    )
    assert read(quick, "estimate/fits")["log_likelihood"][0] == pytest.approx(-1429.15, abs=0.1)
    assert (
        read(quick, "price/plan")["price"]
        .between(*read(quick, "price/plan")[["lower", "upper"]].T.to_numpy())
        .all()
    )
    owners = read(quick, "counterfactual/trajectories").groupby(["scenario", "category"]).last()
    assert (owners["low"] < owners["high"]).all()
    profit = read(quick, "price/profits_at_published").groupby("scenario")["profit"].sum()
    assert profit[["separate", "joint"]].tolist() == pytest.approx([641415.4, 652726.6], rel=1e-4)
    assert read(quick, "price/certificates")["relative_deviation_gain"].max() < 1e-6


def test_a_new_cost_leaves_the_estimates_fresh(quick):
    found = api.status("adoption", out=quick, settings={"price.cost_share": 0.5})
    states = {status.stage: status.state for status in found}
    assert (states["estimate"], states["price"]) == ("fresh", "stale")


def test_the_starter_files_give_the_simulated_panel(quick, tmp_path):
    api.init("adoption", tmp_path / "mine")
    options = {"data": tmp_path / "mine", "config": tmp_path / "mine" / "settings.toml"}
    api.run_stage("states", "adoption", out=tmp_path, **options, **QUICK)
    pd.testing.assert_frame_equal(read(tmp_path, "states/panel"), read(quick, "states/panel"))


def test_montecarlo_runs_both_designs(tmp_path):
    settings = {"montecarlo.samples": 2, "estimate.starts": 2, "estimate.segments": 1}
    api.run_stage("montecarlo", "adoption", out=tmp_path, settings=settings, **QUICK)
    summary = read(tmp_path, "montecarlo/summary").set_index(["design", "parameter"])
    assert summary["rmse"]["two_categories", "complementarity.camera.printer"] < 0.2
    assert summary["samples"]["paper"].eq(2).all()


def test_a_users_quarterly_survey_runs_through_to_the_report(tmp_path):
    """Purchase times come from plain hazards, in which a television speeds up a sound bar."""
    rng, count = np.random.default_rng(0), 400
    quarters = np.array([f"{2020 + q // 4}Q{q % 4 + 1}" for q in range(8)] + [""])
    ids = [f"H{i:04d}" for i in range(count)]
    tv = rng.geometric(0.12, count) - 1
    bar = np.minimum(rng.geometric(0.02, count), tv + rng.geometric(0.2, count)) - 1
    tables = {
        "households": {"Household ID": ids},
        "demographics": {
            "household_id": ids,
            "variable": "Age",
            "value": rng.integers(20, 80, count),
        },
        "ownership": {
            "household_id": ids * 2,
            "category": ["TV <4K>"] * count + ["Sound bar"] * count,
            "first_period": quarters[np.minimum(np.append(tv, bar), 8)],
        },
        "market": {
            "period": np.tile(quarters[:8], 2),
            "category": ["TV <4K>"] * 8 + ["Sound bar"] * 8,
            "price": np.outer([9e4, 2e4], 0.95 ** np.arange(8)).ravel()
            * rng.uniform(0.97, 1.03, 16),
        },
    }
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(tmp_path / f"{name}.csv", index=False, sep=";")
    settings = {
        "estimate.segments": 1,
        "estimate.fixed": {"price": {"sound bar": -1.0}},
        "robustness.max_segments": 2,
        "counterfactual.years": 3,
        "price.years": 2,
        "price.horizon": 8,
    }
    api.replicate("adoption", data=tmp_path, out=tmp_path / "out", settings=settings, **QUICK)
    estimates = read(tmp_path / "out", "estimate/estimates").set_index("parameter")
    pair = estimates.loc["complementarity.sound bar.tv <4k>"]
    assert pair["estimate"] > 2 * pair["std_error"]
    assert read(tmp_path / "out", "counterfactual/trajectories")["period"].max() == "2022Q4"
    report = tmp_path / "out" / "adoption" / "report"
    page = (report / "index.html").read_text(encoding="utf-8")
    assert "tv &lt;4k&gt;" in page
    assert "camera" not in page
    assert not (report / "scorecard.parquet").exists()
    with pytest.raises(SettingsError, match="--params published needs"):
        api.run_stage("price", "adoption", out=tmp_path / "out", params="published", quiet=True)
