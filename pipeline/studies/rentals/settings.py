"""The settings of the rentals study. `data_specs/rentals/settings.toml` explains each."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pipeline.workflow.settings import (
    MonteCarloSettings,
    ParameterValues,
    PlanSettings,
    Section,
    StudySettings,
)

Count = Annotated[int, Field(ge=1, le=1_000_000)]
Side = Annotated[int, Field(ge=8, le=200)]
Money = Annotated[float, Field(ge=0, le=1e12)]


class Simulate(Section):
    consumers: int = Field(ge=20, le=200_000)
    large_plan_consumers: int = Field(ge=0, le=10_000)
    titles: tuple[Count, ...] = Field(min_length=1, max_length=8)
    cycles: tuple[Annotated[int, Field(ge=1, le=120)], ...]

    @model_validator(mode="after")
    def _growing(self) -> Self:
        if list(self.titles) != sorted(set(self.titles)):
            raise ValueError("titles should rise")
        if len(self.cycles) != len(self.titles) - 1:
            raise ValueError("cycles should have one entry fewer than titles")
        return self


class Ingest(Section):
    max_quota: int = Field(ge=1, le=12)
    grace_days: int = Field(ge=1, le=30)
    broken_loops: Literal["error", "drop"]
    unknown_amounts: Literal["error", "drop"]
    last_day: Literal["latest"] | date


class Cycle(Section):
    days: int = Field(ge=7, le=92)


class States(Section):
    content_states: int = Field(ge=1, le=8)
    content_edges: tuple[Count, ...] = Field(max_length=7)


class Model(Section):
    discount: float = Field(gt=0, le=0.9999)


class Estimate(Section):
    consumers: int = Field(ge=0)
    method: Literal["bayes", "likelihood"]
    starts: int = Field(ge=1, le=100)
    probability_floor: float = Field(ge=1e-10, le=1e-2)
    knots: Side
    nodes: tuple[Side, Side]
    refinements: int = Field(ge=0, le=6)
    grid_tolerance: float = Field(gt=0)
    fixed: ParameterValues


class Sampler(Section):
    chains: int = Field(ge=2, le=64)
    segment: int = Field(ge=10, le=10_000)
    warmup: int = Field(ge=0, le=100_000)
    draws: int = Field(ge=10, le=1_000_000)
    max_draws: int = Field(ge=10, le=1_000_000)
    effective_draws: float = Field(ge=0)
    r_hat: float = Field(gt=1)
    prior_variance: float = Field(gt=0)
    prior_degrees: float = Field(gt=1)
    prior_scale: float = Field(gt=0)
    long_run: Literal["exact", "ijc"]
    ijc_history: int = Field(ge=10, le=10_000)
    ijc_iterations: int = Field(ge=10, le=1_000_000)


class Robustness(Section):
    variants: tuple[Literal["M1", "M2", "M4"], ...]
    draws: int = Field(ge=10, le=1_000_000)
    other_inputs: bool


class Price(Section):
    cost: Money
    consumers: int = Field(ge=64, le=65_536)
    knots: Side
    generations: int = Field(ge=10, le=100_000)
    deviation_points: int = Field(ge=8, le=4096)
    elasticity_step: float = Field(gt=0, le=1)
    faster_days: int = Field(ge=1, le=30)
    replayed_consumers: int = Field(ge=50, le=100_000)


class Counterfactual(Section):
    days_saved: tuple[Annotated[int, Field(ge=1, le=30)], ...] = Field(min_length=1, max_length=30)
    draws: int = Field(ge=0, le=10_000)
    high_cost: Money
    streaming_costs: tuple[Money, ...] = Field(max_length=100)
    streaming_limit: int = Field(ge=1, le=24)


class Settings(StudySettings):
    simulate: Simulate
    ingest: Ingest
    cycle: Cycle
    states: States
    model: Model
    estimate: Estimate
    sampler: Sampler
    robustness: Robustness
    price: Price
    plan: PlanSettings
    counterfactual: Counterfactual
    montecarlo: MonteCarloSettings
