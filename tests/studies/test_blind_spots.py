"""What the data cannot show is named at `estimate`, and goes with every later number."""

import pandas as pd
import pytest

from pipeline.workflow.blind_spots import BlindSpot, name_blind_spots
from pipeline.workflow.run import Options
from pipeline.workflow.runner import run_study
from tests.studies.test_invariances import FITS
from tests.workflow.toy import STUDY
from tests.workflow.toy.stages import estimate


def test_a_blind_spot_marks_every_later_stage_until_the_parameter_is_fixed(tmp_path, monkeypatch):
    write = estimate.write_fit

    def noted(context, fit):
        spots, fixed = [BlindSpot("it is dark", ("mean",))], context.settings.estimate.fixed
        write(context, name_blind_spots(context, fit, spots, fixed))

    monkeypatch.setattr(estimate, "write_fit", noted)

    def warned(**settings):
        outcomes = run_study(STUDY, Options(out=tmp_path, jobs=1, quiet=True, settings=settings))
        return [one.stage for one in outcomes if any("it is dark" in line for line in one.summary)]

    assert warned() == warned() == ["estimate", "price", "counterfactual", "report"]
    prices = tmp_path / "toy" / "price" / "prices.parquet"
    assert pd.read_parquet(prices)["rests_on"].str.startswith("mean (not identified").all()
    assert "it is dark" in (tmp_path / "toy" / "report" / "index.html").read_text()
    assert warned(**{"estimate.fixed.mean": 2}) == []
    assert "rests_on" not in pd.read_parquet(prices)


@pytest.mark.parametrize(
    ("study", "table", "cells", "parameter"),
    [
        ("consoles", "software", {"price": "49.99"}, "software.price"),
        ("ebooks", "market", {"device_price": "199"}, "device_price.base"),
        ("ebooks", "book_purchases", {"format": "print"}, "ebook_taste.casual"),
        ("adoption", "market", {"price": "300", "quality": "1"}, "price.camera"),
        ("razors", "prices", {"price": "7.99"}, "mean.price"),
    ],
)
def test_each_study_names_what_its_data_cannot_show(own, study, table, cells, parameter):
    tables = own.example(study)
    tables[table] = tables[table].assign(**cells)
    read = own.run(study, tables, "estimate", **FITS[study][0])
    assert parameter in read("estimate/blind_spots")["rests_on"].str.cat()
    row = read("estimate/estimates").set_index("parameter").loc[parameter]
    assert any(words in row["note"] for words in ("never moves", "ever moves", "was sold"))
    assert abs(row["estimate"]) < 100
