"""Running one stage, whose folder then appears whole with its manifest."""

import dataclasses
import importlib
import shutil
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from pipeline.errors import DynpriceError, NumericalError
from pipeline.tables.spelling import Spelling
from pipeline.workflow import store
from pipeline.workflow.hashing import hash_code, hash_folder
from pipeline.workflow.manifest import Manifest, describe_machine, package_versions
from pipeline.workflow.progress import warn
from pipeline.workflow.run import Options, Run
from pipeline.workflow.source import set_run_aside
from pipeline.workflow.study import Stage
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


def execute_stage(
    run: Run, stage: Stage, workers: Workers, options: Options, reason: str, displaces: str = ""
) -> Outcome:
    """Run one stage. A run on what it `displaces` is set aside once the stage succeeds."""
    from threadpoolctl import threadpool_limits

    from pipeline.workflow.context import Context

    started = time.perf_counter()
    target = run.folder / stage.name
    checkpoints = run.folder / store.WORK / f"checkpoints-{stage.name}"
    if options.force:
        shutil.rmtree(checkpoints, ignore_errors=True)
    module = f"{run.study.package}.{stage.module}"
    with store.replacing(target, warn) as draft:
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
            warn(f"{run.folder} held a run on {displaces}. It is kept whole in {kept}")
    shutil.rmtree(checkpoints, ignore_errors=True)
    return Outcome(
        run.study.name, stage.name, target, True, reason, seconds, tuple(context.summary)
    )
