import tomllib

import numpy as np
import pandas as pd
import pytest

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
    rng = np.random.default_rng(3)
    quarters = pd.period_range("2021Q3", periods=6, freq="Q")
    price = np.array([95.0, 90, 70, 80, 55, 60])
    ink = {
        (kind, form): rng.uniform(3, 6, 6)
        for kind in ("<script>", "=1+1 & 5% $")
        for form in ("print", "ebook")
    }
    people, lines, devices = [], [], []
    for household in range(500):
        name, heavy, owns = f"{household:05d}", rng.random() < 0.2, False
        for time, quarter in enumerate(quarters):
            people.append((name, str(quarter)))
            date = (quarter.start_time + pd.Timedelta(days=int(rng.integers(85)))).date()
            if rng.random() < (0.01 if owns else 0.06 + 0.1 * heavy) * np.exp(
                (70 - price[time]) / 40
            ):
                owns = True
                devices.append((name, date, 1, price[time]))
            for kind in ("<script>", "=1+1 & 5% $"):
                form = "ebook" if owns and rng.random() < 0.7 else "print"
                count = rng.poisson((1 + 5 * heavy + owns) * np.exp(1 - ink[kind, form][time] / 4))
                if count:
                    lines.append((name, date, kind, form, count, ink[kind, form][time].round(2)))
    return {
        "households": pd.DataFrame(people, columns=["household_id", "period"]),
        "book_purchases": pd.DataFrame(
            lines, columns=["household_id", "date", "genre", "format", "quantity", "price"]
        ),
        "device_purchases": pd.DataFrame(
            devices, columns=["household_id", "date", "quantity", "price"]
        ),
        "market": pd.DataFrame(
            {"period": quarters.astype(str), "device_price": price, "device_cost": 50.0}
        ),
    }


@pytest.fixture
def write_tables(tmp_path):
    def write(tables):
        (tmp_path / "data").mkdir(exist_ok=True)
        for name, table in tables.items():
            table.to_csv(tmp_path / "data" / f"{name}.csv", index=False)
        return tmp_path / "data"

    return write
