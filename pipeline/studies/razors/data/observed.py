"""The tables of the `states` stage, read back as arrays."""

import numpy as np
import pandas as pd

from pipeline.studies.razors.model import Market, Panel, Starts
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context


def read_market(context: Context[Settings]) -> Market:
    packs, expected = context.read("states", "packs"), context.read("states", "expected_prices")
    systems = packs.drop_duplicates("system")
    place, formats = pd.factorize(expected["format"])
    place, combination = place + 1, expected["combination"].to_numpy()
    slot = expected.groupby("format")["pack"].rank(method="dense").to_numpy(int)
    shelf = np.full((len(formats) + 1, slot.max() + 1), -1)
    prices = np.zeros((len(shelf), combination.max() + 1, shelf.shape[1]))
    frequency = np.zeros(prices.shape[:2])
    shelf[place, slot], frequency[0, 0] = expected["pack"], 1
    prices[place, combination, slot] = expected["price"]
    frequency[place, combination] = expected["frequency"]
    return Market(
        tuple(systems["system"]),
        systems["disposable"].to_numpy(bool),
        int(systems["tied"].to_numpy().argmax()),
        tuple(formats),
        pd.factorize(packs["system"])[0],
        packs["blades"].to_numpy(np.int64),
        packs["razor"].to_numpy(bool),
        shelf,
        np.where(frequency[..., None] > 0, prices, prices[:, :1]),
        frequency,
    )


def read_starts(context: Context[Settings], market: Market) -> Starts:
    starts = context.read("states", "starts")
    system = pd.Index(market.systems).get_indexer(pd.Index(starts["system"]))
    return Starts(
        system, *(starts[name].to_numpy() for name in ("owner", "spares", "wait", "weight"))
    )


def read_panel(context: Context[Settings], market: Market) -> Panel:
    panel, listed = context.read("states", "panel"), context.read("states", "prices")
    starts, places = read_starts(context, market), pd.Index(("", *market.formats))
    slots = (market.shelf[:, :, None] == np.array([*range(len(market.blades)), -1])).argmax(axis=1)

    def locate(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        place = places.get_indexer(pd.Index(table["format"]))
        return place, slots[place, table["pack"]]

    place, slot = (x.astype(np.uint8).reshape(len(starts.system), -1) for x in locate(panel))
    prices = np.zeros((place.shape[1], *market.shelf.shape))
    prices[(listed["week"].to_numpy(), *locate(listed))] = listed["price"]
    present = panel["present"].to_numpy().reshape(place.shape)
    return Panel(place, slot, starts, prices, present)
