"""Numbers, dates, periods, ids and categories, as people write them."""

import pandas as pd
import pytest

from pipeline.errors import InputError


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.234", "2,5"], {}, [1234, 2.5]),
        (["1,234", "2.5"], {}, [1234, 2.5]),
        (["1.234", "0.125"], {}, [1.234, 0.125]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["1.234"], {"tables": {"t": {"decimal": "."}}, "decimal": ","}, [1.234]),
        (["($5.25)", "$(5.25)", "-$5.25", "\u22125.25", "5.25-"], {}, [-5.25] * 5),
        (["12,- €", "1 234,5 EUR", "1,5E+03"], {}, [12, 1234.5, 1500]),
        (["1,23,456.5", "+3", ".5", "\uff11\uff12"], {}, [123456.5, 3, 0.5, 12]),
    ],
)
def test_numbers(read, cells, options, expected):
    assert read.column("number", cells, **options) == expected


def test_per_cent_is_read_only_as_a_fraction(read):
    assert read.column("number", ["12,3 %", "7%"], rules={"maximum": 1}) == [0.123, 0.07]
    with pytest.raises(InputError, match="not a number"):
        read.column("number", ["12%"])


def test_markers_of_an_empty_cell(read):
    cells = ["", "NA", ".", ".b", "#N/A", "-99.0", "*", "1"]
    values = read.column("integer", cells, rules={"nullable": True}, missing=[-99, "*"])
    assert values == [pd.NA] * 7 + [1]


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["20110403", "20110403.0", "2011/4/3", "2011-04-03 23:10:00Z"], {}),
        (
            ["03apr2011", "03APR2011:10:11:12", "April 3rd, 2011", "3. April 2011", "3 avr. 2011"],
            {},
        ),
        (["40636", "40636.75"], {}),
        (["18720"], {}),
        (["39174"], {"date_origin": "excel1904"}),
        (["03/04/2011", "3.4.11", "03042011"], {"date_order": "DMY"}),
        (["04/03/2011", "2011-04-03"], {"date_order": "mdy"}),
        (["11/04/03", "110403"], {"date_order": "ymd"}),
    ],
)
def test_dates(read, cells, options):
    assert read.column("date", cells, **options) == [pd.Timestamp("2011-04-03")] * len(cells)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2011", "2012.0", "2,013", "2.014E+03"], [2011, 2012, 2013, 2014]),
        (["2011q3", "Q3 2011", "2011-Q3", "3Q11"], ["2011Q3"] * 4),
        (["2011m6", "201106", "Jun 2011", "Jun-11", "06/2011", "2011-6"], ["2011-06"] * 6),
        (["2011-12-31", "2012-12-31"], [2011, 2012]),
        (["2011-03-31", "2011-06-30"], ["2011Q1", "2011Q2"]),
        (["2011-01-01", "2011-02-01"], ["2011-01", "2011-02"]),
    ],
)
def test_periods(read, cells, expected):
    assert read.column("period", cells) == expected


def test_dates_take_the_frequency_of_the_table_they_refer_to(read):
    market = "period,device_price,device_cost\n2011Q1,9,8\n2012Q1,9,8\n"
    households = "household_id,period\n17,2011-01-01\n17,2012-01-01\n"
    tables = read.ebooks({"market.csv": market, "households.csv": households})
    assert tables["households"]["period"].tolist() == ["2011Q1", "2012Q1"]


def test_ids_are_text(read):
    cells = ["007", "17.0", "18446744073709551615", '=""012""', "1e+05", "12E3", "1.10"]
    expected = ["007", "17", "18446744073709551615", "012", "100000", "12E3", "1.10"]
    assert read.column("id", cells) == expected


def test_categories_have_one_spelling(read):
    assert read.column("category", ["CAFÉ  Noir", "cafe\u0301 noir"]) == ["café noir"] * 2
    allowed = {"values": ("ebook", "PS2")}
    assert read.column("category", ["E-Book", "ps2"], rules=allowed) == ["ebook", "PS2"]


def test_mapped_values(read):
    values = {"t": {"x": {"Under 25": 1, "2": 1, "99": ""}}}
    result = read.column(
        "integer", ["under 25", "2.0", "3", "99"], ";", {"nullable": True}, values=values
    )
    assert result == [1, 1, 3, pd.NA]
    assert read.column("category", ["NA"], values={"t": {"x": {"NA": "NA"}}}) == ["na"]


@pytest.mark.parametrize(
    ("kind", "cells", "message"),
    [
        ("number", ["1.234", "12"], r"(?s)decimals or thousands.*line 2: '1.234'.*input\.decimal"),
        ("number", ["1.5", "2.5", "3,5"], "line 4: '3,5'"),
        ("number", ["$5", "€5"], "several currencies"),
        ("number", ["1,2,3", "inf", "1e999", "12 3", "5 kg"], r"not a number \(5 rows\)"),
        ("integer", ["1.5"], "not a whole number"),
        ("integer", ["9223372036854775808"], "too large"),
        ("date", ["03/04/2011", "05/06/2011"], r'input\.date_order .* "dmy" or "mdy"'),
        ("date", ["11-06-20"], r"input\.date_order"),
        ("date", ["27000"], r'input\.date_origin .* "excel" or "stata"'),
        ("date", ["20/06/2011", "21/06/2011", "06/22/2011"], "line 4: '06/22/2011'"),
        ("date", ["2011-02-30", "2011", "2011-06", "0000-00-00"], r"not a date \(4 rows\)"),
        ("period", ["2011-13", "7"], r"not a period \(2 rows\)"),
        ("period", ["2011", "2012", "2012Q1"], "line 4: '2012Q1'"),
        ("period", ["2011-01-03", "2011-01-10", "2011-02-07"], "line 3: '2011-01-10'"),
        ("id", ["1.23457E+15"], "lost digits"),
        ("category", ["NA"], "map it to itself"),
        ("boolean", ["2"], "neither true nor false"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(read, kind, cells, message):
    with pytest.raises(InputError, match=message):
        read.column(kind, cells)
