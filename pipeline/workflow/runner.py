"""Bringing a study's stages up to date."""

import dataclasses
import importlib
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from pipeline.errors import DynpriceError, NumericalError, OutputError, SettingsError
from pipeline.tables.spelling import Spelling
from pipeline.workflow import store
from pipeline.workflow.hashing import hash_code, hash_folder
from pipeline.workflow.manifest import Manifest, describe_machine, package_versions, read_manifest
from pipeline.workflow.overview import write_overview
from pipeline.workflow.run import Options, Run, resolve
from pipeline.workflow.source import set_run_aside, source_changed
from pipeline.workflow.staleness import stage_status
from pipeline.workflow.study import Stage, Study
from pipeline.workflow.workers import Workers


@dataclass(frozen=True)
class Outcome:
    """What became of a stage: it `ran`, for `reason`, or was fresh. Its files are in `folder`."""

    study: str
    stage: str
    folder: Path
    ran: bool
    reason: str = ""
    seconds: float = 0.0
    summary: tuple[str, ...] = ()


def run_study(study: Study, options: Options, target: str | None = None) -> list[Outcome]:
    """Run every stale stage, or with `target` that stage and the stale ones before it."""
    if target is not None and study.stage(target).simulated_only and options.data is not None:
        raise SettingsError(f"`{target}` makes its own data. Leave out --data.")
    inherit = target is not None
    # Bad settings are refused before any folder is made or waited for.
    folder = resolve(study, options, inherit=inherit).folder
    outcomes = []
    with (
        explaining_disk_errors(folder),
        closing(Workers(options.jobs, options.scheduler)) as workers,
        store.locked(folder, _warn),
    ):
        run = resolve(study, options, inherit=inherit)
        stages = run.stages if target is None else _leading_to(run, study.stage(target))
        if not options.quiet:
            source = "simulated data" if run.data is None else f"data from {run.data}"
            print(f"{study.name}: {source}, profile {run.profile}, seed {run.seed}", flush=True)
        displaced = source_changed(run)
        for stage in stages:
            status = stage_status(run, stage)
            forced = options.force and target in (None, stage.name)
            if displaced and stage is stages[0]:
                outcome = _execute(run, stage, workers, options, "the data source changed", True)
            elif status.state == "fresh" and not forced:
                outcome = _fresh(run, stage)
            else:
                reason = "--force" if forced else status.reason
                outcome = _execute(run, stage, workers, options, reason)
            outcomes.append(outcome)
            # Saved only once a stage has accepted these choices, or the last one found them fresh.
            if outcome.ran or stage is stages[-1]:
                run.save()
            if not options.quiet:
                _announce(outcome)
        write_overview(run)
    return outcomes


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


def _fresh(run: Run, stage: Stage) -> Outcome:
    manifest = read_manifest(run.folder / stage.name)
    warnings = manifest.diagnostics.get("warnings", []) if manifest else []
    summary = tuple(f"Warning: {line}" for line in warnings)
    return Outcome(run.study.name, stage.name, run.folder / stage.name, False, summary=summary)


def _execute(
    run: Run, stage: Stage, workers: Workers, options: Options, reason: str, displaces: bool = False
) -> Outcome:
    """Run one stage. If it `displaces` another source's run, that goes once the stage succeeds."""
    from threadpoolctl import threadpool_limits

    from pipeline.workflow.context import Context

    started = time.perf_counter()
    target = run.folder / stage.name
    checkpoints = run.folder / store.WORK / f"checkpoints-{stage.name}"
    if options.force:
        shutil.rmtree(checkpoints, ignore_errors=True)
    module = f"{run.study.package}.{stage.module}"
    with store.replacing(target, _warn) as draft:
        context: Context = Context(run, stage, draft, checkpoints, workers, options.quiet)
        context.used.code = hash_code(module)
        function = importlib.import_module(module).run
        try:
            with threadpool_limits(1):
                function(context)
        except DynpriceError as error:
            doubted = context.rests_on and isinstance(error, NumericalError)
            cause = f"\nThe cause may be that this rests on {context.rests_on}." if doubted else ""
            error.args = (Spelling(context.labels)(f"{error}{cause}"),)
            raise
        if context.rests_on:
            context.warn(f"These results rest on {context.rests_on}.")
        spell = Spelling(context.labels)
        context.summary = list(map(spell, context.summary))
        if "warnings" in context.diagnostics:
            context.diagnostics["warnings"] = list(map(spell, context.diagnostics["warnings"]))
        seconds = round(time.perf_counter() - started, 2)
        Manifest(
            **dataclasses.asdict(context.used),
            study=run.study.name,
            stage=stage.name,
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            seed=run.seed,
            profile=run.profile,
            outputs=hash_folder(draft),
            packages=package_versions(),
            machine=describe_machine(),
            seconds=seconds,
            summary=context.summary,
            diagnostics=context.diagnostics,
        ).write(draft)
        if displaces:
            kept = set_run_aside(run)
            _warn(f"{run.folder} held a run on other data. It is kept whole in {kept}")
    shutil.rmtree(checkpoints, ignore_errors=True)
    return Outcome(
        run.study.name, stage.name, target, True, reason, seconds, tuple(context.summary)
    )


def _announce(outcome: Outcome) -> None:
    why = f" ({outcome.reason})" if outcome.reason else ""
    state = f"done in {outcome.seconds:.1f} s{why}" if outcome.ran else "fresh"
    lines = [f"  {outcome.stage}: {state}", *(f"    {line}" for line in outcome.summary)]
    print("\n".join(lines), flush=True)


def _warn(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
