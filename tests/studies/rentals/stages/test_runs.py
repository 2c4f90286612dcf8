import numpy as np
import pandas as pd
import pytest

from pipeline import api
from pipeline.studies.rentals.demand.panel import day_numbers
from pipeline.studies.rentals.stages import estimate
from pipeline.workflow import publish
from pipeline.workflow.context import Context
from tests.studies.scorecards import assert_misses_are_traced

# The other variants are fitted in test_rentals_estimator.py, at a tenth of the cost.
QUICK = {"profile": "quick", "jobs": 1, "quiet": True}
BASELINE_ONLY = {"robustness.variants": []}


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    out = tmp_path_factory.mktemp("rentals")
    with pytest.MonkeyPatch.context() as patch:  # the run on a user's files draws the figures
        patch.setattr(publish, "render_figure", lambda figure: {"png": b""})
        api.replicate("rentals", out=out, settings=BASELINE_ONLY, **QUICK)
    return out


def read(out, name):
    return pd.read_parquet(out / "rentals" / f"{name}.parquet")


def test_every_row_of_the_scorecard_is_computed_and_every_miss_explained(quick):
    scorecard = read(quick, "report/scorecard")
    printed = pd.read_csv(api.load_study("rentals").specs / "published.csv")
    assert scorecard.loc[printed["status"] != "needs_data", "at_published"].notna().all()
    other_model = scorecard["item"].str.match("M[124],")
    assert scorecard.loc[~other_model, "at_estimates"].notna().all()
    assert_misses_are_traced(quick / "rentals")


def test_quick_gives_the_stored_values(quick):
    ours = read(quick, "report/scorecard").set_index(["exhibit", "item"])["at_published"]
    stored = {
        ("Table 9", "quota 3, current mean"): 45.10,
        ("Table 5", "fee of quota 3, quota 3"): -1.409,
        ("Table 6", "random shock: profit, 4 days saved"): 296.6,
        ("Table 6", "shock at its mean: profit, 4 days saved"): 132.5,
        ("Table 11", "shock at its mean: profit, 0 days saved"): 151.5,
    }
    assert ours[list(stored)].tolist() == pytest.approx(list(stored.values()), rel=0.01)
    assert read(quick, "estimate/fits")["log_likelihood"][0] == pytest.approx(-6511.7, abs=0.5)
    assert read(quick, "counterfactual/outcomes")["deviation_gain"].max() < 0.02


def test_the_logs_give_back_the_simulated_histories(quick, world, settings):
    run = api.resolve(api.load_study("rentals"), api.Options(out=quick), inherit=True)
    rng = Context(run, run.study.stage("simulate"), quick, quick, None, True).rng("consumers")
    true, days = world.draw(settings.simulate.consumers, rng).days, read(quick, "states/days")
    keys = pd.MultiIndex.from_arrays([true.consumer + 1, true.day])
    rows = keys.get_indexer(
        pd.MultiIndex.from_arrays([days["consumer_id"].astype(int), day_numbers(days["date"])])
    )
    assert rows.min() >= 0
    assert len(rows) > 0.99 * len(keys)
    for ours, theirs in (("state", "state"), ("films", "films"), ("days_left", "left")):
        assert days[ours].tolist() == getattr(true, theirs)[rows].tolist()


def test_saving_no_days_equals_the_price_stage(quick):
    columns = ["tariff", "shock", "revenue", "profit", "surplus"]
    same = read(quick, "counterfactual/outcomes").query("days_saved == 0")
    same = same[same["tariff"].isin(["current", "optimal"])].reset_index()
    pd.testing.assert_frame_equal(same[columns], read(quick, "price/outcomes")[columns])


def test_a_new_cost_leaves_the_estimates_fresh(quick):
    found = api.status("rentals", out=quick, settings={"price.cost": 3})
    states = {status.stage: status.state for status in found}
    assert (states["estimate"], states["price"]) == ("fresh", "stale")


def write_board_game_club(folder):
    """Calendar months, three-day service, two plans in yen, and borrowing at plain hazards."""
    rng, end = np.random.default_rng(0), pd.Timestamp("2023-12-31")
    payments, shipments = [], []
    for member in range(60):
        start = pd.Timestamp("2023-01-02") + pd.Timedelta(days=int(rng.integers(25)))
        hazard = rng.uniform(0.04, 0.25)
        quota = 2 if hazard + rng.normal(0, 0.05) > 0.14 else 1
        months = min(int(rng.geometric(0.12)), 12)
        dates = [start + pd.DateOffset(months=k) for k in range(months + 1)]
        payments += [(f"M{member}", day, 700 + 500 * quota) for day in dates[:-1]]
        for _ in range(quota):
            sent = start
            while sent < min(dates[-1], end):
                back = sent + pd.Timedelta(days=2 + int(rng.geometric(hazard)))
                shipments.append((f"M{member}", "G1", sent, back if back <= end else None))
                sent = back + pd.Timedelta(days=1)
    tables = {
        "plans": pd.DataFrame({"Quota": [1, 2], "Price": [1200, 1700]}),
        "consumers": pd.DataFrame({"Consumer ID": [f"M{m}" for m in range(60)], "service_days": 3}),
        "titles": pd.DataFrame({"title_id": ["G1"], "added": ["2020-01-01"]}),
        "payments": pd.DataFrame(payments, columns=["consumer_id", "date", "amount"]),
        "shipments": pd.DataFrame(
            shipments, columns=["consumer_id", "title_id", "sent", "returned"]
        ),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, sep=";")


def test_a_users_files_run_to_the_report_and_the_chains_resume(tmp_path, monkeypatch):
    write_board_game_club(tmp_path)
    settings = {
        "price.cost": 100,
        "estimate.fixed.weekend": 0,
        "robustness.variants": ["M1"],
        "counterfactual": {"days_saved": [2], "high_cost": 200, "streaming_costs": []},
    }
    options = {"data": tmp_path, "out": tmp_path / "out", "settings": settings, **QUICK}
    with monkeypatch.context() as patch:
        patch.setattr(estimate, "consumer_moments", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            api.run_stage("estimate", "rentals", **options)
    with monkeypatch.context() as patch:
        patch.setattr("pipeline.inference.mcmc.run_segment", lambda *_: pytest.fail("drawn again"))
        api.run_stage("estimate", "rentals", **options)
    api.replicate("rentals", **options)

    estimates = read(tmp_path / "out", "estimate/estimates").set_index("parameter")
    assert estimates.loc[["weekend", "content"], "estimate"].tolist() == [0, 0]
    prices = read(tmp_path / "out", "price/prices").query("shock == 'mean' and share > 0.05")
    assert prices["price"].between(300, 10_000).all()
    report = tmp_path / "out" / "rentals" / "report"
    page = (report / "index.html").read_text(encoding="utf-8")
    assert "1,200, 1,700" in page
    assert "headline" not in page
    assert not (report / "scorecard.parquet").exists()
