"""What a run shows: each stage's summary, and on a terminal one bar with the time left."""

import sys
import threading
import time
from collections.abc import Iterable, Sequence
from typing import Any

from pipeline.workflow.study import Stage, Study

REFRESH_SECONDS = 0.5
NEARLY = 0.9  # a stage counts as at most this far along until it ends
# The pace is taken as usual until about this much effort shows otherwise.
PRIOR_EFFORT = 5.0


class Progress:
    """Work is measured by `Study.effort`, and the time left follows from the pace so far.

    `at_once` is the number of stages that run together.
    """

    def __init__(self, quiet: bool, at_once: int = 1) -> None:
        self._quiet, self._at_once = quiet, at_once
        self._waiting: dict[str, float] = {}
        self._running: dict[str, tuple[float, float]] = {}
        self._effort_done = self._seconds_spent = 0.0
        self._bar: Any = None
        self._lock, self._closed = threading.RLock(), threading.Event()

    def expect(self, study: Study, stages: Iterable[Stage]) -> None:
        with self._lock:
            self._waiting |= {f"{study.name} {s.name}": study.effort_of(s) for s in stages}

    def begin(self, study: Study, stage: Stage) -> None:
        name = f"{study.name} {stage.name}"
        with self._lock:
            self._running[name] = self._waiting.pop(name), time.monotonic()
        if self._bar is None and not self._quiet and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar:20}| {elapsed}{desc}"
            self._bar = tqdm(total=1.0, leave=False, bar_format=layout, dynamic_ncols=True)
            threading.Thread(target=self._tick, daemon=True).start()

    def end(self, study: Study, stage: Stage) -> None:
        """A stage that never began was fresh, and counts for nothing."""
        name = f"{study.name} {stage.name}"
        with self._lock:
            self._waiting.pop(name, None)
            if name in self._running:
                effort, began = self._running.pop(name)
                self._effort_done += effort
                self._seconds_spent += time.monotonic() - began

    def forecast(self) -> tuple[float, float]:
        """The share of the work that is done, and the seconds left."""
        with self._lock:
            pace = (self._seconds_spent + PRIOR_EFFORT) / (self._effort_done + PRIOR_EFFORT)
            done, left = self._effort_done, sum(self._waiting.values())
            for effort, began in self._running.values():
                part = min((time.monotonic() - began) / pace, NEARLY * effort)
                done, left = done + part, left + effort - part
        return done / max(done + left, 1e-9), left * pace / self._at_once

    def say(self, lines: Sequence[str]) -> None:
        if lines and not self._quiet:
            _print("\n".join(lines), sys.stdout)

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            if self._bar is not None:
                self._bar.close()

    def _tick(self) -> None:
        while not self._closed.wait(REFRESH_SECONDS):
            with self._lock:
                self._bar.n, left = self.forecast()
                clock, names = self._bar.format_interval(left), ", ".join(self._running)
                if not self._closed.is_set():
                    self._bar.set_description_str(f", about {clock} left: {names}")


def warn(message: str) -> None:
    _print(message, sys.stderr)


def _print(text: str, file: Any) -> None:
    """Above any bar."""
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(text, file=file)
    else:
        print(text, file=file)
    file.flush()
