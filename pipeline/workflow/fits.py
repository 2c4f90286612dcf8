"""Estimates as artifacts: what `estimate` writes and what later stages read back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeline.inference.results import WEAK_PRIORS, Fit
from pipeline.reporting.exhibits import Table
from pipeline.workflow.context import Context


def write_fit(context: Context[Any], fit: Fit) -> None:
    """Write `estimates`, `covariance` and `diagnostics`, and say what the data cannot identify."""
    names = np.array(fit.names)
    context.write("estimates", fit.columns())
    context.write(
        "covariance",
        {
            "parameter": np.repeat(names, len(names)),
            "other": np.tile(names, len(names)),
            "covariance": fit.covariance.ravel(),
        },
    )
    context.write("diagnostics", pd.DataFrame(fit.describe(), columns=["check", "result"]))
    context.record(**fit.diagnostics())
    context.say(*fit.warnings())


def read_estimates(context: Context[Any]) -> dict[str, float]:
    estimates = context.read("estimate", "estimates")
    return dict(zip(estimates["parameter"], estimates["estimate"], strict=True))


def read_covariance(context: Context[Any]) -> np.ndarray:
    """In the order of `estimates`. Fixed, bounded and flat directions have no variance."""
    values = context.read("estimate", "covariance")["covariance"].to_numpy()
    return values.reshape(2 * (round(len(values) ** 0.5),))


def estimates_table(context: Context[Any], name: str, title: str, note: str = "") -> Table:
    """The estimates as an exhibit, beside the true values when the data are simulated."""
    frame = context.read("estimate", "estimates")
    if context.simulated:
        truth = context.read("simulate", "truth").set_index("parameter")["value"]
        frame.insert(1, "true value", frame["parameter"].map(truth))
    frame["note"] = frame.pop("note")
    frame = frame.rename(
        columns={"std_error": "standard error", "lower": "95% from", "upper": "to"}
    )
    return Table(
        name, title, frame, note, missing="see the note, or the simulation has no such value"
    )


def diagnostics_table(context: Context[Any]) -> Table:
    return Table("Fit", "Diagnostics of the estimation", context.read("estimate", "diagnostics"))


def cleaning_table(context: Context[Any], *stages: str) -> Table:
    """What each cleaning rule of `stages` did."""
    frame = pd.concat([context.read(stage, "cleaning") for stage in stages])
    note = (
        "Dropped rows are listed in dropped.parquet, in the folder of the stage that dropped them."
    )
    return Table("Cleaning", "What each cleaning rule did", frame, note)


def noted(context: Context[Any], note: str) -> list[str]:
    """The parameters whose note in `estimates` says `note`."""
    estimates = context.read("estimate", "estimates")
    return list(estimates.loc[estimates["note"].str.contains(note, regex=False), "parameter"])


def draws_table(chains: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """`chains[chain, draw, parameter]` with a column for each parameter."""
    chain, draw = np.indices(chains.shape[:2]).reshape(2, -1) + 1
    frame = pd.DataFrame(chains.reshape(len(chain), -1), columns=list(names))
    return frame.assign(chain=chain, draw=draw)


def used_priors(context: Context[Any]) -> bool:
    """Whether the main fit fell back on weak priors."""
    checks = context.read("estimate", "diagnostics")["result"]
    return bool(checks.str.endswith(f"with {WEAK_PRIORS}").any())


def read_intervals(context: Context[Any]) -> np.ndarray:
    """As `Fit.ends`."""
    return context.read("estimate", "estimates")[["lower", "upper"]].to_numpy().T
