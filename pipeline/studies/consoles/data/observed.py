"""The tables of `states` as the model's arrays."""

import numpy as np

from pipeline.studies.consoles.model import Catalogue, Industry, Market, Titles
from pipeline.studies.consoles.settings import Settings
from pipeline.tables.periods import label, ordinal
from pipeline.workflow.context import Context


def read_market(context: Context[Settings]) -> Market:
    months, consoles, hardware, titles, software = (
        context.read("states", name)
        for name in ("months", "consoles", "hardware", "titles", "software")
    )
    industry = Industry(
        tuple(consoles["console"]),
        np.array(consoles["launch"], dtype=np.int64),
        np.array(months["households"], dtype=float),
        int(ordinal(months["month"])[0]),
    )
    units, price = np.zeros((2, len(months), len(consoles)))
    units[hardware["t"], hardware["j"]] = hardware["units"]
    price[hardware["t"], hardware["j"]] = hardware["price"]
    start = np.flatnonzero(software["age"] == 0)
    title, console, first = (np.array(software[n], dtype=np.int64)[start] for n in "kjt")
    owners = np.array(months["owners"], dtype=float)
    latest = int(np.flatnonzero(owners > 0).max(initial=0))
    return Market(
        industry,
        Titles(
            np.array(titles["title"].astype(str), dtype=str),
            np.array(titles["genre"], dtype=str),
            np.array(titles["release"]),
            np.array(titles["tied"]),
            np.array(titles["first_party"], dtype=bool),
        ),
        Catalogue(title, console, first, np.diff(start, append=len(software))),
        units,
        price,
        np.array(software["units"], dtype=float),
        np.array(software["price"], dtype=float),
        np.array(months["exchange_rate"], dtype=float),
        float(owners[latest]),
        latest,
    )


def month_labels(industry: Industry) -> np.ndarray:
    return np.array([label(industry.origin + t, "month") for t in range(industry.months)])
