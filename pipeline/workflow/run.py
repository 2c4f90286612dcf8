"""A run: one study, one output folder, and the choices that its stages share."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pipeline.errors import InputError, OutputError, SettingsError
from pipeline.tables.text import read_toml
from pipeline.workflow.manifest import FORMAT_VERSION, check_format
from pipeline.workflow.settings import StudySettings, Tree, flatten, load_settings, merge, nest
from pipeline.workflow.store import write_atomically
from pipeline.workflow.study import Stage, Study

Params = Literal["estimated", "published"]
RECORD = "run.json"


@dataclass(frozen=True)
class Options:
    """The command line's options. `None` keeps the stored choice, or else the default."""

    out: Path | str = "outputs"
    data: Path | str | None = None
    config: Path | str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    profile: str | None = None
    params: Params | None = None
    seed: int | None = None
    jobs: int | None = None
    scheduler: str | None = None
    force: bool = False
    quiet: bool = False


@dataclass(frozen=True)
class Run:
    study: Study
    folder: Path
    data: Path | None
    profile: str
    params: Params
    seed: int
    config: Tree
    assigned: Tree
    settings: StudySettings

    @property
    def stages(self) -> list[Stage]:
        """The stages that `replicate` runs."""
        return [s for s in self.study.stages if not s.on_request and self.uses(s)]

    def uses(self, stage: Stage) -> bool:
        return self.data is None or not stage.simulated_only

    def needs(self, stage: Stage) -> list[str]:
        return [name for name in stage.needs if self.uses(self.study.stage(name))]

    @property
    def raw_folder(self) -> Path:
        return self.data or self.folder / "simulate" / "raw"

    def option(self, name: str) -> Any:
        """A choice outside the settings that a stage's result may depend on."""
        return self.data is None if name == "simulated" else getattr(self, name)

    def save(self) -> None:
        record = {
            "tool": "dynprice",
            "format_version": FORMAT_VERSION,
            "data": None if self.data is None else str(self.data),
            "profile": self.profile,
            "params": self.params,
            "seed": self.seed,
            "config": self.config,
            "set": self.assigned,
        }
        write_atomically(self.folder / RECORD, json.dumps(record, indent=1, default=str))


def resolve(study: Study, options: Options, *, inherit: bool) -> Run:
    """The run that `options` ask for; with `inherit`, on top of the one stored in the folder."""
    folder = Path(options.out) / study.name
    stored = _stored(folder / RECORD, strict=inherit)
    if not inherit:
        stored = {}
    config, assigned = stored.get("config", {}), stored.get("set", {})
    if options.config is not None:
        config = read_toml(Path(options.config))
        assigned = _without(assigned, config)
    assigned = merge(assigned, nest(options.settings))

    def choose(name: str, default: Any) -> Any:
        given = getattr(options, name)
        return stored.get(name, default) if given is None else given

    profile, params, seed = (
        choose("profile", "paper"),
        choose("params", "estimated"),
        choose("seed", 0),
    )
    if profile not in ("paper", "quick") or params not in ("estimated", "published") or seed < 0:
        raise SettingsError(
            "The profile is paper or quick, params is estimated or published, and the seed is not "
            f"negative; got {profile}, {params} and {seed}."
        )
    data = choose("data", None)
    if options.data is not None and not Path(data).is_dir():
        raise InputError(f"--data {data}: there is no such folder.")
    return Run(
        study=study,
        folder=folder,
        data=None if data is None else Path(data).resolve(),
        profile=profile,
        params=params,
        seed=seed,
        config=config,
        assigned=assigned,
        settings=load_settings(study.settings, study.specs, profile, config, assigned),
    )


def refuse_settings(options: Options, sections: Iterable[str], why: str) -> None:
    """Refuse a `--set` in `sections`. A settings file may hold them, as it serves many commands."""
    given = nest(options.settings)
    if keys := list(flatten({name: given[name] for name in sections if name in given})):
        raise SettingsError(f"--set {keys[0]} would have no effect: {why}. Leave it out.")


def stored_choices(folder: Path) -> Tree:
    """The record of the run in a study's folder; empty if there is none that can be read."""
    return _stored(folder / RECORD, strict=False)


def _stored(path: Path, *, strict: bool) -> Tree:
    if not path.exists():
        return {}
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except ValueError:
        if not strict and b'"dynprice"' in path.read_bytes():
            return {}
        record = None
    if not isinstance(record, dict) or record.get("tool") != "dynprice":
        raise OutputError(
            f"{path} is damaged or is not ours. Move it away, then run `dynprice replicate` with "
            "the options you want."
        )
    check_format(record, path)
    return record


def _without(tree: Tree, other: Tree) -> Tree:
    """`tree` less the keys that `other` sets, so that a new file outranks an old `--set`."""
    kept = {key: value for key, value in tree.items() if key not in other}
    for key in tree.keys() & other.keys():
        if isinstance(tree[key], dict) and isinstance(other[key], dict):
            kept[key] = _without(tree[key], other[key])
    return kept
