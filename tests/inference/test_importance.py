"""On units that each see their own coefficients plus normal noise, where all is in closed form."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from pipeline.inference.importance import (
    Normal,
    Population,
    SimulatedLikelihood,
    mixture_log_density,
    signal_information,
)
from pipeline.numerics.derivatives import jacobian

POPULATION = Population(2, ((0, 1),))
THETA = np.array([0.5, -0.5, 1.0, 0.7, 0.4])
MARGINAL = multivariate_normal(THETA[:2], POPULATION.normal(THETA).covariance + np.eye(2))
SEEN = MARGINAL.rvs(40, random_state=0)
WIDE = Normal(np.zeros(2), 3 * np.eye(2))


def simulated(draws, log_proposal, match=None):
    logs = -0.5 * ((SEEN[:, None] - draws) ** 2).sum(axis=-1) - np.log(2 * np.pi)
    return SimulatedLikelihood(POPULATION, draws, log_proposal, logs, match)


def test_a_pool_from_two_proposals_gives_the_marginal_likelihood():
    proposals = [(WIDE, 4096), (Normal(np.ones(2), np.eye(2)), 1024)]
    draws = np.vstack([normal.draw(count, count) for normal, count in proposals])
    values, _ = simulated(draws, mixture_log_density(proposals, draws)).by_unit(THETA)
    assert values == pytest.approx(MARGINAL.logpdf(SEEN), abs=0.01)


def test_scores_are_the_slopes_also_with_matching_weights():
    draws, match = WIDE.draw(256, 0), np.random.default_rng(0).normal(size=(40, 256))
    likelihood = simulated(draws, WIDE.log_density(draws), match)
    slopes = jacobian(lambda theta: likelihood.by_unit(theta)[0], THETA)
    assert likelihood.by_unit(THETA)[1] == pytest.approx(slopes, abs=1e-6)


def test_overwriting_the_logs_spares_a_matrix_and_changes_no_number():
    draws, (logs, match) = WIDE.draw(256, 0), np.random.default_rng(0).normal(size=(2, 150, 256))
    kept, spent = (
        SimulatedLikelihood(POPULATION, draws, WIDE.log_density(draws), logs, match, overwrite)
        for overwrite in (False, True)
    )
    assert spent.joint is logs and kept.joint is not logs
    for ours, theirs in zip(spent.by_unit(THETA), kept.by_unit(THETA), strict=True):
        assert np.array_equal(ours, theirs)


def test_the_noise_is_the_variance_of_the_scores_over_pools():
    rng, scores, noises = np.random.default_rng(1), [], []
    for _ in range(300):
        draws = rng.normal(0, 3**0.5, (500, 2))
        likelihood = simulated(draws, WIDE.log_density(draws))
        scores.append(likelihood.by_unit(THETA)[1])
        noises.append(likelihood.noise(THETA, np.ones(40)))
    across, within = (np.mean([getattr(n, k) for n in noises], 0) for k in ("across", "within"))
    assert np.diag(across) == pytest.approx(np.sum(scores, axis=1).var(axis=0), rel=0.25)
    assert np.diag(within) == pytest.approx(np.var(scores, axis=0).sum(axis=0), rel=0.25)


def test_noise_is_taken_from_the_information_down_to_a_floor():
    signal = signal_information(np.diag([10.0, 4.0, 0.0]), np.diag([2.0, 5.0, 0.0]))
    assert signal == pytest.approx(np.diag([8.0, 0.2, 0.0]))
