"""What these data cannot show: a price that never moves, or a product that never sells."""

import pandas as pd

from pipeline.workflow.blind_spots import BlindSpot


def blind_spots(plans: pd.DataFrame, months: pd.DataFrame) -> list[BlindSpot]:
    """Fees never move in this model, so the choice among plans has to show their effect."""
    sold = plans["quota"].isin(months["quota"])
    if sold.sum() < 2:
        return [BlindSpot("only one plan was ever sold, at one fee", ("price",))]
    return [BlindSpot(f"nobody took the plan of quota {quota}") for quota in plans["quota"][~sold]]
