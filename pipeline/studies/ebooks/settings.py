"""The settings of the ebooks study. `data_specs/ebooks/settings.toml` explains each one."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from pipeline.workflow.settings import (
    Bounds,
    MonteCarloSettings,
    ParameterValues,
    PathPlanSettings,
    Section,
    StudySettings,
)

Auto = Literal["auto"]
GridPoints = Annotated[int, Field(ge=5, le=200)]
BUILT_IN_SCENARIOS = ("static", "device_only", "joint", "commitment", "myopic", "observed")


Path = Annotated[tuple[float, ...], Field(min_length=1)]


class SimulateSettings(Section):
    household_years: int = Field(ge=100, le=20_000_000)
    unknown_format_periods: int = Field(ge=0)
    survey_size: int = Field(ge=1)
    offline_error: float = Field(ge=0)
    parameters: ParameterValues


class ComscoreSettings(Section):
    device_pattern: str
    accessory_pattern: str
    ebook_pattern: str
    book_categories: tuple[int, ...]
    ebook_categories: tuple[int, ...]
    first_format_year: int
    seller_domain: str
    other_genre: str
    age_groups: dict[int, tuple[int, ...]]
    income_groups: dict[int, tuple[int, ...]]
    book_price_range: Bounds
    device_price_range: Bounds


class IngestSettings(Section):
    layout: Literal["dynprice", "comscore"]
    outside_sample: Literal["error", "drop"]


class StatesSettings(Section):
    seller: str
    offline: Literal["auto", "hidden", "absent"]


class ModelSettings(Section):
    discount: float = Field(ge=0, lt=1)
    surplus_unit: float = Field(gt=0)
    beliefs: Literal["perfect_foresight", "ar1"]
    quality_in_books: bool

    def specification(self) -> dict[str, Any]:
        """These settings as arguments of `Model`."""
        return {"annual_discount": self.discount, **self.model_dump(exclude={"discount"})}


class EstimateSettings(Section):
    segments: Auto | Annotated[int, Field(ge=1, le=16)] | tuple[tuple[str, ...], ...]
    starts: int = Field(ge=1, le=1000)
    linked: bool
    aggregates: Literal["weighted", "exact", "none"]
    survey_size: int = Field(ge=1)
    offline_error: float = Field(gt=0)
    initial_owners: bool
    fixed: ParameterValues


class Economics(Section):
    """What a scenario may change about the seller's problem. `None` leaves it as it is."""

    device_cost: Auto | float | Path | None = None
    print_wholesale: Auto | float | None = None
    ebook_wholesale: Auto | float | None = None
    spillover: Auto | float | None = None
    device_bounds: Auto | Bounds | None = None
    ebook_bounds: Auto | Bounds | None = None
    spillover_on_print: bool | None = None
    upgrades: Literal["option", "fixed", "uplift", "none"] | None = None
    upgrade_revenue: bool | None = None
    beliefs_follow_deviations: bool | None = None
    horizon: Auto | Annotated[int, Field(ge=0, le=5000)] | None = None

    def overlaid(self, changes: "Economics") -> Self:
        given = {name: getattr(changes, name) for name in Economics.model_fields}
        return self.model_copy(update={k: v for k, v in given.items() if v is not None})


class PriceSettings(Economics):
    grid: GridPoints
    first_ebook_price: Auto | float


class Scenario(Economics):
    regime: Literal["static", "device_only", "joint"] = "joint"
    device_price: float | Path | None = None
    ebook_price: float | Path | None = None
    device_floor: float | None = None
    device_cap: float | None = None
    ebook_floor: float | None = None
    ebook_cap: float | None = None
    commission: Annotated[float, Field(gt=0, le=1)] | None = None


class CounterfactualSettings(Section):
    draws: int = Field(ge=0, le=10_000)
    scenarios: dict[str, Scenario]

    @field_validator("scenarios")
    @classmethod
    def _new_names(cls, scenarios: dict[str, Scenario]) -> dict[str, Scenario]:
        for name in scenarios.keys() & set(BUILT_IN_SCENARIOS):
            raise ValueError(f"'{name}' is a built-in scenario; choose another name")
        return scenarios


class RobustnessSettings(Section):
    grid: GridPoints
    draws: int = Field(ge=0, le=10_000)
    map_points: int = Field(ge=0, le=50)
    max_segments: int = Field(ge=0, le=16)
    demand_variants: bool
    readings: bool
    all_readings: bool


class EbooksMonteCarlo(MonteCarloSettings):
    households: int = Field(ge=100, le=1_000_000)
    starts: int = Field(ge=1, le=100)
    plan_draws: int = Field(ge=0, le=10_000)


class Settings(StudySettings):
    simulate: SimulateSettings
    ingest: IngestSettings
    comscore: ComscoreSettings
    states: StatesSettings
    model: ModelSettings
    estimate: EstimateSettings
    price: PriceSettings
    plan: PathPlanSettings
    counterfactual: CounterfactualSettings
    robustness: RobustnessSettings
    montecarlo: EbooksMonteCarlo
