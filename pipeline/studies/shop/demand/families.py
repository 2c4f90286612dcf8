"""How much more or less elastic each family of products is than its role as a whole."""

import numpy as np

from pipeline.studies.shop.demand.series import paired_normals

# Standard deviations beforehand: of a family's level, of its yearly trend, of the substitution
# towards a family that gets cheaper than the rest, and of its own part of the elasticity.
PRIOR = np.array([10.0, 0.15, 3.0, 0.5])
FEWEST_PERIODS = 6
# A period with this many units counts half, as its share is partly chance.
FEW_UNITS = 30


def own_elasticities(
    units: np.ndarray, prices: np.ndarray, years: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """[draw, family], from `units[family, t]` and log `prices[family, t]`.

    A family is more elastic if its share falls when all the prices rise. The estimate shrinks to
    zero, the pooled elasticity, as far as the shares are noisy.
    """
    common = units.sum(axis=1) @ prices / units.sum()
    found = paired_normals(rng, draws, len(units))
    for j, (own, price) in enumerate(zip(units, prices, strict=True)):
        seen = own > 0
        if seen.sum() < FEWEST_PERIODS:
            found[:, j] *= PRIOR[-1]
            continue
        share = np.log(own / units.sum(axis=0).clip(1e-300), where=seen, out=np.zeros(len(own)))[
            seen
        ]
        weight = np.sqrt(own[seen] / (own[seen] + FEW_UNITS))
        design = np.column_stack([np.ones(len(own)), years, price - common, -common])[seen]
        design, share = design * weight[:, None], share * weight
        misses = share - design @ np.linalg.lstsq(design, share)[0]
        variance = misses @ misses / (len(misses) - len(PRIOR)) + 1e-8
        # Prices last, so a miss that lasts too counts for less than its number of periods.
        lasting = np.clip(misses[1:] @ misses[:-1] / (misses @ misses + 1e-300), 0, 0.9)
        variance *= (1 + lasting) / (1 - lasting)
        covariance = np.linalg.inv(design.T @ design / variance + np.diag(PRIOR**-2))
        mean = covariance @ design.T @ share / variance
        found[:, j] = mean[-1] + np.sqrt(covariance[-1, -1]) * found[:, j]
    return found
