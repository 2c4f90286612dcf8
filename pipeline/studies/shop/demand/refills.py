"""How the price moves what owners buy: refills, and second durables."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve
from scipy.special import expit

from pipeline.studies.shop.demand.series import (
    Block,
    Regression,
    Series,
    choose,
    paired_normals,
)
from pipeline.studies.shop.model import Product, box_cox

# Constant elasticity, exponential, and close to a straight line.
CURVATURES = (0.0, 1.0, 2.5)
ELASTICITY = (1.2, 1.2)
PRIORS = {"consumable.elasticity": ELASTICITY, "consumable.curvature": (1.17, 1.03)}
# The prior chance that the price moves owners' leaving at all, and the likely size if it does.
CHURN_RESPONDS, CHURN_RESPONSE = 0.4, (0.5, 0.6)


@dataclass(frozen=True)
class Curve:
    """Draws of a demand curve. `fitted[draw, t]` and `lift` are as `Regression.draw` gives them.

    `exposure` is each draw's choice among the candidates.
    """

    elasticity: np.ndarray
    curvature: np.ndarray
    fitted: np.ndarray
    lift: np.ndarray
    shock: float
    exposure: np.ndarray


def curve_priors(fixed: Mapping[str, float]) -> tuple[tuple[float, float], tuple[float, ...]]:
    """The elasticity's prior and the curvatures to try, given the parameters that are fixed."""
    held, bend = fixed.get("consumable.elasticity"), fixed.get("consumable.curvature")
    return ELASTICITY if held is None else (held, 0.0), CURVATURES if bend is None else (bend,)


def fit_curve(
    series: Series,
    product: Product,
    blocks: Mapping[str, Block],
    draws: int,
    rng: np.random.Generator,
    elasticity: tuple[float, float] = ELASTICITY,
    curvatures: tuple[float, ...] = CURVATURES,
    exposures: tuple[np.ndarray, np.ndarray] | None = None,
) -> Curve:
    """Average over the curve's shapes by their evidence. `elasticity` is its normal prior.

    If the series' exposure is unknown, `exposures` holds the logs of [candidate, period] and of the
    candidates' prior weights, and the draws average over those too.
    """
    mean, spread = elasticity
    logs, prior = exposures or (np.zeros((1, series.rows[-1] + 1)), np.zeros(1))
    values = series.value - logs[:, series.rows]
    levels = np.average(values, axis=1, weights=1 / (series.variance + 0.01))
    values -= levels[:, None]
    constant = Block(np.ones((len(product.regular), 1)), (3.0,))
    regression = Regression(series, {"level": constant, **blocks})
    offered = product.relative * np.exp(-product.depth)
    slopes = -box_cox(offered, np.array(curvatures)[:, None])
    seen = np.repeat(slopes[:, series.rows], len(values), axis=0)
    residuals = np.tile(values, (len(slopes), 1)) - mean * seen
    evidence = regression.evidence(residuals, spread * seen[..., None]) + np.tile(
        prior, len(slopes)
    )
    candidate, chosen = np.divmod(choose(evidence.T, draws), len(evidence))
    shape, exposure = np.divmod(candidate, len(values))
    found = paired_normals(rng, draws, 1)[:, 0]
    for setting, members in regression.grouped(chosen):
        own = spread * seen[candidate[members]]
        pulled = cho_solve((regression.root(setting), True), own.T).T
        precision = 1 + (pulled * own).sum(axis=1)
        centre = (pulled * residuals[candidate[members]]).sum(axis=1) / precision
        found[members] = centre + found[members] / np.sqrt(precision)
    # A higher price never sells more.
    found = np.maximum(mean + spread * found, 0)
    effect = found[:, None] * slopes[shape]
    fitted, lift = regression.draw(chosen, values[exposure] - effect[:, series.rows], rng)
    level = levels[exposure, None]
    return Curve(
        elasticity=found,
        curvature=np.array(curvatures)[shape],
        fitted=np.exp(level + fitted + effect),
        lift=np.exp(level + lift),
        shock=float(regression.settings[chosen, -1].mean()),
        exposure=exposure,
    )


def churn_responses(
    estimate: float, error: float, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws of the elasticity of leaving, which is zero unless the data favour an effect.

    A noisy estimate would otherwise swamp the well-measured effect of the price on purchases.
    """
    mean, spread = CHURN_RESPONSE
    wide = error**2 + spread**2
    odds = (estimate**2 / error**2 - (estimate - mean) ** 2 / wide - np.log(wide / error**2)) / 2
    chance = expit(odds + np.log(CHURN_RESPONDS / (1 - CHURN_RESPONDS)))
    centre = (estimate * spread**2 + mean * error**2) / wide
    slab = centre + spread * error / np.sqrt(wide) * paired_normals(rng, draws, 1)[:, 0]
    responds = rng.permutation((np.arange(draws) + 0.5) / draws) < chance
    return np.maximum(slab, 0) * responds
