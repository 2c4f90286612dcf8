"""Timing a call, and timing a command with its memory."""

import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from threading import Thread
from typing import Any

import psutil


def best_time(
    function: Callable[[], Any], repeats: int = 5, budget: float = 10.0
) -> tuple[float, Any]:
    """The fastest of a few calls after a first one, which may compile, and the result."""
    function()
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


@dataclass(frozen=True)
class Usage:
    """`peak` is the most megabytes in the process and its workers. `lines` come with their time.

    `probe` is the mean time of a fixed loop during the run, which shows how fast the machine was.
    """

    seconds: float
    cpu_seconds: float
    peak: float
    probe: float
    lines: list[tuple[float, str]]

    def time_of(self, start: str) -> float:
        return next(at for at, line in self.lines if line.startswith(start))


def measure(command: Sequence[str], environment: Mapping[str, str] | None = None) -> Usage:
    """Run `command`, noting when each line of its output appears."""
    start, peak, lines, cpu = time.perf_counter(), 0.0, [], {}
    process = psutil.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)
    reader = Thread(
        target=lambda: lines.extend((time.perf_counter() - start, line) for line in process.stdout)
    )
    reader.start()
    probes = []
    while reader.is_alive():
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(p.memory_info().rss for p in family) / 1e6)
            cpu |= {p.pid: sum(p.cpu_times()[:2]) for p in family}
        before = time.thread_time()
        sum(map(len, map(str, range(10_000))))
        probes.append(time.thread_time() - before)
        reader.join(0.25)
    if process.wait():
        raise SystemExit(f"{' '.join(command)} failed with status {process.returncode}")
    probe = sum(probes) / max(len(probes), 1)
    return Usage(time.perf_counter() - start, sum(cpu.values()), peak, probe, lines)
