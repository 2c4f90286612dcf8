"""The household-week panel, starting states, and the prices that households expect (2.5.6, 2.7)."""

import numpy as np
import pandas as pd

from pipeline.numerics.size import check_size
from pipeline.studies.razors.settings import Settings, States
from pipeline.tables.cleaning import Cleaning
from pipeline.workflow.context import Context
from pipeline.workflow.raw import write_cleaning

PACK = ["system", "razor", "blades"]
MAX_PACKS = 60


def run(context: Context[Settings]) -> None:
    households, systems, visits, purchases, prices = (
        context.read("ingest", name)
        for name in ("households", "systems", "visits", "purchases", "prices")
    )
    cleaning, observed = Cleaning(), context.read("ingest", "calendar")["observed"].to_numpy()
    weeks = np.arange(len(observed))
    first, last = (households[[name]].to_numpy() for name in ("first_week", "last_week"))
    present = observed & (first <= weeks) & (weeks <= last)
    formats = (
        visits["format"].value_counts().sort_index().sort_values(ascending=False, kind="stable")
    )
    prices = prices[prices["format"].isin(formats.index)]
    packs = systems.merge(prices[PACK].drop_duplicates().sort_values(PACK, ascending=[1, 0, 1]))
    check_size("The number of packs", len(packs), MAX_PACKS, "Lower ingest.max_sizes.")
    packs["pack"] = np.arange(len(packs))
    prices = prices.merge(packs[[*PACK, "pack"]])[["format", "pack", "week", "price"]]
    purchases = purchases.merge(packs).sort_values(["household_id", "week"], ignore_index=True)

    recorded = context.read("ingest", "starts") if context.has("ingest", "starts") else None
    starts = _starts(households, systems, purchases, recorded, present, cleaning)
    purchases = _admissible(purchases, starts, packs, prices, cleaning)
    panel = _panel(starts, visits, purchases, len(weeks)).assign(present=present.ravel())
    met = prices[observed[prices["week"]]]
    expected = pd.concat(
        _combinations(met[met["format"] == name], context.settings.states).assign(format=name)
        for name in formats.index
    )
    tables = {"packs": packs, "starts": starts, "panel": panel, "prices": prices}
    for name, table in (tables | {"expected_prices": expected}).items():
        context.write(name, table)
    context.write("counts", context.read("ingest", "counts"))
    combinations = expected.groupby("format", sort=False)["combination"].nunique()
    context.say(
        f"{present.sum():,} household-weeks and {len(packs)} packs of "
        f"{', '.join(systems['system'])}; the razor of {systems['system'].iloc[0]} is modelled.",
        "Price combinations: " + ", ".join(f"{n} at {k}" for k, n in combinations.items()) + ".",
    )
    write_cleaning(context, cleaning)


def _starts(
    households: pd.DataFrame,
    systems: pd.DataFrame,
    purchases: pd.DataFrame,
    recorded: pd.DataFrame | None,
    present: np.ndarray,
    cleaning: Cleaning,
) -> pd.DataFrame:
    """Recorded states, or else those that the paper reads from the first purchase."""
    ids, tied = households["household_id"], systems["system"].iloc[0]
    first = purchases.drop_duplicates("household_id").set_index("household_id").reindex(ids)
    first_tied = purchases[purchases["tied"]].drop_duplicates("household_id")
    proven = ids.isin(first_tied.loc[~first_tied["razor"], "household_id"]).to_numpy()
    # The last system is a disposable one, if there is any.
    system = first["system"].where(first["razor"].eq(False), systems["system"].iloc[-1])
    before = np.arange(present.shape[1]) < first[["week"]].fillna(np.inf).to_numpy()
    wait = (present & before).sum(axis=1)
    starts = pd.DataFrame({"system": system, "owner": proven, "spares": -1, "wait": wait})
    starts["weight"] = households["weight"].to_numpy()
    if recorded is not None:
        given = recorded.set_index("household_id")
        needed = starts.loc[given.index, "owner"] | (given["system"] == tied)
        wrong = (needed & ~given["owns_razor"]).sum()
        cleaning.count("starts", "uses or buys refills without the razor", wrong, "made owners")
        starts.loc[given.index, "owner"] = needed | given["owns_razor"]
        starts.loc[given.index, "system"] = given["system"]
        starts.loc[given.index, "spares"] = given["spares"]
    inferred = (starts["spares"] < 0).sum()
    cleaning.count("households", "no recorded start", inferred, "started by the paper's rule")
    return starts.astype({"wait": int, "spares": int, "owner": bool}).reset_index()


def _admissible(
    purchases: pd.DataFrame,
    starts: pd.DataFrame,
    packs: pd.DataFrame,
    prices: pd.DataFrame,
    cleaning: Cleaning,
) -> pd.DataFrame:
    """Eq. 4 bars a razor pack to one who uses that system, so it becomes the nearest refill."""
    first = purchases["household_id"].map(starts.set_index("household_id")["system"])
    before = purchases.groupby("household_id")["system"].shift().fillna(first)
    again = purchases["razor"] & (before == purchases["system"])
    refills = packs[packs["tied"] & ~packs["razor"]].merge(
        prices[["format", "pack"]].drop_duplicates()
    )
    offers = purchases.loc[again, ["format", "blades"]].reset_index().merge(refills, on="format")
    gap = np.abs(np.log(offers["blades_x"] / offers["blades_y"]))
    nearest = offers.iloc[gap.argsort(kind="stable")].drop_duplicates("index").set_index("index")
    purchases.loc[nearest.index, "pack"] = nearest["pack"]
    rule = "a razor bought by a user of its system"
    cleaning.count("purchases", rule, len(nearest), "counted as refills")
    stranded = again & ~purchases.index.isin(nearest.index)
    return cleaning.drop("purchases", purchases, stranded, f"{rule}, where no refill is sold")


def _panel(
    starts: pd.DataFrame, visits: pd.DataFrame, purchases: pd.DataFrame, weeks: int
) -> pd.DataFrame:
    """`system` and `owner` are as the week begins; `pack` is -1 without a purchase."""
    keys = ["household_id", "week"]
    panel = starts[["household_id", "system", "owner"]].merge(
        pd.DataFrame({"week": np.arange(weeks)}), how="cross"
    )
    bought = purchases[[*keys, "pack", "system", "tied"]].rename(columns={"system": "bought"})
    panel = panel.merge(visits, how="left", on=keys).merge(bought, how="left", on=keys)
    who = panel["household_id"]
    panel["system"] = (
        panel.pop("bought").groupby(who).shift().groupby(who).ffill().fillna(panel["system"])
    )
    tied = panel.pop("tied").eq(True).astype(int)
    panel["owner"] |= tied.groupby(who).cumsum() > tied
    return panel.fillna({"pack": -1, "format": ""}).astype({"pack": int})


def _combinations(prices: pd.DataFrame, settings: States) -> pd.DataFrame:
    """One format's high and low prices, in the combinations seen, most frequent first."""
    wide = prices.pivot(index="week", columns="pack", values="price")
    # The upper quartile is the regular price even of a pack that is on sale half the time.
    sale = wide < (1 - settings.sale_depth) * wide.quantile(0.75)
    patterns, counts = np.unique(sale.to_numpy(), axis=0, return_counts=True)
    kept = patterns[np.argsort(-counts, kind="stable")[: settings.max_combinations]]
    nearest = (sale.to_numpy()[:, None] != kept).sum(axis=2).argmin(axis=1)
    levels = np.where(kept, wide[sale].mean(), wide[~sale].mean())
    return pd.DataFrame(
        {
            "combination": np.repeat(np.arange(len(kept)), wide.shape[1]),
            "frequency": np.repeat(np.bincount(nearest) / len(wide), wide.shape[1]),
            "pack": np.tile(wide.columns, len(kept)),
            "price": levels.ravel(),
        }
    )
