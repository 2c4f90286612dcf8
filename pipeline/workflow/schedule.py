"""Several studies at once: each core takes a whole stage, so none waits while another compiles."""

from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing
from dataclasses import replace

from pipeline.errors import DynpriceError
from pipeline.workflow import store
from pipeline.workflow.execution import Outcome, execute_stage
from pipeline.workflow.progress import Progress, warn
from pipeline.workflow.run import Options, Run, resolve
from pipeline.workflow.runner import Agenda, explaining_disk_errors, run_study
from pipeline.workflow.staleness import run_status
from pipeline.workflow.study import Stage, Study
from pipeline.workflow.workers import Workers, count_cores, explaining_deaths, processes

# A chain of stages goes first once it would take this share of the time that is left.
CRITICAL = 0.6
Task = tuple[Agenda, Stage]


def run_studies(studies: Sequence[Study], options: Options) -> list[Outcome]:
    """Every stale stage of each study. The numbers and the lines printed are as if in turn."""
    runs = [resolve(study, options, inherit=False) for study in studies]
    behind = [run for run in runs if len(runs) > 1 and (options.force or _is_behind(run))]
    if len(behind) < 2 or options.scheduler or (jobs := options.jobs or count_cores()) == 1:
        with closing(Progress(options.quiet)) as progress:
            for run in behind:
                progress.expect(run.study, run.stages)
            return [done for s in studies for done in run_study(s, options, None, progress)]
    # With many cores, stages are too few to fill them, so each also shares out its tasks.
    each = max(jobs // len(behind), 1)
    with ExitStack() as held:
        # In one order, so that two runs cannot deadlock.
        for run in sorted(runs, key=lambda run: run.folder):
            with explaining_disk_errors(run.folder):
                held.enter_context(store.locked(run.folder, warn))
        held.enter_context(explaining_disk_errors(runs[0].folder.parent))
        agendas = [Agenda(run, options, None) for run in runs]
        _work_through(agendas, replace(options, jobs=each), jobs // each)
    return [outcome for agenda in agendas for outcome in agenda.in_order()]


def next_task(
    ready: Sequence[Task], running: Sequence[Task], agendas: Sequence[Agenda], crew: int
) -> Task:
    """The earliest study that no core is on, unless a long chain would otherwise end alone.

    Two stages of one study would both compile its kernels, so they seldom run together. A study's
    stages go in their order, so its prices are on screen before its checks begin.
    """
    left = sum(agenda.run.study.effort_of(stage) for agenda in agendas for stage in agenda.left)

    def rank(task: Task) -> tuple[float, bool, int, int]:
        agenda, stage = task
        chain = _chain(agenda, stage)
        urgency = chain if chain > CRITICAL * left / crew else 0.0
        taken = any(agenda is busy for busy, _ in running)
        return -urgency, taken, agendas.index(agenda), agenda.stages.index(stage)

    return min(ready, key=rank)


def _chain(agenda: Agenda, first: Stage) -> float:
    """The effort of the longest sequence of stages that begins with `first`."""
    later = (_chain(agenda, stage) for stage in agenda.left if first.name in stage.needs)
    return agenda.run.study.effort_of(first) + max(later, default=0.0)


def _work_through(agendas: list[Agenda], options: Options, crew: int) -> None:
    running: dict[Future[Outcome], Task] = {}
    reasons: dict[Task, str] = {}
    with closing(Progress(options.quiet, crew)) as progress, processes(crew) as pool:
        for agenda in agendas:
            progress.expect(agenda.run.study, agenda.stages)
        while any(agenda.left for agenda in agendas):
            for agenda in agendas:
                _look_over(agenda, reasons, progress)
            _tell(agendas, progress)
            while len(running) < crew and (
                ready := [t for t in reasons if t[1] in t[0].left and t not in running.values()]
            ):
                task = agenda, stage = next_task(ready, list(running.values()), agendas, crew)
                progress.begin(agenda.run.study, stage)
                work = agenda.run, stage, options, reasons[task], agenda.displaces(stage)
                with explaining_deaths():
                    running[pool.submit(_run_stage, *work)] = task
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                agenda, stage = running.pop(future)
                if (error := future.exception()) is not None:
                    progress.say(
                        [line for one in agendas if one.outcomes for line in one.news(True)]
                    )
                    if isinstance(error, DynpriceError):
                        where = f"the stage {stage.name} of {agenda.run.study.name}"
                        error.args = (f"{error}\nThis was in {where}. All studies were stopped.",)
                with explaining_deaths():
                    agenda.record(future.result())
                progress.end(agenda.run.study, stage)
        _tell(agendas, progress)


def _look_over(agenda: Agenda, reasons: dict[Task, str], progress: Progress) -> None:
    """Of each stage that has become ready: note why it must run, or that it is fresh."""
    for stage in agenda.left:
        if agenda.is_ready(stage) and (agenda, stage) not in reasons:
            if (reason := agenda.reason_to_run(stage)) is None:
                progress.end(agenda.run.study, stage)
            else:
                reasons[agenda, stage] = reason


def _tell(agendas: Sequence[Agenda], progress: Progress) -> None:
    """A study's lines wait until those before it have ended."""
    for agenda in agendas:
        progress.say(agenda.news())
        if agenda.left:
            return


def _run_stage(run: Run, stage: Stage, options: Options, reason: str, displaces: str) -> Outcome:
    quiet = replace(options, quiet=True)  # only the parent draws a bar
    return execute_stage(run, stage, Workers(options.jobs), quiet, reason, displaces)


def _is_behind(run: Run) -> bool:
    with explaining_disk_errors(run.folder):
        names = {stage.name for stage in run.stages}
        return any(one.state != "fresh" and one.stage in names for one in run_status(run))
