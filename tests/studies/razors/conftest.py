import tomllib

import pytest

from pipeline.studies.razors import STUDY
from pipeline.studies.razors.paper import paper_world
from pipeline.workflow.settings import load_settings


@pytest.fixture(scope="session")
def defaults():
    return load_settings(STUDY.settings, STUDY.specs)


@pytest.fixture(scope="session")
def world():
    return paper_world(tomllib.loads((STUDY.specs / "parameters.toml").read_text("utf-8")))
