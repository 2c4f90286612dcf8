"""Proposals for importance sampling that follow a weighted sample: mixtures of normals."""

from collections.abc import Sequence

import numpy as np

from pipeline.inference.importance import Normal
from pipeline.numerics.logsum import log_sum
from pipeline.numerics.quadrature import sobol_normal

# Normals, each with its number of draws.
Mixture = Sequence[tuple[Normal, int]]

STEPS = 12
# One normal is fitted for this many effective points, up to the most.
POINTS_A_PART, MOST_PARTS = 40, 12
# Each covariance is pulled towards the population's as if by this many points.
PULL = 6.0


def follow(
    draws: np.ndarray, weights: np.ndarray, around: Normal, count: int, rng: np.random.Generator
) -> Mixture:
    """A mixture of `count` draws, fitted to the weighted `draws` by expectation maximisation.

    Its covariances lean towards that of `around`, so that none closes in on a few heavy points.
    """
    weights = weights / weights.sum()
    effective = 1 / float(weights @ weights)
    size = int(np.clip(min(effective, count) // POINTS_A_PART, 1, MOST_PARTS))
    centres = draws[rng.choice(len(draws), size, replace=False, p=weights)]
    parts, shares = [Normal(centre, around.covariance) for centre in centres], np.ones(size)
    for _ in range(STEPS):
        logs = np.log(shares)[:, None] + [part.log_density(draws) for part in parts]
        members = weights * np.exp(logs - log_sum(logs, 0)) + 1e-300
        shares, parts = members.sum(axis=1), []
        for member, share in zip(members, shares, strict=True):
            mean, points = member @ draws / share, share * effective
            scatter = (draws - mean).T @ ((draws - mean) * (member / share)[:, None])
            covariance = (points * scatter + PULL * around.covariance) / (points + PULL)
            parts.append(Normal(mean, covariance))
    counts = np.diff(np.rint(count * np.cumsum(shares) / shares.sum()), prepend=0).astype(int)
    return [(part, int(n)) for part, n in zip(parts, counts, strict=True) if n]


def draw_from(mixture: Mixture, seed: int) -> np.ndarray:
    """One Sobol sequence, shared out among the normals in turn."""
    normals, counts = zip(*mixture, strict=True)
    points = sobol_normal(sum(counts), len(normals[0].mean), seed)
    blocks = np.split(points, np.cumsum(counts)[:-1])
    return np.vstack([n.mean + block @ n.root.T for n, block in zip(normals, blocks, strict=True)])
