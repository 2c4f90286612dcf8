"""The numbers that the report's tables and the scorecard share, read from the artifacts."""

import numpy as np
import pandas as pd

from pipeline.studies.rentals.data.observed import read_observed
from pipeline.studies.rentals.demand.describe import COLUMNS, describe, spread
from pipeline.studies.rentals.report import evidence
from pipeline.studies.rentals.settings import Settings
from pipeline.workflow.context import Context

READINGS = {"random": "random shock", "mean": "shock at its mean"}
MEASURES = ("revenue", "cost", "profit", "surplus")
TARIFFS = {
    "Table 6": "optimal",
    "Table 7": "high_cost",
    "Table 8": "film_at_cost",
    "Table 10": "by_service_time",
    "Table 11": "two_part",
}


def sample_cells(context: Context[Settings]) -> pd.DataFrame:
    """Every descriptive figure of the sample."""
    observed = read_observed(context)
    days, months, calendar = (context.read("states", n) for n in ("days", "months", "calendar"))
    viewed = (
        context.read("ingest", "shipments")
        .dropna(subset="viewed")
        .merge(context.read("ingest", "titles").dropna(subset="genre"), on="title_id")
        .merge(
            days[["consumer_id", "date", "quota", "service_days"]],
            left_on=["consumer_id", "viewed"],
            right_on=["consumer_id", "date"],
        )
    )
    bunched = 100 * evidence.bunching(days).to_numpy()
    cells = [
        *describe(observed.environment, observed.panel),
        *(spread("Figure 1", "% bunching", bunched) if len(bunched) else []),
        *evidence.firm_outcomes(days, months, context.settings.price.cost),
        *evidence.switching_by_tenure(months),
        *evidence.genres(viewed),
        *evidence.daily_regression(days, calendar),
    ]
    return pd.DataFrame(cells, columns=COLUMNS)


def wide(cells: pd.DataFrame, exhibit: str, heading: str) -> pd.DataFrame:
    """One exhibit's cells as a table, in their own order."""
    own = cells[cells["exhibit"] == exhibit]
    table = own.pivot(index="row", columns="column", values="value")
    table = table.reindex(index=own["row"].unique(), columns=own["column"].unique())
    return table.rename_axis(index=heading, columns=None).reset_index()


def indexed(outcomes: pd.DataFrame, tariff: str, shock: str) -> pd.DataFrame:
    """A tariff's outcomes by days saved, with the measures in percent of the paper's base.

    That is today's fees and service, except at the high cost, which is indexed to its own optimum.
    """
    reading = outcomes[outcomes["shock"] == shock]
    own = reading[reading["tariff"] == tariff].set_index("days_saved")
    base = reading[reading["tariff"] == ("high_cost" if tariff == "high_cost" else "current")]
    level = base[list(MEASURES)].iloc[0]
    return own.assign(**(100 * own[list(MEASURES)] / level.where(level > 0)))


def falls_from_peak(values: pd.Series, error: float = 0.0) -> bool:
    """Whether the last of `values` is below the best by more than the share `error` of it."""
    return bool(values.iloc[-1] < values.max() - error * abs(values.max()))


def profit_falls(outcomes: pd.DataFrame, tariff: str, shock: str) -> bool:
    """Whether the fastest service earns less than some slower one, beyond the grid's error."""
    own = outcomes[(outcomes["tariff"] == tariff) & (outcomes["shock"] == shock)]
    return falls_from_peak(own["profit"], float(np.ptp(own["finer_profit_change"])))
