"""Each product's price history as a picture, from the table `price_history`."""

import numpy as np
import pandas as pd

from pipeline.reporting.exhibits import Figure, Line, Panel
from pipeline.studies.shop.data.prices.lists import ONE_LIST

MOST_LISTS, WIDTH, BARS = 5, 24, "▁▂▃▄▅▆▇"
NOTE = (
    "A solid line is a regular price, and a dashed one a promotion. If a promotion is drawn as a "
    "regular price, raise the setting states.longest_promotion."
)


def price_figures(history: pd.DataFrame, groups: pd.DataFrame, unit: str) -> list[Figure]:
    """For each of `groups`, by `role` and `product`."""
    figures = []
    for role, names in groups.groupby("role", sort=False)["product"]:
        for number, name in enumerate(names, 1):
            label = f"Price, {role}" + f" {number}" * (number > 1)
            panel = price_panel(history, name, "", unit)
            figures.append(Figure(label, f"The price of {name}, as it was read", [panel], NOTE))
    return figures


def price_panel(history: pd.DataFrame, product: str, title: str, unit: str) -> Panel:
    """The regular price of the product's largest lists, and the promotions of the first."""
    own = history[history["product"] == product]
    sizes = (
        own.groupby("price_list")["list_lines"].first().sort_values(ascending=False, kind="stable")
    )
    lines = []
    for colour, name in enumerate(sizes.index[:MOST_LISTS]):
        spells = own[own["price_list"] == name]
        days = spells[["start", "end"]].to_numpy().ravel()
        regular, offered = (np.repeat(spells[n].to_numpy(), 2) for n in ("regular", "offered"))
        label = (
            "regular price" if name == ONE_LIST else name if len(name) < 48 else f"{name[:45]}..."
        )
        lines.append(Line(days, regular, label, colour, marked=False))
        if colour == 0 and (offered < regular).any():
            lines.insert(0, Line(days, offered, "promotions", 7, dashed=True, marked=False))
    return Panel(title, "", f"Price, in {unit}", lines)


def sparkline(spells: pd.DataFrame, first: pd.Timestamp, last: pd.Timestamp) -> str:
    """One list's regular price over time, in characters; blank where it did not sell."""
    if spells.empty:
        return " " * WIDTH
    days = pd.date_range(first, last, WIDTH).normalize()
    at = spells["start"].searchsorted(days, "right") - 1
    logs = np.log(spells["regular"].to_numpy())
    heights = (logs - (logs.max() + logs.min()) / 2) / max(np.ptp(logs), 0.1) + 0.5
    bars = np.array(list(BARS))[np.round(heights * (len(BARS) - 1)).astype(int)]
    return "".join(np.where((at >= 0) & (spells["end"].to_numpy()[at] >= days), bars[at], " "))
