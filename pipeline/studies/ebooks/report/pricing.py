"""Optimal prices and what they earn (Table 6, Figures 3 to 8, and Appendix 8.3)."""

from dataclasses import asdict

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

from pipeline.reporting.exhibits import Bars, Figure, Line, Panel, Table
from pipeline.studies.ebooks.model import TYPES
from pipeline.studies.ebooks.supply import two_period
from pipeline.studies.ebooks.supply.problem import PRODUCTS, REGIMES

PRODUCT_LABELS = {"device": "Device", "ebook": "E-book"}
USAGE, DISCOUNT = 2.0, 0.9
CERTIFICATE_HEADERS = {
    "deviation_gain": "best deviation",
    "relative_gain": "as share of payoff",
    "refined_device_change": "finer grid: device",
    "refined_ebook_change": "finer grid: e-book",
}


def label(name: str) -> str:
    return "device only" if name == "device_only" else name


def by_scenario(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {
        str(name): part.reset_index(drop=True)
        for name, part in frame.groupby("scenario", sort=False)
    }


def path_rows(outcomes: pd.DataFrame) -> dict[str, float]:
    """The rows that Tables 6 and 8 share, for one scenario."""
    rows = {
        f"{name}, {period}": value
        for name, column in (
            ("device price", "device_price"),
            ("device markup", "markup"),
            ("e-book price", "ebook_price"),
        )
        for period, value in zip(outcomes["period"], outcomes[column], strict=True)
    }
    return rows | {
        f"final {kind} penetration, %": 100 * outcomes[f"{kind}_owners"].iloc[-1] for kind in TYPES
    }


def table_6(outcomes: pd.DataFrame, summary: pd.DataFrame) -> Table:
    totals = summary.set_index("scenario")[
        ["profit", "device_profit", "book_profit", "lifetime_profit", "full_books_profit"]
    ].rename(columns=lambda c: c.replace("_", " "))
    paths = by_scenario(outcomes)
    frame = pd.DataFrame(
        {label(name): path_rows(paths[name]) | totals.loc[name].to_dict() for name in REGIMES}
    )
    note = (
        "Profits are discounted and per household: over the periods shown, and for life. The last "
        "row is for life on the full books, and the others are on the paper's."
    )
    return Table(
        "Table 6",
        "The paper's three ways to price",
        frame.rename_axis("outcome").reset_index(),
        note,
    )


def price_paths(outcomes: pd.DataFrame, names: list[str], name: str, title: str) -> Figure:
    paths = by_scenario(outcomes)
    order = list(paths)
    panels = [
        Panel(
            heading,
            "Period",
            "Currency",
            [Line(paths[n]["period"], paths[n][column], label(n), order.index(n)) for n in names],
            zero_line=column == "markup",
        )
        for heading, column in (
            ("Device price", "device_price"),
            ("Device markup", "markup"),
            ("E-book price", "ebook_price"),
        )
    ]
    return Figure(name, title, panels)


def policy_slices(policies: pd.DataFrame, kind: str, other_share: float) -> pd.DataFrame:
    """First-period joint prices as one type's penetration runs from 5% to 90%."""
    rows = policies[
        (policies["scenario"] == "joint") & (policies["period"] == policies["period"].iloc[0])
    ]
    axes = [np.unique(rows[f"{name}_owners"]) for name in TYPES]
    policy = RegularGridInterpolator(
        axes, rows[list(PRODUCTS)].to_numpy().reshape(len(axes[0]), len(axes[1]), 2)
    )
    own = np.linspace(0.05, 0.9, 18)
    points = np.column_stack(
        [own if name == kind else np.full_like(own, other_share) for name in TYPES]
    )
    return pd.DataFrame(policy(points), 100 * own, list(PRODUCTS))


def figure_3(policies: pd.DataFrame) -> Figure:
    panels = [
        Panel(
            f"{PRODUCT_LABELS[product]} price",
            f"Penetration of {kind} readers, %",
            "Currency",
            [
                Line(curve.index, curve[product], f"{other} at {share:.0%}")
                for share in (0.05, 0.3, 0.6)
                for curve in [policy_slices(policies, kind, share)]
            ],
        )
        for product in PRODUCTS
        for kind, other in (TYPES, TYPES[::-1])
    ]
    return Figure("Figure 3", "Joint policy functions in the first period", panels)


def sales_figures(outcomes: pd.DataFrame) -> list[Figure]:
    paths = by_scenario(outcomes)
    periods, dynamic = paths["joint"]["period"], REGIMES[1:]

    def bars(column: str, normalise: bool = False) -> list[Bars]:
        totals = {n: max(paths[n][column].sum(), 1e-300) if normalise else 1 for n in dynamic}
        return [
            Bars(periods, 100 * paths[n][column] / totals[n], label(n), REGIMES.index(n))
            for n in dynamic
        ]

    def lines(column: str, names: tuple[str, ...], unit: float = 1) -> list[Line]:
        return [Line(periods, unit * paths[n][column], label(n), REGIMES.index(n)) for n in names]

    timing = [
        Panel(
            f"{kind.capitalize()} readers",
            "Period",
            "% of the type's purchases",
            bars(f"{kind}_sales", True),
        )
        for kind in TYPES
        if paths["joint"][f"{kind}_sales"].any()
    ]
    return [
        Figure("Figure 4", "When each type buys the device", timing),
        Figure(
            "Figure 5",
            "Avid readers' share of device sales",
            [Panel("", "Period", "% of sales", lines("avid_share_of_sales", REGIMES, 100))],
        ),
        Figure(
            "Figure 6",
            "Sales, owners and prices under device-only and joint pricing",
            [
                Panel("Device sales", "Period", "% of households", bars("sales")),
                Panel("Owners", "Period", "% of households", bars("owners")),
                Panel("Device price", "Period", "Currency", lines("device_price", dynamic)),
                Panel("E-book price", "Period", "Currency", lines("ebook_price", dynamic)),
            ],
        ),
    ]


def decomposition_exhibits(decomposition: pd.DataFrame) -> list[Table | Figure]:
    totals = decomposition.groupby(["effect", "mechanism"], sort=False, as_index=False)[
        "gain"
    ].sum()
    gain, unit = totals["gain"].sum(), "Currency a household, discounted"
    over_time = [
        Line(part["period"], part["gain"], str(effect))
        for effect, part in decomposition.groupby("effect", sort=False)
    ]
    totals["share of the gain, %"] = 100 * totals["gain"] / (gain or np.nan)
    note = (
        f"The five sum exactly to the gain of {gain:.4g} a household. Price effects are at the "
        "device-only quantities, and quantity effects at the joint prices."
    )
    return [
        Figure(
            "Figure 7",
            "Joint against device-only pricing, on the paper's books",
            [Panel("", "Effect", unit, [Bars(totals["effect"], totals["gain"])], zero_line=True)],
        ),
        Table(
            "Effects",
            "The five effects and their mechanisms",
            totals,
            note,
            "there is no gain to share out",
        ),
        Figure(
            "Figure 8",
            "The five effects over time",
            [Panel("", "Period", unit, over_time, zero_line=True)],
        ),
    ]


def scenario_table(summary: pd.DataFrame, unit: str) -> Table:
    columns = {
        "full_books_profit": "profit on full books",
        "full_books_low": "90% band, from",
        "full_books_high": "to",
        "profit": "profit in the data's periods",
    }
    columns |= {
        name: name.removeprefix("lifetime_").replace("_", " ")
        for name in summary
        if name.startswith("lifetime_")
    }
    return Table(
        "Scenarios",
        "Profit, publishers' revenue and consumer surplus",
        summary[["scenario", *columns]].rename(columns=columns),
        "Discounted, and for the market's life unless marked. Full books use every group, segment "
        "and vintage, and book upgrades; the other columns are on the paper's two types. "
        "Money is per household, and surplus "
        "per household of the type. Surplus is what the device adds to utility, over its price "
        "coefficient; book surplus is the area under the demand for books. Under commitment the "
        "seller fixes all future prices at the start; myopic households ignore the option to wait; "
        "observed is the data's prices, with the last held. Unbooked upgrade profit is the margin "
        "on upgrades, which Eq. 9 omits: where it is very negative, owners' surplus comes from "
        "cheap upgrades that cost the seller nothing in the model.",
        "the parameters are taken as known",
        list(columns.values()),
        unit,
    )


def certificate_table(certificates: pd.DataFrame) -> Table:
    return Table(
        "Certificates",
        "Evidence that the prices are optimal",
        certificates.rename(
            columns=lambda name: CERTIFICATE_HEADERS.get(name, name.replace("_", " "))
        ),
        "The best deviation is per household, from a search that shares no code with the solver. "
        "The finer grid has half as many points again; shown is the largest change in a price. The "
        "errors compare the grid's ownership and value with an exact evaluation of the path.",
        "see the note",
    )


def two_period_table() -> Table:
    solutions = {
        "printed": two_period.printed_solution(USAGE, DISCOUNT),
        "derived": two_period.derived_solution(USAGE, DISCOUNT),
        "brute force": two_period.brute_force(USAGE, DISCOUNT),
        "free books, derived": two_period.device_only_solution(USAGE, DISCOUNT),
        "free books, brute force": two_period.brute_force(USAGE, DISCOUNT, sell_books=False),
    }
    frame = pd.DataFrame({name: asdict(found) for name, found in solutions.items()}).rename(
        lambda name: name.replace("_", " ")
    )
    return Table(
        "Appendix 8.3",
        f"The two-period model at usage {USAGE:g} and discount factor {DISCOUNT:g}",
        frame.rename_axis("quantity").reset_index(),
        "The printed prices put the first marginal buyer above every household's value. The true "
        "solution gives the device away in period 2 and charges for books, which earns the "
        "commitment profit. Period 1's split between the two prices is free.",
    )
