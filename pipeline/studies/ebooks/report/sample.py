"""Patterns in the data (Figure 1, Table 1 and Section 3)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.reporting.exhibits import Figure, Line, Panel, Table
from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand import panel as panels
from pipeline.studies.ebooks.model import Market


@dataclass(frozen=True)
class Observed:
    market: Market
    panel: panels.Panel

    @property
    def households(self) -> np.ndarray:
        """By period; NaN where none was sampled."""
        counts = np.bincount(self.panel.period, self.panel.weights, len(self.market.periods))
        return np.where(counts > 0, counts, np.nan)

    @property
    def cumulative_sales(self) -> np.ndarray:
        bought = self.panel.bought_device * self.panel.weights
        sales = np.bincount(self.panel.period, bought, len(self.market.periods))
        return np.nancumsum(sales / self.households)

    def units(self, retailer: int | None = None, kind: int | None = None) -> np.ndarray:
        """Books by period and genre. By format, NaN where some formats are unknown."""
        row, genre, shown, quantity, outlet = self.panel.occasions.T
        quantity = quantity * self.panel.weights[row]
        chosen = np.ones(len(row), dtype=bool) if retailer is None else outlet == retailer
        cell = self.panel.period[row] * len(self.market.genres) + genre

        def total(mask: np.ndarray) -> np.ndarray:
            shape = self.market.print_price.shape
            return np.bincount(cell[mask], quantity[mask], shape[0] * shape[1]).reshape(shape)

        if kind is None:
            return total(chosen)
        return np.where(
            total(chosen & (shown == books.UNKNOWN)) > 0, np.nan, total(chosen & (shown == kind))
        )


def figure_1(observed: Observed, costs: np.ndarray) -> Figure:
    market, periods = observed.market, observed.market.periods
    prices = [
        Line(
            periods,
            price[:, g],
            label=genre if name == "print" else "",
            color=g,
            dashed=name == "ebook",
        )
        for g, genre in enumerate(market.genres)
        for name, price in (("print", market.print_price), ("ebook", market.ebook_price))
    ]
    spread = [Line(periods, 100 * observed.cumulative_sales, "cumulative sales")]
    if not np.isnan(observed.panel.penetration).all():
        spread.append(Line(periods, 100 * observed.panel.penetration, "penetration"))
    retailers = [
        Line(periods, units.sum(axis=1) / observed.households, name)
        for index, name in enumerate(market.retailers)
        for units in [observed.units(index if len(market.retailers) > 1 else None)]
        if units.any()
    ]
    return Figure(
        "Figure 1",
        "Observed prices and sales",
        [
            Panel(
                "The device",
                "Period",
                "Currency",
                [Line(periods, market.device_price, "price"), Line(periods, costs, "cost")],
            ),
            Panel("Its spread", "Period", "% of households", spread),
            Panel("Print (solid) and e-book (dashed) prices", "Period", "Currency a book", prices),
            Panel("Recorded book sales by retailer", "Period", "Books a household", retailers),
        ],
    )


def table_1(observed: Observed) -> Table:
    panel, market = observed.panel, observed.market
    owner = panel.bought_device.copy()
    owner[panel.occasions[panel.occasions[:, 2] == books.EBOOK, 0]] = True
    buyers = pd.DataFrame(
        {"period": panel.period, "owner": owner, "books": panel.quantities().sum(axis=1)}
    ).query("books > 0")
    frame = pd.DataFrame({"period": market.periods})
    if np.ptp(market.log_titles):
        frame["e-book titles, thousands"] = np.exp(market.log_titles) / 1000
    for name, owns in (("non-owner", False), ("owner", True)):
        counts = buyers[buyers["owner"] == owns].groupby("period")["books"]
        frame[f"books of a {name}".replace("a owner", "an owner")] = counts.mean()
        frame[f"standard error ({name})"] = counts.sem()
    note = "Among book buyers. An owner bought a device or an e-book in the period."
    return Table(
        "Table 1",
        "E-book availability, book consumption and ownership",
        frame,
        note,
        "too few households",
    )


def sample_facts(observed: Observed) -> dict[str, float]:
    """The figures that Section 3 quotes."""
    totals = observed.panel.quantities().sum(axis=1)
    bought = np.sort(totals[totals > 0])[::-1]
    by_genre = observed.units().sum(axis=0)
    facts = {
        "households that bought a book, %": 100 * len(bought) / len(totals),
        "book buyers": len(bought),
        "books bought": bought.sum(),
        "share of books bought by the top 13.8% of buyers, %": 100
        * bought[: round(0.138 * len(bought))].sum()
        / bought.sum(),
    }
    for name, units in (
        ("books", by_genre),
        *(
            (n, np.nansum(observed.units(kind=k), axis=0))
            for n, k in (("e-books", books.EBOOK), ("print books", books.PRINT))
        ),
    ):
        if units.sum():
            facts |= {
                f"{genre} share of {name}, %": 100 * part / units.sum()
                for genre, part in zip(observed.market.genres, units, strict=True)
            }
    return facts
