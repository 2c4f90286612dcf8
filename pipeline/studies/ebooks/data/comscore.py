"""From the comScore Web Behavior Database, as WRDS lays it out, to this study's tables.

Built from the vendor's codebooks; it has not met the real files. A machine stands for a household.
"""

import re

import numpy as np
import pandas as pd

from pipeline.errors import SettingsError
from pipeline.studies.ebooks.settings import ComscoreSettings
from pipeline.tables import periods
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.datacheck.refunds import settle_refunds
from pipeline.tables.datacheck.review import Review
from pipeline.tables.names import fold
from pipeline.tables.problems import Problems

TERMS_OF_USE = (
    "comScore's terms may forbid publishing sales by site or category, and ask for the credit "
    '"Source: comScore, Inc." Check them before you share these outputs.'
)
PROVENANCE = ["_file", "_line"]
DEMOGRAPHICS = {"age_group": "hoh_oldest_age", "income_group": "household_income"}


def convert(
    raw: dict[str, pd.DataFrame], settings: ComscoreSettings, review: Review
) -> dict[str, pd.DataFrame]:
    """Accepts the separate tables or the web query's one flat file. Rows keep their provenance."""
    lines, cleaning, problems = raw["ptrans"], review.cleaning, Problems()
    lines["year"] = periods.period_of(lines["event_date"], "year")
    people = _people(raw, settings, cleaning, problems)
    known = people.dropna(subset=list(DEMOGRAPHICS))
    problems.raise_if_any()

    def drop(mask: pd.Series | np.ndarray, rule: str) -> pd.DataFrame:
        return cleaning.drop("ptrans", lines, mask, rule)

    lines["kind"] = _classify(lines, settings)
    # Other products outnumber ours a hundredfold and are no part of the study, so only counted.
    cleaning.count(
        "ptrans", "neither a book nor a device", (lines["kind"] == "").sum(), "passed over"
    )
    lines = lines[lines["kind"] != ""]
    lines = drop(
        lines.drop(columns=PROVENANCE).duplicated() & lines["site_session_id"].notna(),
        "repeats a line of its session",
    )
    if review.settings.refunds == "net":  # otherwise they go below, for their quantity or price
        columns = {"quantity": "prod_qty", "total": "prod_totprice", "date": "event_date"}
        lines = settle_refunds(
            "ptrans", lines, ["machine_id", "prod_name"], "net", cleaning, **columns
        )
    lines = drop(~(lines["prod_qty"] >= 1).fillna(False), "no quantity")
    lines["price"] = lines["prod_totprice"] / lines["prod_qty"].astype(float)
    plausible = np.where(
        lines["kind"] == "device",
        lines["price"].between(*settings.device_price_range),
        lines["price"].between(*settings.book_price_range),
    )
    lines = drop(~plausible, "implausible price")
    machine_years = pd.MultiIndex.from_frame(lines[["machine_id", "year"]])
    lines = drop(
        ~machine_years.isin(pd.MultiIndex.from_frame(known[["machine_id", "year"]])),
        "no usable demographics for that year",
    )

    purchases = lines.rename(
        columns={"machine_id": "household_id", "event_date": "date", "prod_qty": "quantity"}
    ).astype({"quantity": "int64"})
    common = ["household_id", "date", "quantity", "price", *PROVENANCE]
    books = _books(purchases[purchases["kind"] != "device"], raw, settings, cleaning)
    return {
        "households": _households(known, raw["market"], cleaning),
        "book_purchases": books[["genre", "format", "retailer", *common]].reset_index(drop=True),
        "device_purchases": purchases.loc[purchases["kind"] == "device", common].reset_index(
            drop=True
        ),
        **{name: raw[name] for name in ("market", "book_prices", "offline_sales") if name in raw},
    }


def _people(
    raw: dict[str, pd.DataFrame], settings: ComscoreSettings, cleaning: Cleaning, problems: Problems
) -> pd.DataFrame:
    """One row a machine and year. From a flat file, only machines that bought something appear."""
    table = "demographics" if "demographics" in raw else "ptrans"
    people = raw[table].copy()
    if table == "demographics":
        in_name = people["_file"].astype("str").str.extract(r"((?:19|20)\d\d)\D*$")[0]
        people["year"] = people["year"].fillna(in_name.astype("Int64"))
        problems.add(
            people[people["year"].isna()],
            "machine_id",
            "has no year",
            "Name the file demographics2011.csv, or add a year column.",
        )
    elif people[list(DEMOGRAPHICS.values())].isna().all(axis=None):
        problems.note(
            "There are no demographics. Add demographics<year> files, or use the flat export that "
            "has them."
        )
    people = people[["machine_id", "year", *DEMOGRAPHICS.values(), *PROVENANCE]].drop_duplicates(
        ["machine_id", "year", *DEMOGRAPHICS.values()]
    )
    people = cleaning.drop(
        table,
        people,
        people.duplicated(["machine_id", "year"]),
        "other demographics for the same machine and year",
    )
    for group, column in DEMOGRAPHICS.items():
        groups = getattr(settings, f"{group}s")
        people[group] = people[column].map(
            {str(code): number for number, codes in groups.items() for code in codes}
        )
    return cleaning.drop(
        table, people, people[list(DEMOGRAPHICS)].isna().any(axis=1), "age or income unknown"
    )


def _households(people: pd.DataFrame, market: pd.DataFrame, cleaning: Cleaning) -> pd.DataFrame:
    """Each machine in every period of its year."""
    calendar = pd.DataFrame(
        {"period": market["period"], "year": periods.start_dates(market["period"]).dt.year}
    )
    people = cleaning.drop(
        "demographics",
        people,
        ~people["year"].isin(calendar["year"]),
        "year not in the market table",
    )
    households = people.astype({"year": "int64", **dict.fromkeys(DEMOGRAPHICS, "int64")}).merge(
        calendar, on="year"
    )
    households = households.rename(columns={"machine_id": "household_id"})
    return households[["household_id", "period", *DEMOGRAPHICS, *PROVENANCE]].sort_values(
        ["household_id", "period"], ignore_index=True
    )


def _classify(lines: pd.DataFrame, settings: ComscoreSettings) -> np.ndarray:
    """Each line as "ebook", "book", "device" or "". There is no format column, only the name."""
    codes, names = pd.factorize(lines["prod_name"].fillna(""))

    def matches(setting: str) -> np.ndarray:
        try:
            pattern = re.compile(getattr(settings, setting) or "(?!)", re.IGNORECASE)
        except re.error as error:
            raise SettingsError(
                f"Setting comscore.{setting} is no regular expression: {error}."
            ) from None
        return np.array([bool(pattern.search(fold(name))) for name in names], dtype=bool)[codes]

    book, digital = (
        lines["prod_category_id"].isin(ids).to_numpy(bool)
        for ids in (settings.book_categories, settings.ebook_categories)
    )
    ebook = matches("ebook_pattern") & (book | digital)
    device = matches("device_pattern") & ~matches("accessory_pattern")
    return np.select([ebook, book, device], ["ebook", "book", "device"], "")


def _books(
    books: pd.DataFrame,
    raw: dict[str, pd.DataFrame],
    settings: ComscoreSettings,
    cleaning: Cleaning,
) -> pd.DataFrame:
    domain = books["domain_name"]
    if "domains" in raw:
        domains = raw["domains"].drop_duplicates("domain_id").set_index("domain_id")["domain_name"]
        domain = domain.fillna(books["domain_id"].map(domains).astype("str"))
    cleaning.count(
        "ptrans",
        "domain not in the look-up table",
        domain.isna().sum(),
        "kept with an unknown retailer",
    )
    retailer = pd.Series(
        np.where(domain.str.lower() == settings.seller_domain.lower(), "amazon", "other_online"),
        books.index,
        dtype="str",
    )
    known = (books["kind"] == "ebook") | (books["year"] >= settings.first_format_year)
    books = books.assign(
        retailer=retailer.where(domain.notna()),
        format=books["kind"].replace("book", "print").astype("str").where(known),
        genre="all",
    )
    if "genres" in raw:
        genre_of = dict(
            zip(raw["genres"]["prod_name"].map(fold), raw["genres"]["genre"], strict=True)
        )
        books["genre"] = books["prod_name"].fillna("").map(fold).map(genre_of).astype("str")
        rule, unlisted = "title not in the genres table", books["genre"].isna()
        if not settings.other_genre:
            return cleaning.drop("ptrans", books, unlisted, rule)
        cleaning.count("ptrans", rule, unlisted.sum(), f"given the genre '{settings.other_genre}'")
        books["genre"] = books["genre"].fillna(fold(settings.other_genre))
    return books
