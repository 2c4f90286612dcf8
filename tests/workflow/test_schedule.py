import io
import re
import sys
import time
from dataclasses import replace

import pytest

from pipeline.errors import NumericalError, SettingsError
from pipeline.workflow import progress
from pipeline.workflow.execution import Outcome
from pipeline.workflow.manifest import read_manifest
from pipeline.workflow.run import Options, resolve
from pipeline.workflow.runner import Agenda
from pipeline.workflow.schedule import next_task, run_studies
from tests.workflow.toy import STUDY

STUDIES = [STUDY, replace(STUDY, name="twin")]


def test_studies_run_together_give_the_files_and_lines_of_studies_run_in_turn(tmp_path, capsys):
    found = []
    for jobs in (1, 2):
        out = tmp_path / str(jobs)
        outcomes = run_studies(STUDIES, Options(out=out, jobs=jobs))
        lines = re.sub(r"in \S+ s", "", capsys.readouterr().out.replace(str(out), ""))
        tables = [
            (one.study, name, digest)
            for one in outcomes
            for name, digest in read_manifest(one.folder).outputs.items()
        ]
        found.append((lines, tables, (out / "index.html").read_text().count("report/index.html")))
    assert found[0] == found[1]
    assert found[0][0].count(": done") == 14

    again = run_studies(STUDIES, Options(out=out, jobs=2, settings={"price.cost": 0.25}))
    assert [one.stage for one in again if one.ran][::3] == ["price", "price"]
    assert not any(one.ran for one in run_studies(STUDIES, Options(out=tmp_path / "1", jobs=2)))


def test_a_failure_names_its_study_and_what_was_done_is_told(tmp_path, capsys):
    with pytest.raises(SettingsError, match=r"(?s)typo.*stage estimate of (toy|twin)"):
        run_studies(STUDIES, Options(out=tmp_path, jobs=2, settings={"estimate.fixed.typo": 1}))
    assert "  states: done" in capsys.readouterr().out


def test_a_killed_worker_is_explained_and_the_run_resumes(tmp_path, monkeypatch):
    options = Options(out=tmp_path, jobs=2, quiet=True)
    with monkeypatch.context() as patch, pytest.raises(NumericalError, match="was killed"):
        patch.setenv("TOY_SIGNAL", "SIGKILL")
        run_studies(STUDIES, options)
    outcomes = run_studies(STUDIES, replace(options, jobs=1))
    assert any("Resumed starts" in line for one in outcomes for line in one.summary)
    assert not all(one.ran for one in outcomes)


@pytest.mark.parametrize(("effort", "expected"), [(1, ["a", "b"]), (50, ["c", "a"])])
def test_cores_take_different_studies_and_a_long_chain_goes_first(tmp_path, effort, expected):
    studies = [replace(STUDY, name=name) for name in "abde"]
    studies.append(replace(STUDY, name="c", effort={"price": effort}))
    options = Options(out=tmp_path)
    agendas = [Agenda(resolve(study, options, inherit=False), options, None) for study in studies]
    agendas[0].outcomes["simulate"] = Outcome("a", "simulate", tmp_path, True)
    ready = [(agenda, agenda.left[0]) for agenda in agendas] + [(agendas[0], agendas[0].left[1])]
    first = next_task(ready, [], agendas, 2)
    second = next_task([task for task in ready if task != first], [first], agendas, 2)
    assert [task[0].run.study.name for task in (first, second)] == expected


def test_a_study_s_own_path_goes_before_a_side_stage_that_was_ready_sooner(tmp_path):
    options = Options(out=tmp_path)
    studies = [replace(STUDY, name=name) for name in "abcde"]
    agendas = [Agenda(resolve(study, options, inherit=False), options, None) for study in studies]
    ready = [(agendas[0], STUDY.stage(name)) for name in ("report", "states")]
    assert next_task(ready, [], agendas, 2)[1].name == "states"


def test_the_time_left_follows_the_pace_and_leaves_out_fresh_stages(monkeypatch):
    now, study = [0.0], replace(STUDY, effort={"simulate": 995, "ingest": 500, "states": 500})
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    shown = progress.Progress(quiet=True, at_once=2)
    shown.expect(study, study.stages[:4])
    shown.end(study, study.stage("estimate"))
    shown.begin(study, study.stage("simulate"))
    now[0] = 2995.0
    shown.end(study, study.stage("simulate"))
    assert shown.forecast() == pytest.approx((995 / 1995, 3 * 1000 / 2))


@pytest.mark.parametrize(("terminal", "quiet"), [(True, False), (True, True), (False, False)])
def test_the_bar_is_drawn_on_a_terminal_only(monkeypatch, terminal, quiet):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "REFRESH_SECONDS", 0.01)
    shown, wanted = progress.Progress(quiet), terminal and not quiet
    shown.expect(STUDY, STUDY.stages)
    shown.begin(STUDY, STUDY.stages[0])
    for _ in range(3000 * wanted):
        if "left: toy simulate" not in screen.getvalue():
            time.sleep(0.01)
    shown.close()
    assert ("left: toy simulate" in screen.getvalue()) == bool(screen.getvalue()) == wanted
