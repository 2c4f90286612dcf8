from pathlib import Path

import pytest

from pipeline.workflow.tuning import tune_process

tune_process()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A study's tests stay on one worker, or both would compile its kernels. So do a file's."""
    for item in items:
        place = item.path.relative_to(Path(__file__).parent).parts
        group = place[1] if place[0] == "studies" else "-".join(place)
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def public_data():
    """The folder of a public data set that is kept beside the checkout; skips without it."""

    def find(name):
        folder = Path(__file__).resolve().parents[2] / "shared" / "data" / name
        if not folder.is_dir():
            pytest.skip(f"the public data set {name} is not beside this checkout")
        return folder

    return find
