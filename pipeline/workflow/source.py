"""An output folder that is given other data or products sets its run aside, and keeps it."""

import shutil
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from pipeline.workflow import store
from pipeline.workflow.manifest import Manifest, read_manifest
from pipeline.workflow.run import RECORD, Run, stored_choices
from pipeline.workflow.settings import flatten
from pipeline.workflow.staleness import changed_raw_files


def other_run(run: Run) -> str:
    """What the folder's results are about, if not this run: "other data" or "other products"."""
    ingested = read_manifest(run.folder / "ingest")
    if ingested is None:
        return ""
    if _source_changed(run, ingested):
        return "other data"
    before, now = flatten(ingested.settings), flatten(run.settings.model_dump(mode="json"))
    return "other products" * any(before.get(key) != now[key] for key in run.study.subject)


def _source_changed(run: Run, ingested: Manifest) -> bool:
    """The same files in a new place are no other data."""
    stored = stored_choices(run.folder)
    if "data" in stored:
        before = stored["data"] and Path(stored["data"])
        listed = ingested.settings.get("input", {}).get("files", {})
        same_files = {
            name: tuple(files) for name, files in listed.items()
        } == run.settings.input.files
        if (before == run.data and same_files) or None in (before, run.data):
            return bool(before != run.data)
    return bool(changed_raw_files(run, ingested))


def set_run_aside(run: Run) -> Path:
    """Move the stages and their record to a new folder, which serves as an `--out` of its own.

    They gather in the work folder first, from where `store.locked` puts them back after a kill.
    """
    leaving = run.folder / store.WORK / store.LEAVING
    (leaving / run.study.name).mkdir(parents=True)
    stages = [run.folder / stage.name for stage in run.study.stages]
    for entry in filter(read_manifest, stages):
        target = leaving / run.study.name / entry.name
        if run.data is not None and run.data.is_relative_to(entry.resolve()):
            shutil.copytree(entry, target)  # the new data are the old run's simulated files
        elif entry.is_symlink():
            target.symlink_to(entry.resolve())
            entry.unlink()
        else:
            entry.rename(target)
    for file in (run.folder / RECORD, *run.folder.glob("README*.md")):
        if file.is_file():
            shutil.copy2(file, leaving / run.study.name)
    shelf = run.folder / store.SET_ASIDE
    shelf.mkdir(exist_ok=True)
    names = (f"run-{datetime.now(UTC):%Y-%m-%d}-{number}" for number in count(1))
    return leaving.rename(next(shelf / name for name in names if not (shelf / name).exists()))
