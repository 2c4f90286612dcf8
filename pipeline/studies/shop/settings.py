"""The settings of the shop study. `data_specs/shop/settings.toml` explains each."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from pipeline.tables.options import Text, Texts, as_list
from pipeline.workflow.settings import (
    Bounds,
    MonteCarloSettings,
    ParameterValues,
    Section,
    StudySettings,
    flatten,
)

Amount = Annotated[float, Field(ge=0, le=1e15)]
Cost = Amount | Literal["log"]
# The products of a made-up shop, for a run without data.
PATTERNS = {"durable": "Machine*", "consumable": "Refill*"}


def _rate(value: Any) -> Any:
    """A rate written as "20%", 20 or 0.2."""
    if value == "log":
        return value
    text = str(value).strip().replace(",", ".")
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        raise ValueError('should be a rate such as "20%", or "log"') from None
    rate = number / 100 if text.endswith("%") or number >= 1 else number
    if not 0 <= rate < 1:
        raise ValueError("should be from 0% to under 100%")
    return rate


PositiveByName = Annotated[dict[str, Annotated[float, Field(gt=0)]], BeforeValidator(flatten)]
AmountByName = Annotated[dict[str, Amount], BeforeValidator(flatten)]
Feature = Literal["price_lists", "subscribers", "renames", "costs"]
CheckName = Literal[
    "order_totals", "current_price", "price_steps", "last_year", "elasticity", "forecast", "gain"
]


class Products(Section):
    durable: Texts
    consumable: Texts
    apart: Texts
    sizes: PositiveByName
    kits: AmountByName
    renamed: Annotated[dict[str, Text], BeforeValidator(flatten)]


class Ingest(Section):
    period: Literal["auto", "week", "month", "quarter"]
    wholesale: float = Field(gt=1)
    price_lists: Texts
    tax: Annotated[float | Literal["log"], BeforeValidator(_rate)]
    exchange_rates: PositiveByName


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
    costs: AmountByName
    waive: Annotated[tuple[CheckName, ...], BeforeValidator(as_list)]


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
    features: Annotated[tuple[Feature, ...], BeforeValidator(as_list)]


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
