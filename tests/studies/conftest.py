import itertools
import tempfile
from functools import cache

import pandas as pd
import pytest

from pipeline import api


@cache
def _simulated(study):
    with tempfile.TemporaryDirectory() as out:
        outcome = api.run_stage("simulate", study, out=out, profile="quick", jobs=1, quiet=True)
        files = sorted((outcome.folder / "raw").iterdir())
        return {file.stem: pd.read_csv(file, dtype=str, keep_default_na=False) for file in files}


class OwnData:
    """Runs a study on its example files, after a test has changed them. Cells are text."""

    def __init__(self, root):
        self.folders = (root / str(i) for i in itertools.count())

    def example(self, study):
        return {name: table.copy() for name, table in _simulated(study).items()}

    def run(self, study, tables, stage="states", **settings):
        """A function that reads the run's tables. What the stages said is its `said`."""
        folder = next(self.folders)
        (folder / "data").mkdir(parents=True)
        for name, table in tables.items():
            table.to_csv(folder / "data" / f"{name}.csv", index=False)
        options = {"data": folder / "data", "out": folder, "profile": "quick", "jobs": 1}
        outcome = api.run_stage(stage, study, settings=settings, quiet=True, **options)

        def read(name):
            return pd.read_parquet(folder / study / f"{name}.parquet")

        read.said = " ".join([*read("ingest/concerns")["message"], *outcome.summary])
        read.folder = folder / study
        return read


@pytest.fixture(scope="session")
def own(tmp_path_factory):
    return OwnData(tmp_path_factory.mktemp("own"))
