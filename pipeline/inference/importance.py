"""Simulated likelihood for normal random coefficients, by importance sampling (Ackerberg 2009).

Each unit's likelihood is computed once at each of a common pool of draws. A change in the
population's parameters then only reweights the draws.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.errors import NumericalError
from pipeline.inference.optimise import Evaluation, from_scores
from pipeline.numerics.logsum import log_sum
from pipeline.numerics.quadrature import sobol_normal

UNITS_AT_ONCE = 64


@dataclass(frozen=True)
class Normal:
    mean: np.ndarray
    covariance: np.ndarray

    @cached_property
    def root(self) -> np.ndarray:
        try:
            return np.linalg.cholesky(self.covariance)
        except np.linalg.LinAlgError:
            raise NumericalError("These correlations cannot all hold at once.") from None

    def draw(self, count: int, seed: int) -> np.ndarray:
        return self.mean + sobol_normal(count, len(self.mean), seed) @ self.root.T

    def log_density(self, draws: np.ndarray) -> np.ndarray:
        """Up to a constant that depends on the dimension alone."""
        standard = (draws - self.mean) @ np.linalg.inv(self.root).T
        return -0.5 * np.einsum("dk,dk->d", standard, standard) - np.log(np.diag(self.root)).sum()


@dataclass(frozen=True)
class Population:
    """Normals whose parameters are the means, the deviations, and the correlations of `pairs`."""

    size: int
    pairs: tuple[tuple[int, int], ...] = ()

    def normal(self, theta: np.ndarray) -> Normal:
        sd, correlation = theta[self.size : 2 * self.size], np.eye(self.size)
        for (a, b), value in zip(self.pairs, theta[2 * self.size :], strict=True):
            correlation[a, b] = correlation[b, a] = value
        return Normal(theta[: self.size], correlation * np.outer(sd, sd))

    def scores(self, theta: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """The slopes of each draw's log density."""
        normal, sd = self.normal(theta), theta[self.size : 2 * self.size]
        precision, gap = np.linalg.inv(normal.covariance), draws - normal.mean
        pull = gap @ precision
        pairs = [(pull[:, a] * pull[:, b] - precision[a, b]) * sd[a] * sd[b] for a, b in self.pairs]
        return np.column_stack([pull, (pull * gap - 1) / sd, *pairs])


def mixture_log_density(proposals: Sequence[tuple[Normal, int]], draws: np.ndarray) -> np.ndarray:
    """The density of a pool with so many draws from each proposal, up to a constant."""
    return log_sum(np.array([np.log(n) + normal.log_density(draws) for normal, n in proposals]), 0)


@dataclass(frozen=True)
class Noise:
    """What the pool's finite size does to the scores, and how many draws count for each unit."""

    within: np.ndarray  # the part of the outer product of the scores that is simulation noise
    across: np.ndarray  # the variance of the summed score over pools; units share their draws
    effective_draws: np.ndarray  # [unit]
    strain: np.ndarray  # [draw]: the sum of its squared weights, high where draws are too few


@dataclass(frozen=True)
class Streamed:
    """A single-precision `[unit, draw]` matrix that is only ever made a few units at a time."""

    shape: tuple[int, int]
    rows: Callable[[slice], np.ndarray]
    dtype = np.dtype(np.float32)

    def __getitem__(self, units: slice) -> np.ndarray:
        return self.rows(units)


class SimulatedLikelihood:
    """L[unit] = sum(likelihood * match * ratio) / sum(match * ratio), over draws.

    `ratio` is the population's density over the proposal's. `log_match[unit, draw]`, if given, says
    how well a draw suits a unit on grounds that are not being estimated. The two matrices are kept
    in the precision of `log_likelihood`, and other work is done on a few units at a time. With
    `overwrite`, one of them takes the place of `log_likelihood`.
    """

    def __init__(
        self,
        population: Population,
        draws: np.ndarray,
        log_proposal: np.ndarray,
        log_likelihood: np.ndarray | Streamed,
        log_match: np.ndarray | Streamed | None = None,
        overwrite: bool = False,
    ) -> None:
        self.population, self.draws, self.log_proposal = population, draws, log_proposal
        kind = log_likelihood.dtype
        self._floor = np.log(np.finfo(kind).tiny) / 2.2  # keeps slow subnormal products out
        self.joint, self.offset = (
            np.empty(log_likelihood.shape, kind),
            np.empty(log_likelihood.shape[0]),
        )
        if overwrite and isinstance(log_likelihood, np.ndarray):
            self.joint = log_likelihood
        self.match = (
            np.ones((1, len(draws)), kind) if log_match is None else np.empty_like(self.joint)
        )
        for rows in self._blocks():
            joint = log_likelihood[rows]
            if log_match is not None:
                match = log_match[rows]
                match = match - match.max(axis=1, keepdims=True)
                joint, self.match[rows] = joint + match, self._exp(match)
            top = joint.max(axis=1, keepdims=True)
            self.joint[rows], self.offset[rows] = self._exp(joint - top), top[:, 0]

    def evaluate(self, theta: np.ndarray, counts: np.ndarray) -> Evaluation:
        """The criterion when each unit is counted `counts` times."""
        return from_scores(*self.by_unit(theta), counts)

    def by_unit(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's log-likelihood and score."""
        ratio, slopes = self._weights(theta)
        columns = np.column_stack([ratio, ratio[:, None] * slopes]).astype(self.joint.dtype)
        above, below = ((x @ columns).astype(float) for x in (self.joint, self.match))
        values = self.offset + np.log(above[:, 0] / below[:, 0])
        return values, above[:, 1:] / above[:, :1] - below[:, 1:] / below[:, :1]

    def effective_share(self, theta: np.ndarray) -> float:
        """The population's effective draws, as a share of the pool."""
        ratio = self._weights(theta)[0]
        return float(ratio.mean() ** 2 / (ratio**2).mean())

    def strain(self, theta: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's effective draws, and each draw's sum of squared weights over the units.

        The second is high where draws are too few.
        """
        ratio = self._weights(theta)[0].astype(self.joint.dtype)
        effective, strain = np.empty(len(counts)), np.zeros(len(ratio))
        for rows in self._blocks():
            weight = self.joint[rows] * ratio
            weight /= weight.sum(axis=1, keepdims=True)
            squares = np.square(np.maximum(weight, 1e-15, out=weight), out=weight)
            effective[rows] = 1 / squares.sum(axis=1)
            strain += counts[rows].astype(squares.dtype) @ squares
        return effective, strain

    def noise(self, theta: np.ndarray, counts: np.ndarray) -> Noise:
        """By linearising each unit's score in the draws, which are treated as independent."""
        ratio, slopes = self._weights(theta)
        within, influence = np.zeros((len(theta), len(theta))), np.zeros_like(slopes)
        match = np.broadcast_to(self.match, self.joint.shape)
        for rows in self._blocks():
            count, weights = counts[rows], [self.joint[rows] * ratio, match[rows] * ratio]
            posterior, prior = (w / w.sum(axis=1, keepdims=True) for w in weights)
            # A draw moves a unit's score by posterior (slope - after) - prior (slope - before).
            shift, after, before = posterior - prior, posterior @ slopes, prior @ slopes
            influence += (count @ shift)[:, None] * slopes
            influence -= posterior.T @ (count[:, None] * after) - prior.T @ (
                count[:, None] * before
            )
            within += slopes.T @ ((count @ shift**2)[:, None] * slopes)
            terms = ((posterior, -after), (prior, before))
            for weight, centre in terms:
                counted = count[:, None] * centre
                cross = counted.T @ ((shift * weight) @ slopes)
                within += cross + cross.T
                for other, other_centre in terms:
                    within += counted.T @ ((weight * other).sum(axis=1)[:, None] * other_centre)
        return Noise(within, influence.T @ influence, *self.strain(theta, counts))

    def _blocks(self) -> list[slice]:
        return [np.s_[i : i + UNITS_AT_ONCE] for i in range(0, len(self.joint), UNITS_AT_ONCE)]

    def _exp(self, logs: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(np.maximum(logs, logs.dtype.type(self._floor))))

    def _weights(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_ratio = self.population.normal(theta).log_density(self.draws) - self.log_proposal
        return self._exp(log_ratio - log_ratio.max()), self.population.scores(theta, self.draws)


def signal_information(outer: np.ndarray, noise: np.ndarray, least: float = 0.05) -> np.ndarray:
    """The outer product of the scores less its simulation noise.

    Noise makes a flat likelihood look curved, which is why plain errors are too small. In no
    direction is less than the share `least` kept.
    """
    values, vectors = np.linalg.eigh(outer)
    kept = values > 1e-12 * values.max(initial=0)
    root, inverse = (vectors[:, kept] * values[kept] ** power for power in (0.5, -0.5))
    shares, axes = np.linalg.eigh(inverse.T @ noise @ inverse)
    return root @ (axes * np.maximum(1 - shares, least)) @ axes.T @ root.T
