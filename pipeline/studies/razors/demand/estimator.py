"""The full model's estimate from a panel, with errors that include simulation noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from pipeline.inference.importance import signal_information
from pipeline.inference.likelihood import finish_fit
from pipeline.inference.parameters import check_names
from pipeline.inference.priors import VAGUE, Priors, fall_back, is_thin
from pipeline.inference.results import WEAK_PRIORS, Fit
from pipeline.numerics.tasks import Mapper
from pipeline.studies.razors.demand.likelihood import Structural, visit_counts
from pipeline.studies.razors.demand.rounds import LEAST_SHARE, Plan, Step, refit
from pipeline.studies.razors.demand.steps import Shopping, fit_tastes, fit_visits, visit_pairs
from pipeline.studies.razors.model import Market, Panel
from pipeline.studies.razors.settings import Estimate, Model

FIXED = "fixed in the settings"
AMPLE_SHARE = 4 * LEAST_SHARE
AT_EDGE = "stopped at the edge of the last round's range"


@dataclass(frozen=True)
class Estimated:
    """`plain_errors` are the usual outer-product ones, in the order of `fit.names`.

    `visit_draws` are each household's effective draws in the first step. `habits` are the visit
    coefficients of the draws of `tastes`.
    """

    fit: Fit
    plain_errors: np.ndarray
    visit_draws: np.ndarray
    tastes: Step
    habits: np.ndarray


def estimate(
    market: Market, panel: Panel, model: Model, settings: Estimate, seed: int, spread: Mapper
) -> Estimated:
    known = [f"{kind}.{name}" for name in market.names for kind in ("mean", "sd")]
    known += [*visit_pairs(market), *_price_pairs(market)]
    check_names(settings.fixed, known, "estimate.fixed")
    check_names(settings.start, known, "estimate.start")
    moves, adaptive = visit_counts(panel), settings.sampler == "adaptive"
    counts = counted(panel, settings)
    rounds = [max(settings.visit_draws // share, 16) for share in (8, 8, 8, 8, 2)]
    plan = Plan(rounds, counts, settings.start, settings.fixed, seed)
    second, visits, _ = _fit(lambda plan: (fit_visits(market, moves, plan), np.empty(0)), plan)
    rounds = list(settings.rounds if adaptive else settings.rounds[-1:])
    plan = replace(plan, rounds=rounds, seed=seed + 1, one_shot=not adaptive)
    purchases = Structural(market, model, panel, settings.tolerance)
    shopping = Shopping(market, visits.values, moves, match_power(settings))
    visit_errors, visit_draws = _plain_errors(visits), visits.noise.effective_draws
    visit_scores = visits.likelihood.by_unit(visits.theta)[1]
    del visits  # frees its matrix before the larger ones are made
    first, tastes, habits = _fit(lambda plan: fit_tastes(purchases, shopping, plan, spread), plan)

    extra = {name: (value, np.nan, FIXED) for name, value in tastes.unknown.constants.items()}
    for name, found in _price_correlations(shopping, tastes, visit_scores).items():
        extra[name] = (settings.fixed[name], np.nan, FIXED) if name in settings.fixed else found
    value, error, notes = zip(*extra.values(), strict=True)
    fit = Fit(
        names=(*first.names, *second.names, *extra),
        estimate=np.concatenate([first.estimate, second.estimate, value]),
        std_error=np.concatenate([first.std_error, second.std_error, error]),
        covariance=block_diag(
            first.covariance, second.covariance, np.diag(np.nan_to_num(error)) ** 2
        ),
        notes=(*first.notes, *second.notes, *notes),
        value=first.value + second.value,
        observations=int(np.count_nonzero(counts)),
        free_parameters=first.free_parameters + second.free_parameters + notes.count(""),
        gradient_norm=float(np.hypot(first.gradient_norm, second.gradient_norm)),
        residual=first.residual + second.residual,
        eigenvalues=np.sort(np.concatenate([first.eigenvalues, second.eigenvalues])),
        weak_directions=first.weak_directions + second.weak_directions,
        start_values=tuple(end + second.value for end in first.start_values),
        start_spread=max(first.start_spread, second.start_spread),
        failed_starts=first.failed_starts,
        errors_from="the scores' outer product net of simulation noise, plus the simulation's own "
        "variance" + f", with {WEAK_PRIORS}" * (first.used_priors or second.used_priors),
    )
    plain = _plain_errors(tastes), visit_errors
    plain_errors = np.where(np.isnan(fit.std_error), np.nan, np.concatenate([*plain, error]))
    return Estimated(fit, plain_errors, visit_draws, tastes, habits)


def counted(panel: Panel, settings: Estimate) -> np.ndarray:
    """The weight of each household in the likelihood."""
    return (panel.buyers | (settings.sample == "all")) * panel.weights


def match_power(settings: Estimate) -> float:
    return settings.visit_power if settings.sampler == "adaptive" else 1.0


def _fit(
    run: Callable[[Plan], tuple[Step, np.ndarray]], plan: Plan
) -> tuple[Fit, Step, np.ndarray]:
    """One step, repeated with weak priors if the data are too thin for it."""
    ran: list[tuple[Step, np.ndarray]] = []

    def plain() -> Fit:
        ran.append(run(plan))
        return _finish(ran[0][0])

    def with_priors() -> Fit:
        """On the same draws, unless the priors lead away from them."""
        penalised = replace(plan, priors=True)
        if ran:
            step, habits = ran.pop()
            again = refit(step.unknown, step.likelihood, penalised, step.theta)
            if again.likelihood.effective_share(again.theta) >= AMPLE_SHARE:
                ran.append((replace(again, history=[*step.history[:-1], again.theta]), habits))
            del step, again  # frees the matrices before any others are made
        if not ran:
            ran.append(run(penalised))
        return _finish(ran[0][0])

    def thin(fit: Fit) -> bool:
        return not plan.one_shot and _is_thin(fit, ran[0][0])

    return fall_back(plain, thin, with_priors), *ran[0]


def _is_thin(fit: Fit, step: Step) -> bool:
    """Whether the likelihood is flat, says little of the price coefficient, or has left the pool.

    The last happens when spreads shrink until a few draws carry every household.
    """
    error = dict(zip(fit.names, fit.std_error, strict=True)).get("mean.price", 0.0)
    share = step.likelihood.effective_share(step.theta)
    return is_thin(fit, step.space, ()) or error > VAGUE or share < LEAST_SHARE


def _finish(step: Step) -> Fit:
    """The bounds of a round are no constraint of the model, so they are lifted for the errors."""
    here, space = step.likelihood.evaluate(step.theta, step.counts), step.space
    free = np.ix_(space.free, space.free)
    signal = np.zeros_like(here.information)
    signal[free] = signal_information(here.information[free], step.noise.within[free])
    variance, squares = signal.copy(), step.counts**2
    if (squares != step.counts).any():  # a weighted score has the variance of its weight squared
        outer = step.likelihood.evaluate(step.theta, squares).information
        noise = step.likelihood.noise(step.theta, squares).within
        variance[free] = signal_information(outer[free], noise[free])
    if step.priors:
        belief = step.priors(step.theta)
        here, signal, variance = (
            here + belief,
            signal + belief.information,
            variance + belief.information,
        )
    lifted = tuple(replace(one, lower=-np.inf, upper=np.inf) for one in space.parameters)
    fit = finish_fit(
        lambda theta: replace(here, information=signal),
        replace(space, parameters=lifted),
        step.climbs,
        int(np.count_nonzero(step.counts)),
        hessian=False,
        score_covariance=lambda theta: variance + step.noise.across,
    )
    if step.priors:
        # What a prior decides is judged against the data, so simulation noise is left out of it.
        posterior = np.zeros_like(signal)
        posterior[free] = np.linalg.pinv(signal[free], hermitian=True)
        named = step.priors.attribute(replace(fit, covariance=posterior))
        fit = _within_priors(replace(named, covariance=fit.covariance), step.priors)
    edge = space.free & ((step.theta <= space.lower + 1e-9) | (step.theta >= space.upper - 1e-9))
    notes = tuple(
        "; ".join(filter(None, (note, AT_EDGE))) if stopped else note
        for note, stopped in zip(fit.notes, edge, strict=True)
    )
    gradient = float(np.linalg.norm(here.gradient[space.free & ~edge]))
    return replace(fit, notes=notes, gradient_norm=gradient)


def _within_priors(fit: Fit, priors: Priors) -> Fit:
    """Where the likelihood is flat, linearised simulation noise has no limit, but a prior has."""
    precision = np.diag(priors(fit.estimate).information)
    shrink = 1 / np.sqrt(np.maximum(np.diag(fit.covariance) * precision, 1))
    covariance = fit.covariance * np.outer(shrink, shrink)
    return replace(fit, std_error=fit.std_error * shrink, covariance=covariance)


def _plain_errors(step: Step) -> np.ndarray:
    free, errors = step.space.free, np.full(len(step.theta), np.nan)
    outer = step.likelihood.evaluate(step.theta, step.counts).information[np.ix_(free, free)]
    errors[free] = np.sqrt(np.diag(np.linalg.pinv(outer, hermitian=True)))
    return errors


def _price_pairs(market: Market) -> list[str]:
    return [f"corr.price.{name}" for name in market.visit_names[:-1]]


def _price_correlations(
    shopping: Shopping, tastes: Step, visit_scores: np.ndarray
) -> dict[str, tuple[float, float, str]]:
    """Table 4's last row, by one scoring step from zero.

    At zero, a household's score in the covariance of two coefficients is the product of its scores
    in their means.
    """
    market = shopping.market
    names, formats = _price_pairs(market), len(market.formats)
    if "mean.price" not in tastes.space.names:
        return dict.fromkeys(names, (0.0, np.nan, "the price coefficient does not vary"))
    price = tastes.likelihood.by_unit(tastes.theta)[1][:, tastes.space.names.index("mean.price")]
    going = visit_scores[:, :formats]
    spread = [shopping.values[f"sd.{name}"] for name in market.visit_names[:-1]]
    scores = (tastes.counts * price * tastes.values["sd.price"])[:, None] * going * spread
    covariance = np.linalg.pinv(scores.T @ scores, hermitian=True)
    found = np.clip(covariance @ scores.sum(axis=0), -0.95, 0.95)
    return {n: (found[k], np.sqrt(covariance[k, k]), "") for k, n in enumerate(names)}
