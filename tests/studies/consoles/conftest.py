import tomllib

import numpy as np
import pytest

from pipeline.studies.consoles import STUDY
from pipeline.studies.consoles.model import Rules
from pipeline.studies.consoles.paper import draw_market, published
from pipeline.studies.consoles.supply.baseline import fit_at
from pipeline.workflow.settings import load_settings


@pytest.fixture(scope="session")
def defaults():
    return load_settings(STUDY.settings, STUDY.specs)


@pytest.fixture(scope="session")
def paper():
    return tomllib.loads((STUDY.specs / "parameters.toml").read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def grids():
    return {"types": 11, "grid_points": 61, "path_pairs": 1, "extra_months": 2}


@pytest.fixture(scope="session")
def world(paper, grids):
    """A small market, and the outcome at the published parameters that gave it."""
    return draw_market(paper, 200, grids, np.random.default_rng(0))


@pytest.fixture(scope="session")
def fitted(world, paper, grids):
    return fit_at(world[0], published(paper), Rules(), grids)
