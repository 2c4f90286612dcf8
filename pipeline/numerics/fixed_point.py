"""Fixed points x = f(x)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError, NonFiniteError


@dataclass(frozen=True)
class FixedPoint:
    """`residual` is the largest |f(x) - x| at `value`.

    `secants[(residual, image), step]` are the latest changes in both, oldest first.
    """

    value: np.ndarray
    residual: float
    iterations: int
    secants: np.ndarray


def anderson(
    update: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    what: str,
    tolerance: float = 1e-10,
    max_iterations: int = 500,
    memory: int = 10,
    secants: np.ndarray | None = None,
) -> FixedPoint:
    """Iterate `update` with Anderson acceleration. `what` names the problem in errors.

    Each step mixes the last `memory` updates so as to cancel their residuals. The last call of
    `update` is at the value returned. The `secants` of a nearby problem spare the steps that would
    learn the same slopes again.
    """
    point = np.array(start, dtype=float)
    residual_changes, image_changes = history = np.empty((2, memory, point.size))
    last: tuple[np.ndarray, np.ndarray] | None = None
    stored, size = 0, np.inf
    if secants is not None and (stored := min(secants.shape[1], memory)):
        history[:, :stored] = secants[:, -stored:]
    for iteration in range(1, max_iterations + 1):
        image = np.array(update(point), dtype=float).ravel()
        residual = image - point.ravel()
        size = float(np.abs(residual).max())
        if size <= tolerance:
            latest = np.arange(max(stored - memory, 0), stored) % max(memory, 1)
            return FixedPoint(point, size, iteration, history[:, latest])
        if not np.isfinite(size):
            if last is None or stored == 0:
                raise NonFiniteError(f"{what} gave NaN or infinity. Check the parameters' sizes.")
            # The extrapolation overshot: take the plain step instead, and forget the history.
            point, last, stored = last[1].reshape(point.shape), None, 0
            continue
        mixed = image
        if last is not None and memory > 0:
            residual_changes[stored % memory] = residual - last[0]
            image_changes[stored % memory] = image - last[1]
            stored += 1
        if stored:
            changes = residual_changes[: min(stored, memory)]
            gram = changes @ changes.T
            norms = np.sqrt(np.diag(gram)) + 1e-150
            weights = np.linalg.lstsq(
                gram / np.outer(norms, norms), changes @ residual / norms, rcond=1e-13
            )[0]
            mixed = image - (weights / norms) @ image_changes[: len(changes)]
        point, last = mixed.reshape(point.shape), (residual, image)
    raise ConvergenceError(
        f"{what} did not converge in {max_iterations} iterations: the residual is {size:.2g}, "
        f"against a tolerance of {tolerance:.2g}. Try a lower discount factor, or fix the "
        "parameters that are running off."
    )
