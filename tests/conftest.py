from pathlib import Path

import pytest

from pipeline.workflow.tuning import tune_process

tune_process()


@pytest.fixture(scope="session")
def public_data():
    """The folder of a public data set that is kept beside the checkout; skips without it."""

    def find(name):
        folder = Path(__file__).resolve().parents[2] / "shared" / "data" / name
        if not folder.is_dir():
            pytest.skip(f"the public data set {name} is not beside this checkout")
        return folder

    return find
