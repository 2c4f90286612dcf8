"""Costs by product, kits, the checks before advice, and totals without customers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import SettingsError
from pipeline.studies.shop.data import checks, costs
from pipeline.studies.shop.data.advice import advise_prices
from pipeline.studies.shop.data.fitted import fit_tables
from pipeline.studies.shop.data.stored import Stored
from pipeline.studies.shop.data.trial import run_trial, score_trial
from pipeline.studies.shop.data.world import true_values
from pipeline.studies.shop.demand.estimate import Choices
from pipeline.studies.shop.demand.families import own_elasticities
from pipeline.studies.shop.supply.assortment import Assortment
from tests.studies.shop.till import till

NO_FAMILIES = pd.DataFrame({"family": [], "draws": []})


@pytest.fixture(scope="module")
def shelf(read):
    """Today: a machine at 240, a kit at 288, black at 24, its 3-pack at 60, and colour at 36."""
    lines = till().assign(Quantity=1)
    refill, turn = lines["Product"] == "Refill", lines.index % 6
    for rows, name, factor in (
        (refill & (turn == 0), "Refill Black 3-pack", 2.5),
        (refill & (turn > 3), "Refill Colour", 1.5),
        (refill & (turn > 0) & (turn <= 3), "Refill Black", 1),
        ((lines["Product"] == "Machine") & (turn < 2), "Machine X2 kit with 3 refills", 1.2),
    ):
        lines.loc[rows, "Product"], lines.loc[rows, "Price"] = name, factor * lines["Price"][rows]
    return lines, read(lines, ingest__tax="20%")


def costed(found, by_name=None, refill=8.0):
    rows = found.states["price_lists"]
    by_role = {"durable": 150.0, "consumable": refill}
    rows, notes = costs.with_costs(rows, by_role, by_name or {}, "", True)
    return costs.with_groups(rows).set_index("product", drop=False).rename_axis(None), notes


def test_a_kit_is_one_durable_and_its_refills(shelf):
    lines, found = shelf
    sold, units = (
        lines["Product"].value_counts(),
        found.states["series"].groupby("role")["units"].sum(),
    )
    kits = sold["Machine X2 kit with 3 refills"]
    assert units["durable"] == sold["Machine"] + kits
    packs = sold["Refill Black 3-pack"]
    assert units["consumable"] == sold["Refill Black"] + sold["Refill Colour"] + 3 * (packs + kits)


def test_each_product_has_its_own_cost_or_is_said_to_have_an_assumed_one(shelf):
    rows, notes = costed(shelf[1])
    assert rows["cost"].to_dict() == {
        "Machine": 150,
        "Machine X2 kit with 3 refills": 174,
        "Refill Black": 8,
        "Refill Black 3-pack": 24,
        "Refill Colour": 12,
    }
    assert "assumed, in proportion to the price: Refill Colour 12.00" in notes[0]
    rows, notes = costed(shelf[1], {"refill colour": 24, "Refill*": 5}, refill="log")
    assert (rows["cost"].tolist()[1:], notes) == ([165, 5, 24, 15], [])
    rows, notes = costed(shelf[1], {"Refill Black": 5}, refill=24.0)
    assert (rows["cost"].tolist()[2:], notes) == ([5, 24, 15], [])
    with pytest.raises(SettingsError, match="Did you mean 'Refill Colour'"):
        costed(shelf[1], {"Refill Color": 24})


def test_the_books_take_in_what_the_price_list_does(shelf):
    """Net of tax, and with the refills in a kit counted once."""
    rows, _ = costed(shelf[1], {"Refill Colour": 24})
    groups = costs.assortments(rows.reset_index(drop=True), NO_FAMILIES, 1)
    machine, refills, share = groups["durable"], groups["consumable"], rows["share"]
    assert refills.names == ("Refill Black", "Refill Colour")
    single, pack = share[["Refill Black", "Refill Black 3-pack"]]
    assert refills.revenue == pytest.approx([(24 * single + 20 * pack) / (single + pack) / 1.2, 30])
    assert refills.cost == pytest.approx([8, 24])
    kits, margin = share.iloc[1], refills.share @ (refills.revenue - refills.cost)
    earned = machine.revenue - machine.cost + 3 * kits * margin
    assert earned == pytest.approx([(1 - kits) * (200 - 150) + kits * (240 - 174)])


def test_packs_move_together_a_kit_with_its_parts_and_no_refill_below_its_cost(shelf):
    rows, _ = costed(shelf[1], {"Refill Colour": 27})
    changes = {"Machine": 1.1, "Refill Black": 0.5, "Refill Colour": 0.5}
    table = costs.new_price_list(rows, changes, floors=True)
    assert table["price"].tolist() == pytest.approx([264, 216 * 1.1 + 36, 12, 32.4, 30])
    assert table["margin"].tolist() == pytest.approx([50, 66, 12, 3, 26])


def test_each_group_sells_by_its_own_price():
    pair = np.array([[20.0, 30], [0.6, 0.4], [18, 30], [5, 24]])
    groups = Assortment(("black", "colour"), *pair, own=np.array([[0.0, 1.0]]))
    mix = groups.mix(np.array([20, 33.0]), np.array([2.0]), curvature=np.ones(1))
    colour = 0.4 * np.exp(-2.6 * 0.1)
    assert np.exp(-2 * (mix.index - 1)) == pytest.approx(0.6 + colour)
    assert mix.revenue - mix.cost == pytest.approx((0.6 * 13 + colour * 9) / (0.6 + colour))
    plan = np.array([18, 36.0])
    assert [groups.following(price, plan) for price in (20, 18)] == [
        pytest.approx(p) for p in (pair[0], plan)
    ]


@pytest.mark.parametrize(("moves", "gap"), [(0.2, 1.5), (0.0002, 0.0)])
def test_elasticities_differ_only_as_far_as_the_data_show(moves, gap):
    rng = np.random.default_rng(0)
    price = np.repeat(rng.uniform(-moves, moves, 12), 3)
    units = 1000 * np.exp(-np.outer([1, 2.5], price) + 0.02 * rng.standard_normal((2, 36)))
    own = own_elasticities(units, np.array([price, price]), np.arange(36) / 12, 200, rng)
    assert np.diff(own.mean(axis=0))[0] == pytest.approx(gap, abs=0.2)


def test_a_shop_with_lists_renames_and_two_refills_gets_a_plan_that_earns(shop_settings):
    features = ["price_lists", "subscribers", "renames", "costs"]
    trial = run_trial(shop_settings(**{"simulate.features": features}), 11, 11)
    score, advice = score_trial(trial), trial.priced.advice
    assert score["earned"] > 0.7 * score["attainable"]
    assert score["status_quo"] == pytest.approx(score["true_status_quo"], rel=0.2)
    assert advice.menu.products == ("Machine Ten", "Refill Classic", "Refill Colour")


def test_a_refill_with_a_thin_margin_gets_a_higher_price_than_one_with_a_wide_one(run, sales):
    colour = sales["product"].str.match("Refill") & (sales["customer"].str[-1] < "3")
    lines = sales.assign(product=sales["product"].mask(colour, sales["product"] + " Colour"))
    own = {
        "price__consumable_cost": 5,
        "price__costs": {"Refill Colour": 24},
        "price__waive": "gain",
    }
    read = run(lines, "counterfactual", **own)
    best = read("price/price_groups").set_index("product")["best_guess"]
    assert best["Refill"] < 29.99 < best["Refill Colour"]
    assert read("price/plan").query("plan == 'steady'")["role"].tolist() == [
        "durable",
        "consumable",
    ]
    rows = read("price/price_list").set_index("product")
    assert rows["cost"]["Refill 3-pack Colour"] == 72
    assert rows["price"]["Refill 3-pack Colour"] == pytest.approx(
        3 * rows["price"]["Refill Colour"]
    )
    gains = read("counterfactual/what_if")["gain"]
    assert gains.max() == pytest.approx(read("price/plan_value")["gain"][0], rel=0.01)


def test_totals_alone_recover_the_elasticity_with_a_wider_band(trial, shop_settings):
    totals = run_trial(shop_settings(**{"simulate.customers": 20_000}), 11, 11, customers=False)
    draws = totals.estimate.draws["consumable.elasticity"]
    assert (
        abs(draws.mean() - true_values(trial.shop)["consumable.elasticity"]) < 3 * draws.std() < 1.5
    )
    today = trial.menu.current
    year = trial.truth.units(today[None, None], 12)[0, 0] * trial.truth.customers
    assert totals.priced.books.sales(today, 12).mean(axis=0) == pytest.approx(year, rel=0.25)
    assert "That widens the band" in " ".join(totals.priced.notes)
    raised = np.array([today * [1.1, 1]])[:, None]
    spreads = [
        np.std(t.priced.books.profit(raised) - t.priced.books.profit(today[None, None]))
        for t in (totals, trial)
    ]
    assert spreads[0] > spreads[1]


@pytest.fixture(scope="module")
def again(trial, shop_settings):
    """Advice on the trial's fit, after changes to its tables and settings."""
    _, fit = fit_tables(trial.stored, Choices(0.9, 0, 40, {}), 0.2, np.random.default_rng(0))
    own = dict(zip(("price.durable_cost", "price.consumable_cost"), trial.shop.costs, strict=True))

    def again(tables=None, settings=None, **states):
        chosen = shop_settings(**own | (settings or {}))
        stored = replace(
            trial.stored, **{n: f(getattr(trial.stored, n)) for n, f in states.items()}
        )
        changed = fit | {name: change(fit[name]) for name, change in (tables or {}).items()}
        return advise_prices(stored, changed, chosen.price, chosen.plan, 0.9, "", 0)

    return again


def in_cents_at_first(series):
    return series.assign(regular=series["regular"] * np.where(series["period"] < "2022-07", 100, 1))


@pytest.mark.parametrize(
    ("check", "fault"),
    [
        ("order_totals", {"roles": lambda roles: roles.assign(excess=0.25)}),
        ("current_price", {"roles": lambda roles: roles.assign(last_lines_agree=0.1)}),
        ("price_steps", {"series": in_cents_at_first}),
        ("last_year", {"series": lambda series: series.assign(revenue=0.7 * series["revenue"])}),
        (
            "last_year",
            {"tables": {"fitted": lambda fitted: fitted.assign(units=1.4 * fitted["units"])}},
        ),
        ("elasticity", {"tables": {"estimates": lambda rows: rows.assign(estimate=12.0)}}),
        ("elasticity", {"tables": {"estimates": lambda rows: rows.assign(estimate=0.02)}}),
        (
            "forecast",
            {
                "tables": {
                    "held_out": lambda rows: rows.assign(
                        model=1.8 * rows["actual"], naive=3 * rows["actual"]
                    )
                }
            },
        ),
    ],
)
def test_a_failed_check_stops_the_advice(again, check, fault):
    priced = again(**fault)
    assert {one.check for one in priced.checks if not one.passed} == {check}
    assert priced.advice.steady.advice == "keep"
    assert (priced.price_list["price"] == priced.price_list["current"]).all()


def test_a_gain_of_over_a_half_stops_the_advice_unless_waived(again, trial):
    assert again().advice.steady.advice == "change"
    dear = {
        "price.consumable_cost": 0.9 * trial.menu.current[1],
        "price.durable_cost": 0.9 * trial.menu.current[0],
    }
    stopped = again(settings=dear).advice.steady
    assert "more often a fault" in stopped.reason and stopped.gain == 0
    waived = again(settings=dear | {"price.waive": "gain"})
    assert waived.advice.steady.gain > checks.GAIN * abs(waived.advice.steady.status_quo)
    assert "was waived" in " ".join(waived.notes)


def test_where_the_curve_may_bend_the_step_is_shorter_and_likely_to_gain(run):
    """Constant elasticity 2 and a cost of 8 put the best price at 16, below all that were tried."""
    rng, price = np.random.default_rng(1), np.repeat([18.0, 22, 19, 23, 20], 6)
    units = rng.poisson(3000 * (price / 20) ** -2 * np.exp(0.02 * rng.standard_normal(30)))
    months = pd.date_range("2022-01", periods=30, freq="MS")
    totals = pd.DataFrame({"Month": months, "Product": "Refill", "Price": price, "Units": units})
    own = {"products__durable": [], "price__consumable_cost": 8, "plan__reach": 0.4}
    read = run(totals, "price", estimate__draws=200, **own)
    assert 16 < read("price/plan")["price"][0] < 19.4
    assert read("price/plan_value")["chance_of_gain"][0] >= 0.8
    assert "A longer step" in " ".join(read("price/plan_summary")["text"])


def test_sales_that_rise_with_the_price_get_no_advice(read, shop_settings):
    months = pd.date_range("2022-01", periods=36, freq="MS")
    price = np.repeat([18.0, 22, 19, 23, 17, 20], 6)
    totals = pd.DataFrame(
        {"Month": months, "Product": "Refill", "Price": price, "Units": 50 * price}
    )
    stored = Stored.of(read(totals, products__durable=[]).states)
    _, fit = fit_tables(stored, Choices(0.9, 0, 40, {}), 0.2, np.random.default_rng(0))
    chosen = shop_settings(**{"price.consumable_cost": 5})
    advice = advise_prices(stored, fit, chosen.price, chosen.plan, 0.9, "", 0).advice
    assert "did not fall when its price rose" in advice.steady.reason
