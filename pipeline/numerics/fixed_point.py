"""Fixed points x = f(x)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError, NonFiniteError


class Secants:
    """The latest changes in a map's residual and image, which stand in for its slopes."""

    def __init__(self, memory: int, size: int) -> None:
        self.residuals, self.images = np.empty((2, memory, size))
        self.gram, self.seen = np.empty((memory, memory)), 0

    @property
    def count(self) -> int:
        return min(self.seen, len(self.gram))

    def copy(self) -> "Secants":
        twin, count = Secants(*self.images.shape), self.count
        twin.residuals[:count], twin.images[:count] = self.residuals[:count], self.images[:count]
        twin.gram[:], twin.seen = self.gram, self.seen
        return twin

    def add(self, residual_change: np.ndarray, image_change: np.ndarray) -> None:
        if len(self.gram):
            row, self.seen = self.seen % len(self.gram), self.seen + 1
            self.residuals[row], self.images[row] = residual_change, image_change
            products = self.residuals[: self.count] @ residual_change
            self.gram[row, : self.count] = self.gram[: self.count, row] = products

    def extrapolate(self, image: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """`image` less the mix of its changes that best cancels `residual`."""
        if not (count := self.count):
            return image
        gram = self.gram[:count, :count]
        norms = np.sqrt(np.diag(gram)) + 1e-150
        weights = np.linalg.lstsq(
            gram / np.outer(norms, norms), self.residuals[:count] @ residual / norms, rcond=1e-13
        )[0]
        return image - (weights / norms) @ self.images[:count]


@dataclass(frozen=True)
class FixedPoint:
    """`residual` is the largest |f(x) - x| at `value`, and `image` is f there, flattened."""

    value: np.ndarray
    residual: float
    iterations: int
    secants: Secants
    image: np.ndarray

    def next_value(self) -> np.ndarray:
        """Where one more step would go: unchecked, but as a rule nearer than `value`."""
        mixed = self.secants.extrapolate(self.image, self.image - self.value.ravel())
        return mixed.reshape(self.value.shape)


def anderson(
    update: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    what: str,
    tolerance: float = 1e-10,
    max_iterations: int = 500,
    memory: int = 10,
    secants: Secants | None = None,
) -> FixedPoint:
    """Iterate `update` with Anderson acceleration. `what` names the problem in errors.

    Each step mixes the last `memory` updates so as to cancel their residuals. The last call of
    `update` is at the value returned. The `secants` of a nearby problem spare the steps that would
    learn the same slopes again; they bring their own memory, and are not changed.
    """
    point = np.array(start, dtype=float)
    history = Secants(memory, point.size) if secants is None else secants.copy()
    last: tuple[np.ndarray, np.ndarray] | None = None
    size = np.inf
    for iteration in range(1, max_iterations + 1):
        image = np.array(update(point), dtype=float).ravel()
        residual = image - point.ravel()
        size = float(np.abs(residual).max())
        if not np.isfinite(size):
            if last is None or not history.count:
                raise NonFiniteError(f"{what} gave NaN or infinity. Check the parameters' sizes.")
            # The extrapolation overshot: take the plain step instead, and forget the history.
            point, last, history.seen = last[1].reshape(point.shape), None, 0
            continue
        if last is not None and memory > 0:
            history.add(residual - last[0], image - last[1])
        if size <= tolerance:
            return FixedPoint(point, size, iteration, history, image)
        point, last = history.extrapolate(image, residual).reshape(point.shape), (residual, image)
    raise ConvergenceError(
        f"{what} did not converge in {max_iterations} iterations: the residual is {size:.2g}, "
        f"against a tolerance of {tolerance:.2g}. Try a lower discount factor, or fix the "
        "parameters that are running off."
    )
