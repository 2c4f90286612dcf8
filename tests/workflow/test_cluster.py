"""A real Dask scheduler and two worker processes, all on this machine's loopback address."""

import os
import socket
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import pytest

from pipeline import api
from pipeline.errors import ClusterError
from pipeline.workflow import checkpoint
from pipeline.workflow.workers import Workers


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The workers start in an empty folder of their own, and nothing restarts them."""
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=0, **options) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
        workers = [
            subprocess.Popen(
                command,
                cwd=tmp_path_factory.mktemp("worker"),
                env=environment,
            )
            for _ in range(2)
        ]
        try:
            local.wait_for_workers(2, timeout=120)
            yield local.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def slow_draw(seed):
    time.sleep(0.1)
    return os.getpid(), np.random.default_rng(seed).random()


def test_a_study_gives_the_same_numbers_on_a_cluster(cluster, tmp_path):
    for name, where in (("local", {"jobs": 1}), ("remote", {"scheduler": cluster[0]})):
        for stage in ("estimate", "montecarlo"):
            api.run_stage(
                stage, "ebooks", out=tmp_path / name, profile="quick", quiet=True, **where
            )
    for table in ("estimate/estimates", "montecarlo/replications"):
        local, remote = (
            pd.read_parquet(tmp_path / name / "ebooks" / f"{table}.parquet")
            for name in ("local", "remote")
        )
        pd.testing.assert_frame_equal(local, remote, check_exact=True)


def test_a_worker_killed_mid_run_loses_no_task(cluster):
    address, workers = cluster
    results = {}
    with closing(Workers(scheduler=address)) as pool:
        for key, (pid, value) in pool.run(slow_draw, {seed: seed for seed in range(16)}):
            if not results:
                os.kill(pid, 9)
            results[key] = value
    assert sorted(worker.poll() or 0 for worker in workers) == [-9, 0]
    assert results == {seed: np.random.default_rng(seed).random() for seed in range(16)}


def test_losing_every_worker_is_an_error_and_not_a_hang(cluster, monkeypatch):
    monkeypatch.setattr("pipeline.workflow.workers.WORKER_SECONDS", 1)
    with closing(Workers(scheduler=cluster[0])) as pool, pytest.raises(ClusterError, match="lost"):
        for _ in pool.run(slow_draw, {seed: seed for seed in range(50)}):
            for worker in cluster[1]:
                worker.kill()


def test_a_lost_scheduler_gets_one_line(tmp_path):
    code = f"""
import json, subprocess, sys, time
from pathlib import Path
from pipeline.workflow.workers import ClusterError, Workers
file = Path({str(tmp_path / "scheduler.json")!r})
def start(role, *flags):
    command = [sys.executable, "-m", f"distributed.cli.dask_{{role}}", "--scheduler-file", file]
    command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    return subprocess.Popen([*command, *flags], stderr=subprocess.DEVNULL)
started = [start("scheduler", "--port", "0"), start("worker", "--nthreads", "1", "--no-nanny")]
try:
    while not (file.exists() and file.read_text().endswith("}}")):
        time.sleep(0.1)
    pool = Workers(scheduler=json.loads(file.read_text())["address"])
    for _ in range(2):
        try:
            for _ in pool.run(time.sleep, dict.fromkeys(range(99), 0.2)):
                started[0].kill()
        except ClusterError as error:
            print(error)
    pool.close()
finally:
    for process in started:
        process.kill()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert ["was lost" in line for line in done.stdout.splitlines()] == [True, True]
    assert done.stderr == ""


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(ClusterError, match="no Dask scheduler answers"):
            Workers(scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def test_a_checkpoint_reads_back_whole_or_not_at_all(tmp_path):
    from pipeline.inference.optimise import Climb

    value = {"a": (1, [2.5, None]), 3: Climb(np.arange(2.0), -1.0, 0.0, 4)}
    checkpoint.save(tmp_path / "task.npz", value)
    found, back = checkpoint.load(tmp_path / "task.npz")
    assert found
    assert (back["a"], back[3].point.tolist(), back[3].iterations) == (value["a"], [0, 1], 4)
    (tmp_path / "task.npz").write_bytes((tmp_path / "task.npz").read_bytes()[:-40])
    assert checkpoint.load(tmp_path / "task.npz") == (False, None)
