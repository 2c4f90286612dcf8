from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.shop import cdnow
from pipeline.errors import SettingsError
from pipeline.studies.shop.data.trial import run_trial, score_trial
from pipeline.studies.shop.data.world import true_values
from pipeline.studies.shop.demand.refills import fit_curve
from pipeline.studies.shop.demand.series import Series, background, price_source
from pipeline.workflow.hashing import hash_code


def test_the_estimator_sees_neither_the_made_up_truth_nor_the_costs():
    code = hash_code("pipeline.studies.shop.stages.estimate")
    assert "studies/shop/demand/owners.py" in code
    assert [f for f in code if "/supply/" in f or f.endswith(("world.py", "export.py"))] == []


def test_a_shop_from_another_model_is_recovered(trial):
    estimate, truth = trial.estimate, trial.truth
    for name, value in true_values(trial.shop).items():
        assert abs(estimate.draws[name].mean() - value) < 3 * estimate.draws[name].std() < 1.5
    assert trial.priced.books.audiences() == pytest.approx(
        [truth.waiting.sum(), truth.active.sum()], 0.1
    )
    today = trial.menu.current
    assert trial.priced.advice.menu.current == pytest.approx(today)
    year = truth.units(today[None, None], 12)[0, 0] * truth.customers
    assert trial.priced.books.sales(today, 12).mean(axis=0) == pytest.approx(year, rel=0.12)


def test_plans_earn_most_of_the_attainable_gain(trial, shop_settings):
    settings = shop_settings(**{"simulate.customers": 20_000})
    trials = [trial, *(run_trial(settings, number, number) for number in (15, 22))]
    scores = pd.DataFrame(map(score_trial, trials))
    assert scores["earned"].sum() > 0.8 * scores["attainable"].sum()
    assert (scores["earned"] > 0).all()
    moves = np.sign([t.priced.advice.steady.best.levels[0] - t.menu.current for t in trials])
    assert {*moves[:, 0]} == {*moves[:, 1]} == {-1, 1}


@pytest.mark.parametrize("source", ["randomised", "cost"])
def test_a_column_of_costs_or_random_prices_undoes_pricing_to_demand(trial, source):
    rng, product = np.random.default_rng(2), trial.stored.log.consumable
    demand, cost = 0.1 * rng.standard_normal((2, 36))
    marked = (np.arange(36) % 2 == 0) * 1.0
    price = np.where(marked, cost, demand) if source == "randomised" else cost + demand
    plain = replace(product, regular=20 * np.exp(price), depth=np.zeros(36))
    told = replace(plain, **{source: marked if source == "randomised" else 9 * np.exp(cost)})
    quiet = (1 - marked) if source == "randomised" else 1
    series = Series(np.arange(36), -2 * price + 2 * demand * quiet, np.full(36, 1e-4))

    def elasticity(one):
        return fit_curve(
            series, one, background(trial.stored.log, one, 0.1), 40, rng
        ).elasticity.mean()

    assert price_source(told) == source
    assert elasticity(plain) < 1.5
    assert elasticity(told) == pytest.approx(2, abs=0.4)


def test_a_price_that_never_moves_is_named_held_and_tested(run, sales):
    machine = sales["product"] == "Machine X"
    read = run(sales.assign(price=sales["price"].mask(machine, 299.0)), "price")
    notes = read("estimate/estimates").set_index("parameter")["note"]
    assert "never moved" in notes["durable.elasticity"]
    assert "never moved" not in notes["consumable.elasticity"]
    plan = read("price/plan").query("plan == 'steady'").set_index("role")
    assert plan.loc["durable", ["current", "price", "best_guess"]].tolist() == [299.0] * 3
    assert plan["best_guess"]["consumable"] != plan["current"]["consumable"]
    assert "Machine X" in plan["rests_on"].iloc[0]
    test = read("price/price_test").set_index("product")
    assert 0 < test["customers"]["Machine X"] <= read("estimate/market")["waiting"][0]


def test_a_model_that_loses_to_the_past_advises_to_keep(run, sales):
    """The last half year repeats the sales of a year before, at prices that are a third lower."""
    early = sales[sales["date"] < "2024-01-01"]
    again = early[early["date"].between("2023-01-01", "2023-06-30")]
    again = again.assign(date=again["date"] + pd.DateOffset(years=1), price=again["price"] / 1.5)
    value = run(pd.concat([early, again]), "price", states__longest_promotion=1)("price/plan_value")
    assert (value["advice"] == "keep").all()
    assert "worse than repeating the past" in value["reason"][0]


def test_a_product_that_is_off_the_market_gets_no_new_price(run, sales):
    gone = (sales["product"] == "Machine X") & (sales["date"] > "2024-02-15")
    assert (
        "Machine X has all but stopped selling"
        in run(sales[~gone], "price")("price/plan_value")["reason"][0]
    )


def test_the_market_is_given_or_said_to_be_assumed(run, sales):
    ours = sales[sales["product"].str.match("Machine|Refill")]
    assert "--market-size" in " ".join(run(ours, "price")("price/plan_summary")["text"])
    fixed = {"consumable.elasticity": 1.7}
    read = run(ours, "estimate", estimate__market_size=9000, estimate__fixed=fixed)
    market = read("estimate/market").iloc[0]
    assert market["waiting"] == pytest.approx(9000 - market["owners"], rel=0.01)
    row = read("estimate/estimates").set_index("parameter").loc["consumable.elasticity"]
    assert (row["estimate"], row["note"]) == (pytest.approx(1.7), "fixed in the settings")
    with pytest.raises(SettingsError, match="not above"):
        run(ours, "estimate", estimate__market_size=100)


def test_order_numbers_in_place_of_customers_give_totals_and_a_warning(read, sales):
    found = read(sales.assign(customer=range(len(sales))))
    assert "people and not orders" in found.warnings
    assert not found.states["roles"]["followed"].any()


def test_cdnow_is_forecast_as_well_as_by_bg_nbd_and_gives_no_price_effect(tmp_path):
    errors, advice = cdnow.compare(tmp_path)
    assert errors["rmse"]["dynprice"] <= errors["rmse"]["BG/NBD"]
    assert abs(errors["total"]["dynprice"]) < 0.2
    assert (advice.value["advice"] == "keep").all()
    assert (advice.plan["price"] == advice.plan["current"]).all()
    assert "cannot show its effect" in advice.summary[0]
