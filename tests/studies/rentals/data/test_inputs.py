import numpy as np
import pandas as pd
import pytest

from pipeline import api
from pipeline.errors import InputError
from pipeline.studies.rentals.report.evidence import regress

# Ann has 5-day service: two days each way. She watches on 8 January, and moves to one disc.
FILES = {
    "plans": "quota,price\n1,10\n2,16.5\n5,40\n",
    "consumers": "consumer_id,service_days\nann,5\nbo,5\ncy,7\n",
    "titles": "title_id,added\nt,2020-01-01\n",
    "payments": "consumer_id,date,amount\nann,2024-01-01,16.5\nann,2024-02-01,10\n"
    "bo,2024-04-01,10\nbo,2024-05-01,10\ncy,2024-01-01,40\n",
    "shipments": "consumer_id,title_id,sent,returned,watched\nann,t,2024-01-01,2024-01-10,\n"
    "ann,t,2024-01-01,2024-02-03,no\nann,t,2024-01-11,2024-03-20,\nbo,t,2024-04-01,,\n",
}


def states(folder, settings=None, **changes):
    for name, text in FILES.items():
        (folder / f"{name}.csv").write_text(text.replace(*changes.get(name, ("", ""))))
    options = {"data": folder, "out": folder / "out", "quiet": True, "settings": settings or {}}
    api.run_stage("states", "rentals", **options)
    return lambda name: pd.read_parquet(folder / "out" / "rentals" / f"{name}.parquet")


def test_a_log_becomes_the_mailing_states_worked_out_by_hand(tmp_path):
    read = states(tmp_path)
    ann = read("states/days").query("consumer_id == 'ann'").set_index("date")
    assert ann.index[ann["films"] > 0].tolist() == [pd.Timestamp("2024-01-08")]
    assert ann["mailing_state"][
        ["2024-01-09", "2024-01-13", "2024-01-14", "2024-02-01"]
    ].tolist() == [
        "1 0 0 0 0 1",
        "1 1 0 0 0 0",
        "2 0 0 0 0 0",
        "1 0 0 0 0 0",
    ]
    assert ann["days_left"].iloc[[0, 1, 2, 30, 31]].tolist() == [30, 30, 29, 1, 30]
    # Bo's renewal is the log's last day, when an exit could not have been seen.
    choices = read("states/months").query("choice")
    assert choices[["previous_quota", "quota"]].to_numpy().tolist() == [[2, 1], [1, 0]]
    assert read("ingest/dropped").query("table == 'consumers'")["line"].tolist() == [4]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"payments": ("02-01,10", "02-01,9.99")},
            r"not the price of any plan[\s\S]*line 3: '9.99'",
        ),
        ({"payments": ("02-01,10", "01-09,10")}, r"under 25 days[\s\S]*line 3"),
        ({"shipments": ("ann,t,2024-01-11", "ann,t,2024-01-25")}, r"not replaced[\s\S]*line 2"),
        (
            {"shipments": ("bo,t,", "ann,t,2024-01-15,2024-01-25,\nbo,t,")},
            r"more discs[\s\S]*line 5",
        ),
        ({"shipments": ("bo,t,2024-04-01", "bo,t,2024-04-20")}, r"payments.csv.*not all sent"),
        ({"shipments": ("2024-01-10", "2023-12-10")}, r"returned before it was sent[\s\S]*line 2"),
        ({"plans": ("2,16.5", "2,16.5\n3,12")}, r"no dearer[\s\S]*line 4"),
        ({"consumers": ("bo,5", "bo,30"), "plans": ("5,40", "4,40")}, "number of mailing states"),
    ],
)
def test_a_fault_is_reported_with_its_row(tmp_path, changes, message):
    settings = {"ingest.max_quota": 4, "ingest.broken_loops": "drop"} if len(changes) > 1 else {}
    with pytest.raises(InputError, match=message):
        states(tmp_path, settings, **changes)


def test_faulty_consumers_can_be_set_aside(tmp_path):
    read = states(tmp_path, {"ingest.unknown_amounts": "drop"}, payments=("05-01,10", "05-01,3"))
    assert read("states/consumers")["consumer_id"].tolist() == ["ann"]
    assert "paid an unknown amount" in read("ingest/dropped")["rule"].tolist()


def test_the_regression_agrees_with_dummy_variables():
    rng = np.random.default_rng(0)
    who = pd.Series(rng.integers(4, size=60))
    design = pd.DataFrame({"x": rng.normal(size=60), "same": who * 2.0, "z": rng.normal(size=60)})
    outcome = design["x"] + who + rng.normal(size=60)
    full = np.column_stack([design[["x", "z"]], np.eye(4)[who]])
    slopes, squares = np.linalg.lstsq(full, outcome)[:2]
    errors = np.sqrt(squares / 54 * np.diag(np.linalg.inv(full.T @ full)))
    fitted, _ = regress(outcome, design, who)
    assert fitted.index.tolist() == ["x", "z"]
    assert fitted.to_numpy() == pytest.approx(np.column_stack([slopes, errors])[:2])
