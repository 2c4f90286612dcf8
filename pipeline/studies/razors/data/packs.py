"""From items to each format's standard packs, and their weekly prices."""

import numpy as np
import pandas as pd

from pipeline.studies.razors.settings import Ingest
from pipeline.tables.cleaning import Cleaning

KIND = ["format", "system", "razor"]
PACK = [*KIND, "blades"]


def standard_packs(lines: pd.DataFrame, listed: pd.DataFrame, settings: Ingest) -> pd.DataFrame:
    """The sizes of each kind that have a listed price or sell often, best sellers first."""
    sizes = pd.concat(
        [lines[PACK].assign(bought=1, listed=0), listed[PACK].assign(bought=0, listed=1)]
    )
    sizes = sizes[sizes["format"].isin(lines["format"])].groupby(PACK, as_index=False).sum()
    sizes = sizes.sort_values(["bought", "listed"], ascending=False, kind="stable")
    kinds = sizes.groupby(KIND)
    share = sizes["bought"] / kinds["bought"].transform("sum")
    common = (share >= settings.rare_share) & (sizes["bought"] >= 3)
    # A kind with no listed price keeps its best seller, however little that sold.
    only = (kinds["listed"].transform("sum") == 0) & (kinds.cumcount() == 0)
    sizes = sizes[(sizes["listed"] > 0) | common | only]
    return sizes.groupby(KIND).head(settings.max_sizes)[PACK].sort_values(PACK, ignore_index=True)


def to_standard(lines: pd.DataFrame, shelf: pd.DataFrame, cleaning: Cleaning) -> pd.DataFrame:
    """Each purchase as the one pack of its kind nearest to the blades bought, by ratio."""
    wanted = lines[KIND].assign(total=lines["blades"] * lines["quantity"]).reset_index()
    offers = wanted.merge(shelf, on=KIND)
    offers["gap"] = np.abs(np.log(offers["blades"] / offers["total"]))
    nearest = offers.sort_values("gap", kind="stable").drop_duplicates("index").set_index("index")
    blades, several = nearest["blades"].reindex(lines.index), lines["quantity"] > 1
    odd = (blades != lines["blades"]) & ~several
    cleaning.count("purchases", "an odd size", odd.sum(), "given the nearest pack")
    cleaning.count("purchases", "several packs at once", several.sum(), "given the nearest pack")
    return lines.assign(blades=blades)


def weekly_prices(
    shelf: pd.DataFrame,
    lines: pd.DataFrame,
    listed: pd.DataFrame,
    weeks: int,
    settings: Ingest,
    cleaning: Cleaning,
) -> pd.DataFrame:
    """A price for every pack and week: listed where there is a list, and otherwise as paid."""
    keys, paid = [*PACK, "week"], lines.assign(price=lines["paid"] / lines["quantity"])
    grid = shelf.merge(pd.DataFrame({"week": np.arange(weeks)}), how="cross")

    def on_grid(prices: pd.DataFrame, by: list[str]) -> pd.Series:
        means = prices.groupby(by, as_index=False)["price"].mean()
        return grid.merge(means, how="left", on=by)["price"].astype(float)

    price, packs = on_grid(listed, keys), [grid[column] for column in PACK]
    unlisted = price.groupby(packs).transform("count") == 0
    price = price.mask(
        unlisted, on_grid(paid, keys if settings.unlisted_prices == "weekly" else PACK)
    )
    cleaning.count("prices", "a pack with no listed price", unlisted.sum(), "set from prices paid")
    cleaning.count("prices", "no price that week", price.isna().sum(), "set to the pack's median")
    others = len(listed) - len(listed.merge(shelf, on=PACK))
    cleaning.count("prices", "not a standard pack of a format in use", others, "passed over")
    return grid.assign(price=price.fillna(price.groupby(packs).transform("median")))
