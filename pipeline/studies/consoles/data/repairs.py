"""Three faults of real sales files that the model cannot take, each an error or a chosen repair."""

import numpy as np
import pandas as pd

from pipeline.studies.consoles.settings import Ingest
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.periods import label
from pipeline.tables.problems import Problems

VERSION = ["title", "console"]
SHOWN = [*VERSION, "month"]


def repair_runs(
    software: pd.DataFrame, hardware: pd.DataFrame, settings: Ingest, cleaning: Cleaning
) -> pd.DataFrame:
    """Unbroken runs of positive sales below the installed base. `t` numbers the months."""
    problems = Problems()
    rows = software.sort_values([*VERSION, "t"]).reset_index(drop=True)
    rows = _zero_sales(rows, settings, cleaning, problems)
    rows = _gaps(rows, settings, cleaning, problems)
    rows = _excess(rows, hardware, settings, cleaning, problems)
    problems.raise_if_any()
    price = rows["price"].where(rows["price"] > 0)
    keys = [rows[name] for name in VERSION]
    return rows.assign(price=price.groupby(keys).ffill().groupby(keys).bfill())


def _from_first(rows: pd.DataFrame, marked: pd.Series) -> pd.Series:
    return marked.groupby([rows[name] for name in VERSION]).cumsum() > 0


def _zero_sales(
    rows: pd.DataFrame, settings: Ingest, cleaning: Cleaning, problems: Problems
) -> pd.DataFrame:
    rule, none = "zero or negative sales", rows["units"] <= 0
    if settings.zero_sales == "drop":
        return cleaning.drop("software", rows, none, rule)
    if settings.zero_sales == "floor":
        never = rows.groupby(VERSION)["units"].transform("max") <= 0
        rows = cleaning.drop("software", rows, never, "never sold on this console")
        cleaning.count("software", rule, (rows["units"] <= 0).sum(), "raised to the floor")
        return rows.assign(units=rows["units"].where(rows["units"] > 0, settings.floor_units))
    remedy = 'Correct them, or set ingest.zero_sales = "floor" or "drop".'
    problems.add(rows[none], [*SHOWN, "units"], f"{rule}, which no utility can give", remedy)
    return rows


def _gaps(
    rows: pd.DataFrame, settings: Ingest, cleaning: Cleaning, problems: Problems
) -> pd.DataFrame:
    missing = (rows.groupby(VERSION)["t"].diff().fillna(1) - 1).astype(int)
    if settings.gaps == "truncate":
        return cleaning.drop("software", rows, _from_first(rows, missing > 0), "after a gap")
    if settings.gaps == "fill":
        added = rows.loc[rows.index.repeat(missing)]
        t = added["t"].to_numpy() - 1 - added.groupby(level=0).cumcount().to_numpy()
        months = pd.array([label(one, "month") for one in t], dtype="str")
        added = added.assign(t=t, month=months, units=settings.floor_units, price=np.nan)
        cleaning.count("software", "a gap in a run", len(added), "added")
        return pd.concat([rows, added]).sort_values([*VERSION, "t"]).reset_index(drop=True)
    remedy = 'Add the months, or set ingest.gaps = "fill" or "truncate".'
    problems.add(rows[missing > 0], SHOWN, "a gap in the game's run ends at this month", remedy)
    return rows


def _excess(
    rows: pd.DataFrame,
    hardware: pd.DataFrame,
    settings: Ingest,
    cleaning: Cleaning,
    problems: Problems,
) -> pd.DataFrame:
    keys, rule = ["console", "t"], "cumulative sales reach the console's installed base"
    base = rows[keys].merge(hardware[[*keys, "installed"]], how="left")["installed"].to_numpy()
    over = rows.groupby(VERSION)["units"].cumsum() >= base
    if settings.excess_sales == "truncate":
        return cleaning.drop("software", rows, _from_first(rows, over), rule)
    if settings.excess_sales == "drop":
        ever = over.groupby([rows[name] for name in VERSION]).transform("any")
        return cleaning.drop("software", rows, ever, rule)
    remedy = 'Check both tables\' units, or set ingest.excess_sales = "truncate" or "drop".'
    problems.add(rows[over], [*SHOWN, "units"], rule, remedy)
    return rows
