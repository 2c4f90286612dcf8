"""Checks on who is in the sample: entry and exit, and sampling weights."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaln

from pipeline.errors import InputError
from pipeline.tables.datacheck.review import Concern, Review, counted, listed
from pipeline.tables.names import quote
from pipeline.tables.problems import Problems

# The chance of finding entry or exit in a panel that has none, and the share of false findings
# among the households marked in one that has.
FALSE_ALARM, FALSE_SHARE = 1e-4, 0.05
_WEIGHT = re.compile(
    r"weight|wgh?t|gewicht|ponder|projection.?factor|expansion.?factor|(?<![a-z])p?wt(?![a-z])"
)


@dataclass(frozen=True)
class Presence:
    """The first and last period of each household in the panel, and the concern if any differ."""

    first: np.ndarray
    last: np.ndarray
    concern: Concern | None


def entry_and_exit(table: str, ids: pd.Series, active: np.ndarray) -> Presence:
    """Who joins late or leaves early, from `active[household, period]`.

    A household in the panel throughout has its n active periods anywhere among the T, so its first
    g are all idle with chance C(T - g, n) / C(T, n), whatever its own rate. Such chances are put
    through Benjamini and Hochberg's rule, if the least of them rules out a panel without turnover.
    """
    periods, count = active.shape[1], active.sum(axis=1)
    idle = np.stack([active.argmax(axis=1), active[:, ::-1].argmax(axis=1)])
    chance = np.exp(
        gammaln(periods - idle + 1)
        - gammaln(periods - idle - count + 1)
        - gammaln(periods + 1)
        + gammaln(periods - count + 1)
    )
    ranked = np.sort(chance, axis=None)
    marked = np.zeros(idle.shape, bool)
    if ranked.size and ranked[0] < FALSE_ALARM / ranked.size:
        passing = ranked <= FALSE_SHARE * np.arange(1, ranked.size + 1) / ranked.size
        marked = chance <= ranked[passing].max()
    first, last = idle[0] * marked[0], periods - 1 - idle[1] * marked[1]
    found = [
        f"{counted(rows.sum(), 'household')} seem{'s' * int(rows.sum() == 1)} to {verb} "
        f"({listed([quote(name) for name in ids[rows]])})"
        for rows, verb in zip(marked, ("join late", "leave early"), strict=True)
        if rows.any()
    ]
    if not found:
        return Presence(first, last, None)
    finding = f"{', and '.join(found)}: they are absent for longer than their habits explain."
    remedy = "Say when each household was in the panel, in the households table."
    concern = Concern("entry_and_exit", table, finding, remedy, marked[0] | marked[1])
    return Presence(first, last, concern)


def ignored_weights(table: str, frame: pd.DataFrame) -> Concern | None:
    """Columns of the user's files that look like weights and were not read."""
    found = [name for name in frame.attrs.get("unread", ()) if _WEIGHT.search(name.lower())]
    if not found:
        return None
    remedy = "This table takes no weights, so its rows count equally."
    if "weight" in frame:
        remedy = f"If it is one, put weight = {quote(found[0])} under [input.columns.{table}]."
    finding = f"{listed(list(map(quote, found)))} may be a sampling weight, and is not used."
    return Concern("ignored_weights", table, finding, remedy)


def with_weights(table: str, frame: pd.DataFrame, review: Review) -> pd.DataFrame:
    """The rows of positive `weight`, scaled to a mean of 1. With no weights given, all are 1."""
    given = frame.get("weight")
    if given is None or given.isna().all():
        return frame.assign(weight=1.0)
    if not (given > 0).any():
        raise InputError(f"{table}: every weight is zero. Correct the column, or remove it.")
    problems = Problems()
    problems.add(
        frame[np.isclose(2 * given, given.sum(), rtol=1e-4) & ((given > 0).sum() > 10)],
        "weight",
        "as large as all the other weights together",
        "If the row is a total, remove it.",
    )
    problems.raise_if_any()
    review.cleaning.count(table, "no weight", given.isna().sum(), "given the mean weight")
    frame = review.cleaning.drop(table, frame, given == 0, "a weight of zero")
    # Rounded, so that weights in any unit are the same numbers.
    return frame.assign(weight=(frame["weight"] / frame["weight"].mean()).fillna(1.0).round(10))
