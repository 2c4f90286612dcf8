"""The report's sections on why, how well the model forecast, and what it was given."""

import pandas as pd

from pipeline.reporting.exhibits import Figure, Line, Panel, Table
from pipeline.reporting.money import amount, percent
from pipeline.studies.shop.data.costs import UNKNOWN
from pipeline.studies.shop.data.fitted import forecast_errors
from pipeline.studies.shop.data.prices.lists import ONE_LIST
from pipeline.studies.shop.model import CONSUMABLE, DURABLE
from pipeline.studies.shop.report.results import Results

Z_90 = 1.645
TEST_OF_TOTALS = (
    "The log does not tell customers apart, so test by place or by time: charge the new price in "
    "half of your stores, chosen at random, or in months chosen at random."
)
Section = tuple[list[str], list[Table | Figure]]


def why(
    results: Results, accounts: pd.DataFrame, effects: pd.DataFrame, grid: pd.DataFrame
) -> Section:
    today, refill, market = accounts.iloc[0], results.sold(CONSUMABLE), results.market
    owners = "owners" if DURABLE in results.plan.index else "customers"
    text = [
        f"Of {amount(market['owners'])} {owners}, about {amount(market['active'])} are still "
        f"buying. At today's prices their future purchases of {refill} earn "
        f"{results.money(today['present_owners'])}."
    ]
    if not results.followed:
        text = [
            f"Past sales suggest that about {amount(market['active'])} owners are still buying. At "
            f"today's prices their future refills earn {results.money(today['present_owners'])}."
        ] * (DURABLE in results.plan.index)
    if DURABLE in results.plan.index:
        margin = results.price_list["margin"].iloc[0]
        text.insert(
            0,
            f"A new owner is worth {results.money(today['owner_value'])} in refills over their "
            f"life (90% band {results.span(today['owner_value_low'], today['owner_value_high'])}), "
            f"beside {results.money(margin)} on the {results.name(DURABLE)} itself at its regular "
            "price. A price that puts a buyer off loses both.",
        )
        text.append(
            f"About {amount(market['waiting'])} customers have yet to buy. The keenest buy first, "
            "and some who buy because of a lower price would have bought later anyway. The profit "
            "allows for both."
        )
    for role, rows in effects.groupby("price", sort=False):
        if role in results.held:
            text.append(results.held[role])
            continue
        change = rows.set_index("outcome")
        moves = [
            f"sales of {results.sold(other)} by {_change(change.loc[other])}"
            for other in sorted(results.plan.index, key=lambda other: other != role)
        ]
        text.append(
            f"A {percent(rows['rise'].iloc[0])} higher price for {results.sold(role)} changes the "
            f"next year's {' and '.join(moves)}. It changes all future profit by "
            f"{_change(change.loc['profit'])}."
        )
    parts = {
        "durables": results.sold(DURABLE) if DURABLE in results.plan.index else "",
        "present_owners": f"{refill}, to today's {owners}",
        "future_owners": f"{refill}, to future {owners}",
    }
    if not results.followed and DURABLE not in results.plan.index:
        parts = {"present_owners": refill}
    columns = ["at today's prices", "with the plan"][: 1 + results.changes]
    frame = pd.DataFrame(
        [
            [label, *map(results.money, accounts[name][: len(columns)])]
            for name, label in parts.items()
            if label
        ],
        columns=["sales of", *columns],
    )
    note = f"Profit a year from now counts as {percent(results.discount)} of profit today."
    curves = [
        _curve(results, grid, role) for role in results.plan.index if role not in results.held
    ]
    return text, [Table("Profit", "Where all future profit comes from", frame, note), *curves]


def _change(row: pd.Series) -> str:
    low, high = (percent(row[f"change_{end}"], True) for end in ("low", "high"))
    return f"{percent(row['change'], True)} ({low} to {high})"


def _curve(results: Results, grid: pd.DataFrame, role: str) -> Figure:
    others = results.plan.drop(index=role)
    for other, price in others["price"].items():
        grid = grid[grid[f"{other}_price"] == price]
    scale = 100 / abs(results.value["status_quo"])
    gain, low, high = (scale * grid[name] for name in ("gain", "gain_low", "gain_high"))
    line = Line(grid[f"{role}_price"], gain, low=low, high=high)
    panel = Panel(
        "",
        f"Price, in {results.money_label}",
        "Gain over today's prices, %",
        [line],
        zero_line=True,
    )
    beside = "".join(f", with {r.product} at {results.money(r.price)}" for r in others.itertuples())
    title = f"Profit at each price of {results.name(role)}{beside}"
    return Figure(f"Gain, {role}", title, [panel], "The shading is the 90% band.")


def forecast(results: Results, held_out: pd.DataFrame) -> Section:
    if held_out.empty:
        return ["The log is too short or too thin to hold periods out."], []
    model, naive = forecast_errors(held_out)
    passed = results.checks.set_index("check")["passed"]["forecast"]
    count = held_out["period"].nunique()
    text = (
        f"The model was fitted again without the last {count} {results.unit}{'s' * (count > 1)}, "
        f"and forecast their sales from their prices. It was off by {percent(model)} of sales. "
        f"Repeating the same {results.unit} of the year before, or else the last one, was off by "
        f"{percent(naive)}. So the model {'passes' if passed else 'fails'}."
    )
    rows, figures = [], []
    for role, own in held_out.groupby("role", sort=False):
        errors = map(percent, forecast_errors(own))
        totals = (amount(own[name].sum()) for name in ("actual", "model"))
        rows.append([results.sold(role), *totals, *errors])
        series = results.series[(results.series["role"] == role)]
        lines = [
            Line(series["period"], series["units"].where(series["covered"] > 0), "sold", 6),
            Line(own["period"], own["model"], "forecast", 0, low=own["low"], high=own["high"]),
            Line(own["period"], own["naive"], "repeating the past", 1, dashed=True),
        ]
        figures.append(
            Figure(
                f"Forecast, {role}",
                f"Sales of {results.sold(role)}, and their forecast",
                [Panel("", "", f"Units a {results.unit}", lines)],
                "The shading is the forecast's 90% band.",
            )
        )
    columns = ["product", "sold", "forecast", "model's error", "error of repeating"]
    table = Table("Held out", "Units in the held-out periods", pd.DataFrame(rows, columns=columns))
    return [text], [table, *figures]


def next_test(results: Results, test: pd.DataFrame, identified: str) -> Section:
    text = [
        "A test is the surest way to confirm the advice before you commit to it."
        if results.changes
        else "A test would settle what the log cannot.",
        *(results.sentences("test") if results.followed else [TEST_OF_TOTALS]),
        identified,
    ]
    frame = pd.DataFrame(
        {
            "product": test["product"],
            "today": test["current"].map(results.money),
            "test price": test["price"].map(results.money),
            f"{results.unit}s": test["periods"],
            "customers": test["customers"].map(amount),
            "a 10% rise's effect on sales, to within": (0.1 * Z_90 * test["precision"]).map(
                percent
            ),
        }
    )
    note = (
        "Each row is a group chosen at random, which sees a new price for that product alone; as "
        "many again keep today's. For the durable, choose among those who have none, and for the "
        "consumable among owners."
    )
    return text, [Table("Price test", "Who sees which price", frame, note)] * bool(len(test))


def checks(results: Results) -> Section:
    frame = results.checks.assign(check=results.checks["check"].str.replace("_", " "))
    text = "A check that fails stops the advice, unless the setting price.waive names it."
    return [text], [Table("Checks", "What was checked before advising", frame)]


def price_list(results: Results) -> list[Table]:
    rows = results.price_list[results.price_list["on_sale"]]
    frame = pd.DataFrame(
        {"product": rows["product"], "list": rows["price_list"], "today": rows["current"]}
    )
    frame["plan"], frame["cost"], frame["margin today"] = (
        rows["price"],
        rows["cost"],
        rows["margin"],
    )
    frame["share of units"] = rows["share"].map(percent)
    dropped = ["plan"] * (not results.changes) + ["list"] * all(rows["price_list"] == ONE_LIST)
    dropped += ["cost", "margin today"] * all(rows["cost_from"] == UNKNOWN)
    note = (
        "A product's packs and lists move by the same percentage. The margin is on one item at its "
        "regular price, after the usual discounts and any tax."
    )
    amounts = ("today", "plan", "cost", "margin today")
    frame = frame.drop(columns=dropped)
    return [
        Table(
            "Price list",
            "Every product's price",
            frame,
            note,
            money=amounts,
            currency=results.value["currency"],
        )
    ]
