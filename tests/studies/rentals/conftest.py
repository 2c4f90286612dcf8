import tomllib

import pytest

from pipeline.studies.rentals import STUDY
from pipeline.studies.rentals.paper import paper_world
from pipeline.workflow.settings import load_settings


@pytest.fixture(scope="session")
def settings():
    return load_settings(STUDY.settings, STUDY.specs, "quick")


@pytest.fixture(scope="session")
def world(settings):
    paper = tomllib.loads((STUDY.specs / "parameters.toml").read_text(encoding="utf-8"))
    return paper_world(paper, settings.simulate, settings.cycle.days, settings.model.discount)
