"""The smallest study: a mean and a price. It drives the workflow's tests."""

from pathlib import Path

from pydantic import Field

from pipeline.workflow.settings import MonteCarloSettings, ParameterValues, Section, StudySettings
from pipeline.workflow.study import Study, standard_stages


class Simulate(Section):
    rows: int = Field(ge=2)


class Estimate(Section):
    starts: int
    fixed: ParameterValues


class Price(Section):
    cost: float


class Settings(StudySettings):
    simulate: Simulate
    estimate: Estimate
    price: Price
    montecarlo: MonteCarloSettings


class Toy(Study):
    specs = Path(__file__).parent / "specs"


STUDY = Toy("toy", "tests.workflow.toy", "A toy", "No paper.", Settings, standard_stages())
