"""An ordinary mistake in the files is named, and leaves what the model sees as it should be."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pipeline.errors import InputError
from pipeline.studies.adoption.demand.estimator import Problem
from pipeline.studies.razors import STUDY
from pipeline.studies.razors.demand.likelihood import Structural, visit_counts
from pipeline.studies.razors.model import Panel, Starts
from pipeline.studies.razors.paper import paper_world
from pipeline.tables.text import read_toml
from pipeline.workflow.settings import load_settings


def added(table, **cells):
    return pd.concat([table, table.iloc[[0]].assign(**cells)], ignore_index=True)


def estimates(read):
    return read("estimate/estimates").set_index("parameter")


@pytest.mark.parametrize(
    ("table", "start", "end"),
    [
        ("book_purchases", "2010-01-01", "2010-12-31"),
        ("book_purchases", "2012-07-01", "2012-12-31"),
        ("device_purchases", "2011-01-01", "2011-12-31"),
    ],
)
def test_a_year_that_the_export_lacks_is_unobserved(own, table, start, end):
    tables = own.example("ebooks")
    tables[table] = tables[table][~tables[table]["date"].between(start, end)]
    read = own.run("ebooks", tables)
    assert start[:4] in read.said
    assert set(read("states/households")["period"]) == {*range(2008, 2013)} - {int(start[:4])}


def test_a_bulk_buyer_refunds_and_overlapping_parts_leave_the_others_choices(own):
    tables = own.example("ebooks")
    clean, lines = own.run("ebooks", tables)("states/choices"), tables.pop("book_purchases")
    bulk, returning = lines["household_id"].iloc[[0, -1]]
    order = lines.iloc[[-1]].assign(quantity="3")
    lines = pd.concat([added(lines, quantity="400"), order, order.assign(quantity="-3")])
    tables["book_purchases_1"] = lines[lines["date"] < "2011"]
    tables["book_purchases_2"] = lines[lines["date"] >= "2010"]
    with pytest.raises(InputError, match=r"checks\.refunds"):
        own.run("ebooks", tables)
    read = own.run("ebooks", tables, **{"checks.refunds": "net"})
    assert f"'{bulk}' has 400 units" in read.said
    assert "book_purchases_2.csv repeats" in read.said
    assert bulk != returning
    assert_frame_equal(
        read("states/choices"), clean[clean["household_id"] != bulk].reset_index(drop=True)
    )


def test_free_copies_are_named_and_do_not_lower_the_price(own):
    tables = own.example("ebooks")
    tables.pop("book_prices", None)
    clean = own.run("ebooks", tables)("states/book_prices")
    tables["book_purchases"] = added(tables["book_purchases"], price="0")
    read = own.run("ebooks", tables)
    assert "a zero price in 1 row" in read.said
    assert_frame_equal(read("states/book_prices"), clean)


@pytest.mark.parametrize("study", ["ebooks", "adoption"])
def test_a_weight_of_two_is_a_household_listed_twice_but_no_surer(own, study, monkeypatch):
    tables = own.example(study)
    if study == "adoption":  # the median split of this column is not weighted
        tables["households"] = tables["households"].drop(columns="technology_preference")
    doubled = {
        name: pd.concat([table, twins.assign(household_id="twin" + twins["household_id"])])
        for name, table in tables.items()
        if "household_id" in table
        for twins in [table[table["household_id"].astype(int) % 3 == 0]]
    }
    weight = 1 + (tables["households"]["household_id"].astype(int) % 3 == 0)
    settings = {"estimate.segments": 2, "estimate.starts": 2, "estimate.aggregates": "none"}
    if study == "adoption":
        settings = {"estimate.segments": 1}
        # Priors would have more say in the smaller sample, and this is about the likelihood.
        monkeypatch.setattr(Problem, "_is_thin", lambda self, fit: False)
    twice = estimates(own.run(study, tables | doubled, "estimate", **settings))
    tables["households"]["Weight"] = 1000 * weight
    weighted = estimates(own.run(study, tables, "estimate", **settings))
    sure = twice["note"].eq("") & weighted["note"].eq("")
    gap = (weighted["estimate"] - twice["estimate"]) / twice["std_error"]
    assert sure.sum() >= 5
    assert gap[sure].abs().max() < 0.1
    # Copies pass for new evidence, so the true errors are sqrt(2 / (4 / 3)) times as large.
    assert (weighted["std_error"] / twice["std_error"])[sure].median() == pytest.approx(
        1.22, abs=0.1
    )


def test_a_mistyped_year_adds_no_weeks(own):
    tables = own.example("razors")
    clean = own.run("razors", tables)("states/panel")
    items = tables["items"].set_index("item_id")
    mens = tables["purchases"]["item_id"].map(items["womens"]).isin(["no", "False"])
    tables["trips"] = added(tables["trips"], date="2001-09-17")
    read = own.run("razors", tables)
    assert "2001-09-17" in read.said
    assert (
        read("ingest/activity")["units"].sum()
        == tables["purchases"]["quantity"].astype(int)[mens].sum()
    )
    assert_frame_equal(read("states/panel"), clean)


def test_weeks_out_of_the_panel_are_not_weeks_at_home(own):
    tables = own.example("razors")

    def at_home(read):
        panel = read("states/panel")
        return (panel.loc[panel["present"], "format"] == "").mean()

    truth = at_home(own.run("razors", tables))
    for name in ("trips", "purchases"):
        rows = tables[name]
        early = (rows["household_id"].astype(int) % 2 == 0) & (rows["date"] < "2003-03-31")
        tables[name] = rows[~early & ~rows["date"].between("2003-06-02", "2003-07-06")]
    read = own.run("razors", tables)
    assert "join late" in read.said
    assert "2003-06-02 to 2003-06-30" in read.said
    assert at_home(read) == pytest.approx(truth, abs=0.02)
    assert at_home(own.run("razors", tables, **{"checks.entry_and_exit": "keep"})) > truth + 0.15

    late = tables["households"]["household_id"].astype(int) % 2 == 0
    tables["households"]["joined"] = np.where(late, "2003-03-31", "")
    read = own.run("razors", tables)
    assert "join late" not in read.said
    assert set(read("ingest/households")["first_week"]) == {0, 28}


def test_a_late_entrant_has_the_likelihood_of_a_shorter_panel():
    market = paper_world(read_toml(STUDY.specs / "parameters.toml")).market
    model = load_settings(STUDY.settings, STUDY.specs, "quick").model
    prices = np.tile(market.prices[:, 0], (9, 1, 1))
    starts = Starts(*(np.array([x]) for x in (3, False, 2, 0)))
    place, slot = np.uint8([[0] * 5 + [1, 0, 1, 2]]), np.uint8([[0] * 7 + [1, 0]])
    late = Panel(place, slot, starts, prices, np.arange(9)[None] >= 5)
    short = Panel(place[:, 5:].copy(), slot[:, 5:].copy(), starts, prices[5:])
    draw = np.full((1, len(market.names)), -0.5)
    scores = [
        Structural(market, model, panel, 1e-6).log_likelihood(draw).item()
        for panel in (late, short, Panel(place, slot, starts, prices))
    ]
    assert scores[0] == scores[1] != scores[2]
    assert (visit_counts(late) == visit_counts(short)).all()


def test_a_rental_log_with_a_mistyped_year_or_a_missing_month(own):
    tables = own.example("rentals")
    shipments = tables["shipments"]
    read = own.run("rentals", tables | {"shipments": added(shipments, returned="2050-01-01")})
    assert "2050-01-01" in read.said
    assert str(read("ingest/period")["last_day"][0].date()) == "2005-05-31"
    tables["shipments"] = shipments[~shipments["sent"].between("2004-11-01", "2004-12-15")]
    read = own.run("rentals", tables)
    assert f"{read('ingest/period')['last_day'][0]:%Y-%m}" == "2004-10"


def test_a_price_in_cents_and_an_unused_weight_are_named(own):
    tables = own.example("consoles")
    hardware = tables["hardware"]
    hardware.loc[30, "price"] = str(100 * float(hardware.loc[30, "price"]))
    tables["titles"]["sample_wt"] = "2"
    said = own.run("consoles", tables, "ingest").said
    assert f"in {hardware.loc[30, 'month']}" in said
    assert "'sample_wt' may be a sampling weight" in said
