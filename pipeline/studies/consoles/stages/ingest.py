"""Read the sales files, check that they describe one industry, and repair games' runs if asked."""

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.studies.consoles.data.repairs import repair_runs
from pipeline.studies.consoles.settings import Settings
from pipeline.tables import periods
from pipeline.tables.datacheck.activity import activity, price_jumps
from pipeline.tables.datacheck.coverage import volume
from pipeline.tables.datacheck.review import Review
from pipeline.tables.limits import SAMPLE, check_size
from pipeline.tables.problems import Problems
from pipeline.tables.read import without_provenance
from pipeline.workflow.context import Context
from pipeline.workflow.raw import read_raw, start_review, write_review

# Beliefs have twelve monthly intercepts and a slope for each console, hence the least history.
MIN_MONTHS, MIN_GAME_ROWS = 24, 50
MAX_MONTHS, MAX_GAME_ROWS, MAX_TITLES = 240, 2_000_000, 100_000


def run(context: Context[Settings]) -> None:
    review = start_review(context)
    raw, cleaning = read_raw(context, review=review), review.cleaning
    _check_months(raw)
    hardware, titles = (
        raw["hardware"].assign(t=periods.ordinal(raw["hardware"]["month"])),
        raw["titles"],
    )
    software = raw["software"].assign(t=periods.ordinal(raw["software"]["month"]))
    hardware = hardware.sort_values(["console", "t"])
    hardware["installed"] = hardware.groupby("console")["units"].cumsum()
    _check_consoles(hardware, raw["market"], raw.get("ownership"))
    _check_games(software, hardware, titles)
    sales = _sales(hardware, software, review)
    software = repair_runs(software, hardware, context.settings.ingest, cleaning)
    check_size("The number of title-months", len(software), MAX_GAME_ROWS, SAMPLE)
    later = software[software.groupby(["title", "console"]).cumcount() >= 2]
    counts = later["console"].value_counts().reindex(hardware["console"].unique(), fill_value=0)
    if counts.min() < MIN_GAME_ROWS:
        raise InputError(
            f"The console {counts.idxmin()} has {counts.min()} title-months beyond each title's "
            f"first two, and needs {MIN_GAME_ROWS}. Add its games' sales, or leave it out."
        )
    titles = cleaning.drop("titles", titles, ~titles["title"].isin(software["title"]), "no sales")
    check_size("The number of titles", len(titles), MAX_TITLES, SAMPLE)
    market = raw["market"]
    outside = ~market["month"].isin(hardware["month"])
    market = cleaning.drop("market", market, outside, "no console on sale that month")

    context.write("hardware", hardware[["month", "console", "units", "price"]])
    context.write("software", software[["month", "title", "console", "units", "price"]])
    context.write("titles", without_provenance(titles))
    context.write("market", without_provenance(market))
    if "ownership" in raw:
        context.write("ownership", without_provenance(raw["ownership"]))
    context.say(
        f"{len(counts)} consoles over {len(market)} months; {len(titles):,} titles in "
        f"{len(software):,} title-months."
    )
    write_review(context, review, sales)


def _sales(hardware: pd.DataFrame, software: pd.DataFrame, review: Review) -> pd.DataFrame:
    """Units and prices by month as given, checked for months that lack games and for jumps."""
    months, games = sorted(hardware["month"].unique()), software[software["units"] > 0]
    for console, own in hardware.groupby("console"):
        rows = games.loc[games["console"] == console, "month"].value_counts()
        found = volume(
            "software", rows.reindex(own["month"], fill_value=0), noun=f"{console} games"
        )
        review.warn(found.on_empty or found.on_thin)
    parts = []
    for name, rows, kind in (("hardware", hardware, ""), ("software", games, " games")):
        product = rows["console"] + kind
        parts.append(activity(months, rows["month"], product, rows["units"], rows["price"]))
        review.warn(price_jumps(name, parts[-1]))
    return pd.concat(parts, ignore_index=True)


def _check_months(raw: dict[str, pd.DataFrame]) -> None:
    problems = Problems()
    for name, table in raw.items():
        column = "release_month" if name == "titles" else "month"
        if periods.frequency(table[column]) != "month":
            problems.add(table, column, "periods are not months", "Write them as 2001-11.")
    problems.raise_if_any()


def _check_consoles(
    hardware: pd.DataFrame, market: pd.DataFrame, ownership: pd.DataFrame | None
) -> None:
    problems, runs = Problems(), hardware.groupby("console")["t"]
    if not 2 <= runs.ngroups <= 4:
        raise InputError(
            f"The hardware table has {runs.ngroups} consoles, and the study takes two to four. "
            "Keep one generation's consoles, each under one name."
        )
    check_size("The number of months", hardware["t"].nunique(), MAX_MONTHS, SAMPLE)
    last, shown = runs.transform("max") == hardware["t"], ["console", "month"]
    problems.add(
        hardware[runs.diff() > 1],
        shown,
        "the month before is missing from the console's run",
        "Add it: a console needs every month from its launch.",
    )
    problems.add(
        hardware[last & (hardware["t"] < hardware["t"].max())],
        shown,
        "the console's sales end before the others'",
        "Add its later months, or end every table at this month.",
    )
    problems.add(
        hardware[last & (runs.transform("size") < MIN_MONTHS)],
        "console",
        f"the console has fewer than {MIN_MONTHS} months of sales",
        "Add months, or leave the console and its games out.",
    )
    households = hardware["month"].map(market.set_index("month")["households"])
    problems.add(
        hardware[hardware["installed"] >= households],
        [*shown, "units"],
        "cumulative sales reach the number of households",
        "Give units and households on one scale, and units by month, not cumulated.",
    )
    if ownership is not None:
        bases = hardware.groupby("month")["installed"]
        least, most = (ownership["month"].map(edge) for edge in (bases.max(), bases.sum()))
        problems.add(
            ownership[~ownership["owners"].between(least * (1 - 1e-9), most * (1 + 1e-9))],
            ["month", "owners"],
            "owners are not between the largest installed base and the sum of all",
            "Count households with any console, on the scale of units, in a month with sales.",
        )
    problems.raise_if_any()


def _check_games(software: pd.DataFrame, hardware: pd.DataFrame, titles: pd.DataFrame) -> None:
    problems, shown = Problems(), ["title", "console", "month"]
    launch = software["console"].map(hardware.groupby("console")["t"].min())
    problems.add(
        software[(software["t"] < launch) | (software["t"] > hardware["t"].max())],
        shown,
        "a game sells in a month for which its console has no row",
        "Add the console's month, or remove the row.",
    )
    release = pd.Series(periods.ordinal(titles["release_month"]), np.asarray(titles["title"]))
    problems.add(
        software[software["t"] < software["title"].map(release)],
        shown,
        "a game sells before its release",
        "Correct release_month in the titles table, or add early orders to the first month.",
    )
    problems.add(
        software[(software["units"] > 0) & ~(software["price"] > 0)],
        [*shown, "price"],
        "a game sells without a positive price",
        "Give the month's average price.",
    )
    problems.raise_if_any()
