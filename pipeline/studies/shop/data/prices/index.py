"""What the model sees of a role's prices and costs: one of each for every period."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.prices.history import History, weighted_mean
from pipeline.studies.shop.data.prices.paths import SAME, STEP

# The last lines of the main list are compared with the price on offer, to within this in logs.
# The price is settled if this share of them paid it.
LAST_LINES, LAST_DAYS, CLOSE, SETTLED = 30, 56, 0.05, 0.4
# A family of products with a smaller share of the units gets no elasticity of its own.
LEAST_SHARE = 0.05


def describe_index(
    history: History, lines: pd.DataFrame, covered: np.ndarray, least: float
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Columns by period, and facts about today's price. All are at the level of the main list.

    `regular` is the main list's price on most of a period's days, or today's in the last, and
    `price_index` the mean over days of all lists' index. `unmoved` says why the index cannot
    show the price's effect, if it cannot.
    """
    rows, main = history.rows, history.main
    level, depth = history.index(np.arange(len(rows)))
    own = history.regular[main]
    own = own - own[~np.isnan(own)][-1]
    moved = np.log(rows["highest"] / rows["lowest"]) >= np.log1p(least)
    # A change in a minor list is no evidence on a price that stood still.
    if not moved[main] and moved @ rows["lines"] < rows["lines"].sum() / 2:
        level = pd.Series(own).ffill().bfill().to_numpy()
    # Before the main list's first sale and after its last, it follows the index.
    own = level + pd.Series(own - level).ffill().bfill().to_numpy()
    level = np.where(np.abs(level - own) < STEP, own, level)
    modal = pd.Series(own).groupby(history.period).quantile(interpolation="higher")
    modal = np.append(modal.reindex(range(len(covered))).ffill()[:-1], 0)
    current, mean = float(rows["current"][main]), history.by_period(level)
    depth = history.by_period(depth) + history.sitewide
    columns = {
        # Twelve digits, so that a list price survives the trip through logs.
        "regular": np.array([float(f"{price:.12g}") for price in current * np.exp(modal)]),
        "price_index": current * np.exp(mean),
        "depth": np.where(depth > 1e-3, depth, 0.0),
    }
    last = lines.loc[history.of_line == main, ["day", "listed"]]
    last = last.tail(max(LAST_LINES, (last["day"] > last["day"].max() - LAST_DAYS).sum()))
    offered = history.offered[main, last["day"] - history.calendar.edges[0]]
    on_offer = float(np.exp(offered[-1]))
    return columns, {
        "unmoved": _unmoved(mean[covered > 0], history.scatter, least),
        "current": current,
        "averaged": bool(np.mean(np.abs(last["listed"] - last["listed"].round(2)) > 1e-5) > 0.5),
        "promoted_at": on_offer if np.log(current / on_offer) > SAME else np.nan,
        "last_lines_agree": float(np.mean(np.abs(np.log(last["listed"]) - offered) < CLOSE)),
    }


def cost_index(lines: pd.DataFrame, periods: int) -> np.ndarray:
    """Each product's cost compared with itself, at the reference's level; zero if it has none."""
    if "cost" not in lines:
        return np.zeros(periods)
    known = lines.loc[lines["cost"] > 0, ["product", "period", "units", "cost"]]
    if not known["product"].eq(lines["product"].min()).any():
        return np.zeros(periods)
    medians = known["cost"].astype(float).groupby([known["product"], known["period"]]).median()
    logs = np.log(medians.unstack().reindex(columns=range(periods)))
    logs = logs.ffill(axis=1, limit_area="inside").to_numpy()
    changes = weighted_mean(np.diff(logs), known.groupby("product")["units"].sum().to_numpy())
    index, last = (
        np.concatenate([[0.0], np.cumsum(changes)]),
        np.flatnonzero(~np.isnan(logs[0]))[-1],
    )
    return np.array([float(f"{x:.12g}") for x in np.exp(index - index[last] + logs[0, last])])


def family_series(history: History, lines: pd.DataFrame, family: np.ndarray) -> pd.DataFrame:
    """Units, and the log price on offer less today's, of each large family, if there are several.

    `family` is by row of the history.
    """
    units = history.rows["units"].groupby(family, sort=False).sum()
    large, periods = units.index[units >= LEAST_SHARE * units.sum()], history.calendar.periods
    parts = [pd.DataFrame({"family": pd.Series(dtype="str"), "units": [], "log_price": []})]
    for name in large if len(large) > 1 else []:
        level, depth = history.index(np.flatnonzero(family == name))
        sold = np.bincount(
            lines["period"], lines["units"] * (family == name)[history.of_line], periods
        )
        columns = {"family": name, "units": sold, "log_price": history.by_period(level - depth)}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _unmoved(logs: np.ndarray, scatter: float, least: float) -> str:
    if len(logs) == 0 or np.ptp(logs) < np.log1p(least):
        return (
            "never moved"
            if len(logs) == 0 or np.ptp(logs) < 1e-4
            else f"moved by under {least:.0%}"
        )
    if logs.std() < scatter:
        return "moved less than prices differ within a day, as in a mix of products"
    return ""
