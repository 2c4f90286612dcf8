"""Nested fixed point maximum likelihood (Section 5.3)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pipeline.errors import InputError, NumericalError
from pipeline.inference.likelihood import finish_fit
from pipeline.inference.optimise import (
    Climb,
    best_climb,
    try_climb,
)
from pipeline.inference.priors import fall_back
from pipeline.inference.results import AT_BOUND, Fit
from pipeline.numerics.tasks import Mapper, in_turn
from pipeline.studies.ebooks.demand.constraints import impose_aggregates
from pipeline.studies.ebooks.demand.criterion import Criterion, build_criterion
from pipeline.studies.ebooks.demand.doubt import thin, weak_priors
from pipeline.studies.ebooks.demand.panel import Panel
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.demand.starts import (
    match_device_sales,
    starting_points,
)
from pipeline.studies.ebooks.model import Model
from pipeline.studies.ebooks.settings import EstimateSettings

# A segment of fewer households than this is at the boundary for the purposes of inference.
SMALLEST_SEGMENT = 30
MAX_STEPS = 250


def data_starts(
    criterion: Criterion, panel: Panel, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Starts from the data. The first has its tastes fitted with adoption cut loose from books.

    Patient households make adoption very sensitive to tastes, so with short periods a start whose
    tastes are far off can slide to where nobody adopts.
    """
    model, space = criterion.model, criterion.space
    starts = starting_points(model, panel, space, count, rng)
    first = space.named(starts[0])
    loose = space.fixing({"book_weight": 0.0, "device_price.base": first["device_price.base"]})
    begin = match_device_sales(model, panel, loose, loose.admit(starts[0]))
    found = try_climb(criterion, loose, begin, tolerance=1.0, max_iterations=MAX_STEPS)
    if isinstance(found, Climb):
        tastes = {
            name: value
            for name, value in space.named(found.point).items()
            if "taste" in name or name.startswith(("book_price", "retailer", "segment"))
        }
        starts[0] = match_device_sales(model, panel, space, space.vector(first | tastes))
    return starts


def fit_model(
    model: Model,
    panel: Panel,
    settings: EstimateSettings,
    rng: np.random.Generator,
    near: Mapping[str, float] | None = None,
    mapper: Mapper = in_turn,
    known_thin: bool = False,
) -> Fit:
    """Estimate from the data's starts or from the earlier estimates `near`.

    A sample that is `known_thin`, or proves to be, is fitted with weak priors.
    """
    plain = build_criterion(model, panel, settings)

    def fit(criterion: Criterion) -> Fit:
        if near is None:
            starts = data_starts(criterion, panel, settings.starts, rng)
        else:
            starts = [np.array([near.get(name, 0.0) for name in model.names])]
        climb = partial(try_climb, criterion, criterion.space, max_iterations=MAX_STEPS)
        return finish(criterion, mapper(climb, starts, "starts"), settings.aggregates == "exact")

    def with_priors() -> Fit:
        priors = weak_priors(model, panel, plain.space)
        return priors.attribute(fit(replace(plain, priors=priors)))

    if known_thin:
        return with_priors()
    return fall_back(partial(fit, plain), partial(thin, model, plain.space), with_priors)


def try_fit(
    panel: Panel,
    settings: EstimateSettings,
    seed: int,
    known_thin: bool,
    task: tuple[Model, Mapping[str, float] | None],
) -> Fit | str:
    """A comparison model's fit, with the fixed values that apply to it, or why there is none."""
    model, near = task
    fixed = {name: value for name, value in settings.fixed.items() if name in model.names}
    lighter = settings.model_copy(update={"fixed": fixed, "starts": min(settings.starts, 2)})
    try:
        return fit_model(
            model, panel, lighter, np.random.default_rng(seed), near, known_thin=known_thin
        )
    except (NumericalError, InputError) as error:
        return str(error)


def finish(criterion: Criterion, climbs: list[Climb | str], exact: bool = False) -> Fit:
    """The fit at the best climb; with `exact`, at the constrained optimum reached from it."""
    best = best_climb(climbs)
    if exact:
        criterion, constrained = impose_aggregates(criterion, best)
        climbs = [constrained]
    repeated = len(criterion.cells.household) > criterion.cells.household.max() + 1
    weighted = np.ptp(criterion.cells.weights) > 0
    fit = finish_fit(
        criterion,
        criterion.space,
        climbs,
        criterion.observations,
        score_covariance=criterion.score_covariance if repeated or weighted or exact else None,
        gradient=lambda point: criterion.with_gradient(Demand(criterion.model, point))[1],
        one_sided=True,
    )
    floors = criterion.floors(Demand(criterion.model, fit.estimate))
    notes, errors = list(fit.notes), fit.std_error.copy()
    for index in np.flatnonzero(criterion.space.free):
        family = fit.names[index].partition(".")[0]
        if len(floors.get(family, ())):
            notes[index], errors[index] = (
                f"{AT_BOUND}: these data do not show demand falling with price",
                np.nan,
            )
        elif (
            family == "segment_share" and fit.estimate[index] * fit.observations < SMALLEST_SEGMENT
        ):
            notes[index], errors[index] = (
                f"{AT_BOUND}: the segment has almost no households",
                np.nan,
            )
    return replace(
        fit, notes=tuple(notes), std_error=errors, constraint_cost=best.value - fit.value
    )
