"""Draw a panel from the published estimates, and write it as raw trips, purchases and prices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipeline.studies.razors.demand.solver import check_states
from pipeline.studies.razors.model import Market, Panel
from pipeline.studies.razors.paper import paper_world
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context

STORES = 4


def run(context: Context[Settings]) -> None:
    paper, model = context.spec("parameters.toml"), context.settings.model
    world = paper_world(paper)
    market = world.market
    check_states(market, model)
    panel = world.draw(model, context.settings.simulate, context.rng("households"))
    first_day, ids = np.datetime64(paper["first_day"]), np.arange(len(panel.place)) + 1
    items = _items(market)
    trips, lines = _records(market, panel, paper["clutter"], context.rng("records"))
    for table in (trips, lines):
        table["date"] = first_day + table.pop("day").to_numpy().astype("timedelta64[D]")
        table["format"] = np.array(market.formats)[table.pop("place") - 1]
        table["store_id"] = table["format"] + "-" + table.pop("store").astype(str)
    lines["item_id"] = items["item_id"].to_numpy()[lines["item"]]

    listed = np.isin(("", *market.formats), paper["promotions"]["formats"])
    week, place, slot = np.nonzero((panel.prices > 0) & listed[:, None])
    keys = ["household_id", "date", "store_id"]
    tables = {
        "households": {"household_id": ids},
        "items": items,
        "trips": trips[[*keys, "format"]].sort_values(keys),
        "purchases": lines[[*keys, "item_id", "quantity", "paid"]].sort_values(keys),
        "prices": {
            "date": first_day + (7 * week).astype("timedelta64[D]"),
            "format": np.array(market.formats)[place - 1],
            "item_id": items["item_id"].to_numpy()[market.shelf[place, slot]],
            "price": panel.prices[week, place, slot].round(2),
        },
        "starts": {
            "household_id": ids,
            "system": np.array(market.systems)[panel.starts.system],
            "owns_razor": np.where(panel.starts.owner, "yes", "no"),
            "spares": panel.starts.spares,
        },
    }
    for name, raw in tables.items():
        context.write_raw(name, raw)
    context.write("truth", {"parameter": list(world.truth), "value": list(world.truth.values())})
    context.say(
        f"{len(ids):,} households, {panel.buyers.sum():,} of them buyers, with {len(trips):,} "
        f"trips and {len(lines):,} purchase lines in {panel.place.shape[1]} weeks."
    )


def _items(market: Market) -> pd.DataFrame:
    """Each pack, then each with a bonus blade, then one women's product."""
    packs = pd.DataFrame(
        {
            "system": np.array(market.systems)[market.system],
            "blades": market.blades,
            "razor": market.razor,
            "disposable": market.disposable[market.system],
            "womens": False,
        }
    )
    womens = packs.iloc[:1].assign(system="venus", blades=4, razor=False, womens=True)
    items = pd.concat([packs, packs.assign(blades=market.blades + 1), womens], ignore_index=True)
    flags = {c: np.where(items[c], "yes", "no") for c in ("razor", "disposable", "womens")}
    return pd.DataFrame({"item_id": 1001 + items.index}).join(items.assign(**flags))


def _records(
    market: Market, panel: Panel, clutter: Mapping[str, Any], rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Trips and purchase lines from which the cleaning rules give back the panel."""
    who, week = np.nonzero(panel.place)
    place, slot, packs = panel.place[who, week], panel.slot[who, week], len(market.blades)

    def trips(rows: np.ndarray, places: np.ndarray) -> pd.DataFrame:
        day = 7 * week[rows] + rng.integers(7, size=len(rows))
        store = 1 + rng.integers(STORES, size=len(rows))
        return pd.DataFrame(
            {"household_id": who[rows] + 1, "day": day, "place": places.astype(int), "store": store}
        )

    main = trips(np.arange(len(who)), place)
    main.loc[week.argmin(), "day"] = 7 * week.min()  # weeks are counted from the first trip
    again = np.repeat(np.arange(len(who)), rng.poisson(clutter["extra_trips"], len(who)))
    extra = trips(again, np.where(rng.random(len(again)) < 0.5, 1, place[again]))

    bought = np.flatnonzero(slot)
    pack = market.shelf[place, slot][bought]
    odd = (rng.random(len(bought)) < clutter["odd_sizes"]) & (
        market.frequency[place[bought], 0] < 1
    )
    paid = panel.prices[week, place, slot][bought].round(2)
    lines = main.iloc[bought].assign(item=pack + packs * odd, paid=paid)
    cheapest = np.where(market.shelf >= 0, market.mean_prices, np.inf).argmin(axis=1)[place]
    lesser = panel.prices[week, place, cheapest].round(2)
    twice = bought[(rng.random(len(bought)) < clutter["second_lines"]) & (lesser[bought] < paid)]
    second = main.iloc[twice].assign(item=market.shelf[place, cheapest][twice], paid=lesser[twice])
    hers = rng.integers(len(who), size=round(clutter["womens_lines"] * len(bought)))
    womens = main.iloc[hers].assign(item=2 * packs, paid=7.99)
    every = pd.concat([lines, second, womens], ignore_index=True).assign(quantity=1)
    return pd.concat([main, extra], ignore_index=True), every
