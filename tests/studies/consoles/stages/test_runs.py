import pandas as pd
import pytest

from pipeline import api
from tests.studies.scorecards import assert_misses_are_traced


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    out = tmp_path_factory.mktemp("consoles")
    api.replicate("consoles", out=out, profile="quick", jobs=1, quiet=True)
    return out


def read(out, name):
    return pd.read_parquet(out / "consoles" / f"{name}.parquet")


def test_every_row_that_quick_asks_for_is_computed_and_every_miss_explained(quick):
    scorecard = read(quick, "report/scorecard")
    assert_misses_are_traced(quick / "consoles")
    asked = scorecard[~scorecard["item"].str.contains(r"\((?:vi*|releases)\)|Myopia")]
    assert asked["at_estimates"].notna().all()
    tested = asked["exhibit"].str.contains(r"Table [2-5]|Abstract")
    assert asked.loc[tested, "at_published"].notna().all()


def test_quick_gives_the_stored_values(quick):
    ours = read(quick, "report/scorecard").set_index(["exhibit", "item"])
    stored = {
        ("Table 2", "(iv) ps2: ps2"): -1.762,
        ("Table 3", "(iii) xbox: xbox"): -0.3273,
        ("Table 4", "(iv) gc: gc"): -5.517,
        ("Table 5", "(ii): outside"): -35.58,
        ("Table 5", "(iv): welfare gain, billions"): 1.027,
    }
    assert ours["at_published"][list(stored)].tolist() == pytest.approx(
        list(stored.values()), rel=2e-3
    )
    assert ours["at_estimates"]["Table 1", "(iv) GMM objective"] == pytest.approx(35.97, abs=0.05)
    assert ours["at_estimates"]["Table 1", "(iv) discount"] == pytest.approx(0.957, abs=0.005)


def test_prices_carry_certificates_and_experiments_intervals(quick):
    assert read(quick, "price/makers")["relative_deviation_gain"].max() < 1e-5
    assert len(read(quick, "price/prices")) == 3 * 157
    table = read(quick, "counterfactual/experiments")
    assert ((table["low"] < table["value"]) & (table["value"] < table["high"])).all()


def test_a_new_cost_leaves_the_estimates_fresh(quick):
    found = api.status("consoles", out=quick, settings={"price.unit_cost": 8.0})
    states = {status.stage: status.state for status in found}
    assert (states["estimate"], states["price"]) == ("fresh", "stale")
