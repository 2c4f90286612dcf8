"""What the data leave open: weak priors for a thin sample, and the doubt in a population total."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.inference.draws import normal_pairs
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.priors import Priors, near, times
from pipeline.studies.razors.model import correlations

MEANINGS = {
    "utility": "a new blade gives about as much utility a week as one choice shock",
    "price": "a typical pack costs a few choice shocks",
    "retention": "a blade keeps a middling share of its utility each week",
    "salvage": "blades left over at a switch keep a small share of their worth",
    "habit": "habit is worth at most a few choice shocks",
    "purchase": "buying is about as rare as it is seen to be",
}
LEAST_PRIOR_SPREAD, SD_SPREAD = 1.0, 0.75
# Netting out noise is itself noisy, so this share of a variance is always kept.
LEAST_KEPT = 0.25


def weak_priors(space: ParameterSpace, guess: Mapping[str, tuple[float, float]]) -> Priors:
    """Around the first proposal, which is in choice shocks and takes its money from the data."""
    terms = []
    for name, (mean, sd) in guess.items():
        meaning = MEANINGS.get(name.partition(".")[0], "near a first guess from the data")
        terms += [
            near(f"mean.{name}", mean, max(sd, LEAST_PRIOR_SPREAD), meaning),
            times(f"sd.{name}", 2 * sd / 3, "households differ moderately", SD_SPREAD),
        ]
    return Priors(space, terms)


@dataclass(frozen=True)
class Doubt:
    """A population, and draws of the errors in its means and deviations, as `[draw, name]`.

    Draws come in opposite pairs, and their effect on a total is taken to first order. So no
    household is solved twice, and the mean over draws is the total at the estimates.
    """

    names: tuple[str, ...]
    values: Mapping[str, float]
    mean_errors: np.ndarray
    sd_errors: np.ndarray
    seed: int

    def changes(self, types: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """`[..., draw]`: the error of the sum of `parts[..., type]`, over a sample of `types`.

        It has two sources. Other parameters would give each type another weight; that effect is
        measured on the same few types, so its own noise is netted out. And another sample of types
        would give another sum.
        """
        return self.over(types)(parts)

    def over(self, types: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """`changes`, for many sums over the same `types`."""
        tilt = self._tilt(types)
        half = np.random.default_rng(self.seed).normal(size=(len(tilt) // 2, len(types)))
        shocks, squares = np.stack([half, -half], axis=1).reshape(tilt.shape), (tilt**2).mean(0)

        def changes(parts: np.ndarray) -> np.ndarray:
            moved = parts @ tilt.T
            noise, seen = parts**2 @ squares, (moved**2).mean(axis=-1)
            kept = np.maximum(1 - noise / np.maximum(seen, 1e-300), LEAST_KEPT)
            spread = parts - parts.mean(axis=-1, keepdims=True)
            return np.asarray(moved * np.sqrt(kept)[..., None] + spread @ shocks.T)

        return changes

    def _tilt(self, types: np.ndarray) -> np.ndarray:
        """`[draw, type]`: the change in the log of a type's density."""
        mean, sd = (np.array([self.values[f"{k}.{n}"] for n in self.names]) for k in ("mean", "sd"))
        per_sd = np.divide(1, sd, out=np.zeros(len(sd)), where=sd > 0)
        standard = (types - mean) * per_sd
        pull = standard @ np.linalg.pinv(correlations(self.names, self.values), 1e-2, True)
        by_mean, by_sd = pull * per_sd, (pull * standard - 1) * per_sd
        return np.asarray(self.mean_errors @ by_mean.T + self.sd_errors @ by_sd.T)


def doubt_about(
    names: tuple[str, ...],
    values: Mapping[str, float],
    covariance: np.ndarray | None,
    count: int,
    seed: int,
) -> Doubt:
    """`covariance` is in the order of `values`. Without one, only the types are in doubt."""
    count, rng = count + count % 2, np.random.default_rng(seed)
    errors = np.zeros((count, len(values)))
    if covariance is not None:
        errors = normal_pairs(errors[0], covariance, count, rng)
    order: Sequence[str] = list(values)
    mean, sd = (errors[:, [order.index(f"{k}.{n}") for n in names]] for k in ("mean", "sd"))
    return Doubt(names, values, mean, sd, int(rng.integers(2**32)))
