"""The settings of the consoles study. `data_specs/consoles/settings.toml` explains each."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from pipeline.workflow.settings import (
    MonteCarloSettings,
    ParameterValues,
    PathPlanSettings,
    Section,
    StudySettings,
    flatten,
)


class Simulate(Section):
    titles: int = Field(ge=100, le=50_000)


class Ingest(Section):
    zero_sales: Literal["error", "floor", "drop"]
    gaps: Literal["error", "fill", "truncate"]
    excess_sales: Literal["error", "truncate", "drop"]
    floor_units: float = Field(gt=0)


class Model(Section):
    types: int = Field(ge=3, le=21)
    grid_points: int = Field(ge=21, le=2001)
    path_pairs: int = Field(ge=0, le=50)
    extra_months: int = Field(ge=0, le=36)


class Estimate(Section):
    starts: int = Field(ge=1, le=100)
    tolerance: float = Field(ge=1e-10, le=1e-6)
    ownership: Literal["match", "ceiling", "ignore"]
    ownership_error: float = Field(gt=0, le=1)
    differenced_moments: bool
    hardware_instruments: Literal["all", "few"]
    intervals: Literal["score", "wald"]
    fixed: ParameterValues


class Price(Section):
    lead_months: int = Field(ge=0, le=36)
    sales_months: int = Field(ge=1, le=120)
    retail_markup: float = Field(ge=0, lt=1)
    unit_cost: float = Field(ge=0)
    royalty: float = Field(ge=0)
    console_costs: Annotated[dict[str, Annotated[float, Field(ge=0)]], BeforeValidator(flatten)]
    maker_discount: float = Field(gt=0.5, le=1)
    cell_titles: int = Field(ge=1)
    largest_shift: float = Field(gt=0, lt=1)


class Counterfactual(Section):
    draws: int = Field(ge=0, le=10_000)


class Robustness(Section):
    specifications: tuple[Literal["i", "ii", "iii", "v", "vi", "vii", "viii", "releases"], ...]
    other_inputs: bool
    hit_units: float = Field(gt=0)


class MonteCarlo(MonteCarloSettings):
    cost_share: float = Field(ge=0, le=10)


class Settings(StudySettings):
    simulate: Simulate
    ingest: Ingest
    model: Model
    estimate: Estimate
    price: Price
    plan: PathPlanSettings
    counterfactual: Counterfactual
    robustness: Robustness
    montecarlo: MonteCarlo
