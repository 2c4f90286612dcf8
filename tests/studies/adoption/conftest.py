import tomllib

import pytest

from pipeline.studies.adoption import STUDY
from pipeline.studies.adoption.paper import paper_world
from pipeline.workflow.settings import load_settings


@pytest.fixture(scope="session")
def defaults():
    return load_settings(STUDY.settings, STUDY.specs)


@pytest.fixture(scope="session")
def paper():
    return tomllib.loads((STUDY.specs / "parameters.toml").read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def world(paper, defaults):
    return paper_world(paper, defaults.model, 1239, {})
