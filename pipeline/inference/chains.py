"""Posterior summaries and convergence diagnostics, by ArviZ."""

import numpy as np


def summarise_chains(draws: np.ndarray, mass: float = 0.95) -> dict[str, np.ndarray]:
    """Columns by parameter, from `draws[chain, draw, parameter]`.

    `r_hat` is the rank-normalised split statistic of Vehtari et al. (2021), and `effective_draws`
    and `tail_draws` are their bulk and tail sample sizes.
    A parameter that never moved has an infinite `r_hat` and one effective draw.
    """
    from arviz_stats.base import array_stats

    chains = np.moveaxis(draws, -1, 0)
    pooled = chains.reshape(len(chains), -1)
    interval = array_stats.hdi(pooled, mass)
    stuck = np.ptp(pooled, axis=1) == 0
    with np.errstate(all="ignore"):
        r_hat, effective = array_stats.rhat(chains), array_stats.ess(chains)
        tail = array_stats.ess(chains, method="tail", prob=(0.05, 0.95))
    return {
        "mean": pooled.mean(axis=1),
        "std_dev": pooled.std(axis=1, ddof=1),
        "hpd_low": interval[:, 0],
        "hpd_high": interval[:, 1],
        "r_hat": np.where(stuck, np.inf, r_hat),
        "effective_draws": np.where(stuck, 1.0, effective),
        "tail_draws": np.where(stuck, 1.0, tail),
    }
