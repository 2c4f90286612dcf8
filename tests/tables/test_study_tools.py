"""What studies use after reading: periods, problems and the cleaning ledger."""

import json

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.tables import periods
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.problems import Problems


@pytest.mark.parametrize(("kind", "code"), [("year", "Y"), ("quarter", "Q"), ("month", "M")])
def test_periods_agree_with_pandas(kind, code):
    dates = pd.Series(pd.date_range("1968-11-15", "1972-02-01", freq="9D")).iloc[::-1]
    ours, theirs = periods.period_of(dates, kind), dates.dt.to_period(code)
    assert ours.dtype == ("int64" if kind == "year" else "str")
    assert ours.astype(str).equals(theirs.astype(str))
    assert periods.frequency(ours) == kind
    assert periods.start_dates(ours).tolist() == theirs.dt.start_time.tolist()
    np.testing.assert_array_equal(np.diff(periods.ordinal(ours)), np.diff(theirs.array.asi8))
    assert periods.period_of(dates.iloc[:0], kind).dtype == ours.dtype


def test_missing_periods_are_named():
    problems = Problems()
    periods.check_consecutive(pd.DataFrame({"p": [2012, 2011, 2011]}), "p", problems)
    problems.raise_if_any()
    periods.check_consecutive(pd.DataFrame({"p": ["2011Q3", "2012Q1", "2013Q1"]}), "p", problems)
    with pytest.raises(InputError, match="no rows for 2011Q4, 2012Q2 to 2012Q4"):
        problems.raise_if_any()


def test_a_study_reports_its_own_problems(read):
    books, problems = read.ebooks({})["book_purchases"], Problems()
    problems.add(books.iloc[:0], "date", "too early", "Remove them.")
    problems.add(books, "date", "too late", "Extend the market.")
    with pytest.raises(InputError) as caught:
        problems.raise_if_any()
    assert str(caught.value) == (
        "book_purchases.csv, column date: too late (1 row).\n"
        "    line 2: '2011-06-20'\n    Extend the market."
    )


def test_the_ledger_keeps_what_is_dropped(read, tmp_path):
    books, ledger = read.ebooks({})["book_purchases"].assign(price=0.1 + 0.2), Cleaning()
    types = ledger.dropped().dtypes
    assert len(ledger.drop("books", books, books["price"] > 99, "dear")) == 1
    assert ledger.drop("books", books, books["quantity"] > 1, "bulk").empty
    ledger.count("books", "same day", 3, "merged")
    assert ledger.summary()["rows"].tolist() == [0, 1, 3]
    assert ledger.lines() == ["books: 1 row dropped (bulk)", "books: 3 rows merged (same day)"]
    ledger.dropped().to_parquet(tmp_path / "dropped.parquet")
    dropped = pd.read_parquet(tmp_path / "dropped.parquet")
    assert dropped.dtypes.equals(types)
    assert dropped.iloc[0, :4].tolist() == ["books", "bulk", "book_purchases.csv", 2]
    record = json.loads(dropped["record"].iloc[0])
    assert (record["date"], record["retailer"], record["price"]) == ("2011-06-20", None, 0.1 + 0.2)
