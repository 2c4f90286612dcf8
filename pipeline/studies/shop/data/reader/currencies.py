"""Prices in today's currency, for a shop that sells in several or has changed its own."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.reader.columns import TABLE
from pipeline.tables.datacheck.review import Concern, Review

# A currency is an earlier one if it stopped when today's began: under this share of its lines
# come after all but that share of today's.
OVERLAP, NEARBY_LINES = 0.02, 20


def exchange_rates(
    currency: pd.Series,
    lines: pd.DataFrame,
    given: Mapping[str, float],
    euro_rates: Mapping[str, float],
    review: Review,
    notes: list[str],
) -> tuple[str, np.ndarray]:
    """Today's currency, and by row the factor that converts to it; NaN where none is known."""
    codes, names = currency.cat.codes.to_numpy(), currency.cat.categories.str.upper()
    dated = (codes >= 0) & lines["date"].notna().to_numpy()
    if not dated.any():
        return "", np.ones(len(codes))
    dates = lines["date"][dated]
    spans = dates.groupby(codes[dated]).quantile([OVERLAP, 1 - OVERLAP]).unstack()
    home = int(np.bincount(codes[dated]).argmax())
    latest = int(np.bincount(codes[dated][dates >= dates.quantile(1 - OVERLAP)]).argmax())
    earlier = spans.index[spans.iloc[:, 1] <= spans.iloc[:, 0][latest]]
    if home in earlier:
        home = latest
    rates = {name.upper(): rate for name, rate in given.items()}
    if names[home] == "EUR":
        rates = {name: 1 / rate for name, rate in euro_rates.items()} | rates
    factors = np.array([*(rates.get(name, np.nan) for name in names), 1.0])
    factors[home] = 1.0
    for code in spans.index.drop(home):
        name, changed = names[code], home == latest and code in earlier
        change = f"currency changed from {name} to {names[home]}"
        if not np.isnan(factors[code]):
            opening = f"The {change}. " * changed
            notes.append(f"{opening}One {name} counts as {factors[code]:.6g} {names[home]}.")
        elif changed:
            factors[code] = _across_the_change(lines[codes == code], lines[codes == home])
            guess = (
                f"One {name} is guessed to be {factors[code]:.4g} {names[home]}, from the prices "
                "on either side, which hides any price change on that day."
                if factors[code] > 0
                else "The earlier lines count as sales of unknown price."
            )
            remedy = f"Give the rate with --set ingest.exchange_rates.{name}=RATE."
            review.warn(Concern("currency", TABLE, f"the {change}. {guess}", remedy, codes == code))
    unknown = np.isnan(factors[codes])
    review.cleaning.count(TABLE, "in another currency", unknown.sum(), "left without a price")
    return str(names[home]), factors[codes]


def _across_the_change(before: pd.DataFrame, after: pd.DataFrame) -> float:
    last, first = (
        side[side["listed"] > 0]
        .sort_values("date", ascending=ascending, kind="stable")
        .groupby("product", observed=True)
        .head(NEARBY_LINES)
        .groupby("product", observed=True)["listed"]
        .median()
        for side, ascending in ((before, False), (after, True))
    )
    ratios = (first / last).dropna()
    return float(ratios.median()) if len(ratios) else np.nan
