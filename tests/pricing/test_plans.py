from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import SettingsError
from pipeline.pricing.books import Books, held
from pipeline.pricing.bounds import Menu, price_bounds
from pipeline.pricing.certificate import certify
from pipeline.pricing.exhibits import plan_exhibits
from pipeline.pricing.frames import advice_tables
from pipeline.pricing.plans import advise, find_plans
from pipeline.pricing.scoring import score_plans, summarise_scores
from pipeline.pricing.search import Best
from pipeline.pricing.wording import Units
from pipeline.reporting.money import money


@dataclass(frozen=True)
class Exponential(Books):
    """Three periods of sales exp(-slope * price): the best price is the cost plus 1 / slope."""

    slope: np.ndarray
    cost: tuple = (4.0, 4.0, 4.0)

    def profit(self, schedules):
        prices = held(schedules, 3)[:, None, :, 0]
        return ((prices - self.cost) * np.exp(-self.slope[:, None] * prices)).sum(axis=-1)

    def units(self, schedules, periods):
        return np.exp(-self.slope[:, None, None] * held(schedules, periods)[:, None]).sum(axis=2)

    def after(self, schedule, periods):
        return replace(self, cost=(*self.cost[periods:], *self.cost[-1:] * periods))


def menu(current=10.0, lower=5.0, upper=20.0, steps=1):
    return Menu(("tea",), np.array([current]), np.array([lower]), np.array([upper]), 1, steps)


def slopes(mean, spread, seed=0):
    return Exponential(mean + spread * np.random.default_rng(seed).standard_normal(400))


def test_plans_find_the_closed_form_prices():
    books = Exponential(np.array([0.1]), (2.0, 4.0, 6.0))
    advice = advise(books, menu(steps=3), seed=0)
    assert advice.steady.best.levels[0] == pytest.approx([14.0], abs=0.02)
    assert advice.path.best.levels[:, 0] == pytest.approx([12.0, 14.0, 16.0], abs=0.05)
    assert advice.path.gain > advice.steady.gain > 0
    assert advice.path.certificate.relative_deviation_gain < 1e-5
    assert advice.path.gain_from_breaking < 1e-5  # these customers do not look ahead


def test_the_certificate_catches_prices_that_are_not_the_best():
    found = certify(Exponential(np.array([0.1])), menu(), Best(np.array([[10.0]]), 0.0), seed=0)
    assert found.deviation_gain == pytest.approx(30 * np.exp(-1.4) - 18 * np.exp(-1), rel=1e-3)
    assert found.refined_change == pytest.approx(0.4, abs=0.01)


def test_a_price_at_a_bound_is_said_in_words():
    tables = advice_tables(advise(slopes(0.1, 0.005), menu(upper=11), 0), Units("a day", "$"))
    assert tables["plan"]["at_bound"].tolist() == ["upper", "upper"]
    text = " ".join(tables["plan_summary"]["text"])
    assert "raise tea from $10.00 to $11.00" in text
    assert "Profit is still rising" in text


def test_doubt_keeps_todays_prices_and_sizes_a_test_that_has_the_stated_precision():
    advice = advise(slopes(0.16, 0.04), menu(), seed=0)
    tables = advice_tables(advice, Units("a day"))
    assert tables["plan_value"]["advice"].tolist() == ["keep", "keep"]
    assert tables["plan"]["price"].equals(tables["plan"]["current"])
    assert advice.steady.gain_low < 0 < advice.steady.gain_high
    assert plan_exhibits(tables)[-1].name == "Price test"
    (arm,), rng = advice.test, np.random.default_rng(1)
    old, new = (rng.poisson(arm.customers * np.exp(-0.16 * p), 4000) for p in (10, arm.price))
    elasticity = np.log(new / old) / np.log(arm.price / 10)
    assert elasticity.std() == pytest.approx(arm.precision, rel=0.1)


def test_a_stated_doubt_outranks_a_sure_gain():
    plan = find_plans(slopes(0.1, 0.001), menu(), ["Prices never moved."]).steady
    assert (plan.advice, plan.reason, plan.chance_of_gain) == ("keep", "Prices never moved.", 1)


def test_bands_hold_the_truth_nine_times_in_ten_and_a_wrong_model_is_caught():
    truth, rng = Exponential(np.array([0.1])), np.random.default_rng(2)
    rows = [
        {"model": model, **row}
        for model, centre in (("right", 0.1), ("wrong", 0.4))
        for seed in range(100)
        for row in score_plans(
            find_plans(slopes(rng.normal(centre, 0.01), 0.01, seed), menu()), truth
        )
    ]
    right, wrong = summarise_scores(pd.DataFrame(rows), ["model"]).itertuples()
    assert right.share_of_gain > 0.9 and right.lost_money == 0
    assert 0.82 <= right.band_held <= 0.97
    assert (wrong.lost_money, wrong.band_held) == (1, 0)


def test_bounds_follow_the_data_unless_given():
    seen = [np.array([139.0, 359.0]), np.array([10.0])]
    lower, upper = price_bounds(["Device", "ink"], seen, 0.1, {"INK": (1, 2)})
    assert np.allclose([lower, upper], [[125.1, 1], [394.9, 2]])
    assert price_bounds(["ink"], seen[1:], 3.0, {})[0] == 0
    with pytest.raises(SettingsError, match="no product 'paper'"):
        price_bounds(["ink"], seen[1:], 0.1, {"paper": (1, 2)})


def test_a_schedule_follows_the_trend_and_changes_once_a_quarter():
    monthly = replace(menu(steps=2), per_year=12, trend=np.array([np.log(0.5)]))
    assert monthly.schedule(np.array([[8.0], [16.0]]))[:, 0] == pytest.approx([8, 4, 2, 2])


@pytest.mark.parametrize(
    ("value", "currency", "text"),
    [
        (-2.74, "$", "-$2.74"),
        (1_703_196_627, "$", "$1.7 billion"),
        (999_999.9, "", "1 million"),
        (12_345.67, "EUR", "12,346 EUR"),
        (0.00421, "$", "$0.0042"),
        (-1e-12, "$", "$0.00"),
    ],
)
def test_money_is_written_as_people_write_it(value, currency, text):
    assert money(value, currency) == text
