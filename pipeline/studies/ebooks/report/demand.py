"""The fit and the estimated demand (Tables 2, 3 and 5, and Figure 2)."""

import numpy as np
import pandas as pd

from pipeline.inference.covariance import delta_errors
from pipeline.inference.results import Z_95
from pipeline.reporting.exhibits import Figure, Line, Panel, Table
from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand.implied import diffusion
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.report.sample import Observed

MOST_GENRES_DRAWN = 5


def table_2(sweep: pd.DataFrame) -> Table:
    columns = [
        "book_price.base",
        "cumulative device sales, %",
        "print books of an owner",
        "e-books of an owner",
    ]
    return Table(
        "Table 2",
        "Varying the book price coefficient",
        sweep[columns],
        "In the last period. The middle row is the model's own value.",
    )


def table_3(observed: Observed, demand: Demand, covariance: np.ndarray) -> Table:
    found = diffusion(demand)
    frame = pd.DataFrame({"period": [*map(str, observed.market.periods), "next"]})
    for name, actual, jets in (
        ("cumulative sales", observed.cumulative_sales, found.sales.cumsum(axis=0)),
        ("penetration", observed.panel.penetration, found.penetration),
    ):
        frame[f"{name}, observed"] = pd.Series(100 * actual)
        frame[f"{name}, predicted"] = pd.Series(100 * jets[:, 0])
        frame[f"{name}, error"] = pd.Series(100 * delta_errors(jets[:, 1:], covariance))
    note = "Percent of households, at the estimates. Errors are by the delta method."
    return Table(
        "Table 3",
        "Fit: device sales and penetration",
        frame,
        note,
        "not in the data, or beyond them",
    )


def figure_2(observed: Observed, demand: Demand, covariance: np.ndarray) -> Figure:
    market, size = observed.market, observed.households[:, None]

    def pair(label: str, color: int, actual: np.ndarray, jets: np.ndarray) -> list[Line]:
        mean, margin = jets[:, 0], Z_95 * delta_errors(jets[:, 1:], covariance)
        return [
            Line(market.periods, actual, label, color),
            Line(
                market.periods, mean, "", color, dashed=True, low=mean - margin, high=mean + margin
            ),
        ]

    prints = [demand.print_sales(index) for index in range(len(market.retailers))]
    ebooks = demand.ebook_sales()
    seller = market.seller if len(market.retailers) > 1 else None
    in_print, digital = (observed.units(seller, kind) / size for kind in (books.PRINT, books.EBOOK))
    largest = np.sort(np.argsort(-observed.units().sum(axis=0))[:MOST_GENRES_DRAWN])
    panels = [
        Panel(
            f"{market.genres[g]}: the seller's sales",
            "Period",
            "Books a household",
            [
                *pair("print", 0, in_print[:, g], prints[market.seller][:, g]),
                *pair("e-books", 1, digital[:, g], ebooks[:, g]),
            ],
        )
        for g in largest
    ]
    lines = []
    for index, name in enumerate(market.retailers):
        hidden = market.offline_hidden and index == market.offline
        actual = (
            observed.panel.offline_sales
            if hidden
            else observed.units(None if seller is None else index) / size
        )
        lines += pair(
            name,
            index + 2,
            actual.sum(axis=1),
            (prints[index] + ebooks * (index == market.seller)).sum(axis=1),
        )
    note = "Solid: observed, where formats are known. Dashed: predicted, with 95% bands."
    return Figure(
        "Figure 2",
        "Fit: books",
        [*panels, Panel("All books by retailer", "Period", "Books a household", lines)],
        note,
    )


def table_5(readers: pd.DataFrame) -> Table:
    frame = readers.query("book_price_factor == 1").pivot_table(
        "value", "measure", "type", sort=False
    )
    for kind, rows in readers.query("book_price_factor == 1 and low <= high").groupby("type"):
        ends = {row.measure: f"{row.low:.3g} to {row.high:.3g}" for row in rows.itertuples()}
        frame[f"{kind}, 90% band"] = frame.index.map(ends)
    return Table(
        "Table 5",
        "Avid and general readers",
        frame.reset_index().rename_axis(columns=None),
        "For the median age and income. Books are a period's, at mean prices. The device's "
        "elasticities are of final penetration, to a lasting change in a price.",
    )
