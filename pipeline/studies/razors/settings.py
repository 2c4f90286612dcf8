"""The settings of the razors study. `data_specs/razors/settings.toml` explains each."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pipeline.workflow.settings import (
    MonteCarloSettings,
    ParameterValues,
    PlanSettings,
    Section,
    StudySettings,
)

Draws = Annotated[int, Field(ge=64, le=131_072)]
Cost = Annotated[float, Field(ge=0)]


class Simulate(Section):
    buyers: int = Field(ge=20, le=100_000)
    weeks: int = Field(ge=8, le=520)


class Ingest(Section):
    layout: Literal["standard", "nielsen", "iri"]
    razor_system: str
    max_sizes: int = Field(ge=1, le=12)
    rare_share: float = Field(ge=0, le=1)
    unlisted_prices: Literal["mean", "weekly"]


class Vendor(Section):
    systems: dict[str, str]
    womens_pattern: str
    formats: dict[str, str]


class States(Section):
    sale_depth: float = Field(gt=0, lt=1)
    max_combinations: int = Field(ge=1, le=1024)


class Model(Section):
    discount: float = Field(ge=0, le=0.9995)
    stock_cap: int = Field(ge=2, le=1000)
    max_age: int = Field(ge=2, le=200)
    max_price_coefficient: Annotated[float, Field(gt=0)] | Literal["auto"]


class Estimate(Section):
    sampler: Literal["adaptive", "one_shot"]
    sample: Literal["all", "buyers"]
    rounds: tuple[Draws, ...] = Field(min_length=1, max_length=50)
    visit_draws: Draws
    visit_power: float = Field(ge=0, le=1)
    tolerance: float = Field(ge=1e-7, le=0.1)
    start: ParameterValues
    fixed: ParameterValues


class Price(Section):
    blade_cost: Cost
    handle_cost: Cost
    sister_costs: dict[str, Cost]
    wholesale_share: float = Field(ge=0, le=1)
    floor: float = Field(ge=0.05, lt=1)
    cap: float = Field(gt=1, le=20)
    weeks: int = Field(ge=1, le=5200)
    candidates: int = Field(ge=4, le=131_072)
    types: int = Field(ge=4, le=131_072)
    design_points: int = Field(ge=8, le=2048)
    refinements: int = Field(ge=0, le=50)
    deviation_step: float = Field(gt=0, le=1)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.types > self.candidates:
            raise ValueError("types should not exceed candidates")
        return self


class Plan(PlanSettings):
    types: int = Field(ge=4, le=131_072)


class Counterfactual(Section):
    rise: float = Field(ge=1e-3, le=1)
    draws: int = Field(ge=2, le=10_000)
    weeks: int = Field(ge=1, le=5200)
    candidates: int = Field(ge=4, le=131_072)
    types: int = Field(ge=4, le=131_072)


class Robustness(Section):
    models: tuple[Literal["static_random", "myopic", "no_habit"], ...]
    estimators: tuple[Literal["buyers_only", "one_shot"], ...]
    holdout_share: float = Field(ge=0.05, le=0.5)
    rounds: tuple[Draws, ...] = Field(min_length=1, max_length=50)
    one_shot_draws: Draws
    scoring_draws: Draws
    prediction_types: int = Field(ge=8, le=131_072)


class Settings(StudySettings):
    simulate: Simulate
    ingest: Ingest
    vendor: Vendor
    states: States
    model: Model
    estimate: Estimate
    price: Price
    plan: Plan
    counterfactual: Counterfactual
    robustness: Robustness
    montecarlo: MonteCarloSettings
