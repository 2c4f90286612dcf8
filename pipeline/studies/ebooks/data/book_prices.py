"""A price for every period, genre and format."""

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.tables.cleaning import Cleaning

KEYS = ["format", "genre", "period"]


def complete_prices(
    given: pd.DataFrame | None,
    lines: pd.DataFrame,
    periods: pd.Series,
    genres: list[str],
    seller: str,
    cleaning: Cleaning,
) -> pd.DataFrame:
    """The `given` price, else the mean paid, else the nearest period's, else other genres'.

    Only the seller has e-books, so a line of unknown format from another retailer is in print.
    """
    index = pd.MultiIndex.from_product([["ebook", "print"], genres, periods], names=KEYS)
    prices = (
        pd.Series(np.nan, index) if given is None else given.set_index(KEYS)["price"].reindex(index)
    )
    source = pd.Series("book_prices table", index)

    def fill(values: pd.Series, rule: str) -> None:
        found = prices.isna() & values.notna()
        prices[found], source[found] = values[found], rule
        cleaning.count("book_prices", "no price given", found.sum(), f"filled with {rule}")

    if prices.isna().any():
        elsewhere = (
            lines["format"].isna() & lines["retailer"].notna() & (lines["retailer"] != seller)
        )
        paid = (
            lines["price"]
            .where(lines["price"] > 0)
            .groupby([lines["format"].mask(elsewhere, "print"), lines["genre"], lines["period"]])
            .mean()
        )
        fill(paid.reindex(index), "the mean price paid")
        fill(prices.groupby(level=KEYS[:2]).transform(_nearest), "the nearest period's price")
        fill(prices.groupby(level=["format", "period"]).transform("mean"), "the other genres' mean")
    if prices.isna().any():
        raise InputError(
            f"No line of book_purchases gives a positive price for the format "
            f"'{prices[prices.isna()].index[0][0]}'. Add a book_prices table with both formats."
        )
    return pd.DataFrame({"price": prices, "source": source}).reset_index()


def _nearest(prices: pd.Series) -> np.ndarray:
    known = np.flatnonzero(prices.notna())
    if not len(known):
        return prices.to_numpy()
    return prices.to_numpy()[known[np.abs(known - np.arange(len(prices))[:, None]).argmin(axis=1)]]
