import tomllib

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from pipeline import api
from pipeline.cli import main
from pipeline.errors import InputError, SettingsError
from pipeline.studies.ebooks import STUDY

LIGHT = {
    "robustness.draws": 0,
    "robustness.map_points": 0,
    "robustness.max_segments": 0,
    "model.discount": 0.8,
}


def stage(name, data, **settings):
    return api.run_stage(
        name, "ebooks", out=data.parent / "out", data=data, settings=settings, jobs=1, quiet=True
    )


def read(data, name):
    return pd.read_parquet(data.parent / "out" / "ebooks" / f"{name}.parquet")


def test_printers_and_ink_run_through_every_stage_and_their_names_stay_text(
    printer_tables, write_tables
):
    data = write_tables(printer_tables)
    api.replicate(
        "ebooks",
        data=data,
        out=data.parent / "out",
        profile="quick",
        settings=LIGHT,
        jobs=1,
        quiet=True,
    )
    prices = read(data, "price/prices")
    assert set(prices["period"]) == set(printer_tables["market"]["period"])
    assert np.isfinite(prices["price"]).all()
    estimates = read(data, "estimate/estimates").set_index("parameter")
    assert estimates.loc["age_taste", "note"].startswith("not identified")
    assert (
        estimates.loc["book_price.base", "estimate"]
        > 3 * estimates.loc["book_price.base", "std_error"]
    )
    report = data.parent / "out" / "ebooks" / "report"
    page = (report / "index.html").read_text()
    assert "<script>" not in page
    assert "taste_low.&lt;script&gt;" in page
    assert "Scorecard" not in page
    assert r"=1+1 \& 5\% \$" in (report / "tables" / "table-4.tex").read_text()


@pytest.mark.parametrize(
    ("table", "column", "value", "words"),
    [
        ("book_purchases", "quantity", None, ["book_purchases.csv", "quantity"]),
        (
            "book_purchases",
            "household_id",
            "stranger",
            ["book_purchases.csv", "line 9", "household_id"],
        ),
        ("book_purchases", "price", -4.0, ["book_purchases.csv", "line 9", "price"]),
        (
            "device_purchases",
            "date",
            "1999-05-30",
            ["device_purchases.csv", "line 9", "outside the market table"],
        ),
    ],
)
def test_bad_input_exits_with_2_and_names_its_place(
    printer_tables, write_tables, table, column, value, words
):
    broken = printer_tables[table].copy()
    if value is None:
        del broken[column]
    else:
        broken.loc[7, column] = value
    data = write_tables(printer_tables | {table: broken})
    result = CliRunner().invoke(
        main, ["replicate", "ebooks", "--data", str(data), "--out", str(data.parent / "out")]
    )
    assert result.exit_code == 2
    assert all(word in result.stderr for word in words), result.stderr


@pytest.fixture
def tiny():
    lines = [
        ("a", "2011-02-01", "x", "print", "amazon", 1, 10.0),
        ("a", "2011-03-01", "x", "print", "corner", 3, 14.0),
        ("a", "2011-04-01", "x", "ebook", "amazon", 2, 5.0),
        ("b", "2011-02-01", "x", "ebook", "amazon", 1, 7.0),
        ("b", "2011-02-01", "x", None, "amazon", 1, 9.0),
        ("a", "2012-02-01", "x", None, None, 2, 9.0),
        ("b", "2012-02-01", "x", "print", "amazon", 1, 99.0),
    ]
    return {
        "households": pd.DataFrame({"household_id": ["a", "b", "a"], "period": [2011, 2011, 2012]}),
        "book_purchases": pd.DataFrame(
            lines,
            columns=["household_id", "date", "genre", "format", "retailer", "quantity", "price"],
        ),
        "device_purchases": pd.DataFrame(
            {"household_id": ["a", "a"], "date": ["2011-01-05", "2011-06-05"]}
        ),
        "market": pd.DataFrame(
            {"period": [2011, 2012], "device_price": [99, 79], "device_cost": 50}
        ),
    }


def test_each_cleaning_rule_is_applied_and_counted(tiny, write_tables):
    data = write_tables(tiny)
    with pytest.raises(InputError, match=r"(?s)no row in households for that period.*line 8"):
        stage("states", data)
    stage("states", data, **{"ingest.outside_sample": "drop"})
    assert read(data, "ingest/dropped")["line"].tolist() == [8]
    assert read(data, "states/choices").fillna("").to_numpy().tolist() == [
        ["a", 2011, "x", "ebook", "amazon", 2],
        ["a", 2011, "x", "print", "corner", 4],
        ["a", 2012, "x", "unknown", "", 2],
        ["b", 2011, "x", "ebook", "amazon", 2],
    ]
    assert read(data, "states/book_prices")["price"].tolist() == [6, 6, 12, 12]
    counts = read(data, "states/cleaning").set_index("action")["rows"]
    assert counts[
        [
            "given that format",
            "split into two occasions",
            "moved to the main retailer",
            "counted as one purchase",
        ]
    ].tolist() == [1, 3, 1, 1]


def test_settings_that_do_not_fit_the_data_are_named(tiny, write_tables):
    data, drop = write_tables(tiny), {"ingest.outside_sample": "drop"}
    with pytest.raises(SettingsError, match=r"states\.seller.*Did you mean 'corner'"):
        stage("states", data, **drop, **{"states.seller": "Cornor"})
    with pytest.raises(SettingsError, match="no genre 'y'"):
        stage("estimate", data, **drop, **{"states.seller": "Corner", "estimate.segments": [["y"]]})


def test_too_many_genres_are_refused_before_any_state_is_built(tiny, write_tables):
    lines = tiny["book_purchases"].iloc[[0] * 60].assign(genre=[f"g{n}" for n in range(60)])
    with pytest.raises(InputError, match="genres is 60, above the limit of 50"):
        stage("states", write_tables(tiny | {"book_purchases": lines}))


@pytest.mark.parametrize("flat", [False, True])
def test_comscore_files_become_our_tables(tiny, write_tables, flat):
    big = "18446744073709551615"
    lines = pd.DataFrame(
        [
            ("7", "1", 21, "Emma [Kindle\N{NO-BREAK SPACE}Edition]", 2, 9.0, 20110620, big),
            ("7", "1", 21, "Emma [Kindle\N{NO-BREAK SPACE}Edition]", 2, 9.0, 20110620, big),
            ("7", "2", 27, "Kindle Wi-Fi", 1, 139.0, 20110120, big),
            ("7", "2", 34, "Kindle leather cover", 1, 45.0, 20110120, big),
            ("7", "3", 21, "Tax law", 1, 9999.0, 20110720, "5"),
            ("8", "4", 21, "Tax law", 1, 30.0, 20120720, "5"),
            ("9", "5", 21, "Emma", 1, 8.0, 20120720, "6"),
        ],
        columns=[
            "machine_id",
            "site_session_id",
            "prod_category_id",
            "prod_name",
            "prod_qty",
            "prod_totprice",
            "event_date",
            "domain_id",
        ],
    )
    people = pd.DataFrame(
        {
            "machine_id": ["7", "8", "9"],
            "hoh_oldest_age": ["2", "11", "*"],
            "household_income": [7, 12, 3],
        }
    )
    domains = pd.DataFrame(
        {"domain_id": [big, "5"], "domain_name": ["amazon.com", "barnesandnoble.com"]}
    )
    tables = {
        "market": tiny["market"],
        "genres": pd.DataFrame({"prod_name": ["TAX LAW"], "genre": ["Practical"]}),
    }
    if flat:
        tables["ptrans"] = lines.merge(people).merge(domains, how="left")
    else:
        tables |= {
            "ptrans2011": lines[:5],
            "ptrans2012": lines[5:],
            "domains": domains,
            "demographics2011": people[:1],
            "demographics2012": people[1:],
        }
    data = write_tables(tables)
    outcome = stage("ingest", data, preset="comscore")
    assert any("Source: comScore" in line for line in outcome.summary)
    assert read(data, "ingest/households").drop(columns="weight").to_numpy().tolist() == [
        ["7", 2011, 1, 3],
        ["8", 2012, 3, 1],
    ]
    assert read(data, "ingest/device_purchases")["price"].tolist() == [139]
    assert read(data, "ingest/book_purchases")[
        ["genre", "format", "retailer", "quantity", "price"]
    ].to_numpy().tolist() == [
        ["other", "ebook", "amazon", 2, 4.5],
        ["practical", "print", "other_online", 1, 30.0],
    ]
    assert len(read(data, "ingest/dropped")) == 4
    stage("states", data)
    assert read(data, "states/retailers")["hidden"].tolist() == [True, False, False]


def test_both_layouts_declare_the_same_market_tables():
    ours, theirs = (
        tomllib.loads((STUDY.specs / name).read_text()) for name in ("tables.toml", "comscore.toml")
    )
    assert all(ours[name] == theirs[name] for name in ("market", "book_prices", "offline_sales"))
