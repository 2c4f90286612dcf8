"""Stage: the raw tables, checked against each other, with each purchase put in its period."""

import numpy as np
import pandas as pd

from pipeline.studies.ebooks.data import comscore
from pipeline.studies.ebooks.settings import Settings
from pipeline.tables import periods
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.problems import Problems
from pipeline.tables.read import without_provenance
from pipeline.workflow.context import Context
from pipeline.workflow.raw import read_raw, write_cleaning

OR_DROP = 'or set ingest.outside_sample = "drop".'


def run(context: Context[Settings]) -> None:
    settings, cleaning, problems = context.settings.ingest, Cleaning(), Problems()
    if settings.layout == "comscore":
        raw = read_raw(context, "comscore.toml")
        tables = comscore.convert(raw, context.settings.comscore, cleaning)
        context.say(comscore.TERMS_OF_USE)
    else:
        tables = read_raw(context)
    market, households = tables["market"], tables["households"]
    periods.check_consecutive(market, "period", problems)
    if market["ebook_titles"].notna().any():
        problems.add(
            market[market["ebook_titles"].isna()],
            "ebook_titles",
            "is empty",
            "Fill every period, or leave the column out.",
        )

    span = f"{market['period'].min()} to {market['period'].max()}"
    for name in ("book_purchases", "device_purchases"):
        lines = tables[name]
        lines["period"] = periods.period_of(lines["date"], periods.frequency(market["period"]))
        outside = ~lines["period"].isin(market["period"]).to_numpy()
        unsampled = ~outside & ~_sampled(lines, households)
        if settings.outside_sample == "drop":
            lines = cleaning.drop(name, lines, outside, "dated outside the market table")
            tables[name] = cleaning.drop(
                name, lines, unsampled[~outside], "household not sampled in that period"
            )
        else:
            problems.add(
                lines[outside],
                "date",
                f"is outside the market table ({span})",
                f"Add those periods to it, {OR_DROP}",
            )
            problems.add(
                lines[unsampled],
                ["household_id", "date"],
                "the household has no row in households for that period",
                f"Add the row, {OR_DROP}",
            )
    if tables["book_purchases"].empty:
        problems.note("No book purchase is left after cleaning: " + "; ".join(cleaning.lines()))
    problems.raise_if_any()

    for name, table in tables.items():
        context.write(name, without_provenance(table))
    context.say(
        f"{len(households):,} household-periods, {len(tables['book_purchases']):,} book lines and "
        f"{len(tables['device_purchases']):,} device lines, {span}."
    )
    write_cleaning(context, cleaning)


def _sampled(lines: pd.DataFrame, households: pd.DataFrame) -> np.ndarray:
    keys = ["household_id", "period"]
    found = lines[keys].merge(households[keys].assign(sampled=True), how="left", on=keys)
    return found["sampled"].notna().to_numpy()
