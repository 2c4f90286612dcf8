import numpy as np
import pytest

from pipeline.inference.importance import Normal
from pipeline.inference.proposals import draw_from, follow

WIDE = Normal(np.zeros(2), 9 * np.eye(2))


def test_a_mixture_finds_both_of_two_distant_peaks():
    draws, peaks = WIDE.draw(8192, 0), [Normal(np.array([x, 0.0]), np.eye(2) / 4) for x in (-3, 3)]
    target = 3 * np.exp(peaks[0].log_density(draws)) + np.exp(peaks[1].log_density(draws))
    weights = target / np.exp(WIDE.log_density(draws))
    new = draw_from(
        follow(draws, weights, Normal(np.zeros(2), np.eye(2)), 1000, np.random.default_rng(0)), 1
    )
    assert len(new) == 1000
    assert np.mean(new[:, 0] < 0) == pytest.approx(0.75, abs=0.05)
    assert np.mean(np.abs(new[:, 0]) < 1) < 0.03  # one normal would put a fifth there


def test_a_single_heavy_point_does_not_collapse_the_proposal():
    weights = np.append(1.0, np.full(99, 1e-30))
    ((normal, count),) = follow(WIDE.draw(100, 0), weights, WIDE, 64, np.random.default_rng(0))
    assert count == 64
    assert np.linalg.eigvalsh(normal.covariance).min() > 4.5
