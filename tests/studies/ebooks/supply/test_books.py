from dataclasses import replace

import numpy as np
import pytest

from pipeline.pricing.bounds import Menu
from pipeline.pricing.plans import advise
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.supply.opening import lifetime_profits, open_books
from pipeline.studies.ebooks.supply.problem import Terms

COSTS = np.array([236.0, 185, 144, 113, 89])
TERMS = Terms(COSTS, 15, 12, 0, np.empty((5, 2, 2)))


def test_the_books_give_the_reference_figures(published):
    one = np.ones(1)
    model = published.model.facing(
        age=2 * one,
        income=2 * one,
        group_share=one,
        print_price=np.full((5, 3), 17.5),
        ebook_price=np.full((5, 3), 9.72),
    )
    books = open_books(model, published.parameters[None], TERMS, (7.78, 13.08))
    held = books.profit(np.array([[[199, 9.72]], [[-2.74, 13.08]]]))[:, 0]
    assert held == pytest.approx([342.2, -1357], rel=2e-3)
    bounds = np.array([[199, 9.72], [125.1, 7.78], [394.9, 11.66]])
    path = advise(books, Menu(("device", "ebook"), *bounds, steps=5), 0).path
    assert path.status_quo + path.gain == pytest.approx(486.9, rel=2e-3)
    assert path.best.levels[:, 0] == pytest.approx([125.1] * 4 + [168.8], abs=0.5)
    assert path.best.levels[:, 1] == pytest.approx(11.66)


def live(values, market, discount, plan, spillover, count, rng):
    """Households one by one, from the parameters' names: discounted profit after the data.

    Values come from plain backward induction, and surplus from simulated taste shocks.
    """
    years, genres = 5 + 90, market.genres
    device = np.concatenate([market.device_price, plan[:, 0], [plan[-1, 0]] * years])[:years]
    likes = [("casual",), ("lifestyle", "practical"), genres, ()]
    shares = [values[f"segment_share.{k}"] for k in (1, 2, 3)]
    profits, weights = [], []
    for age, income, group_share in zip(market.age, market.income, market.group_share, strict=True):
        slope = values["book_price.base"] + income * values["book_price.income"]
        alpha = values["device_price.base"] + income * values["device_price.income"]
        for liked, share in zip(likes, [*shares, 1 - sum(shares)], strict=True):

            def read(year, shocks, liked=liked, age=age, slope=slope):
                t, price = min(year, 4), market.ebook_price[min(year, 4)]
                if year > 4:
                    price = price - price.mean() + plan[min(year - 5, len(plan) - 1), 1]
                taste = np.array(
                    [values[f"taste_{'high' if g in liked else 'low'}.{g}"] for g in genres]
                )
                taste += age * values["age_taste"] + values.get(f"period_taste.{2008 + t}", 0)
                extra = np.array([values[f"ebook_taste.{g}"] for g in genres])
                extra += age * values["ebook_age_taste"]
                extra += market.log_titles[t] * values["ebook_titles_taste"]
                paper = taste - slope * market.print_price[t] + values["taste_sd"] * shocks[0]
                return paper, taste + extra - slope * price + values["taste_sd"] * shocks[1], price

            kind, shocks = "avid" if liked else "general", rng.standard_normal((2, 20_000, 3))
            quality = values[f"quality.{kind}"] + values[f"quality_trend.{kind}"] * np.log(
                range(1, 6)
            )
            flow = np.zeros((years, 6))
            for year in range(5 + len(plan)):
                paper, ebook, _ = read(year, shocks)
                best = np.maximum(paper, ebook)
                gain = (best**2 * (best >= 1) - paper**2 * (paper >= 1)).sum(axis=1).mean()
                flow[year:, 1:] = quality + values["book_weight"] / 1e4 * gain / (2 * slope)

            def solve(prices, flow, alpha=alpha):
                value, gaps = np.zeros(6), []
                for year in reversed(range(600)):
                    keep = flow[min(year, len(flow) - 1)] + discount * value
                    buy = keep[min(year + 1, 5)] - alpha * prices[min(year, len(prices) - 1)]
                    value, gaps = np.logaddexp(keep, buy), [buy - keep, *gaps]
                return gaps

            # Until the plan is announced, households expect the last observed prices to stay.
            gaps = solve(device[:5], flow[:5])[:5] + solve(device, flow)[5:years]
            holding, total = np.zeros(count, dtype=int), np.zeros(count)
            odds = np.exp(
                [
                    [
                        values[f"retailer.{r}.{g}"] + 5 * values[f"retailer_trend.{r}.{g}"]
                        for g in genres
                    ]
                    for r in ("amazon", "other_online")
                ]
            )
            for year in range(years):
                buys = gaps[year][holding] + rng.logistic(size=count) > 0
                holding[buys] = min(year + 1, 5)
                if year < 5:
                    continue
                paper, ebook, price = read(year, rng.standard_normal((2, count, 3)))
                owner = holding[:, None] > 0
                electronic = owner & (ebook > paper)
                ours = odds[0] * np.exp(owner * values["owner_loyalty"])
                here = rng.random((count, 3)) < ours / (1 + ours + odds[1])
                margin = np.where(
                    electronic, price - 12 + spillover, here * (market.print_price[4] - 15)
                )
                units = np.floor(np.maximum(np.where(electronic, ebook, paper), 0))
                earned = (units * margin).sum(axis=1) + buys * (device[year] - 89)
                total += discount ** (year - 5) * earned
            profits.append(total)
            weights.append(group_share * share)
    weights = np.array(weights)
    return weights @ np.mean(profits, axis=1), np.sqrt(weights**2 @ np.var(profits, axis=1) / count)


def test_the_books_agree_with_households_simulated_one_by_one(published):
    values = dict(zip(published.model.names, published.parameters, strict=True))
    values |= {"segment_share.1": 0.2, "segment_share.2": 0.1, "segment_share.3": 0.1}
    model = replace(published.model, annual_discount=0.9).facing(
        age=np.array([1.0, 3]), income=np.array([3.0, 1]), group_share=np.array([0.3, 0.7])
    )
    plan = np.array([[60.0, 13], [260, 8], [150, 11]])
    books = open_books(model, model.vector(values)[None], replace(TERMS, spillover=4), (8, 13))
    mean, error = live(values, model.market, 0.9, plan, 4, 3000, np.random.default_rng(0))
    assert error < 0.01 * mean
    assert books.profit(plan[None])[0, 0] == pytest.approx(mean, abs=3 * error)


@pytest.mark.parametrize("quality_in_books", [False, True])
def test_books_from_the_first_period_sell_what_the_demand_model_does(published, quality_in_books):
    model = replace(published.model, quality_in_books=quality_in_books)
    values = dict(zip(published.model.names, published.parameters, strict=True))
    demand = Demand(model, model.vector(values | {"ebook_quality_taste": 0.3}))
    market = model.market
    observed = np.column_stack([market.device_price, market.ebook_price.mean(axis=1)])
    books = open_books(model, demand.parameters[None], TERMS, (9, 10.4), today=False)
    devices = demand.adoption.sales[..., 0].sum(axis=2).mean(axis=0) @ demand.segment_share[:, 0]
    expected = [devices, demand.ebook_sales()[..., 0].sum()]
    assert books.units(observed[None], 5)[0, 0] == pytest.approx(expected, rel=1e-5)
    below_cost = {"observed": observed, "free": observed * [0, 1]}
    profits = lifetime_profits(model, demand.parameters[None], TERMS, below_cost)
    assert profits["free"] < 0 < profits["observed"]


def test_a_year_later_the_books_carry_on_from_where_the_path_left_them(published):
    books = open_books(published.model, published.parameters[None], TERMS, (8, 12))
    path = np.array([[130.0, 9], [200, 11], [170, 10]])
    other = replace(books, device_cost=books.device_cost + 1)
    later = [b.after(path, 1).profit(path[None, 1:])[0, 0] for b in (books, other)]
    now = [b.profit(path[None])[0, 0] for b in (books, other)]
    first_year = (now[0] - now[1]) - 0.97 * (later[0] - later[1])
    assert first_year == pytest.approx(books.units(path[None], 1)[0, 0, 0])
