"""Tables 5-11 and Figures 2-4: the estimates, the segments and what complementarity does."""

from dataclasses import replace

import pandas as pd

from pipeline.reporting.exhibits import Figure, Line, Panel, Table
from pipeline.studies.adoption.data.fits import NO_TECHNOLOGY
from pipeline.studies.adoption.data.observed import moves_array
from pipeline.studies.adoption.model import Levels, adopters
from pipeline.studies.adoption.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import estimates_table


def exhibits(context: Context[Settings], levels: Levels) -> list[Table | Figure]:
    holdout, variants = (context.read("robustness", name) for name in ("holdout", "variants"))
    errors = holdout[["model", "in_sample", "out_of_sample", "note"]]
    return [
        Table(
            "Table 5",
            "Sums of squared errors in the number of adopters",
            errors.rename(columns=_words),
            f"Fitted on {holdout['fitted_on'].iloc[0]:,} households, with "
            f"{holdout['held_out'].iloc[0]:,} held out; summed over periods and categories.",
            missing="the fit failed",
        ),
        *_estimates(context),
        Table(
            "Models",
            "Alternative specifications, best BIC first",
            variants.sort_values("bic").rename(columns=_words),
            "Each differs from the main model in the one respect named.",
            missing="the fit failed",
        ),
        _segments(context, levels),
        *_segment_figures(context, levels),
        *_probabilities(context, levels),
    ]


def _words(column: str) -> str:
    return column.replace("_", " ")


def _estimates(context: Context[Settings]) -> list[Table]:
    note = (
        "Intercepts, technology and complementarity terms are utility per period. Segments run "
        "from the fewest expected purchases to the most, and the last is the base for membership."
    )
    main = estimates_table(context, "Table 6", "Estimates of the main model", note)
    others = context.read("robustness", "variant_estimates")
    frame = others[others["model"] == NO_TECHNOLOGY].drop(columns="model")
    if frame.empty:
        return [main]
    frame = frame.rename(columns={"std_error": "standard error"})
    title = "Estimates without technology preference"
    return [main, replace(main, name="Table 6, left", title=title, frame=frame, note="")]


def _segments(context: Context[Settings], levels: Levels) -> Table:
    frame = context.read("counterfactual", "segments")
    owners = context.read("counterfactual", "segment_owners")
    frame.insert(2, "percent", 100 * frame["households"] / frame["households"].sum())
    for name in levels.categories:
        frame[f"own {name}"] = owners.loc[owners["category"] == name, "owners"].to_numpy()
    note = (
        "Each household is put in its most likely segment, given its history. The expected size "
        "uses its demographics alone."
    )
    frame = frame.rename(columns={"expected": "expected size"})
    return Table("Table 7", "Adoption in each segment", frame, note)


def _segment_figures(context: Context[Settings], levels: Levels) -> list[Figure]:
    panels = []
    for segment, moves in context.read("counterfactual", "expected_moves").groupby("segment"):
        bought, periods = adopters(levels, moves_array(levels, moves)), moves["period"].unique()
        # A category with a prerequisite is dashed, since the two can coincide.
        lines = [
            Line(periods, bought[:, c], name, dashed=name in dict(levels.prerequisites))
            for c, name in enumerate(levels.categories)
        ]
        label = "Expected first purchases (households)"
        panels.append(Panel(f"Segment {segment}", "Period", label, lines))
    return [Figure("Figures 2-4", "Adoption over time in each segment", panels)]


def _probabilities(context: Context[Settings], levels: Levels) -> list[Table]:
    table = context.read("counterfactual", "adoption_probabilities")
    wide = table.pivot(index=["category", "level"], columns="without", values="probability")
    grid = wide[""].unstack("category")[list(levels.categories)]
    grid = grid.rename(columns="adopts {}".format).reset_index(drop=True).set_axis(grid.index)
    grid.insert(0, "household owns", grid.index.map(levels.labels))
    tables = [
        Table(
            "Table 8",
            "The probability of adopting in a period, by what is already owned",
            grid,
            "A plain mean over the sample's periods and households, with the segments of Table 7.",
            missing="already owned",
        )
    ]
    pairs = [pair for pair in wide.columns if pair]
    for c, name in enumerate(levels.categories if pairs else ()):
        rows = wide.loc[name]
        frame = pd.DataFrame({"household owns": rows.index.map(levels.labels)}, rows.index)
        frame["with complementarity"] = rows[""]
        for pair in pairs:
            frame[f"without {pair}"] = rows[pair]
            frame[f"fall without {pair}, %"] = (100 * (1 - rows[pair] / rows[""])).round(2)
        number = f"Table {9 + c}" if c < 3 else "Table 11, continued"
        title = f"The effect of complementarity on the probability of adopting {name}"
        note = "One term is set to zero and the model solved again; nothing is re-estimated."
        tables.append(Table(number, title, frame, note, missing="the probability is zero"))
    return tables
