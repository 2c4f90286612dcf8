import tomllib
from dataclasses import replace

import numpy as np
import pytest

from pipeline.inference.results import BY_PRIOR
from pipeline.studies.adoption import STUDY
from pipeline.studies.adoption.demand.estimator import Problem
from pipeline.studies.adoption.demand.likelihood import Likelihood
from pipeline.studies.adoption.demand.solvers import build_solver
from pipeline.studies.adoption.paper import paper_prices, paper_world
from pipeline.studies.adoption.supply.plan import Shelf, plan_books
from pipeline.workflow.plans import fit_doubts
from pipeline.workflow.settings import load_settings

SETTINGS = load_settings(STUDY.settings, STUDY.specs, "paper", {"price": {"costs": {"PC": 700}}})
PAPER = tomllib.loads((STUDY.specs / "parameters.toml").read_text())


def test_the_books_agree_with_households_simulated_one_by_one():
    world, rng = paper_world(PAPER, SETTINGS.model, 40_000, {}), np.random.default_rng(0)
    environment, specification, sample = world.environment, world.specification, world.draw(rng)
    tastes, owned = specification.tastes(world.theta), environment.levels.owned
    solver = build_solver(environment, tastes, SETTINGS.solver)
    likelihood = Likelihood(specification, environment, sample, solver)
    shelf = Shelf(environment.levels.categories, paper_prices(PAPER["market"], world), 1)
    books = plan_books(likelihood, world.theta[None], shelf, SETTINGS.price)
    multiple = np.array([[1.1, 0.8, 1.0], [0.9, 1.1, 1.2]] + [[1.05, 0.9, 1.1]] * 198)
    trend = shelf.prices[-1] * np.array([0.902, 0.922, 0.862]) ** np.arange(1, 201)[:, None]
    cost = trend * [700 / shelf.prices[-1, 0], 0.7, 0.7]

    log_price = environment.log_price[-1] + np.arange(1, 201)[:, None] * environment.drift
    closed = np.where((owned[:, None] <= owned[None]).all(axis=2), 0, -np.inf)
    bought, value, worth = owned[None] & ~owned[:, None], np.zeros_like(tastes.flow), {}
    for t in reversed(range(200)):
        paid = np.einsum(
            "lmc,kc->klm", bought, tastes.sensitivity * (log_price + np.log(multiple))[t]
        )
        worth[t] = (tastes.flow + 0.9 * value)[:, None] - paid + closed
        value = np.logaddexp.reduce(worth[t], axis=2)
    joint = likelihood.log_joint(world.theta)
    kind = 2 * (joint + rng.gumbel(size=joint.shape)).argmax(axis=1) + sample.high
    level, total = sample.history[:, -1], 0.0
    for t in range(60):
        new = (worth[t][kind, level] + rng.gumbel(size=(len(level), len(owned)))).argmax(axis=1)
        total, level = total + 0.9**t * bought[level, new] @ (multiple * trend - cost)[t], new
    error = total.std() / np.sqrt(len(total))
    assert error < 0.01 * total.mean()
    ours = books.profit((multiple * trend)[None, :3])[0, 0]
    assert ours == pytest.approx(total.mean(), abs=3 * error)


def test_a_category_that_nobody_bought_is_left_to_a_named_prior():
    world = paper_world(PAPER, SETTINGS.model, 60, {"camera": 8})
    rng, specification = np.random.default_rng(1), replace(world.specification, segments=1)
    sample = world.draw(rng).collapsed()
    assert not world.environment.levels.owned[sample.history[:, -1], 1].any()
    problem = Problem(specification, world.environment, sample, SETTINGS.solver, 10.0, {})
    fit = problem.fit(problem.starts(2, rng))
    assert "price.camera" in fit.noted(BY_PRIOR)
    assert fit.values["price.camera"] < 0 and np.isfinite(fit.std_error).all()
    assert "price.camera" in fit_doubts(fit, "price.")[0]
