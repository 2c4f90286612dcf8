"""The hierarchical posterior of Appendix C.5, sampled with consumers' tastes integrated out.

Given every consumer's tastes the common parameters can barely move, which is what slows the
paper's Gibbs sampler. Here the chain runs on the population's parameters alone, all in one block,
and each consumer's posterior is averaged over its draws.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import multigammaln

from pipeline.errors import NumericalError
from pipeline.inference import mcmc
from pipeline.inference.chains import summarise_chains
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.results import Fit
from pipeline.numerics.tasks import Mapper
from pipeline.studies.rentals.demand.estimator import within_box
from pipeline.studies.rentals.demand.likelihood import Pooled
from pipeline.studies.rentals.demand.marginal import Marginal
from pipeline.studies.rentals.demand.variants import Variant
from pipeline.studies.rentals.settings import Sampler

EFFECTIVE = ("effective_draws", "tail_draws")


@dataclass(frozen=True)
class Posterior:
    """`draws[chain, draw, parameter]` after the warm-up, fixed parameters included.

    `cut_off` names the parameters whose posterior reaches the limit of the likelihood's grids.
    """

    draws: np.ndarray
    log_density: np.ndarray
    acceptance: float
    log_evidence: float
    log_evidence_error: float
    cut_off: tuple[str, ...]


@dataclass(frozen=True)
class Target:
    """The log posterior density of the free parameters. `anchor` supplies the fixed ones."""

    likelihood: Marginal | Pooled
    space: ParameterSpace
    anchor: np.ndarray
    settings: Sampler

    def complete(self, free: np.ndarray) -> np.ndarray:
        theta = np.tile(self.anchor, (*free.shape[:-1], 1))
        theta[..., self.space.free] = free
        return theta

    def __call__(self, free: np.ndarray) -> float:
        space, theta = self.space, self.complete(free)
        if ((theta < space.lower) | (theta > space.upper))[space.free].any():
            return -np.inf
        prior = log_prior(self.likelihood.problem.variant, space, theta, self.settings)
        prior += self.likelihood.problem.log_weak_prior(theta)
        return prior + self.likelihood.log_likelihood(theta)


def log_prior(variant: Variant, space: ParameterSpace, theta: np.ndarray, prior: Sampler) -> float:
    """Normal for means and common parameters; inverse Wishart for the covariance of tastes."""
    normal = theta[space.free & ~np.isin(space.names, variant.spread)]
    variance = prior.prior_variance
    density = -0.5 * (normal @ normal / variance + len(normal) * np.log(2 * np.pi * variance))
    if variant.varying:
        first, second, rho = (theta[space.names.index(name)] for name in variant.spread)
        degrees, scale, unshared = prior.prior_degrees, prior.prior_scale, 1 - rho**2
        density += degrees * np.log(scale / 2) - multigammaln(degrees / 2, 2)
        density -= (degrees + 3) / 2 * np.log((first * second) ** 2 * unshared)
        density -= scale / 2 * (first**-2 + second**-2) / unshared
        density += np.log(4 * (first * second) ** 2)  # from variances to deviations and rho
    return float(density)


def first_proposal(fit: Fit, space: ParameterSpace) -> mcmc.Proposal:
    """The likelihood's curvature, with a modest spread for parameters that have none."""
    block, scale = np.ix_(space.free, space.free), space.scale[space.free]
    unmeasured = np.isnan(fit.std_error[space.free])
    covariance = fit.covariance[block] + np.diag(np.where(unmeasured, 0.05, 1e-6) ** 2 * scale**2)
    precision = np.linalg.inv(covariance) + np.diag(1 / scale**2)
    return mcmc.Proposal(fit.estimate[space.free], np.linalg.cholesky(np.linalg.inv(precision)))


def sample_posterior(
    likelihood: Marginal | Pooled, fit: Fit, settings: Sampler, seed: int, mapper: Mapper
) -> Posterior:
    """Run the chains a segment at a time, past `settings.draws` until the diagnostics pass."""
    problem = likelihood.problem
    space = within_box(likelihood) if isinstance(likelihood, Marginal) else problem.space
    target, proposal = Target(likelihood, space, fit.estimate, settings), first_proposal(fit, space)
    rng = np.random.default_rng(seed)
    # Twice as dispersed as the posterior, so that R-hat can tell if the chains have not met.
    points = [
        space.admit(target.complete(2 * proposal.draw(rng) - proposal.centre))[space.free]
        for _ in range(settings.chains)
    ]
    warm: list[mcmc.Segment] = []
    kept: list[list[mcmc.Segment]] = []
    warmup = -(-settings.warmup // settings.segment)
    most = -(-max(settings.max_draws, settings.draws) // settings.segment)
    for turn in range(warmup + most):
        segments = mapper(
            partial(mcmc.run_segment, target, proposal, settings.segment),
            [(point, (seed, turn, chain)) for chain, point in enumerate(points)],
            f"{problem.variant.name} chains, from step {turn * settings.segment}",
        )
        points = [segment.points[-1] for segment in segments]
        if turn < warmup:
            warm += segments
            proposal = mcmc.retune(proposal, warm)
            continue
        kept.append(segments)
        if len(kept) * settings.segment >= settings.draws:
            summary = summarise_chains(_joined(kept, "points"))
            enough = min(summary[kind].min() for kind in EFFECTIVE) >= settings.effective_draws
            if enough and summary["r_hat"].max() < settings.r_hat:
                break
    acceptance = float(_joined(kept, "accepted").mean())
    if acceptance == 0:
        raise NumericalError(
            f"{problem.variant.name}: the chains never moved. Raise sampler.warmup, fix weakly "
            'identified parameters, or set estimate.method = "likelihood".'
        )
    evidence = mcmc.log_evidence([segment for segments in kept for segment in segments])
    draws = target.complete(_joined(kept, "points"))
    mean, reach = draws.mean(axis=(0, 1)), 2.5 * draws.std(axis=(0, 1))
    cut = (mean - reach < space.lower) & (space.lower > problem.space.lower)
    cut |= (mean + reach > space.upper) & (space.upper < problem.space.upper)
    names = tuple(space.names[k] for k in np.flatnonzero(cut & space.free))
    return Posterior(draws, _joined(kept, "log_density"), acceptance, *evidence, names)


def consumer_moments(likelihood: Marginal, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and deviation of each consumer's two tastes, over rows of `draws`."""
    problem = likelihood.problem
    first, second = np.zeros((2, problem.sample.size, 2))
    for theta in draws:
        values = problem.space.named(theta)
        tastes = likelihood.points - [values["content"] * problem.centre, 0]
        posterior = likelihood.posterior(values) / len(draws)
        first += posterior @ tastes
        second += posterior @ tastes**2
    return first, np.sqrt(np.maximum(second - first**2, 0))


def _joined(kept: list[list[mcmc.Segment]], field: str) -> np.ndarray:
    return np.concatenate([[getattr(s, field) for s in segments] for segments in kept], axis=1)
