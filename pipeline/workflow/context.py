"""A stage's only door to files, settings, seeds and workers. It records what the stage uses."""

import dataclasses
import math
import sys
import tomllib
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from tqdm import tqdm

from pipeline.errors import OutputError
from pipeline.workflow import checkpoint
from pipeline.workflow.hashing import hash_file, hash_value
from pipeline.workflow.manifest import Dependencies, read_manifest
from pipeline.workflow.run import Params, Run
from pipeline.workflow.settings import S
from pipeline.workflow.study import Stage
from pipeline.workflow.workers import Workers

RESTS_ON = "rests_on"

Task = TypeVar("Task")
Result = TypeVar("Result")
TableLike: TypeAlias = pd.DataFrame | Mapping[str, Any] | list[dict[str, Any]]


class Context(Generic[S]):
    """Given to each stage's `run`. The stage is stale once anything it got from here changes."""

    def __init__(
        self, run: Run, stage: Stage, folder: Path, checkpoints: Path, workers: Workers, quiet: bool
    ) -> None:
        self.run, self.stage = run, stage
        self.used = Dependencies()
        self.summary: list[str] = []
        self.diagnostics: dict[str, Any] = {}
        self.labels = _labels(run) if stage.name not in ("simulate", "ingest") else {}
        self._folder, self._checkpoints = folder, checkpoints
        self._workers, self._quiet = workers, quiet
        self._batches = 0
        # What the estimates assume for want of data. It goes with every number made from them.
        self.rests_on = ""
        if "estimate" in run.needs(stage) and self.has("estimate", "blind_spots"):
            spots = pd.read_parquet(self._input("estimate", "blind_spots.parquet"))
            self.rests_on = "; ".join(spots[RESTS_ON])

    @property
    def settings(self) -> S:
        """The settings. The stage comes to depend on each section that it reads."""
        return cast(S, _RecordingSettings(self))

    @property
    def simulated(self) -> bool:
        """False when the run is on the user's own data."""
        return bool(self._option("simulated"))

    @property
    def profile(self) -> str:
        """For labels only: what a profile changes, it changes through the settings."""
        return str(self._option("profile"))

    @property
    def params(self) -> Params:
        return cast(Params, self._option("params"))

    @property
    def parameter_sets(self) -> tuple[Params, ...]:
        """The parameters to compute at: both sets where there is a scorecard to fill."""
        return ("estimated", "published") if self.simulated else (self.params,)

    def seed(self, *purpose: str | int) -> int:
        """A seed that depends only on `--seed`, the study, the stage and `purpose`."""
        words = [
            zlib.crc32(str(w).encode()) for w in (self.run.study.name, self.stage.name, *purpose)
        ]
        return int(np.random.SeedSequence([self._option("seed"), *words]).generate_state(1)[0])

    def rng(self, *purpose: str | int) -> np.random.Generator:
        return np.random.default_rng(self.seed(*purpose))

    def spec_path(self, name: str) -> Path:
        path = self.run.study.specs / name
        self.used.specs[name] = hash_file(path)
        return path

    def spec(self, name: str) -> dict[str, Any]:
        """A TOML file of the study's `data_specs`."""
        return tomllib.loads(self.spec_path(name).read_text(encoding="utf-8"))

    def has(self, stage: str, name: str, params: Params | None = None) -> bool:
        return self._input(stage, f"{self._at(name, params)}.parquet").exists()

    def read(self, stage: str, name: str, params: Params | None = None) -> pd.DataFrame:
        """A table of an earlier stage; with `params`, the one written for that parameter set."""
        table = pd.read_parquet(self._input(stage, f"{self._at(name, params)}.parquet"))
        return table.drop(columns=RESTS_ON) if RESTS_ON in table else table

    def write(self, name: str, table: TableLike, params: Params | None = None) -> None:
        """Write `<name>.parquet`, or `<name>_at_<params>.parquet` for the set not in `--params`."""
        frame = pd.DataFrame(table)
        if self.rests_on and params != "published":
            frame = frame.assign(**{RESTS_ON: self.rests_on})
        frame.to_parquet(self._output(f"{self._at(name, params)}.parquet"), index=False)

    def write_raw(self, name: str, table: TableLike) -> None:
        """Write a simulated table as the CSV file that a user would bring."""
        pd.DataFrame(table).to_csv(
            self._output(f"raw/{name}.csv"), index=False, lineterminator="\n"
        )

    def write_file(self, name: str, content: str | bytes) -> None:
        self._output(name).write_bytes(content.encode() if isinstance(content, str) else content)

    def say(self, *lines: str) -> None:
        """Add to the short summary that ends the stage."""
        self.summary.extend(lines)

    def warn(self, *lines: str) -> None:
        """Say what casts doubt on later results. It is said again while the stage stays fresh."""
        self.say(*(f"Warning: {line}" for line in lines))
        if lines:
            self.diagnostics.setdefault("warnings", []).extend(lines)

    def record(self, **diagnostics: Any) -> None:
        """Add diagnostics to the manifest."""
        self.diagnostics.update(_plain(diagnostics))

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        label: str,
        *,
        resume: bool = True,
        threads: bool = False,
    ) -> list[Result]:
        """`function` of each task, in order, computed by the workers behind a progress bar.

        With `resume`, each result is checkpointed (see `checkpoint.save` for the types), so a
        killed stage picks up where it stopped as long as all it had read by then is unchanged.
        """
        waiting = dict(enumerate(tasks))
        self._batches += 1
        key = hash_value([dataclasses.asdict(self.used), label, self._batches, len(waiting)])
        folder = self._checkpoints / key[:24]
        results: dict[int, Result] = {}
        for index in list(waiting) if resume else []:
            found, value = checkpoint.load(folder / f"{index}.npz")
            if found:
                results[index] = value
                del waiting[index]
        if results:
            self.say(f"Resumed {label}: {len(results)} of {len(results) + len(waiting)} were done.")
        finished = self._workers.run(function, waiting, threads=threads)
        # Even a hidden bar makes a semaphore, which a stopped worker would leak with a warning.
        if not self._quiet and sys.stderr.isatty():
            finished = iter(tqdm(finished, label, len(waiting), leave=False))
        for index, value in finished:
            results[index] = value
            if resume:
                checkpoint.save(folder / f"{index}.npz", value)
        return [results[index] for index in sorted(results)]

    def _option(self, name: str) -> Any:
        return self.used.options.setdefault(name, self.run.option(name))

    def _at(self, name: str, params: Params | None) -> str:
        return name if params is None or params == self.params else f"{name}_at_{params}"

    def _output(self, name: str) -> Path:
        path = self._folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def _input(self, stage: str, name: str) -> Path:
        if stage not in self.run.needs(self.stage):
            raise LookupError(f"The stage {self.stage.name} may not read from {stage}.")
        path = self.run.folder / stage / name
        manifest = read_manifest(path.parent)
        digest = self.used.inputs[f"{stage}/{name}"] = hash_file(path)
        if manifest is None or manifest.outputs.get(name) != digest:
            raise OutputError(
                f"{path} is not the file that its stage wrote. Run `dynprice {stage} "
                f"{self.run.study.name} --force`."
            )
        return path


def _labels(run: Run) -> dict[str, str]:
    """How the user writes each lower-case label. Only messages use this, so it is not recorded."""
    path = run.folder / "ingest" / "labels.parquet"
    try:
        return dict(pd.read_parquet(path).itertuples(index=False))
    except (OSError, ValueError):
        return {}


class _RecordingSettings:
    def __init__(self, context: Context[Any]) -> None:
        self._context = context

    def __getattr__(self, section: str) -> Any:
        settings = self._context.run.settings
        if section not in type(settings).model_fields:
            raise AttributeError(f"'{section}' is not a section of the settings")
        self._context.used.settings |= settings.model_dump(mode="json", include={section})
        return getattr(settings, section)

    def __reduce__(self) -> Any:
        raise TypeError("Give a task the sections that it needs, not all the settings.")


def _plain(value: Any) -> Any:
    """`value` in JSON's types. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
