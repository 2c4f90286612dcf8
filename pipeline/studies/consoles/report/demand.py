"""Exhibits on the data and on demand: Tables 1 and 6 to 8, and Figure 2."""

from collections.abc import Sequence

import pandas as pd

from pipeline.reporting.exhibits import CURRENCY, Figure, Line, Panel, Table
from pipeline.reporting.tables import format_cell
from pipeline.studies.consoles.demand.specifications import SPECIFICATIONS, TABLE_1, TABLE_6
from pipeline.studies.consoles.settings import Settings
from pipeline.tables.periods import ordinal
from pipeline.workflow.context import Context
from pipeline.workflow.fits import estimates_table


def series(
    frame: pd.DataFrame, consoles: Sequence[str], column: str, title: str, unit: str
) -> Panel:
    """A line for each console over calendar time."""
    frame = frame.assign(year=ordinal(frame["month"]) / 12).dropna(subset=column)
    parts = [frame[frame["console"] == name] for name in consoles]
    lines = [Line(p["year"], p[column], name) for p, name in zip(parts, consoles, strict=True)]
    return Panel(
        title, "Year", unit, lines, zero_line=bool(frame[column].min() * frame[column].max() < 0)
    )


def sample(context: Context[Settings], consoles: Sequence[str]) -> list[Table | Figure]:
    hardware, software = (context.read("states", name) for name in ("hardware", "software"))
    hardware["share"] = (
        100
        * hardware["installed_base"]
        / hardware["month"].map(context.read("states", "months").set_index("month")["households"])
    )
    games = software.groupby(["month", "console"], as_index=False).size()
    panels = [
        series(hardware, consoles, "share", "Installed base", "Percent of households"),
        series(hardware, consoles, "price", "Console price", CURRENCY),
        series(games, consoles, "size", "Games on sale", "Titles"),
    ]
    alone = software.groupby("title")["console"].transform("nunique") == 1
    by_console = {
        "launch": hardware.groupby("console")["month"].min(),
        "consoles sold": hardware.groupby("console")["units"].sum(),
        "titles": software.groupby("console")["title"].nunique(),
        "exclusive titles": software["title"].where(alone).groupby(software["console"]).nunique(),
        "games sold": software.groupby("console")["units"].sum(),
    }
    frame = pd.DataFrame(by_console).loc[list(consoles)].reset_index()
    return [Table("Sample", "The consoles", frame), Figure("Industry", "The data", panels)]


def estimates(context: Context[Settings], consoles: Sequence[str]) -> list[Table | Figure]:
    first = context.read("estimate", "first_stages").rename(columns={"std_error": "standard error"})
    exhibits: list[Table | Figure | None] = [
        _columns(context, "Table 1", "Estimated parameters of the demand system", TABLE_1),
        _fit_figure(context, consoles),
        _columns(context, "Table 6", "Robustness of the estimates", TABLE_6),
        Table("Table 7", "First stages of prices", first, "R squared is net of the controls."),
        _columns(context, "Table 8", "Do releases on a console affect other games?", ["releases"]),
        estimates_table(context, "Estimates", "Every parameter of the full model, (iv)"),
        Table(
            "Section A.1.3",
            "The identification examples, solved from exact shares",
            context.read("robustness", "examples").rename(columns={"true_value": "true value"}),
            "The true values are ours. Console X carries title 1, where the appendix prints 2.",
        ),
    ]
    return [exhibit for exhibit in exhibits if exhibit is not None]


def objectives(context: Context[Settings]) -> dict[str, float]:
    fits = context.read("robustness", "fits").dropna(subset="objective")
    full = context.read("estimate", "summary")["objective"].iloc[0]
    return {"iv": full, **dict(zip(fits["specification"], fits["objective"], strict=True))}


def _columns(
    context: Context[Settings], name: str, title: str, wanted: Sequence[str]
) -> Table | None:
    rows, objective = context.read("robustness", "estimates"), objectives(context)
    rows = rows[~rows["parameter"].str.contains(r"^\w+\.month\.")]
    columns = {}
    for key in (key for key in wanted if key in objective):
        mine = rows[rows["specification"] == key]
        cells = {
            parameter: f"{format_cell(value)} ({format_cell(error) if error >= 0 else note})"
            for parameter, value, error, note in zip(
                mine["parameter"], mine["estimate"], mine["std_error"], mine["note"], strict=True
            )
        }
        cells["GMM objective"] = format_cell(objective[key])
        columns[f"({key}) {SPECIFICATIONS[key].title}"] = cells
    if not columns:
        return None
    note = (
        "Standard errors in brackets. In simulations those of discount, taste_sd and "
        "software_weight are too small, most of all for a discount factor near one. Month "
        "effects, with January as the base, are not shown."
    )
    return Table(name, title, pd.DataFrame(columns).reset_index(names="parameter"), note)


def _fit_figure(context: Context[Settings], consoles: Sequence[str]) -> Figure:
    frame = context.read("estimate", "console_utilities")
    panels = {
        "adjusted_delta": "(a) Mean utility, seasonally adjusted",
        "keen_gamma": "(b) Software utility, keen type",
        "belief_error": "(c) Errors in beliefs, mean type",
        "keen_belief_error": "(c) Errors in beliefs, keen type",
        "shock": "(d) Shocks to unobserved quality",
    }
    return Figure(
        "Figure 2",
        "Fit of the model, for a household without a console",
        [series(frame, consoles, column, title, "Utility") for column, title in panels.items()],
        "The keen type is the first above the mean, our reading of the paper's 90th percentile. "
        "The appendix gives panel (c) to the mean type in its note and to this one in its text.",
    )
