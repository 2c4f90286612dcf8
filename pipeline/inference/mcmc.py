"""Metropolis-Hastings on a few parameters at once, with proposals from the target's curvature.

Most steps propose independently from a Student t, which crosses the posterior in one move. The
rest are a random walk, which frees a chain from a point that the t underweights. The independent
proposals are also an importance sample, which tunes the t and gives the marginal density.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp

LogDensity = Callable[[np.ndarray], float]
DEGREES = 10
WALK_EVERY = 5


@dataclass(frozen=True)
class Proposal:
    """A multivariate Student t. `root` is the lower Cholesky factor of its scale matrix."""

    centre: np.ndarray
    root: np.ndarray

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        normal = self.root @ rng.standard_normal(len(self.centre))
        return self.centre + normal * np.sqrt(DEGREES / rng.chisquare(DEGREES))

    def log_density(self, point: np.ndarray) -> float:
        size, standard = len(point), np.linalg.solve(self.root, point - self.centre)
        constant = gammaln((DEGREES + size) / 2) - gammaln(DEGREES / 2)
        constant -= size / 2 * np.log(DEGREES * np.pi) + np.log(np.diag(self.root)).sum()
        return float(constant - (DEGREES + size) / 2 * np.log1p(standard @ standard / DEGREES))


@dataclass(frozen=True)
class Segment:
    """A stretch of one chain, and its independent proposals with their importance weights."""

    points: np.ndarray
    log_density: np.ndarray
    accepted: np.ndarray
    candidates: np.ndarray
    log_weights: np.ndarray


def run_segment(
    target: LogDensity, proposal: Proposal, steps: int, task: tuple[np.ndarray, Sequence[int]]
) -> Segment:
    """Take `steps` from the task's point with its seed. `target` is -inf outside its support."""
    point, rng = task[0], np.random.default_rng(task[1])
    here, stride = target(point), 2.38 / np.sqrt(len(point))
    points, heights, accepted, candidates, weights = [], [], [], [], []
    for step in range(1, steps + 1):
        if step % WALK_EVERY:
            candidate = proposal.draw(rng)
            there = target(candidate)
            candidates.append(candidate)
            weights.append(there - proposal.log_density(candidate))
            odds = weights[-1] - here + proposal.log_density(point)
        else:
            candidate = point + stride * proposal.root @ rng.standard_normal(len(point))
            there = target(candidate)
            odds = there - here
        accepted.append(bool(-rng.exponential() < odds))
        if accepted[-1]:
            point, here = candidate, there
        points.append(point)
        heights.append(here)
    return Segment(*map(np.array, (points, heights, accepted, candidates, weights)))


def retune(proposal: Proposal, segments: Sequence[Segment]) -> Proposal:
    """Move the proposal towards the importance-weighted moments of the segments' candidates.

    The old proposal counts as two draws a parameter, and weights are tempered until they amount
    to as many, so a few heavy ones cannot collapse it.
    """
    log_weights = np.concatenate([segment.log_weights for segment in segments])
    inside = np.isfinite(log_weights)
    points = np.concatenate([segment.candidates for segment in segments])[inside]
    old = 2 * len(proposal.centre)
    if len(points) <= old:
        return Proposal(proposal.centre, proposal.root / 2)
    for power in 0.7 ** np.arange(60):
        weights = np.exp(power * (log_weights[inside] - log_weights.max()))
        weights /= weights.sum()
        if (effective := 1 / (weights @ weights)) >= old:
            break
    share = effective / (effective + old)
    centre = share * (weights @ points) + (1 - share) * proposal.centre
    spread = (weights * (points - centre).T) @ (points - centre)
    scale = share * spread + (1 - share) * proposal.root @ proposal.root.T
    return Proposal(centre, np.linalg.cholesky(scale))


def log_evidence(segments: Sequence[Segment]) -> tuple[float, float]:
    """The log of the target's integral by importance sampling, and its simulation error."""
    log_weights = np.concatenate([segment.log_weights for segment in segments])
    estimate = float(logsumexp(log_weights) - np.log(len(log_weights)))
    return estimate, float(np.exp(log_weights - estimate).std() / np.sqrt(len(log_weights)))
