"""A run's results outlive a change of data, a linked folder, and the end of its workers."""

import shutil
import subprocess
import sys
import time

import psutil
import pytest

from pipeline.errors import InputError
from pipeline.workflow.hashing import hash_folder
from tests.workflow.test_runner import ALL, run, status


@pytest.fixture
def mine(tmp_path):
    """An output folder with a run on the user's data, and that data."""
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "values.csv").write_text("value\n1\n2\n6\n")
    run(tmp_path / "out", data=tmp_path / "data")
    return tmp_path / "out", tmp_path / "data"


def stages(out):
    return {stage: hash_folder(out / "toy" / stage) for stage in ALL}


@pytest.mark.parametrize("lost_record", [False, True])
def test_a_run_on_other_data_sets_the_old_one_aside_whole(mine, capsys, lost_record):
    out, data = mine
    before = stages(out)
    if lost_record:
        (out / "toy" / "run.json").unlink()
    assert run(out) == ALL
    (kept,) = out.glob("toy/set-aside/*")
    assert str(kept) in capsys.readouterr().err
    assert stages(kept) == before
    assert set(status(kept, data=data).values()) == {"fresh"}


def test_one_stage_on_other_data_leaves_no_old_stage_behind(mine):
    out, data = mine
    other = shutil.copytree(data, data.with_name("other"))
    assert run(out, data=other) == []  # the same files in another place
    (data / "values.csv").write_text("value\n5\n9\n")
    assert run(out, "ingest", data=data) == ["ingest"]
    assert not (out / "toy" / "price").exists()
    assert len(list(out.glob("toy/set-aside/*/toy/price/prices.parquet"))) == 1


def test_new_data_that_are_refused_displace_nothing(mine):
    out, data = mine
    before, bad = stages(out), data.with_name("bad")
    bad.mkdir()
    with pytest.raises(InputError):
        run(out, data=bad)
    assert stages(out) == before


def test_a_runs_own_simulated_files_can_be_given_as_data(tmp_path):
    run(tmp_path)
    assert run(tmp_path, data=tmp_path / "toy" / "simulate" / "raw") == ALL[1:]
    assert len(list(tmp_path.glob("toy/set-aside/*/toy/simulate/raw/values.csv"))) == 1


def test_a_kill_while_setting_aside_is_undone(mine):
    out, data = mine
    leaving = out / "toy" / ".dynprice" / "leaving" / "toy"
    leaving.mkdir(parents=True)
    (out / "toy" / "ingest").rename(leaving / "ingest")
    assert run(out, data=data) == []


@pytest.mark.parametrize("link", ["absolute", "relative", "broken"])
def test_a_linked_stage_folder_is_replaced_and_its_target_left(mine, link):
    out, data = mine
    stage = out / "toy" / "ingest"
    moved = stage.rename(out / "disk")
    stage.symlink_to({"absolute": moved, "relative": "../disk", "broken": "nowhere"}[link])
    before = hash_folder(moved)
    assert run(out, "ingest", force=True) == ["ingest"]
    assert run(out, data=data) == []
    assert hash_folder(moved) == before


def test_workers_end_with_their_parent():
    code = """
import os, time
from pipeline.workflow.workers import Workers
def nap(_):
    print(os.getpid(), flush=True)
    time.sleep(600)
list(Workers(2).run(nap, {0: 0, 1: 1}))
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        parent.terminate()

    def running(worker):
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while (left := list(filter(running, workers))) and time.monotonic() < deadline:
        time.sleep(0.1)
    for worker in left:
        worker.kill()
    assert left == []


def test_a_worker_that_grows_is_kept_and_prints_nothing():
    code = """
import os, sys, time
from pipeline.workflow.workers import Workers
def grow(_):
    sys.kept = b"x" * 320_000_000 if hasattr(sys, "kept") else None
    time.sleep(0.6)
    return os.getpid()
done = dict(Workers(2).run(grow, dict.fromkeys(range(10))))
print(len(done), len(set(done.values())) <= 2)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["10", "True"], "")
