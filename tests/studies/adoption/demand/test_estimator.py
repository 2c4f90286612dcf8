from dataclasses import replace

import numpy as np
import pytest

from pipeline.inference.results import AT_BOUND
from pipeline.numerics.derivatives import jacobian
from pipeline.studies.adoption.demand.drift_grid import DriftGrid, Resolution
from pipeline.studies.adoption.demand.estimator import Problem
from pipeline.studies.adoption.demand.likelihood import Likelihood
from pipeline.studies.adoption.demand.multigrid import Multigrid
from pipeline.studies.adoption.demand.sample import expected_sample
from pipeline.studies.adoption.model import move_probabilities

GRID = Resolution((3, 5, 2), 40)


@pytest.fixture(scope="module")
def sample(world):
    return world.draw(np.random.default_rng(1))


def problem_of(world, cells, defaults, **changes):
    problem = Problem(world.specification, world.environment, cells, defaults.solver, 10.0, {})
    return replace(problem, **changes)


@pytest.mark.parametrize("case", ["main", "segment terms", "levels", "multigrid"])
def test_scores_equal_finite_differences(world, sample, case):
    environment = replace(world.environment, in_logs=case != "levels")
    specification = world.specification
    if case == "segment terms":
        specification = replace(
            specification, technology=False, segment_prices=True, segment_complementarity=True
        )
    solver = Multigrid(environment, 48, 0) if case == "multigrid" else DriftGrid(environment, GRID)
    likelihood = Likelihood(specification, environment, sample.collapsed(), solver)
    rng = np.random.default_rng(0)
    theta = specification.vector(world.truth) + rng.normal(0, 0.1, len(specification.names))
    directions = rng.normal(size=(len(theta), 3))
    numeric = jacobian(lambda step: likelihood(theta + directions @ step).value, np.zeros(3), 1e-5)
    assert likelihood(theta).gradient @ directions == pytest.approx(numeric, rel=1e-4)


def test_the_likelihood_is_a_sum_over_households_of_eq_16(world, sample):
    specification, solver = world.specification, DriftGrid(world.environment, GRID)
    h = move_probabilities(world.environment, specification.tastes(world.theta), solver)
    coefficients, total = specification.membership(world.theta), 0.0
    for history, high, z in zip(sample.history, sample.high, sample.demographics, strict=True):
        odds = np.exp(coefficients @ [1, *z])
        phi = h[high::2, range(6), [0, *history[:-1]], history].prod(axis=1)
        total += np.log(odds @ phi / odds.sum())
    likelihood = Likelihood(specification, world.environment, sample.collapsed(), solver)
    assert likelihood(world.theta).value == pytest.approx(total)
    relabelled = specification.reordered(world.theta, np.array([2, 0, 1]))
    assert not np.allclose(relabelled, world.theta)
    assert likelihood(relabelled).value == pytest.approx(total)


def test_blind_starts_recover_table_6_from_expected_counts(world, sample, defaults):
    specification = world.specification
    tastes, solver = specification.tastes(world.theta), DriftGrid(world.environment, GRID)
    probability = move_probabilities(world.environment, tastes, solver)
    cells = expected_sample(specification, world.theta, probability, sample)
    assert cells.count.sum() == pytest.approx(1239)
    assert len(np.unique(cells.history, axis=0)) == 196
    problem = replace(problem_of(world, cells, defaults), thin=False)
    fit = problem.fit(problem.starts(4, np.random.default_rng(0)))
    # Segment 1 almost never buys, so its intercepts are all but free. Where it never does, the
    # likelihood has a plateau 0.02 below the top, on which the other estimates move by up to 0.04.
    at_truth = Likelihood(specification, world.environment, cells, solver)(world.theta).value
    assert at_truth - 0.03 < fit.value < at_truth + 0.01
    firm = np.array([not (n.startswith("intercept") and n.endswith("1")) for n in fit.names])
    assert fit.estimate[firm] == pytest.approx(world.theta[firm], abs=0.05)


def test_blind_starts_beat_the_truth_by_a_chi_square(world, sample, defaults):
    problem = problem_of(world, sample.collapsed(), defaults)
    fit = problem.fit(problem.starts(6, np.random.default_rng(0)))
    solver = DriftGrid(world.environment, GRID)
    at_truth = Likelihood(world.specification, world.environment, problem.sample, solver)
    assert 8 < 2 * (fit.value - at_truth(world.theta).value) < 53  # chi-square(25): 99.8%


def test_the_fit_does_not_depend_on_units(world, sample, defaults):
    two = replace(world.specification, segments=2)
    plain = problem_of(world, sample.collapsed(), defaults, specification=two)
    other = replace(
        plain,
        environment=replace(plain.environment, log_price=plain.environment.log_price + np.log(1e4)),
        sample=replace(plain.sample, demographics=1990 + 1000 * plain.sample.demographics),
    )
    a, b = (one.fit(one.starts(3, np.random.default_rng(0))) for one in (plain, other))
    assert b.value == pytest.approx(a.value, abs=0.02)
    for name in ("price.pc", "price.camera", "complementarity.camera.printer"):
        assert b.values[name] == pytest.approx(a.values[name], abs=0.02)


def test_fixed_values_hold_and_binding_bounds_are_flagged(world, sample, defaults):
    one = replace(world.specification, segments=1)
    fixed = {"price.printer": -0.25}
    problem = problem_of(world, sample.collapsed(), defaults, specification=one, fixed=fixed)
    problem = replace(problem, bound=0.3)
    fit = problem.fit(problem.starts(1, np.random.default_rng(0)))
    assert fit.values["price.printer"] == -0.25
    assert fit.noted(AT_BOUND)
