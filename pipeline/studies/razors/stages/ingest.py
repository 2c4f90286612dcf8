"""The cleaning of Section 3.1: men's products, standard packs, one purchase and format a week."""

import pandas as pd

from pipeline.errors import InputError, SettingsError
from pipeline.numerics.size import check_size
from pipeline.studies.razors.data import checks, packs, vendors
from pipeline.studies.razors.settings import Settings
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.names import fold, suggest
from pipeline.tables.problems import Problems
from pipeline.workflow.context import Context
from pipeline.workflow.raw import read_raw, start_review, write_review

TRIP = ["household_id", "date", "store_id"]
WEEK = ["household_id", "week"]
MAX_WEEKS, MAX_SYSTEMS, MAX_FORMATS = 1040, 12, 8


def run(context: Context[Settings]) -> None:
    settings, review = context.settings.ingest, start_review(context)
    if settings.layout == "standard":
        raw = read_raw(context, review=review)
    else:
        convert = vendors.nielsen if settings.layout == "nielsen" else vendors.iri
        raw = convert(
            read_raw(context, f"{settings.layout}.toml", review), context.settings.vendor, review
        )
    raw, cleaning = checks.checked(raw, review), review.cleaning
    trips, items = raw["trips"], raw["items"].drop(columns=["_file", "_line"], errors="ignore")
    _check(trips, raw["items"])
    first_day = trips["date"].min()
    trips["week"] = (trips["date"] - first_day).dt.days // 7
    weeks = int(trips["week"].max()) + 1
    check_size("The number of weeks", weeks, MAX_WEEKS, "Look for a mistyped date in trips.")
    if (trips["format"] == "all").any():
        raise InputError("The reports use 'all' for totals, so give that format another name.")
    check_size("The number of formats", trips["format"].nunique(), MAX_FORMATS, "Merge some.")
    counts = {"trips": len(trips), "purchase lines": len(raw["purchases"])}

    stores = trips[[*TRIP, "week", "format"]].drop_duplicates(TRIP)
    lines = raw["purchases"].merge(stores, on=TRIP).merge(items, on="item_id")
    lines = cleaning.drop("purchases", lines, lines["womens"], "a women's product")
    calendar = checks.calendar(trips, lines, review)
    households = checks.membership(raw["households"], trips, calendar, review)
    sales = checks.sales(lines, calendar, review)
    if not calendar["observed"].all():
        unseen, rule = calendar.loc[~calendar["observed"], "week"], "in a week that is unobserved"
        trips = cleaning.drop("trips", trips, trips["week"].isin(unseen), rule)
        lines = cleaning.drop("purchases", lines, lines["week"].isin(unseen), rule)
    counts["lines of men's products"] = len(lines)
    systems = _systems(lines, settings.razor_system)
    tied = systems.loc[systems["tied"], "system"].iloc[0]
    owned = lines["razor"] & (lines["system"] != tied)
    cleaning.count("purchases", "a razor taken as already owned", owned.sum(), "counted as refills")
    lines["razor"] &= ~owned
    items["razor"] &= items["system"] == tied

    listed = _listed(raw.get("prices"), items, first_day, weeks, lines, cleaning)
    shelf = packs.standard_packs(lines, listed, settings)
    prices = packs.weekly_prices(shelf, lines, listed, weeks, settings, cleaning)
    lines = lines.sort_values([*WEEK, "razor", "paid"], ascending=[True, True, False, False])
    lines = cleaning.drop("purchases", lines, lines.duplicated(WEEK), "a week's lesser purchase")
    lines = packs.to_standard(lines, shelf, cleaning)
    counts["purchases"] = len(lines)
    visits = _visits(trips, lines, cleaning)
    counts |= {"weeks with a visit": len(visits), "buyers": lines["household_id"].nunique()}

    context.write("calendar", calendar)
    context.write("households", households)
    context.write("systems", systems)
    context.write("visits", visits)
    context.write("purchases", lines[[*WEEK, *packs.PACK]])
    context.write("prices", prices)
    context.write("counts", {"step": list(counts), "rows": list(counts.values())})
    if "starts" in raw:
        context.write("starts", _starts(raw["starts"], systems, set(items["system"]), cleaning))
    context.say(
        f"{len(households):,} households over {weeks} weeks from {first_day:%Y-%m-%d}: "
        + ", ".join(f"{rows:,} {step}" for step, rows in counts.items())
        + "."
    )
    write_review(context, review, sales)


def _check(trips: pd.DataFrame, items: pd.DataFrame) -> None:
    problems, distinct = Problems(), trips.drop_duplicates([*TRIP, "format"])
    problems.add(
        distinct[distinct.duplicated(TRIP, keep=False)],
        ["store_id", "format"],
        "one household's trips to one store on one day have different formats",
        "Give each store one format.",
    )
    mens = items[~items["womens"]]
    problems.add(
        mens[mens.groupby("system")["disposable"].transform("nunique") > 1],
        ["system", "disposable"],
        "a system has both disposable and other items",
        "Give the disposables a system of their own.",
    )
    if trips.empty or (trips["date"].max() - trips["date"].min()).days < 14:
        problems.note("The trips cover fewer than three weeks. The model needs a weekly panel.")
    problems.raise_if_any()


def _systems(lines: pd.DataFrame, chosen: str) -> pd.DataFrame:
    """The systems that someone bought, the tied one first."""
    lines = lines.assign(razor=lines["razor"] & ~lines["disposable"])
    systems = lines.groupby("system").agg(disposable=("disposable", "any"), razors=("razor", "sum"))
    with_razor = list(systems.index[systems["razors"] > 0])
    if len(systems) < 2 or not with_razor:
        raise InputError(
            "The purchases of men's products must cover two systems or more, and include a razor "
            f"that takes refills. They cover {', '.join(systems.index) or 'none'}, with "
            f"{systems['razors'].sum()} such razors. Check system, razor and womens in items."
        )
    check_size("The number of systems", len(systems), MAX_SYSTEMS, "Merge the small ones in items.")
    tied = fold(chosen) or str(systems["razors"].idxmax())
    if tied not in with_razor:
        raise SettingsError(
            f"Setting ingest.razor_system: no razor of '{chosen}' was bought. "
            + suggest(tied, with_razor)
        )
    if not ((lines["system"] == tied) & ~lines["razor"]).any():
        raise InputError(
            f"Nobody bought refills of '{tied}', the system whose razor is modelled. Check razor "
            "in items, or name another system in ingest.razor_system."
        )
    systems = systems.assign(tied=systems.index == tied).drop(columns="razors").reset_index()
    return systems.sort_values(["tied", "disposable"], ascending=[False, True], kind="stable")


def _listed(
    prices: pd.DataFrame | None,
    items: pd.DataFrame,
    first_day: pd.Timestamp,
    weeks: int,
    lines: pd.DataFrame,
    cleaning: Cleaning,
) -> pd.DataFrame:
    """The rows of the price file that bear on the panel."""
    if prices is None:
        return lines.assign(price=lines["paid"]).iloc[:0]
    prices = prices.merge(items, on="item_id")
    prices["week"] = (prices["date"] - first_day).dt.days // 7
    inside = prices["week"].between(0, weeks - 1)
    prices = cleaning.drop("prices", prices, ~inside, "dated outside the trips' weeks")
    unused = prices["womens"] | ~prices["system"].isin(lines["system"])
    return cleaning.drop("prices", prices, unused, "a women's product, or a system nobody bought")


def _visits(trips: pd.DataFrame, lines: pd.DataFrame, cleaning: Cleaning) -> pd.DataFrame:
    """The format of the week's purchase, or else the least visited of the week's formats."""
    sold = trips["format"].isin(lines["format"])
    trips = cleaning.drop("trips", trips, ~sold, "a format where no men's product was bought")
    rarity = trips["format"].map(trips["format"].value_counts())
    ranked = pd.concat([lines.assign(rank=0), trips.assign(rank=rarity)])[[*WEEK, "format", "rank"]]
    visits = ranked.sort_values([*WEEK, "rank", "format"]).drop_duplicates(WEEK)
    cleaning.count("trips", "one format a week", len(trips) - len(visits), "merged")
    return visits.drop(columns="rank")


def _starts(
    starts: pd.DataFrame, systems: pd.DataFrame, known: set[str], cleaning: Cleaning
) -> pd.DataFrame:
    problems = Problems()
    remedy = f"Use one of {', '.join(sorted(known))}."
    problems.add(starts[~starts["system"].isin(known)], "system", "is not in items", remedy)
    problems.raise_if_any()
    unsold = ~starts["system"].isin(systems["system"])
    starts = cleaning.drop("starts", starts, unsold, "a system nobody bought; start inferred")
    return starts[["household_id", "system", "owns_razor", "spares"]]
