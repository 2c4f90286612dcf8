"""The plan's section of a report, made from the tables that `price` wrote."""

from collections.abc import Mapping

import pandas as pd

from pipeline.reporting.exhibits import CURRENCY, Bars, Figure, Line, Panel, Table
from pipeline.reporting.money import percent

MOST_PANELS = 6


def plan_exhibits(tables: Mapping[str, pd.DataFrame]) -> list[Table | Figure]:
    plan, value, test = tables["plan"], tables["plan_value"], tables["price_test"]
    currency = value["currency"].iloc[0]
    exhibits: list[Table | Figure] = [
        _figure(plan, currency),
        _price_table(plan, currency),
        _value_table(value, currency),
    ]
    if len(test):
        exhibits.append(_test_table(test, currency))
    return exhibits


def certificate_table(certificates: pd.DataFrame) -> Table:
    return Table(
        "Plan certificates",
        "Are the plan's prices the best within its bounds?",
        certificates.rename(columns=lambda name: name.replace("_", " ")),
        "Deviation gain: the most that a separate search adds to expected profit, in money and as "
        "a share. Refined change and gain: how far the best prices move, as a share of today's, "
        "and what that adds, with more draws or a finer grid than the search used.",
    )


def score_table(summary: pd.DataFrame) -> Table:
    shares = {
        "share_of_gain": "share of the attainable gain earned",
        "lost_money": "lost money",
        "band_held": "90% band held the true gain",
        "kept": "advised to keep",
    }
    frame = summary.assign(**{n: summary[n].map(percent, na_action="ignore") for n in shares})
    return Table(
        "Plan scores",
        "Each simulated sample's plan, valued at the true parameters",
        frame.rename(columns=shares),
        missing="see the note",
    )


def _figure(plan: pd.DataFrame, currency: str) -> Figure:
    steady, path = (plan[plan["plan"] == name] for name in ("steady", "path"))
    label = f"Price, {currency}" if currency else CURRENCY
    if path["step"].max() == 1:
        columns = {"today": "current", "plan": "price"}
        marks = [Bars(steady["product"], steady[c], name) for name, c in columns.items()]
        return Figure("Plan", "Today's prices and the plan's", [Panel("", "", label, marks)])
    panels = []
    for product, rows in list(path.groupby("product", sort=False))[:MOST_PANELS]:
        first, steps = steady[steady["product"] == product].iloc[0], rows["step"].to_numpy()
        lasting = rows["current"] * first["price"] / first["current"] if first["current"] else None
        lines = [
            Line(steps, rows["current"], "today's", 7, True, rows["lower"], rows["upper"]),
            Line(steps, [first["price"]] * len(steps) if lasting is None else lasting, "steady", 0),
            Line(steps, rows["price"], "path", 1, True),
        ]
        panels.append(Panel(str(product), "Periods after the data", label, lines))
    return Figure(
        "Plan",
        "Today's prices and the two plans",
        panels,
        "The shaded range is where a plan may go. The last prices are held.",
    )


def _price_table(plan: pd.DataFrame, currency: str) -> Table:
    steady = plan[plan["plan"] == "steady"]
    names = {
        "current": "today",
        "price": "plan",
        "lower": "lowest allowed",
        "upper": "highest allowed",
    }
    frame = steady[["product", *names]].rename(columns=names)
    change = (steady["price"] / steady["current"].where(steady["current"] > 0) - 1).fillna(0)
    frame.insert(3, "change", [percent(share, True) if share else "none" for share in change])
    return Table(
        "Plan prices",
        "One new price for each product, from the first period after the data",
        frame,
        "Unless plan.bounds says otherwise, a price may go a little beyond those in the data.",
        money=list(names.values()),
        currency=currency,
    )


def _value_table(value: pd.DataFrame, currency: str) -> Table:
    names = {
        "status_quo": "profit at today's prices",
        "gain": "expected gain",
        "gain_low": "90% band, from",
        "gain_high": "to",
        "gain_from_breaking": "gain from breaking it after a year",
    }
    frame = value[["plan", "advice", *names]].rename(columns=names)
    frame.insert(6, "chance of a gain", value["chance_of_gain"].map("{:.0%}".format))
    return Table(
        "Plan value",
        f"What each plan earns {value['basis'].iloc[0]}, with every unit sold booked",
        frame,
        "steady is one new price for each product, and path an announced schedule. Where the "
        "advice is keep, the row describes the best change found, which is not advised.",
        missing="only a path is a promise",
        money=list(names.values()),
        currency=currency,
    )


def _test_table(test: pd.DataFrame, currency: str) -> Table:
    frame = test.rename(columns={"current": "today", "price": "test price"})
    return Table(
        "Price test",
        "The test that would settle it",
        frame.rename(columns={"precision": "error of the elasticity"}),
        "Each row is a group chosen at random, which faces a new price for that product alone. "
        "As many again keep today's prices.",
        money=["today", "test price"],
        currency=currency,
    )
