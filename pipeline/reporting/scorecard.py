"""The scorecard: each published figure and claim beside ours, with one rule for the verdict.

A study's `published.csv` has the columns `exhibit`, `item`, `value` (as printed, since its last
digit gives the rounding), `std_error`, `kind` (`figure`, `claim` or `main_claim`), `status` (empty,
`calibrated` or `needs_data`), `note`, `basis` (one of `BASES`) and `base` (the value that an index
starts from). A claim has the value 1; ours is 1 where it holds and 0 where it does not.
"""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import pandas as pd

from pipeline.reporting.exhibits import Table

VERDICTS = ("match", "near", "differs", "calibrated", "needs_data")
BASES = ("independent", "input", "recovery", "follows_calibration")
MATCH, NEAR = 0.10, 0.25
CAVEATS = {
    "input": ", as the published parameters say directly",
    "recovery": ", in our own simulation",
    "follows_calibration": ", but follows from our calibration",
}

# Ours by (exhibit, item). Text in place of a number is the reason that this run has none.
Values = Mapping[tuple[str, str], float | bool | str]


def build_scorecard(
    printed: pd.DataFrame, at_published: Values, at_estimates: Values
) -> pd.DataFrame:
    rows = []
    for row in printed.to_dict("records"):
        key = (row["exhibit"], row["item"])
        notes = [row["note"]]
        ours = []
        for values in (at_published, at_estimates):
            value = values.get(
                key, "" if row["status"] == "needs_data" else "Not computed with these settings."
            )
            if isinstance(value, str):
                notes.append(value)
            elif not math.isfinite(value):
                notes.append("Undefined in this run.")
            ours.append(math.nan if isinstance(value, str) else float(value))
        rows.append(
            {
                "exhibit": row["exhibit"],
                "item": row["item"],
                "published": float(row["value"]),
                "at_published": ours[0],
                "at_estimates": ours[1],
                "verdict": row["status"] or row_verdict(row, ours[0]),
                "note": " ".join(note for note in dict.fromkeys(notes) if note),
                "kind": row["kind"],
                "basis": row["basis"],
            }
        )
    return pd.DataFrame(rows)


def row_verdict(row: Mapping[Any, str], ours: float) -> str:
    """`verdict` for a row of `published.csv`."""
    base = float(row["base"]) if row["base"] else None
    return verdict(row["value"], row["std_error"], ours, row["kind"], base)


def verdict(
    printed: str, std_error: str, ours: float, kind: str = "figure", base: float | None = None
) -> str:
    """`match` within 10%, the rounding or two errors; `near` within 25%; else `differs`.

    An index is scored by its change from its `base`, and differs if that has the wrong sign.
    """
    if math.isnan(ours):
        return "needs_data"  # nothing was compared, and the row's note says why
    published, ours = float(printed) - (base or 0), ours - (base or 0)
    if base is not None and published * ours < 0:
        return "differs"
    rounding = 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent) if kind == "figure" else 0
    gap = abs(ours - published)
    if gap <= max(MATCH * abs(published), rounding, 2 * float(std_error or 0)) * (1 + 1e-12):
        return "match"
    return "near" if gap <= NEAR * abs(published) else "differs"


def headline(scorecard: pd.DataFrame) -> dict[str, Any]:
    """Counts of verdicts, in all rows and in independent ones, and whether the main claims hold."""
    main = scorecard[scorecard["kind"] == "main_claim"]
    tests = scorecard.loc[scorecard["basis"] == "independent", "verdict"]
    words = {"match": "holds", "differs": "does not hold", "needs_data": "not tested"}
    return {
        "counts": {name: int((scorecard["verdict"] == name).sum()) for name in VERDICTS},
        "independent": {name: int((tests == name).sum()) for name in VERDICTS[:3]},
        "claims": [
            {
                "claim": row["item"],
                "verdict": row["verdict"],
                "answer": words.get(row["verdict"], row["verdict"])
                + CAVEATS.get(row["basis"], "") * (row["verdict"] == "match"),
            }
            for row in main.to_dict("records")
        ],
    }


def scorecard_table(scorecard: pd.DataFrame) -> Table:
    frame = scorecard.drop(columns=["kind", "note"]).assign(note=scorecard["note"]).astype(object)
    claims = scorecard["kind"] != "figure"
    for column in ("published", "at_published", "at_estimates"):
        frame.loc[claims, column] = scorecard.loc[claims, column].map({1.0: "yes", 0.0: "no"})
    # A run of rows with one explanation shows it once.
    repeated = (frame["note"] == frame["note"].shift()) & (frame["note"] != "")
    frame.loc[repeated, "note"] = "As above."
    return Table(
        "Scorecard",
        "Each published figure and claim beside ours",
        frame.rename(
            columns={"at_published": "ours at published", "at_estimates": "ours at estimates"}
        ),
        "The verdict compares the printed value with ours at the published parameters. match: "
        "within 10%, the printed rounding or two printed standard errors. near: same sign and "
        "within 25%. calibrated: a target when filling in what the paper omits, so no test of it. "
        "needs_data: a fact about the proprietary sample. An index is scored by its change from "
        "100. Only rows whose basis is independent test the paper: the others echo an input, "
        "recover our own simulation, or follow from what we calibrated.",
        missing="no value; the verdict or the note says why",
    )
