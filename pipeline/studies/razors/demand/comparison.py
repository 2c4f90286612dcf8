"""Models of purchases scored on the same fresh draws, none of which any was fitted on."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.inference.importance import mixture_log_density
from pipeline.inference.proposals import draw_from
from pipeline.numerics.logsum import log_sum
from pipeline.numerics.tasks import Mapper
from pipeline.studies.razors.demand.rounds import Step
from pipeline.studies.razors.demand.steps import Purchases, Shopping, log_likelihoods

BATCHES = 16


@dataclass(frozen=True)
class CommonDraws:
    """Standard normals with importance weights, and visit coefficients. `batch` splits them."""

    normals: np.ndarray
    log_weight: np.ndarray
    habits: np.ndarray
    batch: np.ndarray

    def score(
        self, model: Purchases, values: Mapping[str, float], shopping: Shopping, spread: Mapper
    ) -> np.ndarray:
        """`[1 + batch, household]`: log likelihoods on all draws, and then without each batch."""
        mean, sd = (np.array([values[f"{k}.{n}"] for n in model.names]) for k in ("mean", "sd"))
        draws = np.column_stack([mean + sd * self.normals[:, : len(mean)], self.habits])
        above, below = [], []
        logs, match = log_likelihoods(model, draws, spread), shopping.log_match(self.habits)
        matched = None if match is None else match[:]
        for batch in range(BATCHES):
            mine = self.batch == batch
            weight = self.log_weight[mine] + (0 if matched is None else matched[:, mine])
            above.append(log_sum(logs[:, mine] + weight))
            below.append(log_sum(np.atleast_2d(weight)))
        kept = [np.arange(BATCHES) != out for out in range(-1, BATCHES)]
        return np.array(
            [log_sum(np.array(above)[k], 0) - log_sum(np.array(below)[k], 0) for k in kept]
        )


def common_draws(
    full: Step, names: tuple[str, ...], shopping: Shopping, count: int, seed: int
) -> CommonDraws:
    """Thickest where the `full` model's households need them. Each model scales them its own way.

    `names` are the full model's tastes, and no other model has more.
    """
    rng, normal = np.random.default_rng(seed), full.normal
    mixture = full.proposal(count, rng)
    draws, normals = draw_from(mixture, seed), rng.normal(size=(count, len(names)))
    random = [names.index(n.removeprefix("mean.")) for n in full.space.names[: draws.shape[1]]]
    normals[:, random] = (draws - normal.mean) / np.sqrt(np.diag(normal.covariance))
    log_weight = normal.log_density(draws) - mixture_log_density(mixture, draws)
    return CommonDraws(
        normals, log_weight, shopping.draw(count, seed), rng.permutation(count) % BATCHES
    )


def jackknife_error(totals: np.ndarray) -> float:
    """The simulation error of `totals[0]`, from the totals without each batch that follow it."""
    return float(np.sqrt((BATCHES - 1) * totals[1:].var()))
