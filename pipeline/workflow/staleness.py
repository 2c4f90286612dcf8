"""Whether a stage's files still follow from its inputs, settings and code, and if not, why."""

from dataclasses import dataclass
from typing import Literal

from pipeline.errors import InputError
from pipeline.tables.discover import find_files
from pipeline.tables.spec import load_specs
from pipeline.workflow.hashing import hash_file
from pipeline.workflow.manifest import Hashes, Manifest, read_manifest
from pipeline.workflow.run import Run
from pipeline.workflow.settings import flatten
from pipeline.workflow.specs import PACKAGE
from pipeline.workflow.study import Stage


@dataclass(frozen=True)
class Status:
    stage: str
    state: Literal["fresh", "stale", "missing"]
    reasons: tuple[str, ...] = ()

    @property
    def reason(self) -> str:
        more = f"; and {len(self.reasons) - 3} more" if len(self.reasons) > 3 else ""
        return "; ".join(self.reasons[:3]) + more


def run_status(run: Run) -> list[Status]:
    """Every stage's status. A stage behind one that must rerun counts as stale."""
    found: dict[str, Status] = {}
    for stage in run.study.stages:
        if stage not in run.stages and not (
            stage.on_request and (run.folder / stage.name).exists()
        ):
            continue
        status = stage_status(run, stage)
        behind = [name for name in run.needs(stage) if found[name].state != "fresh"]
        if status.state == "fresh" and behind:
            status = Status(stage.name, "stale", (f"waits for {', '.join(behind)}",))
        found[stage.name] = status
    return list(found.values())


def stage_status(run: Run, stage: Stage) -> Status:
    """One stage's status, given the files that earlier stages hold now."""
    folder = run.folder / stage.name
    manifest = read_manifest(folder)
    if manifest is None:
        unreadable = ("the folder has no readable manifest",) if folder.exists() else ()
        return Status(stage.name, "missing", unreadable)
    reasons = _changed_choices(run, manifest) + changed_raw_files(run, manifest)
    for label, root, hashes in (
        ("input", run.folder, manifest.inputs),
        ("data spec", run.study.specs, manifest.specs),
        ("code", PACKAGE, manifest.code),
        ("output", folder, manifest.outputs),
    ):
        changed = [name for name, digest in hashes.items() if hash_file(root / name) != digest]
        reasons += [f"{label} {name} changed" for name in changed]
    return Status(stage.name, "stale" if reasons else "fresh", tuple(reasons))


def hash_raw_files(run: Run, tables: str) -> Hashes:
    """The raw files that the table specs in the file `tables` pick up, keyed `tables:file`."""
    found = find_files(load_specs(run.study.specs / tables), run.raw_folder, run.settings.input)
    paths = sorted({path for paths in found.values() for path in paths})
    return {f"{tables}:{p.relative_to(run.raw_folder).as_posix()}": hash_file(p) for p in paths}


def _changed_choices(run: Run, manifest: Manifest) -> list[str]:
    reasons = [
        "the data source changed"
        if name == "simulated"
        else f"--{name} changed from {value} to {run.option(name)}"
        for name, value in manifest.options.items()
        if run.option(name) != value
    ]
    current = run.settings.model_dump(mode="json", include=set(manifest.settings))
    before, after = flatten(manifest.settings), flatten(current)
    for key in sorted(before.keys() | after.keys()):
        if before.get(key) != after.get(key):
            was, now = before.get(key, "unset"), after.get(key, "unset")
            reasons.append(f"setting {key} changed from {was} to {now}")
    return reasons


def changed_raw_files(run: Run, manifest: Manifest) -> list[str]:
    """How the raw files that `run` would read differ from those that the stage read."""
    current: Hashes = {}
    for tables in sorted({key.partition(":")[0] for key in manifest.raw}):
        try:
            current |= hash_raw_files(run, tables)
        except (InputError, OSError):
            return [f"the raw files in {run.raw_folder} changed"]
    keys = sorted(current.keys() | manifest.raw.keys())
    changed = [key for key in keys if current.get(key) != manifest.raw.get(key)]
    return [f"raw file {key.partition(':')[2]} changed" for key in changed]
