"""The sample: Tables 1, 2 and D.1 to D.4, Figures 1 and D.1, and the model's fit to them."""

import numpy as np
import pandas as pd

from pipeline.reporting.exhibits import Bars, Figure, Panel, Table
from pipeline.studies.rentals.report.evidence import bunching
from pipeline.studies.rentals.report.results import wide
from pipeline.studies.rentals.settings import Settings
from pipeline.workflow.context import Context

WEEKDAYS = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
MONTHS = np.array(
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
)
# Exhibit: title, heading of the first column, note.
TABLES = {
    "Table 1": ("Summary statistics", "measure", "Plan shares are of payments."),
    "Table 2": ("Films watched by discs at home, % of days", "situation", ""),
    "Table D.1": ("Plan switching, % of renewal dates", "previous plan", ""),
    "Section D.1.1": ("Switching by tenure", "renewal", ""),
    "Table D.2": (
        "Firm outcomes over a consumer's record",
        "measure",
        "Money is in the fees' currency.",
    ),
    "Table D.3": (
        "Days that a disc is kept",
        "variable",
        "The last genre is the reference. Model 3 has consumer fixed effects.",
    ),
    "Section D.1.4": ("Variety of genres by consumer, and days kept by disc", "measure", ""),
    "Table D.4": (
        "Films watched in a day",
        "variable",
        "With consumer fixed effects. A variable that the others explain is left out.",
    ),
}


def exhibits(context: Context[Settings], sample: pd.DataFrame) -> list[Table | Figure]:
    days = context.read("states", "days")
    tables = [
        Table(name, title, wide(sample, name, heading), note)
        for name, (title, heading, note) in TABLES.items()
        if (sample["exhibit"] == name).any()
    ]
    weekly = days.groupby("weekday")["films"].mean()
    monthly = days.groupby(days["date"].dt.month)["films"].mean() * context.settings.cycle.days
    counts, edges = np.histogram(100 * bunching(days), 10, (0, 100))
    first = Figure(
        "Figure 1",
        "Viewing over the week, and bunching",
        [
            Panel(
                "(a) By weekday", "Weekday", "Films a day", [Bars(WEEKDAYS[weekly.index], weekly)]
            ),
            Panel(
                "(b) Two films or more at once",
                "% of viewing days with two discs or more at home",
                "Consumers",
                [Bars([f"{edge:.0f}-{edge + 10:.0f}" for edge in edges[:-1]], counts)],
            ),
        ],
    )
    seasons = Panel("", "Month", "Films a cycle", [Bars(MONTHS[monthly.index - 1], monthly)])
    return [*tables[:2], first, *tables[2:], Figure("Figure D.1", "Viewing by month", [seasons])]


def fit_to_sample(context: Context[Settings], sample: pd.DataFrame) -> Table:
    replay, keys = context.read("price", "replay"), ["exhibit", "row", "column"]
    means = (replay["exhibit"] != "Table 1") | (replay["column"] == "mean")
    model = replay[(replay["plans"] == "chosen") & means].drop(columns="plans")
    frame = sample.merge(model, on=keys).set_axis([*keys, "sample", "model"], axis=1)
    note = "Simulated consumers start on the sample's own first days, plans and service times."
    return Table("Model fit", "The sample beside the model's prediction", frame, note)
