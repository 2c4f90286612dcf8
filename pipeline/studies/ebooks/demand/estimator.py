"""Nested fixed point maximum likelihood with aggregate moments (Section 5.1)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pipeline.errors import ConvergenceError, InputError, NumericalError
from pipeline.inference.likelihood import finish_fit
from pipeline.inference.optimise import (
    Climb,
    Evaluation,
    best_climb,
    climb,
    from_residuals,
    from_scores,
    try_climb,
)
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.results import AT_BOUND, Fit
from pipeline.studies.ebooks.demand.likelihood import Aggregates, aggregate_residuals, cell_scores
from pipeline.studies.ebooks.demand.panel import Cells, Panel, collapse
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.demand.starts import parameter_space, starting_points
from pipeline.studies.ebooks.model import Model
from pipeline.studies.ebooks.settings import EstimateSettings
from pipeline.tables.limits import check_size

# Price coefficients stay above this share of their scale in every income group.
PRICE_FLOOR = 0.02
# A segment of fewer households than this is at the boundary for the purposes of inference.
SMALLEST_SEGMENT = 30
MAX_DERIVATIVES = 300_000_000


@dataclass(frozen=True)
class Criterion:
    """The log-likelihood, less half the squared aggregate residuals.

    `stiffness` and `offset` turn those moments into equality constraints by the method of
    multipliers.
    """

    model: Model
    space: ParameterSpace
    cells: Cells
    aggregates: Aggregates
    observations: int
    stiffness: float = 1.0
    offset: np.ndarray | float = 0.0

    def __call__(self, parameters: np.ndarray) -> Evaluation:
        demand = Demand(self.model, parameters)
        moments = aggregate_residuals(demand, self.aggregates)
        moments[:, 0] += self.offset
        residuals = np.vstack([np.sqrt(self.stiffness) * moments, *self.floors(demand).values()])
        micro = from_scores(*cell_scores(demand, self.cells), self.cells.counts)
        return micro + from_residuals(residuals[:, 0], residuals[:, 1:])

    def floors(self, demand: Demand) -> dict[str, np.ndarray]:
        """Steep penalties, as jets, on price coefficients below the floor; no box can say this."""
        penalties = {}
        for family in ("book_price", "device_price"):
            index = self.model.names.index(f"{family}.base")
            shortfall = demand.jet(getattr(self.model.design, family)) / (
                PRICE_FLOOR * self.space.scale[index]
            )
            shortfall[:, 0] -= 1
            penalties[family] = 30 * shortfall[(shortfall[:, 0] < 0) & self.space.free[index]]
        return penalties

    def score_covariance(self, parameters: np.ndarray) -> np.ndarray:
        """Clustered by household, plus what the aggregates' sampling errors add."""
        demand, cells = Demand(self.model, parameters), self.cells
        scores = cell_scores(demand, cells)[1]
        members = sparse.csr_array((np.ones(len(cells.of_row)), (cells.household, cells.of_row)))
        slopes = self.stiffness * aggregate_residuals(demand, self.aggregates)[:, 1:]
        return scores.T @ ((members.T @ members) @ scores) + slopes.T @ slopes


def build_criterion(model: Model, panel: Panel, settings: EstimateSettings) -> Criterion:
    cells = collapse(panel, settings.linked)
    holdings = len(model.market.periods) + 1 if model.quality_in_books else 2
    check_size(
        "The number of derivatives in one likelihood evaluation",
        (len(cells.cells) + 2 * holdings * len(cells.records)) * len(model.names),
        MAX_DERIVATIVES,
        "Merge genres, retailers or demographic groups, or use longer periods.",
    )
    used = np.nan if settings.aggregates == "none" else 1.0
    aggregates = Aggregates(
        used * panel.penetration,
        used * panel.offline_sales,
        settings.survey_size,
        settings.offline_error,
    )
    space = parameter_space(model, panel, settings.initial_owners).fixing(settings.fixed)
    return Criterion(model, space, cells, aggregates, len(panel.period))


def fit_model(
    model: Model,
    panel: Panel,
    settings: EstimateSettings,
    rng: np.random.Generator,
    near: Mapping[str, float] | None = None,
) -> Fit:
    """Estimate in one process: from the data's starts, or from earlier estimates `near` the answer."""
    criterion = build_criterion(model, panel, settings)
    if near is None:
        starts = starting_points(model, panel, criterion.space, settings.starts, rng)
    else:
        starts = [np.array([near.get(name, 0.0) for name in model.names])]
    climbs = [try_climb(criterion, criterion.space, start) for start in starts]
    return finish(criterion, climbs, exact=settings.aggregates == "exact")


def try_fit(
    panel: Panel,
    settings: EstimateSettings,
    seed: int,
    task: tuple[Model, Mapping[str, float] | None],
) -> Fit | str:
    """A comparison model's fit, with the fixed values that apply to it, or why there is none."""
    model, near = task
    fixed = {name: value for name, value in settings.fixed.items() if name in model.names}
    lighter = settings.model_copy(update={"fixed": fixed, "starts": min(settings.starts, 2)})
    try:
        return fit_model(model, panel, lighter, np.random.default_rng(seed), near)
    except (NumericalError, InputError) as error:
        return str(error)


def finish(criterion: Criterion, climbs: list[Climb | str], exact: bool = False) -> Fit:
    """The fit at the best climb; with `exact`, at the constrained optimum reached from it."""
    if exact:
        criterion, constrained = _impose_aggregates(criterion, best_climb(climbs))
        climbs = [constrained]
    repeated = len(criterion.cells.household) > criterion.cells.household.max() + 1
    fit = finish_fit(
        criterion,
        criterion.space,
        climbs,
        criterion.observations,
        score_covariance=criterion.score_covariance if repeated or exact else None,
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
    return replace(fit, notes=tuple(notes), std_error=errors)


def _impose_aggregates(criterion: Criterion, found: Climb) -> tuple[Criterion, Climb]:
    worst = np.inf
    for step in range(20):
        stiffness = min(10.0 ** (1 + step / 2), 1e5)
        criterion = replace(
            criterion,
            stiffness=stiffness,
            offset=criterion.offset * criterion.stiffness / stiffness,
        )
        found = climb(criterion, criterion.space, found.point, tolerance=1e-5)
        residuals = aggregate_residuals(Demand(criterion.model, found.point), criterion.aggregates)[
            :, 0
        ]
        worst = np.abs(residuals).max(initial=0)
        if worst < 1e-3 and stiffness >= 1e3:
            return criterion, found
        criterion = replace(criterion, offset=criterion.offset + residuals)
    raise ConvergenceError(
        f"The model cannot meet the aggregates exactly: one is still {worst:.2g} standard errors "
        'off. Use estimate.aggregates = "weighted".'
    )
