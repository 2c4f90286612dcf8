"""The studies. Each is a package here whose `STUDY` declares it, and a folder in `data_specs`."""

import importlib
from typing import TYPE_CHECKING

from pipeline.errors import SettingsError

if TYPE_CHECKING:
    from pipeline.workflow.study import Study

PAPERS: list[str] = [
    "ebooks",
    "adoption",
    "rentals",
    "razors",
    "consoles",
]
STUDIES: list[str] = [*PAPERS, "shop"]


def load_study(name: str) -> "Study":
    if name not in STUDIES:
        raise SettingsError(f"There is no study '{name}'. The studies: {', '.join(STUDIES)}.")
    study: Study = importlib.import_module(f"{__name__}.{name}").STUDY
    return study
