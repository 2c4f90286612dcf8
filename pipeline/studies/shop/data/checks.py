"""What an analyst would ask before advising. A check that fails stops the advice."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.reporting.money import amount, money, percent
from pipeline.studies.shop.data.fitted import forecast_errors
from pipeline.studies.shop.data.prices.index import SETTLED
from pipeline.studies.shop.data.stored import Stored
from pipeline.studies.shop.model import CONSUMABLE
from pipeline.studies.shop.supply.books import ShopBooks

# The most by which each of these may be off, as a share.
ORDER_TOTALS, LAST_YEAR, FORECAST, GAIN = 0.1, 0.2, 0.5, 0.5
# Next year's sales at today's prices are within this factor of last year's or last quarter's.
NEXT_YEAR = 2.5
ELASTICITIES = (0.1, 8.0)
# A step in all prices at once beyond this factor is more likely a change of currency or unit.
STEP = 1.7


@dataclass(frozen=True)
class Check:
    """`finding` says what was seen and, if it failed, what to look at."""

    check: str
    passed: bool
    finding: str


def before_advice(
    stored: Stored,
    rows: pd.DataFrame,
    fit: Mapping[str, pd.DataFrame],
    books: ShopBooks,
    held: Collection[str],
    unit: str,
) -> list[Check]:
    """`rows` are the price lists with their costs. The prices in `held` have no elasticity."""
    return [
        *_order_totals(float(stored.roles["excess"].iloc[0])),
        *_current_prices(stored, unit),
        *_price_steps(stored),
        *_last_year(stored, rows, fit["fitted"], books, unit),
        *_elasticities(stored, fit["estimates"], books, held),
        check_forecast(fit["held_out"], stored.log.per_year),
    ]


def on_failures(checks: list[Check], waived: Collection[str]) -> list[str]:
    """What was waived, and how to waive the rest."""
    failed = [one for one in checks if not one.passed]
    notes = [f"A failed check was waived. {one.finding}" for one in failed if one.check in waived]
    if rest := dict.fromkeys(f'"{one.check}"' for one in failed if one.check not in waived):
        names = ",".join([*(f'"{name}"' for name in waived), *rest])
        notes.append(f"If all is as it should be, go on with --set 'price.waive=[{names}]'.")
    return notes


def check_gain(gain: float, status_quo: float) -> Check:
    if gain <= GAIN * abs(status_quo):
        return Check("gain", True, "The gain is under half of the profit at today's prices.")
    return Check(
        "gain",
        False,
        f"The best prices promise {percent(gain / max(abs(status_quo), 1e-300))} more profit, and "
        "a gain of over a half is more often a fault than a find. Check that each cost is for one "
        "item, and that no promotion was read as a regular price.",
    )


def check_forecast(held_out: pd.DataFrame, per_year: float) -> Check:
    if held_out.empty:
        finding = "The log is too short or too thin to check the model on periods held out."
        return Check("forecast", False, finding)
    model, naive = forecast_errors(held_out)
    month = held_out.groupby("role").cumcount() // max(round(per_year / 12), 1)
    sums = {"actual": "sum", "model": "sum", "naive": "sum", "price": "first"}
    monthly, _ = forecast_errors(held_out.groupby(["role", month]).agg(sums))
    if model > naive:
        finding = (
            f"The model forecast the held-out periods worse than repeating the past did (off by "
            f"{percent(model)} against {percent(naive)})."
        )
    elif monthly > FORECAST:
        finding = (
            f"The model's forecast of the held-out periods was off by {percent(monthly)} of sales. "
            "Look for what else changed then, such as a new channel, a campaign or a stock-out."
        )
    else:
        finding = (
            f"The model's forecast of the held-out periods was off by {percent(model)}, and "
            f"repeating the past by {percent(naive)}."
        )
    return Check("forecast", model <= naive and monthly <= FORECAST, finding)


def _order_totals(excess: float) -> Iterator[Check]:
    if abs(excess) > ORDER_TOTALS:
        side = "above" if excess > 0 else "below"
        yield Check(
            "order_totals",
            False,
            f"Revenue as we read it is {percent(abs(excess))} {side} the export's own order "
            "totals. Look at the unused columns, and at the orders named in the warning.",
        )


def _current_prices(stored: Stored, unit: str) -> Iterator[Check]:
    quarter = max(round(stored.log.per_year / 4), 2)
    for row in stored.roles.itertuples():
        price, agree = money(row.current, unit), percent(row.last_lines_agree)
        if not stored.log.products[row.role].covered[-quarter:].any():
            finding = f"has all but stopped selling in the last {quarter} periods of the log."
            remedy = " If it was renamed, link the names in the setting products.renamed."
            yield Check("current_price", False, f"{row.product} {finding}{remedy}")
        elif row.last_lines_agree < SETTLED:
            yield Check(
                "current_price",
                False,
                f"{row.product} has no settled price: we read {price}, and only {agree} of its "
                "last lines paid about the price on offer. If a column tells its prices apart, "
                "name it with --price-list.",
            )
        else:
            finding = f"{row.product} is at {price}, and {agree} of its last lines agree."
            yield Check("current_price", True, finding)


def _price_steps(stored: Stored) -> Iterator[Check]:
    regular = stored.series.pivot(index="period", columns="role", values="regular")
    steps = np.log(regular).diff()
    together = (steps.min(axis=1) > np.log(STEP)) | (steps.max(axis=1) < -np.log(STEP))
    for period in steps.index[together][:1]:
        yield Check(
            "price_steps",
            False,
            f"Every regular price changed by a factor of {np.exp(steps.loc[period].mean()):.3g} "
            f"in {period}. Look for a change of currency, of tax or of pack size.",
        )


def _last_year(
    stored: Stored, rows: pd.DataFrame, fitted: pd.DataFrame, books: ShopBooks, unit: str
) -> Iterator[Check]:
    """The model's units, at the log's prices and today's mix, beside what the lines add up to."""
    year = round(stored.log.per_year)
    aside = ", bulk buyers aside" * bool(stored.log.bulk.any())
    ahead = books.sales(books.current, year)
    for j, facts in enumerate(stored.roles.itertuples()):
        series = stored.series[stored.series["role"] == facts.role].tail(year)
        seen = (series["covered"] > 0).to_numpy()
        if not series["units"][seen].sum() > 0:
            continue
        units = fitted["units"][fitted["role"] == facts.role].to_numpy()[-len(series) :][seen]
        series, own = series[seen], rows[rows["role"] == facts.role]
        revenue = units @ (series["price_index"] * np.exp(-series["depth"])) * facts.realised
        costs = [
            np.average(own["cost"] / own["size"], weights=own[w] + 1e-12)
            for w in ("share", "year_units")
        ]
        model = np.array([units.sum(), revenue, revenue - units.sum() * costs[0]])
        sold, took = series["units"].sum(), series["revenue"].sum()
        actual = np.array([sold, took, took - sold * costs[1]])
        scale = np.maximum(np.abs(actual), [0, 0, took / 2])
        passed = bool(np.all(np.abs(model - actual) <= (LAST_YEAR + 2 / np.sqrt(sold)) * scale))
        finding = (
            f"In the last year{aside}, {facts.label} sold {amount(sold)} units for "
            f"{money(took, unit)}, with a margin of {money(actual[2], unit)}. The model gives "
            f"{amount(model[0])}, "
            f"{money(model[1], unit)} and {money(model[2], unit)}."
        )
        rates = [
            part["units"].sum() / part["covered"].sum() * year
            for part in (series, series.tail(year // 4))
        ]
        coming = float(np.median(ahead[:, j]))
        if not min(rates) / NEXT_YEAR <= coming <= max(rates) * NEXT_YEAR:
            passed, finding = False, f"{finding} For next year it expects {amount(coming)} units."
        remedy = " Look at the price lists, the pack sizes and any very large orders."
        yield Check("last_year", passed, finding + remedy * (not passed))


def _elasticities(
    stored: Stored, estimates: pd.DataFrame, books: ShopBooks, held: Collection[str]
) -> Iterator[Check]:
    lowest, highest = ELASTICITIES
    for role, name in stored.roles[["role", "label"]].to_numpy():
        row = estimates.set_index("parameter").loc[f"{role}.elasticity"]
        if role in held or (np.isnan(row["std_error"]) and row["estimate"] > 0):
            continue
        # The draws of the consumable's are cut off at zero.
        rises = role == CONSUMABLE and np.mean(books.demand.refills.elasticity == 0) > 0.5
        finding = f"A 1% higher price sells {row['estimate']:.1f}% less of {name}."
        if rises or row["estimate"] < lowest:
            finding = (
                f"Sales of {name} did not fall when its price rose. Its prices may have followed "
                "demand, or a mix of products or price lists may have been read as one price."
            )
        elif row["estimate"] > highest:
            finding += (
                " That is too much to believe. Look for advertising or a stock-out that came with "
                "the price changes."
            )
        yield Check("elasticity", not rises and lowest <= row["estimate"] <= highest, finding)
