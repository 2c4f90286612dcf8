"""What the estimator maximises: the likelihood and the aggregate moments (Section 5.1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pipeline.inference.optimise import (
    Evaluation,
    from_residuals,
    from_scores,
)
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.priors import Priors
from pipeline.numerics.size import check_size
from pipeline.studies.ebooks.demand.aggregates import Aggregates, aggregate_residuals
from pipeline.studies.ebooks.demand.micro import Micro
from pipeline.studies.ebooks.demand.panel import Cells, Panel, collapse
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.demand.starts import parameter_space
from pipeline.studies.ebooks.model import Model
from pipeline.studies.ebooks.settings import EstimateSettings

# Price coefficients stay above this share of their scale in every income group.
PRICE_FLOOR = 0.02
MAX_DERIVATIVES = 300_000_000


@dataclass(frozen=True)
class Criterion:
    """The log-likelihood, less half the squared aggregate residuals.

    `stiffness` and `offset` make those moments stand for equality constraints.
    """

    model: Model
    space: ParameterSpace
    cells: Cells
    aggregates: Aggregates
    observations: int
    stiffness: float = 1.0
    offset: np.ndarray | float = 0.0
    priors: Priors | None = None

    def __call__(self, parameters: np.ndarray) -> Evaluation:
        demand = Demand(self.model, parameters)
        return from_scores(*self.micro.scores(demand), self.cells.counts) + self._rest(demand)

    def with_gradient(self, demand: Demand) -> tuple[float, np.ndarray]:
        """The criterion and its gradient, without the scores behind the information."""
        (value, gradient), rest = self.micro.total(demand), self._rest(demand)
        return value + rest.value, gradient + rest.gradient

    @cached_property
    def micro(self) -> Micro:
        return Micro(self.model, self.cells)

    def _rest(self, demand: Demand) -> Evaluation:
        moments = aggregate_residuals(demand, self.aggregates)
        moments[:, 0] += self.offset
        residuals = np.vstack([np.sqrt(self.stiffness) * moments, *self.floors(demand).values()])
        found = from_residuals(residuals[:, 0], residuals[:, 1:])
        return found if self.priors is None else found + self.priors(demand.parameters)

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
        """Clustered by household, plus what the aggregates' sampling errors and any priors add."""
        demand, cells = Demand(self.model, parameters), self.cells
        scores = self.micro.scores(demand)[1]
        members = sparse.csr_array((cells.weights, (cells.household, cells.of_row)))
        slopes = self.stiffness * aggregate_residuals(demand, self.aggregates)[:, 1:]
        if self.priors is not None:
            slopes = np.vstack([slopes, self.priors.residuals(parameters)[1]])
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
