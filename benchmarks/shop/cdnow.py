"""Each customer's next months on the CDNOW log, beside BG/NBD from `lifetimes`.

The log is Fader and Hardie's, as `lifetimes` ships it: 23,570 customers of an online CD shop, who
first bought in the first quarter of 1997.
"""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline import api

END = pd.Timestamp("1998-06-30")
# The usual split first.
HORIZONS = (9, 6, 11)


def compare(scratch: Path, months: int = 9) -> tuple[pd.DataFrame, api.Advice]:
    """Both are given the log without its last `months`. Errors are in CDs."""
    cut, file = END - pd.offsets.MonthEnd(months), scratch / f"cdnow-{months}.csv"
    with (files("lifetimes") / "datasets" / "CDNOW_master.txt").open() as text:
        log = pd.read_csv(text, sep=r"\s+", dtype={"customer_id": str, "date": str})
    later = pd.to_datetime(log["date"], format="%Y%m%d") > cut
    log[~later].to_csv(file, index=False)
    advice = api.advise(
        file,
        period="month",
        settings={"counterfactual.forecast_periods": months},
        out=file.with_suffix(""),
        jobs=1,
        quiet=True,
    )
    ours = advice.table("counterfactual", "customers").set_index("customer_id")["expected_units"]
    forecasts = {"dynprice": ours, "BG/NBD": bg_nbd(log[~later], cut)}
    actual = (log["number_of_cds"] * later).groupby(log["customer_id"]).sum()
    rows = [
        (name, np.sqrt(((units - actual) ** 2).mean(skipna=False)), units.sum() / actual.sum() - 1)
        for name, units in forecasts.items()
    ]
    return pd.DataFrame(rows, columns=["method", "rmse", "total"]).set_index("method"), advice


def bg_nbd(log: pd.DataFrame, cut: pd.Timestamp) -> pd.Series:
    """Expected days with a purchase, times the customer's own mean CDs on such a day."""
    from lifetimes import BetaGeoFitter

    days = (pd.to_datetime(log["date"], format="%Y%m%d") - cut).dt.days
    seen = days.groupby(log["customer_id"]).agg(["min", "max", "nunique"])
    history = (seen["nunique"] - 1, (seen["max"] - seen["min"]) / 7, -seen["min"] / 7)
    orders = BetaGeoFitter().fit(*history).predict((END - cut).days / 7, *history)
    return orders * log.groupby("customer_id")["number_of_cds"].sum() / seen["nunique"]
