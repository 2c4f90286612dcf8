import numpy as np
import pytest
from scipy.special import logsumexp

from pipeline.errors import ConvergenceError, NonFiniteError
from pipeline.numerics.derivatives import jacobian
from pipeline.numerics.deviation import best_deviation
from pipeline.numerics.dynamic import log_probability_slopes, solve_logit_program
from pipeline.numerics.fixed_point import anderson
from pipeline.numerics.logsum import choice_probabilities, log_sum
from pipeline.numerics.quadrature import normal_nodes, sobol_normal, unit_nodes
from pipeline.numerics.tensor_splines import BandedSpline, cardinal


def test_log_sum_survives_huge_and_unavailable_alternatives():
    values = np.array([[1000.0, 1001.0, -np.inf], [-np.inf, -np.inf, -np.inf]])
    assert log_sum(values).tolist() == pytest.approx(logsumexp(values, axis=1).tolist())
    assert choice_probabilities(values[0]) == pytest.approx([1 / (1 + np.e), np.e / (1 + np.e), 0])


def test_quadrature_gives_known_moments():
    nodes, weights = normal_nodes(5)
    assert weights @ nodes**4 == pytest.approx(3)
    nodes, weights = unit_nodes(3)
    assert weights @ nodes**5 == pytest.approx(1 / 6)
    assert sobol_normal(1000, 2, seed=1).std(axis=0) == pytest.approx([1, 1], abs=0.02)


def test_the_banded_spline_equals_the_dense_one():
    rng = np.random.default_rng(0)
    knots, values = np.sort(rng.random(30)), rng.normal(size=30)
    points, spline, rows = np.linspace(*knots[[0, -1]], 200), BandedSpline(knots), values.copy()
    for (row, source), factor in zip(spline.steps, spline.factors, strict=True):
        rows[row] += factor * rows[source]
    first, weights = spline.weights(points)
    found = (weights * rows[first[:, None] + np.arange(4)]).sum(axis=1)
    assert found == pytest.approx(cardinal(knots)(points) @ values, abs=1e-9)
    assert len(spline.steps) < 3 * len(knots)


def test_anderson_solves_a_slow_contraction_in_few_steps():
    rng = np.random.default_rng(0)
    matrix = 0.999 * rng.dirichlet(np.ones(6), 6)
    shift = rng.normal(size=6)
    found = anderson(lambda x: shift + matrix @ x, np.zeros(6), "A linear map")
    assert found.value == pytest.approx(np.linalg.solve(np.eye(6) - matrix, shift), rel=1e-6)
    assert found.iterations < 40


def test_anderson_offers_a_nearer_next_value_and_leaves_borrowed_secants_alone():
    slopes = np.linspace(0.1, 0.6, 30)
    found = anderson(lambda x: 1 + slopes * x, np.zeros(30), "A linear map", 1e-6, memory=4)
    errors = [np.abs(x - 1 / (1 - slopes)).max() for x in (found.value, found.next_value())]
    assert errors[1] < 0.7 * errors[0]
    before = found.secants.residuals.copy()
    anderson(lambda x: 2 + slopes * x, np.zeros(30), "Another", secants=found.secants)
    assert np.array_equal(found.secants.residuals, before)
    assert np.allclose(found.secants.gram, before @ before.T, rtol=1e-10, atol=0)


def test_anderson_needs_fewer_steps_with_a_nearby_problems_secants():
    rng = np.random.default_rng(0)
    matrix, (first, second) = 0.99 * rng.dirichlet(np.ones(8), 8), rng.normal(size=(2, 8))
    known = anderson(lambda x: first + matrix @ x, np.zeros(8), "A linear map")
    found = anderson(lambda x: second + matrix @ x, np.zeros(8), "Another", secants=known.secants)
    assert found.value == pytest.approx(np.linalg.solve(np.eye(8) - matrix, second), abs=1e-7)
    assert found.iterations <= known.iterations / 2


def test_anderson_reports_a_cap_and_a_breakdown():
    with pytest.raises(ConvergenceError, match="The drift did not converge"):
        anderson(lambda x: x + 1, np.zeros(2), "The drift", max_iterations=9)
    with pytest.raises(NonFiniteError):
        anderson(lambda x: x * np.nan, np.ones(2), "The map")


def test_logit_program_agrees_with_value_iteration_and_differences():
    rng = np.random.default_rng(1)
    features, transition = rng.normal(size=(3, 7, 2)), rng.dirichlet(np.ones(7), (3, 7))
    theta = np.array([0.5, -1.0])
    policy = solve_logit_program(features @ theta, transition, 0.9)
    value = np.zeros(7)
    for _ in range(400):
        value = logsumexp(features @ theta + 0.9 * transition @ value, axis=0)
    assert policy.value == pytest.approx(value)
    numeric = jacobian(
        lambda t: np.log(solve_logit_program(features @ t, transition, 0.9).probability), theta
    )
    assert log_probability_slopes(policy, features, transition, 0.9) == pytest.approx(
        numeric, abs=1e-6
    )


def test_deviation_search_finds_the_higher_of_two_peaks():
    def payoffs(points):
        peak = lambda centre: np.exp(-30 * ((points - centre) ** 2).sum(axis=1))  # noqa: E731
        return peak(0.1) + 1.05 * peak(0.9)

    box = np.zeros(2), np.ones(2)
    assert best_deviation(payoffs, np.full(2, 0.1), *box).gain == pytest.approx(0.05, abs=1e-4)
    assert best_deviation(payoffs, np.full(2, 0.9), *box).gain < 1e-9
