"""The commands, as Python functions. Keyword options are the fields of `Options`."""

from pathlib import Path
from typing import Any

from pipeline.errors import SettingsError
from pipeline.studies import STUDIES, load_study
from pipeline.workflow.run import Options, resolve
from pipeline.workflow.runner import Outcome, explaining_disk_errors, run_study
from pipeline.workflow.staleness import Status, run_status
from pipeline.workflow.starter import write_starter

__all__ = ["Options", "Outcome", "Status", "init", "replicate", "run_stage", "status"]


def replicate(*studies: str, **options: Any) -> list[Outcome]:
    """Run every stale stage of `studies` (all by default), from the defaults and `options`."""
    chosen = Options(**options)
    loaded = [load_study(name) for name in dict.fromkeys(studies or STUDIES)]
    if len(loaded) > 1 and chosen.data is not None:
        raise SettingsError("--data holds one study's files. Name it: dynprice replicate STUDY.")
    for study in loaded:
        try:
            resolve(study, chosen, inherit=False)
        except SettingsError as error:
            if len(loaded) == 1:
                raise
            raise SettingsError(
                f"{error}\nThis is for {study.name}; name the study you mean."
            ) from None
    return [outcome for study in loaded for outcome in run_study(study, chosen)]


def run_stage(stage: str, study: str, **options: Any) -> Outcome:
    """Run one stage and any stale ones before it, with the stored choices under `options`."""
    return run_study(load_study(study), Options(**options), stage)[-1]


def status(study: str, **options: Any) -> list[Status]:
    """Whether each stage is fresh, stale or missing. Changes nothing."""
    chosen = Options(**options)
    with explaining_disk_errors(Path(chosen.out)):
        return run_status(resolve(load_study(study), chosen, inherit=True))


def init(study: str, folder: Path | str, seed: int | None = None) -> list[Path]:
    """Write a commented settings file and example input files into `folder`."""
    return write_starter(load_study(study), Path(folder), seed)
