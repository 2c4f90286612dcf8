"""Whether the shipping log shows a closed loop: as many discs out as the plan allows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.studies.rentals.demand.panel import day_numbers


@dataclass(frozen=True)
class Fault:
    table: str
    rows: pd.DataFrame
    columns: tuple[str, ...]
    message: str


def broken_loops(
    cycles: pd.DataFrame,
    shipments: pd.DataFrame,
    service: pd.Series,
    grace: int,
    last: pd.Timestamp,
) -> list[Fault]:
    """The rows at which each consumer's loop breaks.

    A disc is out from the day it is sent through the day it is back. Discs may be missing for
    `grace` days, or from the final cycle onwards, when a firm stops shipping to one who has
    cancelled. They may be sent ahead of a larger plan, and kept after a change to a smaller one.
    """
    end = int(day_numbers(last.to_datetime64())) + 1
    paid = day_numbers(cycles["date"])
    lengths, quotas = cycles["days"].to_numpy(), cycles["quota"].to_numpy()
    sent = day_numbers(shipments["sent"])
    returned = day_numbers(shipments["returned"].fillna(last))
    theirs = shipments.groupby("consumer_id").indices
    unreplaced, unserved, surplus = [], [], []
    for consumer, own in cycles.groupby("consumer_id").indices.items():
        start, discs = paid[own[0]], theirs.get(consumer, np.empty(0, dtype=int))
        quota = np.repeat(quotas[own], lengths[own])[: end - start]
        days = start + np.arange(len(quota))
        out = np.searchsorted(np.sort(sent[discs]), days, "right")
        out -= np.searchsorted(np.sort(returned[discs]), days, "left")

        edges = np.flatnonzero(np.diff(out < quota, prepend=False, append=False)).reshape(-1, 2)
        for first, stop in edges[edges[:, 1] - edges[:, 0] > grace]:
            back = discs[returned[discs] == days[first] - 1]
            if len(back) == 0:
                unserved.append(own[np.searchsorted(paid[own], days[first], "right") - 1])
            elif stop < len(days) or days[first] < paid[own[-1]]:
                unreplaced.append(back[0])

        reach = grace + service[consumer]
        inside = discs[sent[discs] <= days[-1] - reach]
        offset = np.maximum(sent[inside] - start, 0)
        for disc, at in zip(
            *(x[out[offset] > quota[offset]] for x in (inside, offset)), strict=True
        ):
            leaving = np.count_nonzero(returned[discs] == days[at])  # swapped on the same day
            if out[at] - leaving > quota[max(at - grace, 0) : at + reach].max():
                surplus.append(disc)
    return [
        Fault(
            "shipments",
            shipments.iloc[unreplaced],
            ("consumer_id", "returned"),
            f"a return was not replaced within {grace} days",
        ),
        Fault(
            "payments",
            cycles.iloc[unserved],
            ("consumer_id", "date"),
            f"the plan's discs were not all sent within {grace} days",
        ),
        Fault(
            "shipments",
            shipments.iloc[surplus],
            ("consumer_id", "sent"),
            "more discs were out than the plan allows",
        ),
    ]
