"""Maximum likelihood for any variant: starts and grids that follow the data, then the climb."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

from pipeline.errors import ConvergenceError, InputError, SettingsError
from pipeline.inference.kinks import errors_across_kinks
from pipeline.inference.likelihood import finish_fit
from pipeline.inference.optimise import Climb, best_climb, try_climb
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.priors import Priors, fall_back, is_thin
from pipeline.inference.results import Fit
from pipeline.numerics.tasks import Mapper, in_turn
from pipeline.studies.rentals.demand.doubt import weak_priors
from pipeline.studies.rentals.demand.likelihood import Pooled, Problem, Values
from pipeline.studies.rentals.demand.marginal import Box, Marginal, tabulate
from pipeline.studies.rentals.demand.sample import Sample
from pipeline.studies.rentals.demand.variants import Variant
from pipeline.studies.rentals.model import MEAN, Environment
from pipeline.studies.rentals.settings import Estimate

# A box reaches this many deviations from the mean, and is redrawn if it falls short of COVER.
REACH, COVER, MAX_BOXES = 4.5, 3.7, 8
# Plans enter and leave the envelope at kinks, so the gradient cannot be driven to zero.
TOLERANCE, PILOT_TOLERANCE, ON_A_KINK = 2e-3, 0.1, 0.5
PILOT_KNOTS, PILOT_NODES = 40, (36, 14)


def pose(variant: Variant, environment: Environment, sample: Sample, settings: Estimate) -> Problem:
    """The variant's problem, with whatever the settings or the data's design hold fixed."""
    space = ParameterSpace(variant.parameters(float(environment.prices.mean())))
    if sample.size < 2 * len(space.names) or not sample.choices.any():
        raise InputError(
            f"The estimation needs {2 * len(space.names)} consumers and some renewals or exits, "
            f"and has {sample.size} and {sample.choices.sum():.0f}. Add consumers or months, or "
            "raise estimate.consumers."
        )
    if len(environment.titles) == 1:
        space = space.fixing({"content": 0.0}, "fixed, since there is one content state")
    if max(environment.quotas) < 3 and not variant.quadratic:
        space = space.fixing({"third_difference": 0.0}, "fixed, since no plan has three discs")
    for parameter in space.parameters:
        if parameter.name in settings.fixed:
            if not parameter.lower <= settings.fixed[parameter.name] <= parameter.upper:
                raise SettingsError(
                    f"Setting estimate.fixed.{parameter.name}: should be between "
                    f"{parameter.lower:g} and {parameter.upper:g}."
                )
            space = space.fixing({parameter.name: settings.fixed[parameter.name]})
    if not variant.switching:
        space = space.fixing({"switching": 0.0}, "zero in this model")
    return Problem(variant, environment, sample, space, settings.probability_floor)


def fit_model(
    problem: Problem, settings: Estimate, rng: np.random.Generator, mapper: Mapper
) -> tuple[Fit, Marginal | Pooled]:
    """The fit, and the likelihood that it maximises: with weak priors if the sample is thin."""
    guess, fitted = first_guess(problem), []

    def fit(priors: Priors | None) -> Fit:
        found, likelihood = _fit(replace(problem, priors=priors), guess, settings, rng, mapper)
        fitted.append(likelihood)
        return found if priors is None else priors.attribute(found)

    thin = partial(
        is_thin, space=problem.space, prices=[{"price": 1.0}], may_rest=problem.variant.spread
    )
    priors = weak_priors(problem.variant, problem.space, guess)
    return fall_back(partial(fit, None), thin, partial(fit, priors)), fitted[-1]


def _fit(
    problem: Problem, guess: Values, settings: Estimate, rng: np.random.Generator, mapper: Mapper
) -> tuple[Fit, Marginal | Pooled]:
    space = problem.space
    likelihood: Marginal | Pooled = Pooled(problem)
    best = space.vector(guess)
    if problem.variant.varying:
        likelihood, best = _settle_box(problem, guess, settings, mapper)
        space = within_box(likelihood)
    starts = [best, *(space.vector(_scatter(guess, rng)) for _ in range(settings.starts - 1))]
    climbs = mapper(partial(_climb, likelihood, space), starts, f"{problem.variant.name} starts")
    # Differences of the gradient see the curvature between kinks only, and so overstate it.
    smooth = not problem.variant.varying
    fit = finish_fit(likelihood, space, climbs, problem.sample.observations, hessian=smooth)
    if not smooth:
        fit = errors_across_kinks(fit, space, partial(_height, likelihood), mapper)
    return fit, likelihood


def _height(likelihood: Marginal | Pooled, theta: np.ndarray) -> float:
    return likelihood.log_likelihood(theta) + likelihood.problem.log_weak_prior(theta)


def grid_error(
    likelihood: Marginal, theta: np.ndarray, mapper: Mapper = in_turn
) -> tuple[float, float]:
    """With half as many nodes again: the change in the log likelihood, and the largest move of an
    estimate in standard errors, judged by one Newton step with the daily parameters held.
    """
    problem, here = likelihood.problem, likelihood(theta)
    daily = problem.daily(problem.space.named(theta))
    box = replace(likelihood.box, centre=daily, span=0 * daily)
    nodes = _more_nodes((len(likelihood.levels), len(likelihood.shapes)))
    there = tabulate(problem, box, len(likelihood.knots), nodes, mapper)(theta)
    moving = problem.space.free & ~np.isin(problem.space.names, problem.variant.daily)
    prior = np.diag(problem.space.scale**-2)
    covariance = np.linalg.inv((there.information + prior)[np.ix_(moving, moving)])
    step = covariance @ (there.gradient - here.gradient)[moving] / np.sqrt(np.diag(covariance))
    return there.value - here.value, float(np.abs(step).max(initial=0))


def first_guess(problem: Problem) -> dict[str, float]:
    """Tastes from pooled viewing alone, and a price coefficient at which plans break even."""
    variant, space = problem.variant, problem.space
    daily = np.zeros(len(variant.daily))

    def point(free: np.ndarray) -> np.ndarray:
        return np.array([[free[0], np.exp(free[1]) if variant.quadratic else free[1]]])

    def loss(free: np.ndarray) -> float:
        return -float(problem.solve(point(free), daily)[0].sum())

    options = {"xatol": 0.02, "fatol": 0.5, "initial_simplex": [[-1, -1], [0, -1], [-1, 0]]}
    box = [(-50, 50), (-3, 3) if variant.quadratic else (-30, 30)]
    found = point(minimize(loss, [-1, -1], method="Nelder-Mead", bounds=box, options=options).x)
    level, shape = found[0]
    worth = max(float(problem.solve(found, daily)[1].mean()), 0.01)
    values = dict.fromkeys(space.names, 0.0) | {
        variant.tastes[0]: level - space.fixed.get("content", (0.0,))[0] * problem.centre,
        variant.tastes[1]: shape,
        "price": -worth / (MEAN * problem.environment.prices.mean()),
        "switching": -worth / 3,
    }
    spread = (max(abs(shape), 0.5), max(abs(shape) / 2, 0.2), 0.0)
    values |= dict(zip(variant.spread, spread, strict=False))
    return space.named(space.admit(space.vector(values)))


def within_box(likelihood: Marginal) -> ParameterSpace:
    """The parameters, bounded to where the tables and the nodes can represent them."""
    box, problem = likelihood.box, likelihood.problem
    variant, width = problem.variant, box.high - box.low
    spacing = width / (len(likelihood.levels), len(likelihood.shapes))
    limits = {variant.tastes[1]: (box.low[1], box.high[1])}
    limits |= {variant.spread[k]: (spacing[k] / 2, width[k] / 2) for k in range(2)}
    for name, centre, span in zip(variant.daily, box.centre, box.span, strict=True):
        limits[name] = (centre - span, centre + span)
    parameters = [
        replace(p, lower=max(p.lower, limits[p.name][0]), upper=min(p.upper, limits[p.name][1]))
        if p.name in limits
        else p
        for p in problem.space.parameters
    ]
    return replace(problem.space, parameters=tuple(parameters))


def _settle_box(
    problem: Problem, values: Values, settings: Estimate, mapper: Mapper
) -> tuple[Marginal, np.ndarray]:
    """Fit on a coarse grid, then a full one, moving the box until it holds the fitted tastes.

    Long histories pin a consumer's tastes between nodes, so these are added until they suffice.
    """
    nodes, refinements = settings.nodes, settings.refinements
    assumed, pilot = 0.04 * problem.space.scale, True
    errors = problem.space.named(2 * assumed)
    for _ in range(MAX_BOXES + refinements):
        box = _box(problem, values, errors, REACH)
        box = replace(box, span=0 * box.span) if pilot else box
        # M4's likelihood is smoother in the level, and it has three times the tables.
        knots = settings.knots if problem.variant.quadratic else max(settings.knots // 2, 24)
        sizes = (min(PILOT_KNOTS, knots), PILOT_NODES) if pilot else (knots, nodes)
        likelihood = tabulate(problem, box, *sizes, mapper)
        space = within_box(likelihood)
        climb = partial(
            try_climb, likelihood, space, tolerance=PILOT_TOLERANCE, stalled_tolerance=ON_A_KINK
        )
        climbs = mapper(climb, [space.vector(values)], f"{problem.variant.name} grid")
        theta = best_climb(climbs).point
        fit = finish_fit(likelihood, space, climbs, problem.sample.size, hessian=False)
        values = fit.values
        assumed = np.where(np.isnan(fit.std_error), assumed * (1 if pilot else 1.5), fit.std_error)
        errors = space.named(np.minimum(assumed, space.scale / 3))
        needed = _box(problem, values, errors, COVER)
        holds = (
            (needed.low >= box.low).all()
            and (needed.high <= box.high).all()
            and np.abs(problem.shifts(values)).max() <= box.margin
            and (np.abs(needed.centre - box.centre) <= 0.45 * box.span).all()
            and (needed.span <= 1.5 * box.span).all()
        )
        if holds and not pilot:
            if (
                not refinements
                or grid_error(likelihood, theta, mapper)[1] <= settings.grid_tolerance
            ):
                return likelihood, theta
            nodes, refinements = _more_nodes(nodes), refinements - 1
        pilot = pilot and (needed.high - needed.low > 1.5 * (box.high - box.low)).any()
    raise ConvergenceError(
        f"{problem.variant.name}: the spread of tastes had not settled after {MAX_BOXES} grids. "
        f"Fix {' or '.join(problem.variant.spread[:2])} under [estimate.fixed]."
    )


def _box(problem: Problem, values: Values, errors: Values, reach: float) -> Box:
    mean = problem.mean(values)
    spread = reach * np.array([values[name] for name in problem.variant.spread[:2]])
    low = np.maximum(mean - spread, [-np.inf, problem.variant.lowest_shape])
    widest = problem.shifts({"content": abs(values["content"]) + 4 * errors["content"]})
    # A parabola cannot follow the likelihood over more than a quarter of a parameter's scale.
    scale = problem.daily(problem.space.named(problem.space.scale))
    span = np.clip(4.5 * problem.daily(errors), scale / 20, scale / 4)
    return Box(low, mean + spread, float(np.abs(widest).max()), problem.daily(values), span)


def _climb(likelihood: Marginal | Pooled, space: ParameterSpace, start: np.ndarray) -> Climb | str:
    """A climb along a kink may never meet the tight tolerance. The fit reports what is left."""
    climb = partial(try_climb, likelihood, space, start, stalled_tolerance=ON_A_KINK)
    found = climb(tolerance=TOLERANCE, max_iterations=100)
    return (
        found if isinstance(found, Climb) else climb(tolerance=PILOT_TOLERANCE, max_iterations=200)
    )


def _more_nodes(nodes: tuple[int, int]) -> tuple[int, int]:
    return 3 * nodes[0] // 2, 3 * nodes[1] // 2


def _scatter(guess: Mapping[str, float], rng: np.random.Generator) -> dict[str, float]:
    return {name: value * rng.lognormal(0, 0.25) for name, value in guess.items()}
