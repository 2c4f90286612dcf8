"""What these data cannot show: a price that never moves, or a product that never sells."""

from collections.abc import Sequence

import pandas as pd

from pipeline.workflow.blind_spots import BlindSpot, never_moves


def blind_spots(market: pd.DataFrame, names: Sequence[str]) -> list[BlindSpot]:
    """`ingest` refuses a category that nobody adopts, which leaves the prices."""
    spots = []
    for category, rows in market.groupby("category"):
        reason, stem = f"the price of {category} never moves", f"price.{category}"
        if never_moves((rows["price"] / rows["quality"]).to_numpy()):
            own = tuple(name for name in names if stem in (name, name.partition(".segment")[0]))
            spots.append(BlindSpot(f"{reason} against its quality", own))
        elif never_moves(rows["price"].to_numpy()):
            spots.append(BlindSpot(f"{reason}, and its quality stands in for it"))
    return spots
