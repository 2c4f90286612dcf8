"""Each check speaks on the fault that it is for, and stays silent on ordinary data."""

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.datacheck import coverage, lines, panel
from pipeline.tables.datacheck.refunds import settle_refunds
from pipeline.tables.datacheck.review import Review
from pipeline.tables.options import CheckSettings
from pipeline.tables.spec import ColumnSpec, TableSpec

START = pd.Timestamp("2020-01-01")


def log(rows=3000, days=730, seed=0, customers=300):
    rng = np.random.default_rng(seed)
    habit = rng.lognormal(size=customers)
    return pd.DataFrame(
        {
            "who": rng.choice(customers, rows, p=habit / habit.sum()).astype(str),
            "date": START + pd.to_timedelta(rng.integers(days, size=rows), "D"),
            "quantity": 1 + rng.poisson(0.3, rows),
            "_file": pd.Categorical(["a.csv"] * rows),
            "_line": np.arange(rows) + 2,
        }
    )


def in_files(*parts):
    frame = pd.concat([p.assign(_file=f"{i}.csv") for i, p in enumerate(parts)], ignore_index=True)
    return frame.astype({"_file": "category"})


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rows", [40, 300, 5000])
def test_ordinary_logs_raise_no_concern(seed, rows):
    sales = log(rows, seed=seed)
    monthly = sales.assign(date=sales["date"].dt.to_period("M").dt.start_time)
    growing = sales.assign(date=START + pd.to_timedelta(60 * np.log(sales["_line"]) // 1, "D"))
    for frame in (sales, monthly, growing):
        assert coverage.stray_dates("sales", frame) is None
        assert coverage.silent_stretches(frame["date"]) == []
        assert lines.extreme_customers("sales", frame, "who") is None
    dealt = in_files(monthly.iloc[::2], monthly.iloc[1::2])
    assert lines.overlapping_parts("sales", dealt, ["date", "who"]) is None


def test_stray_dates_are_found_at_both_ends_with_their_lines():
    sales = log()
    sales.loc[[5, 6, 7], "date"] = pd.to_datetime(["2002-03-01", "2019-02-01", "2031-01-01"])
    concern = coverage.stray_dates("sales", sales)
    assert np.flatnonzero(concern.rows).tolist() == [5, 6, 7]
    assert "a.csv line 7, 8, 9" in concern.finding
    assert "2002-03-01" in concern.finding


def test_a_gap_is_found_within_the_log_and_at_its_end():
    dates = log()["date"]
    dates = dates[~dates.between("2020-04-01", "2020-06-30")]
    found = coverage.silent_stretches(dates, START, pd.Timestamp("2022-12-31"))
    assert [(f"{a:%Y-%m-%d}", f"{b:%Y-%m}") for a, b in found] == [
        ("2020-04-01", "2020-06"),
        ("2021-12-31", "2022-12"),
    ]


@pytest.mark.parametrize(
    ("counts", "empty", "thin"),
    [
        ([900, 950, 0, 1000, 980], [2], []),
        ([2, 950, 900, 1000, 400], [0], [4]),
        ([1, 0, 0, 1, 0, 0, 80, 90, 85, 70, 88, 91], [0, 1, 2, 3, 4, 5], []),
        ([3, 0, 2, 4, 0, 1, 3], [], []),
        ([100, 140, 200, 280, 390, 550, 770, 1100], [], []),
        ([100, 100, 100, 600, 100, 100, 100], [], []),
    ],
)
def test_periods_are_judged_by_their_neighbours(counts, empty, thin):
    found = coverage.volume("sales", pd.Series(counts))
    assert (np.flatnonzero(found.empty).tolist(), np.flatnonzero(found.thin).tolist()) == (
        empty,
        thin,
    )


def test_a_small_sample_explains_a_small_period():
    counts, years = [900, 40, 1000], [2009, 2010, 2011]
    assert "in 2010" in coverage.volume("sales", pd.Series(counts, years)).on_empty.finding
    sampled = coverage.volume("sales", pd.Series(counts, years), pd.Series([450, 21, 500]))
    assert sampled.on_empty is sampled.on_thin is None


def test_a_bulk_buyer_is_named_and_the_rule_decides():
    sales = log()
    sales.loc[9, ["who", "quantity"]] = ["shop", 400]
    concern = lines.extreme_customers("sales", sales, "who")
    assert "'shop' has 400 units" in concern.finding
    for rule, rows in (("repair", 2999), ("keep", 3000)):
        review = Review(CheckSettings(extreme_customers=rule), Cleaning())
        assert len(review.drop(sales, concern)) == rows
        assert len(review.cleaning.dropped()) == 3000 - rows
        assert "checks.extreme_customers" in review.lines()[0]
    with pytest.raises(InputError, match="line 11"):
        Review(CheckSettings(extreme_customers="error"), Cleaning()).drop(sales, concern)


def test_overlapping_parts_count_once_and_true_repeats_stay():
    sales = log()
    sales = pd.concat([sales, sales.iloc[:200]], ignore_index=True)
    early, late = sales[sales["date"] < "2021-03-01"], sales[sales["date"] >= "2020-09-01"]
    both = in_files(early, late)
    concern = lines.overlapping_parts("sales", both, ["date", "who"])
    kept, columns = both[~concern.rows], ["who", "date", "quantity"]
    assert sorted(kept[columns].to_numpy().tolist()) == sorted(sales[columns].to_numpy().tolist())
    assert "2020-09-01 to 2021-02-28" in concern.finding


def test_entry_and_exit_are_told_from_rare_shopping():
    rng = np.random.default_rng(0)
    active = rng.random((2000, 56)) < rng.beta(1, 1, (2000, 1))
    ids = pd.Series(np.arange(2000)).astype(str)
    assert panel.entry_and_exit("trips", ids, active).concern is None
    active[:300, :28], active[300:500, 40:] = False, False
    found, often = panel.entry_and_exit("trips", ids, active), active.sum(axis=1) >= 15
    assert (found.first[:300][often[:300]] >= 28).all()
    assert (found.last[300:500][often[300:500]] < 40).mean() > 0.95
    assert ((found.first[500:] > 0) | (found.last[500:] < 55)).mean() < 0.02


def test_a_weight_under_another_name_is_pointed_out(read):
    weight = ColumnSpec("weight", "number", optional=True, extra=True)
    spec = TableSpec("t", (ColumnSpec("a", "id"), weight))
    frame = read.table(spec, {"t.csv": "a,height,Projection_Factor\n1,2,3\n"})
    concern = panel.ignored_weights("t", frame)
    assert "weight = 'Projection_Factor' under [input.columns.t]" in concern.remedy
    assert "height" not in concern.finding


def test_weights_are_scaled_and_a_row_of_totals_is_refused():
    review = Review(CheckSettings(), Cleaning())
    frame = pd.DataFrame({"weight": [0, np.nan, *[100, 300] * 6]})
    assert panel.with_weights("t", frame, review)["weight"].tolist() == [1, *[0.5, 1.5] * 6]
    with pytest.raises(InputError, match="a total"):
        panel.with_weights("t", pd.concat([frame, frame.sum().to_frame().T]), review)


def test_refunds_come_off_the_latest_earlier_purchase_of_that_product():
    rows = [
        ("a", "x", "2020-01-01", 2, 20.0),
        ("a", "x", "2020-02-01", 1, 9.0),
        ("a", "y", "2020-02-02", 1, 5.0),
        ("a", "x", "2020-02-03", -2, -19.0),
        ("a", "x", "2020-03-01", 4, 40.0),
        ("b", "x", "2020-01-05", 1, -10.0),
    ]
    sales = pd.DataFrame(rows, columns=["who", "item", "date", "quantity", "paid"])
    sales["date"] = pd.to_datetime(sales["date"])

    def settle(rule, cleaning):
        return settle_refunds("sales", sales, ["who", "item"], rule, cleaning, total="paid")

    net = settle("net", cleaning := Cleaning())
    assert net[["item", "quantity", "paid"]].to_numpy().tolist() == [
        ["x", 1, 10],
        ["y", 1, 5],
        ["x", 4, 40],
    ]
    assert net["quantity"].dtype == np.int64
    assert len(cleaning.dropped()) == 3
    assert settle("drop", Cleaning())["quantity"].tolist() == [2, 1, 1, 4]
    with pytest.raises(InputError, match=r'(?s)2 rows.*checks.refunds = "net"'):
        settle("error", Cleaning())
