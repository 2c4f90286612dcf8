"""What a study declares about itself: its stages and its settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pipeline.errors import SettingsError
from pipeline.workflow.settings import StudySettings
from pipeline.workflow.specs import DATA_SPECS


@dataclass(frozen=True)
class Stage:
    """One step of a study: `run(context)` in the study's module `stages.<name>`.

    `needs` lists the only stages whose files it may read, which is what keeps the truth written by
    `simulate` away from an estimator. A `simulated_only` stage is left out of runs on users' data,
    and an `on_request` stage out of `replicate`.
    """

    name: str
    needs: tuple[str, ...] = ()
    simulated_only: bool = False
    on_request: bool = False

    @property
    def module(self) -> str:
        return f"stages.{self.name}"


def standard_stages(*, robustness: bool = False, montecarlo: bool = False) -> tuple[Stage, ...]:
    """The usual chain. The flags add those stages to `replicate` and to what the report reads."""
    stages = [
        Stage("simulate", simulated_only=True),
        Stage("ingest", ("simulate",)),
        Stage("states", ("ingest",)),
        Stage("estimate", ("states",)),
        Stage("price", ("states", "estimate")),
        Stage("counterfactual", ("states", "estimate", "price")),
    ]
    if robustness:
        stages.append(Stage("robustness", ("states", "estimate", "price")))
    stages.append(Stage("montecarlo", simulated_only=True, on_request=not montecarlo))
    return (*stages, Stage("report", tuple(s.name for s in stages if not s.on_request)))


@dataclass(frozen=True)
class Study:
    """A paper's pipeline. Declaring one must import nothing heavier than pydantic."""

    name: str
    package: str
    title: str
    paper: str
    settings: type[StudySettings]
    stages: tuple[Stage, ...]
    flagship: bool = False  # listed first on the index page
    replicates: bool = True  # false where `paper` describes a model of our own
    # Settings that say what is studied. A run with other values is set aside, not replaced.
    subject: tuple[str, ...] = ()
    # Rough seconds on one core of the stages that take over one, for the schedule and the bar.
    effort: Mapping[str, float] = field(default_factory=dict, compare=False)

    def effort_of(self, stage: Stage) -> float:
        return self.effort.get(stage.name, 1.0)

    @property
    def specs(self) -> Path:
        return DATA_SPECS / self.name

    def stage(self, name: str) -> Stage:
        for stage in self.stages:
            if stage.name == name:
                return stage
        known = ", ".join(stage.name for stage in self.stages)
        raise SettingsError(f"The study {self.name} has no stage '{name}'. Its stages: {known}.")
