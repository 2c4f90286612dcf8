"""Covariances of estimates, with the directions that the data cannot identify set apart."""

from dataclasses import dataclass

import numpy as np

# Eigenvalues of the information in correlation form below this are zero up to rounding.
SINGULAR = 1e-10
# A parameter whose change by its whole scale moves the log-likelihood less than this is ignored.
IGNORED = 1e-7


@dataclass(frozen=True)
class Identification:
    """`basis` spans the identified directions; `unidentified` marks parameters outside them."""

    basis: np.ndarray
    unidentified: np.ndarray


def identify(information: np.ndarray, scale: np.ndarray) -> Identification:
    """Split the parameter space by the rank of the information matrix.

    The outer product of exact scores is singular to rounding along a flat direction, which a
    Hessian from finite differences is not.
    """
    diagonal = np.diag(information)
    alive = diagonal * scale**2 > IGNORED
    spread = np.sqrt(diagonal[alive])
    values, vectors = np.linalg.eigh(information[np.ix_(alive, alive)] / np.outer(spread, spread))
    flat = values < SINGULAR
    unidentified = ~alive
    unidentified[alive] = np.linalg.norm(vectors[:, flat], axis=1) > 1e-3
    basis = np.zeros((len(scale), int((~flat).sum())))
    basis[alive] = vectors[:, ~flat] / spread[:, None]
    return Identification(basis, unidentified)


def is_positive_definite(curvature: np.ndarray, basis: np.ndarray) -> bool:
    return bool((np.linalg.eigvalsh(basis.T @ curvature @ basis) > 0).all())


def inverse_curvature(curvature: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The inverse of minus the Hessian, or of the outer product, within the span of `basis`."""
    return basis @ np.linalg.solve(basis.T @ curvature @ basis, basis.T)


def sandwich(bread: np.ndarray, score_covariance: np.ndarray) -> np.ndarray:
    """H^-1 S H^-1, which holds also when the criterion is not the true log-likelihood."""
    return bread @ score_covariance @ bread


def clustered_scores(scores: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """The covariance of the summed score when rows with one cluster code may be correlated."""
    totals = np.stack([np.bincount(clusters, column) for column in scores.T], axis=1)
    return totals.T @ totals


def delta_errors(slopes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Standard errors of smooth functions of the estimates, from their slopes (last axis)."""
    return np.sqrt(np.maximum(((slopes @ covariance) * slopes).sum(axis=-1), 0))


def draw_parameters(
    estimate: np.ndarray, covariance: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Normal draws, one a row. The covariance may be singular and of mixed magnitudes."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    safe = np.where(spread > 0, spread, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return estimate + rng.standard_normal((count, len(estimate))) @ root * spread
