import tomllib

import pytest

from examples import printers
from pipeline.studies.ebooks import STUDY
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.paper import paper_market, paper_model
from pipeline.workflow.settings import load_settings


@pytest.fixture(scope="session")
def settings():
    return load_settings(STUDY.settings, STUDY.specs)


@pytest.fixture(scope="session")
def published(settings):
    spec = tomllib.loads((STUDY.specs / "parameters.toml").read_text())
    model, values = paper_model(spec["table_4"], paper_market(spec), settings.model)
    return Demand(model, model.vector(values))


@pytest.fixture(scope="session")
def printer_tables():
    """Printers and ink by quarter, from a process that is not our model."""
    tables = printers.printer_tables(500)
    tables["book_purchases"]["genre"] = tables["book_purchases"]["genre"].map(
        {"black": "<script>", "colour": "=1+1 & 5% $"}
    )
    for name in ("book_purchases", "device_purchases"):
        tables[name]["date"] = tables[name]["date"].astype(str)
    return tables


@pytest.fixture
def write_tables(tmp_path):
    def write(tables):
        (tmp_path / "data").mkdir(exist_ok=True)
        for name, table in tables.items():
            table.to_csv(tmp_path / "data" / f"{name}.csv", index=False)
        return tmp_path / "data"

    return write
