"""Bringing a study's stages up to date."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pipeline.errors import OutputError, SettingsError
from pipeline.workflow import store
from pipeline.workflow.execution import Outcome, execute_stage
from pipeline.workflow.manifest import read_manifest
from pipeline.workflow.overview import write_overview
from pipeline.workflow.progress import Progress, warn
from pipeline.workflow.run import Options, Run, refuse_settings, resolve
from pipeline.workflow.source import other_run
from pipeline.workflow.staleness import stage_status
from pipeline.workflow.study import Stage, Study
from pipeline.workflow.workers import Workers


class Agenda:
    """The stages that one command asks of a study whose folder it holds, and their outcomes."""

    def __init__(self, run: Run, options: Options, target: str | None) -> None:
        self.run, self._options, self._target = run, options, target
        self.stages = run.stages if target is None else _leading_to(run, run.study.stage(target))
        simulates = run.params == "published" or any(s.simulated_only for s in self.stages)
        if run.data is not None and not simulates:
            why = "a run on your own data simulates nothing"
            refuse_settings(options, ("simulate", "montecarlo"), why)
        self.outcomes: dict[str, Outcome] = {}
        self._displaced, self._told = other_run(run), -1

    @property
    def left(self) -> list[Stage]:
        return [stage for stage in self.stages if stage.name not in self.outcomes]

    def is_ready(self, stage: Stage) -> bool:
        """All wait for the first stage, which may set an earlier run aside."""
        before = {self.stages[0].name, *self.run.needs(stage)} - {stage.name}
        return before <= self.outcomes.keys()

    def displaces(self, stage: Stage) -> str:
        """What the run is about that this stage sets aside, if any."""
        return self._displaced if stage is self.stages[0] else ""

    def reason_to_run(self, stage: Stage) -> str | None:
        """`None` if the stage is fresh. That is then its outcome."""
        status = stage_status(self.run, stage)
        if other := self.displaces(stage):
            return "the data source changed" if other == "other data" else "the products changed"
        if self._options.force and self._target in (None, stage.name):
            return "--force"
        if status.state != "fresh":
            return status.reason
        folder = self.run.folder / stage.name
        manifest = read_manifest(folder)
        warnings = manifest.diagnostics.get("warnings", []) if manifest else []
        summary = tuple(f"Warning: {line}" for line in warnings)
        self.record(Outcome(self.run.study.name, stage.name, folder, False, summary=summary))
        return None

    def record(self, outcome: Outcome) -> None:
        self.outcomes[outcome.stage] = outcome
        # Saved only once a stage has accepted these choices, or the last one found them fresh.
        if outcome.ran or not self.left:
            self.run.save()
        if not self.left:
            write_overview(self.run)

    def news(self, last: bool = False) -> list[str]:
        """The lines not yet told, in the order of the stages. The `last` pass over any gap."""
        run, lines = self.run, []
        if self._told < 0:
            source = "simulated data" if run.data is None else f"data from {run.data}"
            lines.append(f"{run.study.name}: {source}, profile {run.profile}, seed {run.seed}")
            self._told = 0
        for stage in self.stages[self._told :]:
            if stage.name in self.outcomes:
                lines += _describe(self.outcomes[stage.name])
            elif not last:
                break
            self._told += 1
        return lines

    def in_order(self) -> list[Outcome]:
        return [self.outcomes[stage.name] for stage in self.stages]


def run_study(
    study: Study, options: Options, target: str | None = None, progress: Progress | None = None
) -> list[Outcome]:
    """Run every stale stage, or with `target` that stage and the stale ones before it."""
    if target is not None and study.stage(target).simulated_only and options.data is not None:
        raise SettingsError(f"`{target}` makes its own data. Leave out --data.")
    if progress is None:
        with closing(Progress(options.quiet)) as own:
            return run_study(study, options, target, own)
    inherit = target is not None
    # Bad settings are refused before any folder is made or waited for.
    folder = resolve(study, options, inherit=inherit).folder
    with (
        explaining_disk_errors(folder),
        closing(Workers(options.jobs, options.scheduler)) as workers,
        store.locked(folder, warn),
    ):
        agenda = Agenda(resolve(study, options, inherit=inherit), options, target)
        progress.expect(study, agenda.stages)
        progress.say(agenda.news())
        for stage in agenda.stages:
            if (reason := agenda.reason_to_run(stage)) is not None:
                progress.begin(study, stage)
                displaces = agenda.displaces(stage)
                agenda.record(execute_stage(agenda.run, stage, workers, options, reason, displaces))
            progress.end(study, stage)
            progress.say(agenda.news())
    return agenda.in_order()


@contextmanager
def explaining_disk_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(
            f"Cannot use {error.filename or folder}: {error.strerror or error}. Finished stages "
            "are intact. Free some space or check the path and its permissions, and run again."
        ) from error


def _leading_to(run: Run, target: Stage) -> list[Stage]:
    wanted = {target.name}
    for stage in reversed(run.study.stages):
        if stage.name in wanted:
            wanted.update(run.needs(stage))
    return [stage for stage in run.study.stages if stage.name in wanted]


def _describe(outcome: Outcome) -> list[str]:
    why = f" ({outcome.reason})" if outcome.reason else ""
    state = f"done in {outcome.seconds:.1f} s{why}" if outcome.ran else "fresh"
    return [f"  {outcome.stage}: {state}", *(f"    {line}" for line in outcome.summary)]
