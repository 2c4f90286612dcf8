from itertools import count
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pipeline import api
from pipeline.studies.shop import STUDY
from pipeline.studies.shop.data.export import draw_export
from pipeline.studies.shop.data.reader.files import Specs
from pipeline.studies.shop.data.reading import read_log
from pipeline.studies.shop.data.roles import assign_roles
from pipeline.studies.shop.data.states import build_states
from pipeline.studies.shop.data.trial import run_trial
from pipeline.studies.shop.data.world import draw_shop
from pipeline.studies.shop.settings import PATTERNS
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.datacheck.review import Review
from pipeline.workflow.settings import load_settings, nest

CHOICES = {
    **{f"products.{role}": pattern for role, pattern in PATTERNS.items()},
    "price.durable_cost": 200,
    "price.consumable_cost": 15,
    "estimate.draws": 40,
}


@pytest.fixture(scope="session")
def sales():
    """A small shop's export, with the columns date, customer, product, quantity and price."""
    lines = draw_export(draw_shop(0, 30), 2500, np.random.default_rng(1)).sales
    lines = lines.set_axis(["date", "customer", "product", "quantity", "price"], axis=1)
    return lines.astype({"customer": "str", "product": "str"})


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """Run the stages up to `stage` on a frame or a list of parts, and give a reader of tables."""
    folder, numbers = tmp_path_factory.mktemp("shop"), count()

    def run(parts, stage="states", **settings):
        data = folder / f"data{next(numbers)}"
        data.mkdir()
        for number, part in enumerate([parts] if isinstance(parts, pd.DataFrame) else parts):
            part.to_csv(data / f"sales_{number}.csv", index=False)
        settings = CHOICES | {key.replace("__", "."): value for key, value in settings.items()}
        out = data.with_suffix(".out")
        api.run_stage(stage, "shop", data=data, out=out, settings=settings, jobs=1, quiet=True)
        return lambda name: pd.read_parquet(out / "shop" / f"{name}.parquet")

    return run


@pytest.fixture(scope="session")
def shop_settings():
    return lambda **changes: load_settings(STUDY.settings, STUDY.specs, "quick", nest(changes))


@pytest.fixture(scope="session")
def read(tmp_path_factory, shop_settings):
    """Read a frame as a CSV file, as far as the states, with nothing stored."""
    folder, specs = tmp_path_factory.mktemp("read"), Specs(STUDY.specs.joinpath)

    def read(frame, **changes):
        frame.to_csv(folder / "sales.csv", index=False)
        own = shop_settings(**CHOICES | {k.replace("__", "."): v for k, v in changes.items()})
        review = Review(own.checks, Cleaning())
        cleaned, notes = read_log(
            folder, specs, own.input, own.ingest, own.products, review, assign_roles
        )
        return SimpleNamespace(
            cleaned=cleaned,
            states=build_states(cleaned, own.states),
            notes=" ".join(notes),
            warnings=" ".join(review.lines()),
        )

    return read


@pytest.fixture(scope="session")
def trial(shop_settings):
    """A shop with arrivals, breakage, guests and a price that makes owners leave."""
    return run_trial(shop_settings(**{"simulate.customers": 20_000}), 11, 11)
