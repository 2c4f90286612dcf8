from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from pipeline.numerics.derivatives import jacobian
from pipeline.numerics.logsum import log_sum
from pipeline.numerics.tasks import in_turn
from pipeline.studies.rentals.demand.bayes import log_prior, sample_posterior
from pipeline.studies.rentals.demand.estimator import fit_model, grid_error, pose
from pipeline.studies.rentals.demand.ijc import approximate
from pipeline.studies.rentals.demand.sample import count_sample
from pipeline.studies.rentals.demand.variants import BASELINE, VARIANTS


@pytest.fixture(scope="module")
def small(world):
    """The published tastes with two-day service, which solves quickly."""
    return replace(world, environment=replace(world.environment, service_times=(2,)))


@pytest.fixture(scope="module")
def sample(small):
    return count_sample(small.environment, small.draw(120, np.random.default_rng(0)))


def fitted(variant, small, sample, settings):
    problem = pose(variant, small.environment, sample, settings.estimate)
    return fit_model(problem, settings.estimate, np.random.default_rng(0), in_turn)


@pytest.fixture(scope="module")
def baseline(small, sample, settings):
    return fitted(BASELINE, small, sample, settings)


def test_the_fit_recovers_the_truth(baseline, small):
    fit, likelihood = baseline
    miss = (fit.estimate - likelihood.problem.space.vector(vars(small.tastes))) / fit.std_error
    assert np.abs(miss).max() < 3.2
    assert (fit.std_error < 0.3 * np.abs(fit.estimate))[[0, 1, 7, 8]].all()


def test_the_tables_agree_with_exact_solutions(baseline):
    fit, likelihood = baseline
    exact = likelihood.problem.exact(likelihood.points, fit.values)
    total = log_sum(exact + likelihood.log_weights(fit.values)).sum()
    assert total == pytest.approx(fit.value, abs=2)


def test_nodes_are_added_only_while_the_estimates_move(small, sample, settings):
    def refined(tolerance):
        grid = {"nodes": (16, 8), "knots": 28, "refinements": 3, "grid_tolerance": tolerance}
        chosen = settings.model_copy(update={"estimate": settings.estimate.model_copy(update=grid)})
        fit, likelihood = fitted(BASELINE, small, sample, chosen)
        return len(likelihood.levels), abs(grid_error(likelihood, fit.estimate)[0])

    (few, rough), (many, fine) = refined(100), refined(0.01)
    assert (few, many) == (16, 54)
    assert fine < rough / 3


def test_the_scores_are_the_gradient(baseline):
    fit, likelihood = baseline
    away = fit.estimate + 0.5 * fit.std_error
    numerical = jacobian(likelihood.log_likelihood, away, 1e-6)
    assert likelihood(away).gradient == pytest.approx(numerical, rel=2e-3, abs=0.02)


def test_the_variants_rank_as_they_should_on_data_from_m3(baseline, small, sample, settings):
    loss = {
        name: baseline[0].value - fitted(VARIANTS[name], small, sample, settings)[0].value
        for name in ("M1", "M2", "M4")
    }
    assert 0 < loss["M4"] < min(loss["M1"], loss["M2"])


def test_the_prior_is_normal_and_inverse_wishart(baseline, settings):
    fit, likelihood = baseline

    def covariance(spread):
        first, second, rho = spread
        return np.array([first**2, rho * first * second, second**2])

    spread = fit.estimate[2:5]
    expected = (
        stats.norm(0, 10).logpdf(np.delete(fit.estimate, [2, 3, 4])).sum()
        + stats.invwishart(5, 0.1 * np.eye(2)).logpdf(covariance(spread)[[[0, 1], [1, 2]]])
        + np.linalg.slogdet(jacobian(covariance, spread))[1]
    )
    ours = log_prior(BASELINE, likelihood.problem.space, fit.estimate, settings.sampler)
    assert ours == pytest.approx(expected)


def test_ijc_gives_nearly_the_exact_values_and_posterior(baseline, settings):
    fit, exact = baseline
    sampler = settings.sampler.model_copy(
        update={"ijc_history": 100, "ijc_iterations": 300, "draws": 100, "max_draws": 100}
    )
    pseudo = approximate(exact, fit, sampler, 0)
    gap = abs(pseudo.log_likelihood(fit.estimate) - fit.value)
    assert 0 < gap < 3
    means = [
        sample_posterior(likelihood, fit, sampler, 0, in_turn).draws.mean(axis=(0, 1))
        for likelihood in (exact, pseudo)
    ]
    assert (np.abs(means[0] - fit.estimate) < fit.std_error).all()
    assert (np.abs(means[1] - means[0]) < fit.std_error).all()
