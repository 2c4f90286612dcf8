"""Robustness, uncertainty and the Monte Carlo study (Tables 7 to 9)."""

import numpy as np
import pandas as pd

from pipeline.reporting.exhibits import Figure, Heatmap, Line, Panel, Table
from pipeline.studies.ebooks.report.pricing import PRODUCT_LABELS, label, path_rows

VARIANTS = {
    "quality_in_books": ("Table 7", "Device quality in book utility"),
    "ar1": ("Footnote 17", "AR(1) beliefs about the device's price"),
}


def variant_tables(estimates: pd.DataFrame, main: pd.DataFrame) -> list[Table]:
    tables = []
    for name, (exhibit, title) in VARIANTS.items():
        frame = estimates[estimates["specification"] == name].drop(columns="specification")
        if len(frame):
            frame.insert(
                1, "main model", frame["parameter"].map(main.set_index("parameter")["estimate"])
            )
            frame = frame.rename(columns={"std_error": "standard error"})
            tables.append(
                Table(exhibit, title, frame, missing="not in the main model, or see the note")
            )
    return tables


def specification_table(specifications: pd.DataFrame) -> Table:
    frame = specifications.drop(columns="segments").rename(
        columns=lambda name: name.replace("_", " ").replace("bic", "BIC")
    )
    note = "A lower BIC is better. Segments are added as they best fit a mixture of counts."
    return Table(
        "Specifications",
        "The number of segments, and other models",
        frame,
        note,
        "the fit failed; see the note",
    )


def table_8(cost_paths: pd.DataFrame) -> Table:
    columns = {
        str(name): {
            f"cost, {period}": cost
            for period, cost in zip(
                part["period"], part["device_price"] - part["markup"], strict=True
            )
        }
        | path_rows(part)
        for name, part in cost_paths.groupby("costs", sort=False)
    }
    notes = " ".join(
        f"{row.costs}: {row.note}."
        for row in cost_paths.drop_duplicates("costs").itertuples()
        if row.note
    )
    frame = pd.DataFrame(columns).rename_axis("outcome").reset_index()
    return Table(
        "Table 8",
        "Joint pricing under other cost paths",
        frame,
        f"On the coarser grid. {notes}".strip(),
        "no equilibrium was found",
    )


def table_9(summary: pd.DataFrame) -> Table:
    frame = summary.groupby("parameter", sort=False)[["truth"]].first()
    for design, part in summary.groupby("design", sort=False):
        for column, name in (
            ("mean", "mean"),
            ("std_dev", "s.d."),
            ("rmse", "RMSE"),
            ("coverage", "coverage"),
        ):
            frame[f"{name}, {str(design).split()[0]}"] = part.set_index("parameter")[column]
    counts = "; ".join(
        f"{r.design}: {r.samples} fits, {r.failed_fits} failed"
        for r in summary.drop_duplicates("design").itertuples()
    )
    note = f"Coverage is of 95% intervals. {counts[0].upper()}{counts[1:]}."
    return Table(
        "Table 9",
        "Monte Carlo study, with and without penetration data",
        frame.reset_index(),
        note,
        "no sample gave an error",
    )


def band_exhibits(prices: pd.DataFrame, gains: pd.DataFrame) -> list[Table | Figure]:
    panels = [
        Panel(
            f"{heading} price",
            "Period",
            "Currency",
            [
                Line(
                    part["period"],
                    part["median"],
                    label(str(name)),
                    index,
                    low=part["low"],
                    high=part["high"],
                )
                for index, (name, part) in enumerate(
                    prices[prices["product"] == product].groupby("scenario", sort=False)
                )
            ],
        )
        for product, heading in PRODUCT_LABELS.items()
    ]
    note = (
        f"Medians and 90% bands over {gains['draws'].iloc[0]} draws of the estimates; "
        f"{gains['failed_draws'].iloc[0]} more gave no equilibrium. Costs are taken as known."
    )
    frame = gains.drop(columns=["draws", "failed_draws"]).assign(over=gains["over"].map(label))
    return [
        Figure("Price bands", "How sure the prices of the paper's regimes are", panels, note),
        Table(
            "Gain bands", "What joint pricing gains a household, on the paper's books", frame, note
        ),
    ]


def summarise_trials(trials: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One row a trial: where its markup and e-book price begin and end."""
    return trials.groupby(keys, sort=False, as_index=False).agg(
        **{
            "strategy": ("strategy", "first"),
            "first markup": ("markup", "first"),
            "last markup": ("markup", "last"),
            "first e-book price": ("ebook_price", "first"),
            "last e-book price": ("ebook_price", "last"),
            "avid owners": ("avid_owners", "last"),
            "general owners": ("general_owners", "last"),
            "spillover": ("spillover", "first"),
            "note": ("note", "first"),
        }
    )


def readings_table(readings: pd.DataFrame) -> Table:
    frame = summarise_trials(readings, ["reading"])
    frame.insert(2, "e-book price rises", frame["last e-book price"] > frame["first e-book price"])
    return Table(
        "Readings",
        "Do the two main claims hold under another reading?",
        frame,
        "Joint pricing at the published parameters, on the coarser grid. Skimming is a markup that "
        "ends lower than it starts. Table 6 has markups of 78 to 9, e-book prices of 10.30 to "
        "12.44, and final ownership of 0.565 and 0.003.",
        "no equilibrium was found",
    )


def strategy_map(trials: pd.DataFrame) -> Figure:
    rows = summarise_trials(trials, ["book_factor", "price_factor"])
    rows["change"] = rows["last markup"] - rows["first markup"]
    rows["text"] = rows["strategy"].map(
        {"skimming": "S", "penetration": "P", "none": "?"}
    ) + np.where(rows["note"] != "", "*", "")
    change, text = (
        rows.pivot(index="book_factor", columns="price_factor", values=name)
        for name in ("change", "text")
    )
    heatmap = Heatmap(
        change.columns,
        change.index,
        change.to_numpy(),
        "Last markup less first",
        centred=True,
        text=text.to_numpy(),
    )
    return Figure(
        "Strategy map",
        "Where joint pricing skims (S) and where it penetrates (P)",
        [
            Panel(
                "",
                "Device price coefficient, times the model's",
                "Weight on book utility, times the model's",
                [heatmap],
            )
        ],
        "*: a price bound binds or the grid is rough, so the letter may reflect that. ?: no "
        "equilibrium was found. At the published parameters on simulated data.",
    )


def printed_paths_table(printed: pd.DataFrame, summary: pd.DataFrame) -> Table:
    frame = printed.assign(scenario=printed["scenario"].map(label)).rename(
        columns=lambda name: name.replace("_", " ")
    )
    frame["lifetime profit in equilibrium"] = printed["scenario"].map(
        summary.set_index("scenario")["lifetime_profit"]
    )
    note = "At the published parameters, per household, with each path's last prices held."
    return Table("Printed paths", "What Table 6's own prices would bring", frame, note)
