"""The settings of the adoption study. `data_specs/adoption/settings.toml` explains each."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pipeline.workflow.settings import (
    MonteCarloSettings,
    ParameterValues,
    PathPlanSettings,
    Section,
    StudySettings,
)


class Simulate(Section):
    households: int = Field(ge=50, le=2_000_000)
    unusable_share: float = Field(ge=0, le=0.8)
    log_price_shift: dict[str, Annotated[float, Field(ge=-10, le=10)]]


class Ingest(Section):
    late_adoptions: Literal["error", "censor"]


class Model(Section):
    categories: tuple[str, ...] = Field(max_length=4)
    prerequisites: tuple[tuple[str, str], ...]
    discount: float = Field(ge=0, le=0.99)
    price_form: Literal["log", "level"]


class Solver(Section):
    method: Literal["drift_grid", "multigrid"]
    tolerance: float = Field(ge=1e-7, le=0.1)
    random_points: int = Field(ge=32, le=4096)


class Estimate(Section):
    segments: int = Field(ge=1, le=6)
    technology: bool
    complementarity: bool
    segment_prices: bool
    segment_complementarity: bool
    starts: int = Field(ge=1, le=1000)
    chain_steps: int = Field(ge=20, le=1_000_000)
    bound: float = Field(ge=1, le=1000)
    fixed: ParameterValues


class Price(Section):
    cost_share: float = Field(ge=0, le=10)
    costs: dict[str, Annotated[float, Field(ge=0)]]
    floor: float = Field(gt=0)
    cap: float = Field(gt=0, le=1000)
    years: int = Field(ge=1, le=50)
    horizon: int = Field(ge=2, le=200)
    discount: float = Field(gt=0, lt=1)
    starts: int = Field(ge=1, le=100)
    deviation_points: int = Field(ge=8, le=4096)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.floor >= self.cap:
            raise ValueError("floor should be below cap")
        if self.years > self.horizon:
            raise ValueError("years should not exceed horizon")
        return self


class Counterfactual(Section):
    years: int = Field(ge=1, le=50)
    flatter_category: str
    flatter_drift: float = Field(ge=0, le=2)
    draws: int = Field(ge=0, le=10_000)
    random_paths: int = Field(ge=2, le=10_000)
    price_cut: float = Field(ge=0, lt=1)
    cut_period: int = Field(ge=1)


class Replacement(Section):
    first_rung: int = Field(ge=2)
    top_rung: int = Field(le=24)
    lag: int = Field(ge=1)
    innovation: float = Field(ge=0, le=1)
    intercept: float = Field(ge=-100, le=100)
    quality_value: float = Field(ge=0, le=100)
    complementarity: float = Field(ge=-100, le=100)
    frontier_price: float = Field(ge=0, le=1000)
    price_decay: float = Field(gt=0, le=2)
    older_price_share: float = Field(ge=0, le=1)
    depreciation: float = Field(ge=0, le=1)
    bundle_discount: float = Field(ge=0, le=1)
    discount: float = Field(ge=0, le=0.99)
    years: int = Field(ge=3, le=200)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.lag < self.first_rung < self.top_rung:
            raise ValueError("lag should be below first_rung, and first_rung below top_rung")
        return self


class Robustness(Section):
    max_segments: int = Field(ge=1, le=6)
    segment_terms: bool
    starts: int = Field(ge=1, le=1000)
    calibration_share: float = Field(ge=0.1, le=0.9)


class Settings(StudySettings):
    simulate: Simulate
    ingest: Ingest
    model: Model
    solver: Solver
    estimate: Estimate
    price: Price
    plan: PathPlanSettings
    counterfactual: Counterfactual
    replacement: Replacement
    robustness: Robustness
    montecarlo: MonteCarloSettings
