import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from pipeline.errors import OutputError, SettingsError
from pipeline.workflow import hashing, staleness
from pipeline.workflow.manifest import read_manifest
from pipeline.workflow.run import Options, resolve
from pipeline.workflow.runner import run_study
from tests.workflow.toy import STUDY
from tests.workflow.toy.stages import states

ALL = ["simulate", "ingest", "states", "estimate", "price", "counterfactual", "report"]
KILL_AFTER_FIRST_WRITE = """
import os
from pipeline.workflow.context import Context
write = Context.write
def dying(self, *args):
    write(self, *args)
    if self.stage.name == {!r}:
        os.kill(os.getpid(), 9)
Context.write = dying
"""


def run(out, target=None, **options):
    outcomes = run_study(STUDY, Options(out=out, **{"jobs": 1, "quiet": True, **options}), target)
    return [outcome.stage for outcome in outcomes if outcome.ran]


def status(out, **options):
    found = staleness.run_status(resolve(STUDY, Options(out=out, **options), inherit=True))
    return {one.stage: f"{one.state} {one.reason}".strip() for one in found}


def spawn(out, options="", prelude="", **environment):
    # A job in the background inherits an ignored SIGINT, and Python then leaves it so.
    code = prelude + (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from pipeline.workflow.runner import *; from tests.workflow.toy import STUDY;"
        f"run_study(STUDY, Options(out={str(out)!r}, jobs=1, {options}))"
    )
    return subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[2],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.fixture
def out(tmp_path):
    assert run(tmp_path / "out") == ALL
    return tmp_path / "out"


def test_nothing_reruns_until_something_changes(out):
    assert run(out) == []
    assert set(status(out).values()) == {"fresh"}
    assert run(out, seed=1) == ALL
    assert run(out, "states", force=True) == ["states"]


def test_a_setting_reruns_only_the_stages_that_read_it(out):
    found = status(out, settings={"price.cost": 2})
    assert found["estimate"] == "fresh"
    assert found["price"] == "stale setting price.cost changed from 1.0 to 2.0"
    assert found["counterfactual"] == "stale waits for price"
    assert run(out, settings={"price.cost": 2}) == ["price", "counterfactual", "report"]


def test_changed_code_is_a_reason(out):
    path = out / "toy" / "price" / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"code": {"errors.py": "old"}}))
    assert status(out)["price"] == "stale code errors.py changed"
    code = hashing.hash_code("pipeline.inference.likelihood")
    assert "numerics/derivatives.py" in code
    assert "reporting/page.py" not in code


def test_a_single_stage_inherits_the_run_and_a_new_file_outranks_an_old_set(tmp_path):
    run(tmp_path, profile="quick", seed=4, settings={"price.cost": 2, "estimate.starts": 2})
    assert run(tmp_path, "price") == []
    (tmp_path / "mine.toml").write_text("[price]\ncost = 4\n")
    assert run(tmp_path, "price", config=tmp_path / "mine.toml") == ["price"]
    manifest = json.loads((tmp_path / "toy" / "price" / "manifest.json").read_text())
    assert (manifest["settings"], manifest["seed"]) == ({"price": {"cost": 4}}, 4)


def test_users_data_is_tracked_by_content_and_gets_no_scorecard(tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    (data / "values.csv").write_text("value\n1\n2\n6\n")
    assert run(tmp_path, data=data) == ALL[1:]
    assert not (tmp_path / "toy" / "report" / "scorecard.parquet").exists()
    (data / "values.csv").write_text("value\n6\n1\n2\n")
    assert status(tmp_path)["ingest"] == "stale raw file values.csv changed"
    assert run(tmp_path, data=data) == ["ingest"]


def test_published_parameters_take_the_main_file(out):
    run(out, params="published")
    assert pd.read_parquet(out / "toy" / "price" / "prices.parquet")["price"][0] == 3
    scorecard = pd.read_parquet(out / "toy" / "report" / "scorecard.parquet")
    assert scorecard["at_published"][0] == 3 != scorecard["at_estimates"][0]


def test_a_stage_cannot_read_the_truth(out, monkeypatch):
    monkeypatch.setattr(states, "run", lambda context: context.read("simulate", "truth"))
    with pytest.raises(LookupError, match="may not read"):
        run(out, "states", force=True)


@pytest.mark.parametrize("signal", ["SIGKILL", "SIGINT"])
def test_a_run_killed_mid_write_leaves_the_last_good_stage_and_resumes(out, signal):
    before = hashing.hash_folder(out / "toy" / "estimate")
    process = spawn(out, "seed=9", TOY_SIGNAL=signal)
    process.communicate()
    assert process.returncode != 0
    assert hashing.hash_folder(out / "toy" / "estimate") == before
    resumed = run_study(STUDY, Options(out=out, jobs=1, quiet=True), "estimate")[-1]
    assert "Resumed starts: 2 of 3 were done." in resumed.summary
    run(out.parent / "clean", "estimate", seed=9)
    files = [folder / "toy/estimate/estimates.parquet" for folder in (out, out.parent / "clean")]
    assert files[0].read_bytes() == files[1].read_bytes()


def test_a_kill_in_any_stage_loses_nothing_and_the_rerun_is_right(out):
    run(out.parent / "clean", seed=9)
    for stage in ALL:
        before = hashing.hash_folder(out / "toy" / stage)
        process = spawn(out, "seed=9", prelude=KILL_AFTER_FIRST_WRITE.format(stage))
        process.communicate()
        assert process.returncode == -9
        assert hashing.hash_folder(out / "toy" / stage) == before
    assert run(out, seed=9) == ["report"]
    for stage in ALL:
        ours, clean = (
            read_manifest(folder / "toy" / stage).outputs for folder in (out, out.parent / "clean")
        )
        assert ours == clean


def test_checkpoints_of_other_settings_are_not_resumed(out):
    spawn(out, "seed=9", TOY_SIGNAL="SIGKILL").communicate()
    outcome = run_study(STUDY, Options(out=out, jobs=1, quiet=True, seed=10), "estimate")[-1]
    assert outcome.ran
    assert not any("Resumed" in line for line in outcome.summary)


def test_a_kill_between_the_two_renames_is_undone(out):
    (out / "toy" / "price").rename(out / "toy" / ".dynprice" / "old-price")
    assert run(out) == []


def test_a_full_disk_is_a_clear_error_and_loses_nothing(out, monkeypatch):
    def full(*args, **kwargs):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(pd.DataFrame, "to_parquet", full)
        with pytest.raises(OutputError, match="No space left"):
            run(out, "price", force=True)
    assert run(out) == []


def test_edited_and_added_files_are_set_aside_and_the_stage_redone(out):
    (out / "toy" / "states" / "values.parquet").write_bytes(b"PAR1")
    (out / "toy" / "states" / "notes.txt").write_text("mine")
    assert status(out)["states"] == "stale output values.parquet changed"
    assert run(out) == ["states"]
    kept = {path.name: path.read_bytes() for path in out.glob("toy/set-aside/states-*/*")}
    assert kept == {"values.parquet": b"PAR1", "notes.txt": b"mine"}


def test_files_that_are_not_ours_are_never_replaced(tmp_path):
    (tmp_path / "toy" / "price").mkdir(parents=True)
    (tmp_path / "toy" / "price" / "manifest.json").write_text("{}")
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(OutputError, match="will not be replaced"):
        run(tmp_path)
    (tmp_path / "toy" / "price").rename(tmp_path / "moved")
    run(tmp_path)
    assert (tmp_path / "index.html").read_text() == "mine"
    assert "The price exceeds the cost" in (tmp_path / "index-dynprice.html").read_text()


def test_two_runs_on_one_folder_take_turns(tmp_path):
    processes = [spawn(tmp_path), spawn(tmp_path)]
    printed = "".join(process.communicate()[0] for process in processes)
    assert [process.returncode for process in processes] == [0, 0]
    assert printed.count("estimate: done") == printed.count("estimate: fresh") == 1


def test_monte_carlo_counts_failures_and_ignores_the_number_of_jobs(tmp_path):
    for jobs in (1, 2):
        run(tmp_path / str(jobs), "montecarlo", jobs=jobs)
    one, two = (
        pd.read_parquet(tmp_path / f"{jobs}/toy/montecarlo/summary.parquet") for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert 0 < one["failed_fits"][0] == 40 - one["samples"][0]
    assert one["rmse"][0] == pytest.approx(0.1, rel=0.4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"price.cots": 1}, "Unknown setting 'price.cots'. Did you mean 'price.cost'"),
        ({"cost": 1}, "Did you mean 'price.cost'"),
        ({"pirce.cost": 1}, "Did you mean 'price.cost'"),
        ({"simulate.rows": 1}, "simulate.rows = 1: should be greater than or equal to 2"),
        ({"price.cost": True}, "should be a number"),
        ({"preset": "cheap"}, "Presets: dear"),
    ],
)
def test_bad_settings_are_named_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(SettingsError, match=message):
        run(tmp_path / "out", settings=settings)
    assert not (tmp_path / "out").exists()
