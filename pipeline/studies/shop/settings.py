"""The settings of the shop study. `data_specs/shop/settings.toml` explains each."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from pipeline.tables.options import Texts
from pipeline.workflow.settings import (
    Bounds,
    MonteCarloSettings,
    ParameterValues,
    Section,
    StudySettings,
    flatten,
)

Cost = Annotated[float, Field(ge=0, le=1e15)] | Literal["log"]
# The products of a made-up shop, for a run without data.
PATTERNS = {"durable": "Machine*", "consumable": "Refill*"}


class Products(Section):
    durable: Texts
    consumable: Texts
    sizes: Annotated[dict[str, Annotated[float, Field(gt=0)]], BeforeValidator(flatten)]


class Ingest(Section):
    period: Literal["auto", "week", "month", "quarter"]
    wholesale: float = Field(gt=1)


class States(Section):
    longest_promotion: float = Field(ge=0, le=12)
    least_movement: float = Field(gt=0, le=1)


class Model(Section):
    discount: float = Field(ge=0.05, le=0.995)


class Estimate(Section):
    market_size: float = Field(ge=0, le=1e12)
    draws: int = Field(ge=20, le=5000)
    held_out: float = Field(ge=0.05, le=0.5)
    fixed: ParameterValues


class Price(Section):
    durable_cost: Cost
    consumable_cost: Cost


class Plan(Section):
    reach: float = Field(ge=0, lt=1)
    currency: str = Field(max_length=12)
    bounds: Annotated[dict[str, Bounds], BeforeValidator(flatten)]


class Counterfactual(Section):
    forecast_periods: Annotated[int, Field(ge=1, le=2000)] | Literal["year"]


class Simulate(Section):
    customers: int = Field(ge=100, le=5_000_000)
    months: int = Field(ge=12, le=120)
    shop: int = Field(ge=0)


class Settings(StudySettings):
    products: Products
    ingest: Ingest
    states: States
    model: Model
    estimate: Estimate
    price: Price
    plan: Plan
    counterfactual: Counterfactual
    simulate: Simulate
    montecarlo: MonteCarloSettings
