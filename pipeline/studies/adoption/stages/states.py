"""Build the panel of adoption levels and the price process that households expect."""

import numpy as np
import pandas as pd

from pipeline.studies.adoption.data.observed import moves_table, read_levels
from pipeline.studies.adoption.demand.sample import Sample
from pipeline.studies.adoption.model import Levels, price_process
from pipeline.studies.adoption.settings import Settings
from pipeline.tables.periods import ordinal
from pipeline.workflow.context import Context


def run(context: Context[Settings]) -> None:
    levels = read_levels(context, "ingest")
    households, market = context.read("ingest", "households"), context.read("ingest", "market")
    price, quality = (
        market.pivot(index="period", columns="category", values=name)[list(levels.categories)]
        for name in ("price", "quality")
    )
    log_price, labels = np.log(price / quality), price.index.to_series()
    drift, volatility = price_process(log_price.to_numpy())
    varies = (price.std() > 0) & (quality.std() > 0)
    context.write("market", market.assign(log_price=np.log(market["price"] / market["quality"])))
    context.write(
        "categories",
        {
            "category": levels.categories,
            "drift": drift,
            "volatility": volatility,
            "unadjusted_drift": price_process(np.log(price.to_numpy()))[0],
            "price_quality_correlation": [
                price[name].corr(quality[name]) if varies[name] else np.nan
                for name in levels.categories
            ],
        },
    )
    context.write("prerequisites", context.read("ingest", "prerequisites"))

    ids = households["household_id"]
    history = _history(levels, ids, context.read("ingest", "adoptions"), labels)
    high = median_split(households["technology_preference"])
    weight = (households["weight"] / households["weight"].mean()).to_numpy()
    sample = Sample(history, high, np.empty((len(ids), 0)), weight)
    context.write("households", {"household_id": ids, "high_technology": high, "weight": weight})
    context.write("demographics", context.read("ingest", "demographics"))
    context.write(
        "panel",
        {
            "household_id": ids.repeat(len(labels)).array,
            "period": np.tile(labels, len(ids)),
            "from_level": levels.numbers[sample.before].ravel(),
            "to_level": levels.numbers[history].ravel(),
        },
    )
    context.write("moves", moves_table(levels, labels.tolist(), sample.moves(levels)))
    context.say(
        f"{len(ids):,} households over {len(labels)} periods and {len(levels)} adoption levels; "
        f"{high.sum():,} have a high technology preference.",
        "Change in log quality-adjusted price each period: "
        + ", ".join(
            f"{name} {mean:.3f} (s.d. {spread:.3f})"
            for name, mean, spread in zip(levels.categories, drift, volatility, strict=True)
        )
        + ".",
    )


def median_split(scores: pd.Series) -> np.ndarray:
    """1 for a high score. Ties at the median go to the side that leaves the halves more even."""
    if scores.nunique() < 2:
        return np.zeros(len(scores), int)
    values = scores.to_numpy(float)
    splits = (values > np.median(values), values >= np.median(values))
    return min(splits, key=lambda high: abs(high.mean() - 0.5)).astype(int)


def _history(
    levels: Levels, ids: pd.Series, adoptions: pd.DataFrame, labels: pd.Series
) -> np.ndarray:
    bought = np.full((len(ids), len(levels.categories)), np.inf)
    row = pd.Index(ids).get_indexer(adoptions["household_id"])
    column = pd.Index(levels.categories).get_indexer(adoptions["category"])
    bought[row, column] = ordinal(adoptions["first_period"])
    return np.column_stack([levels.index(bought <= now) for now in ordinal(labels)])
