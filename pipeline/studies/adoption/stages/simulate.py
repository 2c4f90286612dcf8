"""Draw a survey and a market table from the published estimates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline.studies.adoption.paper import World, paper_prices, paper_world
from pipeline.studies.adoption.settings import Settings
from pipeline.workflow.context import Context


def run(context: Context[Settings]) -> None:
    settings, paper = context.settings.simulate, context.spec("parameters.toml")
    world = paper_world(
        paper, context.settings.model, settings.households, settings.log_price_shift
    )
    total = round(settings.households / (1 - settings.unusable_share))
    # Separate streams, so that the usable households do not depend on how many others there are.
    usable = world.draw(context.rng("households"))
    others = replace(world, households=total - settings.households).draw(context.rng("others"))
    history, high, demographics = (
        np.concatenate([getattr(usable, name), getattr(others, name)])
        for name in ("history", "high", "demographics")
    )
    rng, first_year = context.rng("survey"), paper["market"]["first_year"]
    ids = rng.permutation(total) + 1
    liking = np.where(high == 1, rng.integers(4, 6, total), rng.integers(1, 4, total))
    answers = _answers(world, history, paper, rng)
    _spoil(answers, np.arange(settings.households, total), first_year, rng)
    answers.insert(0, "household_id", ids[answers.pop("row")])
    variables = pd.DataFrame(demographics.astype(int), columns=world.specification.demographics)
    tables = {
        "households": pd.DataFrame({"household_id": ids, "technology_preference": liking}),
        "demographics": variables.assign(household_id=ids).melt("household_id"),
        "ownership": answers,
    }
    for name, table in tables.items():
        context.write_raw(name, table.sort_values("household_id", kind="stable"))
    context.write_raw("market", _market(world, paper["market"]))
    context.write("truth", {"parameter": list(world.truth), "value": list(world.truth.values())})
    context.say(
        f"{total:,} respondents, {settings.households:,} of them usable, on "
        f"{', '.join(world.environment.levels.categories)} in "
        f"{first_year}-{first_year + history.shape[1] - 1}."
    )


def _answers(
    world: World, history: np.ndarray, paper: Mapping[str, Any], rng: np.random.Generator
) -> pd.DataFrame:
    """Rows for each product. In a category, one comes first and others may follow."""
    levels, (total, periods) = world.environment.levels, history.shape
    waited = (~levels.owned[history]).sum(axis=1)
    blocks = []
    for c, category in enumerate(levels.categories):
        products = paper["survey"]["products"].get(category, [category])
        first = rng.integers(len(products), size=total)
        for index, product in enumerate(products):
            bought = waited[:, c] + np.where(
                first == index, 0, rng.integers(2 * periods, size=total)
            )
            year = pd.Series(paper["market"]["first_year"] + bought, dtype="Int64")
            block = {
                "row": np.arange(total),
                "category": category,
                "product": product,
                "owns": np.where(bought < periods, "yes", "no"),
                "first_period": year.where(bought < periods),
            }
            blocks.append(pd.DataFrame(block))
    return pd.concat(blocks, ignore_index=True)


def _spoil(
    answers: pd.DataFrame, rows: np.ndarray, first_year: int, rng: np.random.Generator
) -> None:
    """Make the first answer of `rows` unusable; in the paper most were inconsistent (note 19)."""
    fault = rng.integers(3, size=len(rows))
    answers.loc[rows, "owns"] = np.array(["yes", "no", "yes"])[fault]
    years = pd.array([None, first_year + 1, first_year - 2], dtype="Int64")
    answers.loc[rows, "first_period"] = years.take(fault)


def _market(world: World, market: Mapping[str, Any]) -> pd.DataFrame:
    years = np.arange(len(world.environment.log_price))
    blocks = []
    for c, name in enumerate(world.environment.levels.categories):
        price = paper_prices(market, world)[:, c]
        quality = (price / np.exp(world.environment.log_price[:, c])).round(6)
        block = {"period": market["first_year"] + years, "category": name}
        blocks.append(pd.DataFrame({**block, "price": price, "quality": quality}))
    return pd.concat(blocks)
