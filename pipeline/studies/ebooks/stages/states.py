"""Stage: from transaction lines to each household's choices in each period."""

import numpy as np
import pandas as pd

from pipeline.errors import SettingsError
from pipeline.numerics.size import check_size
from pipeline.studies.ebooks.data.book_prices import complete_prices
from pipeline.studies.ebooks.settings import Settings, StatesSettings
from pipeline.tables import periods
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.names import fold, suggest
from pipeline.workflow.context import Context
from pipeline.workflow.raw import write_cleaning

OFFLINE, UNKNOWN = "offline", "unknown"
LIMITS = {"periods": 240, "genres": 50, "retailers": 50, "demographic groups": 400}
MAX_STATES = 50_000_000
MAX_QUANTITY = 5000


def run(context: Context[Settings]) -> None:
    market = context.read("ingest", "market").sort_values("period", ignore_index=True)
    households, lines = (
        context.read("ingest", "households"),
        context.read("ingest", "book_purchases"),
    )
    given = {
        name: context.read("ingest", name)
        for name in ("book_prices", "offline_sales")
        if context.has("ingest", name)
    }
    cleaning, genres = Cleaning(), sorted(lines["genre"].unique())
    groups = households.groupby(["age_group", "income_group"], as_index=False).agg(
        households=("weight", "size"), weight=("weight", "sum")
    )
    retailers = _retailers(lines, context.settings.states, "offline_sales" in given)
    _check_limits(len(market), len(genres), len(retailers), len(groups))

    for name, table in given.items():
        given[name] = cleaning.drop(
            name, table, ~table["genre"].isin(genres), "nobody in the sample bought this genre"
        )
    if "offline_sales" in given:
        unused = np.full(len(given["offline_sales"]), OFFLINE not in set(retailers["retailer"]))
        kept = cleaning.drop(
            "offline_sales", given["offline_sales"], unused, 'states.offline is "absent"'
        )
        context.write("offline_sales", kept)
    seller = retailers.loc[retailers["seller"], "retailer"].item()
    choices = _choices(lines, seller, cleaning)
    check_size(
        "The largest quantity of one genre that a household bought in a period",
        int(choices["quantity"].max()),
        MAX_QUANTITY,
        "Count in packs, or remove bulk buyers.",
    )
    households["bought_device"] = _device_buyers(
        households, context.read("ingest", "device_purchases"), cleaning
    )

    context.write("households", households)
    context.write("choices", choices)
    context.write("groups", groups)
    context.write("retailers", retailers)
    context.write(
        "book_prices",
        complete_prices(
            given.get("book_prices"), lines, market["period"], genres, seller, cleaning
        ),
    )
    # Costs stand apart, so that a new cost leaves the estimator's inputs as they were.
    context.write("market", market.drop(columns="device_cost"))
    context.write("costs", market[["period", "device_cost"]])
    hidden = "; offline purchases are taken to be unrecorded" if retailers["hidden"].any() else ""
    context.say(
        f"{len(choices):,} book choices and {households['bought_device'].sum():,} device choices "
        f"in {len(market)} {periods.frequency(market['period'])}s.",
        f"Genres: {', '.join(genres)}. Retailers: {', '.join(retailers['retailer'])}{hidden}.",
    )
    write_cleaning(context, cleaning)


def _retailers(
    lines: pd.DataFrame, settings: StatesSettings, has_offline_sales: bool
) -> pd.DataFrame:
    """The retailers of print books, with the logit's baseline first."""
    seller, named = fold(settings.seller), set(lines["retailer"].dropna().unique())
    if len(named) <= 1:
        seller = next(iter(named), "seller")
    elif seller not in named:
        raise SettingsError(
            f"Setting states.seller: no purchase is from '{seller}'. Name the retailer that sells "
            f"the device. {suggest(seller, sorted(named))}"
        )
    names = {seller, *lines.loc[lines["format"] != "ebook", "retailer"].dropna().unique()}
    implied = settings.offline == "auto" and (has_offline_sales or "other_online" in names)
    hidden = OFFLINE not in names and (settings.offline == "hidden" or implied)
    order = sorted(
        names | ({OFFLINE} if hidden else set()),
        key=lambda name: (name != OFFLINE, name == seller, name),
    )
    order[1:] = sorted(order[1:])
    frame = pd.DataFrame({"retailer": order})
    return frame.assign(
        seller=frame["retailer"] == seller, hidden=(frame["retailer"] == OFFLINE) & hidden
    )


def _check_limits(periods: int, genres: int, retailers: int, groups: int) -> None:
    remedy = "Merge categories under [input.values], or use longer periods."
    for (what, limit), size in zip(
        LIMITS.items(), (periods, genres, retailers, groups), strict=True
    ):
        check_size(f"The number of {what}", size, limit, remedy)
    parameters = 16 + periods + genres * (1 + 2 * retailers)
    states = groups * periods * (periods + genres) * parameters
    check_size("Groups x periods x (periods + genres) x parameters", states, MAX_STATES, remedy)


def _choices(lines: pd.DataFrame, seller: str, cleaning: Cleaning) -> pd.DataFrame:
    """One row for each household, period, genre and format, at the retailer that sold it most."""
    table, basket = "book_purchases", ["household_id", "period", "genre"]
    code = lines.groupby(basket, sort=False).ngroup().to_numpy()
    ebook, printed = ((lines["format"] == name).to_numpy() for name in ("ebook", "print"))
    any_ebook, any_print = (np.bincount(code, mask)[code] > 0 for mask in (ebook, printed))
    unknown = ~ebook & ~printed
    elsewhere = (lines["retailer"].notna() & (lines["retailer"] != seller)).to_numpy()
    ebook = ebook | (unknown & any_ebook & ~any_print & ~elsewhere)
    printed = printed | (unknown & any_print & ~any_ebook)
    cleaning.count(
        table,
        "unknown format beside one known format in the genre",
        (unknown & (ebook | printed)).sum(),
        "given that format",
    )
    cleaning.count(table, "unknown format", (~ebook & ~printed).sum(), "summed over both formats")
    cleaning.count(
        table,
        "both formats in one genre",
        (any_ebook & any_print).sum(),
        "split into two occasions",
    )
    cleaning.count(
        table, "e-book from another retailer", (ebook & elsewhere).sum(), "credited to the seller"
    )

    kinds = pd.Categorical.from_codes(printed + 2 * ~(ebook | printed), ["ebook", "print", UNKNOWN])
    coded = pd.DataFrame(
        {
            "basket": code,
            "format": kinds,
            "retailer": lines["retailer"].mask(ebook, seller).astype("category"),
            "quantity": lines["quantity"],
            "line": np.arange(len(lines)),
        }
    )
    by_retailer = coded.groupby(
        ["basket", "format", "retailer"], dropna=False, observed=True, as_index=False
    ).agg(quantity=("quantity", "sum"), lines=("line", "size"), line=("line", "first"))
    by_retailer["weight"] = by_retailer["quantity"].where(by_retailer["retailer"].notna(), 0)
    occasions = by_retailer.groupby(["basket", "format"], observed=True)
    main = by_retailer.loc[occasions["weight"].idxmax()].assign(
        quantity=occasions["quantity"].sum().to_numpy()
    )
    cleaning.count(
        table,
        "several retailers in one genre",
        len(lines) - main["lines"].sum(),
        "moved to the main retailer",
    )
    keys = lines[basket].iloc[main["line"]].reset_index(drop=True)
    rest = (
        main[["format", "retailer", "quantity"]]
        .reset_index(drop=True)
        .astype({"format": "str", "retailer": "str"})
    )
    return pd.concat([keys, rest], axis=1).sort_values([*basket, "format"], ignore_index=True)


def _device_buyers(
    households: pd.DataFrame, devices: pd.DataFrame, cleaning: Cleaning
) -> np.ndarray:
    keys = ["household_id", "period"]
    several = devices.duplicated(keys) | (devices["quantity"] > 1)
    cleaning.count(
        "device_purchases", "several devices in a period", several.sum(), "counted as one purchase"
    )
    buyers = devices[keys].drop_duplicates().assign(bought=True)
    return households[keys].merge(buyers, how="left", on=keys)["bought"].notna().to_numpy()
