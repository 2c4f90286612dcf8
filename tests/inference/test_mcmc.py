import numpy as np
import pytest
from scipy import stats

from pipeline.inference import mcmc
from pipeline.inference.chains import summarise_chains


def skewed(point):
    """Seven times a density: x is Gamma(9), and y is normal around x."""
    x, y = point
    if x <= 0:
        return -np.inf
    return np.log(7 / 40320 / np.sqrt(2 * np.pi)) + 8 * np.log(x) - x - 0.5 * (y - x) ** 2


def test_the_proposal_has_students_density():
    root, point = np.array([[2.0, 0], [0.5, 0.3]]), np.array([0.3, -1])
    oracle = stats.multivariate_t([1, 2], root @ root.T, mcmc.DEGREES)
    assert mcmc.Proposal(np.array([1.0, 2]), root).log_density(point) == pytest.approx(
        oracle.logpdf(point)
    )


def test_chains_from_a_poor_proposal_find_the_moments_and_the_integral():
    proposal, start, warm = mcmc.Proposal(np.array([6.0, 7]), 2 * np.eye(2)), np.full(2, 5.0), []
    for turn in range(3):
        warm.append(mcmc.run_segment(skewed, proposal, 300, (start, [turn])))
        proposal = mcmc.retune(proposal, warm)
    chains = [mcmc.run_segment(skewed, proposal, 3000, (start, [9, c])) for c in range(2)]
    summary = summarise_chains(np.array([chain.points for chain in chains]))
    assert summary["mean"] == pytest.approx([9, 9], abs=0.2)
    assert summary["std_dev"] == pytest.approx([3, np.sqrt(10)], rel=0.06)
    assert summary["r_hat"].max() < 1.01
    assert summary["effective_draws"].min() > 1000
    assert mcmc.log_evidence(chains)[0] == pytest.approx(np.log(7), abs=0.04)


def test_summaries_tell_chains_that_disagree_or_never_move():
    draws = np.random.default_rng(0).standard_normal((2, 4000, 3))
    draws[0, :, 1] += 2
    draws[..., 2] = 1
    summary = summarise_chains(draws)
    assert [summary["hpd_low"][0], summary["hpd_high"][0]] == pytest.approx([-1.96, 1.96], abs=0.15)
    assert (summary["r_hat"] > 1.05).tolist() == [False, True, True]
