import tomllib
from dataclasses import replace

import numpy as np
import pytest

from pipeline.studies.rentals import STUDY
from pipeline.studies.rentals.demand.behaviour import Cohort, live
from pipeline.studies.rentals.demand.panel import Months, Panel
from pipeline.studies.rentals.paper import paper_world
from pipeline.studies.rentals.supply.plan import plan_books
from pipeline.workflow.settings import load_settings


@pytest.fixture(scope="module")
def world():
    settings = load_settings(STUDY.settings, STUDY.specs)
    paper = tomllib.loads((STUDY.specs / "parameters.toml").read_text())
    found = paper_world(paper, settings.simulate, 30, 0.995)
    firm = replace(found.environment, titles=np.array([1300.0]), stay=np.ones(1))
    return replace(found, environment=firm)


def newcomers(size):
    """Everyone has just taken the middle plan, so nothing is known of their tastes."""
    zeros, everyone = np.zeros(size, dtype=int), np.arange(size)
    return Panel(everyone % 2, None, Months(everyone, zeros, zeros, zeros - 1, zeros + 2))


def test_the_books_agree_with_consumers_simulated_day_by_day(world):
    """`live` stops at a consumer's first exit, so returns are taken out of the books to match."""
    fees, size = np.array([13.0, 18.0, 31.0]), 1500
    firm, panel = replace(world.environment, prices=fees), newcomers(size)
    cohort = Cohort(panel.group, np.zeros(size, int), np.full(size, 2), 0, np.zeros(30 * 41, int))
    lived = live(firm, world.tastes, cohort, np.random.default_rng(0))
    months, days, total = lived.months, lived.days, np.zeros(size)
    weight = np.append(0, 0.995 ** (30 * np.arange(40)))
    np.add.at(total, months.consumer, weight[months.day // 30] * np.append(0, fees)[months.plan])
    np.add.at(total, days.consumer, -4.0 * weight[days.day // 30] * days.films)

    books = plan_books(world.environment, panel, [world.tastes], 4.0)

    class NoReturns(type(books)):
        def _moves(self, people, fees):
            moves = super()._moves(people, fees)
            moves[:, 0] = np.eye(4)[0]
            return moves

    ours = NoReturns(**vars(books)).profit(fees[None, None]).mean()
    error = total.std() / np.sqrt(size)
    assert error < 0.04 * abs(total.mean())
    assert ours == pytest.approx(total.mean(), abs=3 * error)


def test_fees_may_come_in_any_order(world):
    books = plan_books(world.environment, newcomers(2), [world.tastes], 2.0)
    fees = np.array([[[20 - 1e-4, 20, 30]], [[20, 20, 30]], [[20 + 1e-4, 20, 30]]])
    profit = books.profit(fees).mean(axis=1)
    assert profit == pytest.approx(profit[1], rel=1e-3)
    assert books.units(fees, 1)[2, :, 0].mean() < 0.01  # a smaller plan at a higher fee
