"""The purchases that stand: net of refunds, with prepaid deliveries, and without free samples."""

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.reader.columns import TABLE
from pipeline.studies.shop.data.reader.lines import PRICES
from pipeline.tables.datacheck.activity import JUMP
from pipeline.tables.datacheck.lines import extreme_customers, zero_prices
from pipeline.tables.datacheck.refunds import settle_refunds, units_left
from pipeline.tables.datacheck.review import Concern, Review, listed, places
from pipeline.tables.names import quote

SET_ASIDE = "They are left out of the fit and of the plan's profit."
# A refund of under this share of an item's usual price returns money and no goods.
MONEY_ALONE = 0.4
# A line at this many times the usual price may pay for later deliveries.
PREPAID = 1.5


def settle(sales: pd.DataFrame, review: Review) -> pd.DataFrame:
    """From lines whose `customer` and `product` are categorical."""
    sales = _with_prepaid_deliveries(sales, review)
    sales = _net_of_refunds(sales, review)
    if (free := zero_prices(TABLE, sales)) is not None:
        if review.settings.zero_prices == "repair":
            rule = "a free sample, at a price of zero"
            sales = review.cleaning.drop(TABLE, sales, free.rows, rule)
        else:
            review.repairs(free, "")
    unpriced = ~(sales["net"] > 0)
    review.cleaning.count(TABLE, "no price", unpriced.sum(), "counted at the usual price")
    return sales


def believable(sales: pd.DataFrame) -> np.ndarray:
    """The lines with a price, but for those so far from the usual that a decimal mark slipped."""
    return (sales["listed"] / _usual_price(sales)).between(1 / JUMP, JUMP).to_numpy()


def _usual_price(sales: pd.DataFrame) -> np.ndarray:
    price = sales["listed"].where((sales["listed"] > 0) & (sales["quantity"] > 0))
    product = pd.factorize(sales["product"])[0]
    return price.groupby(product).quantile(interpolation="higher").to_numpy()[product]


def _with_prepaid_deliveries(sales: pd.DataFrame, review: Review) -> pd.DataFrame:
    """Spread a bill for several deliveries over itself and the lines at zero that follow it."""
    customer, bought = sales["customer"].cat.codes.to_numpy(), (sales["quantity"] > 0).to_numpy()
    free = (sales["listed"] == 0).to_numpy() & (customer >= 0) & bought
    if not free.any():
        return sales
    # Where most lines are bills or deliveries, the usual price is one of the lower ones.
    priced = sales["listed"].where((sales["listed"] > 0) & bought)
    usual = priced.groupby(sales["product"], observed=True).transform("quantile", 0.25)
    times = (sales["listed"] / usual).to_numpy()
    rows = sales[np.isin(customer, customer[free]) & bought]
    rows = rows.sort_values(
        ["customer", "product", "date", "listed"], ascending=[True] * 3 + [False]
    )
    owner = rows.groupby(["customer", "product"], observed=True).ngroup()
    bill = ((rows["listed"] != 0) | (owner != owner.shift())).cumsum()
    deliveries = rows["quantity"].groupby(bill).transform("sum") / rows["quantity"].groupby(
        bill
    ).transform("first")
    worth = pd.Series(times[rows.index], rows.index).groupby(bill).transform("first")
    # If nobody pays for a single delivery, the sign is that most bills are followed by zeros.
    only_prepaid = (deliveries > 1)[rows["listed"] > 0].sum() > 0.5 * priced.notna().sum()
    spread = (deliveries > 1) & (worth > (0 if only_prepaid else PREPAID))
    if spread.sum() < 10:
        return sales
    rows, bill, worth, deliveries = (part[spread] for part in (rows, bill, worth, deliveries))
    # Deliveries may still be due when the log ends.
    usual_count = deliveries.mode().iloc[0]
    one = (worth / deliveries)[deliveries == usual_count].median()
    count = deliveries.where(
        (worth / deliveries / one).between(0.7, 1.4), (worth / one).round().clip(1)
    )
    undelivered = np.flatnonzero(np.abs(times / one / usual_count - 1) < 0.25)
    undelivered = np.setdiff1d(undelivered, rows.index)
    sales = sales.copy()
    for name in PRICES:
        sales.loc[rows.index, name] = (rows[name].groupby(bill).transform("first") / count).round(6)
        sales.loc[undelivered, name] /= usual_count
    sales.loc[rows.index[rows["listed"] == 0], "listed"] = (
        np.nan
    )  # the price is that of the bill's day
    review.cleaning.count(TABLE, "a prepaid delivery", len(rows), "given a share of its bill")
    return sales


def _net_of_refunds(sales: pd.DataFrame, review: Review) -> pd.DataFrame:
    cleaning, rule = review.cleaning, review.settings.refunds
    back = (sales["quantity"] < 0).to_numpy()
    if back.any():
        # A guest's refund can only be set against guests' purchases of the same period.
        code = sales["customer"].cat.codes
        sales["payer"] = sales.get(
            "order", code.astype(np.int64).where(code >= 0, -1 - sales["period"])
        )
    if back.any() and rule == "net":
        money = back & (sales["price"] > 0) & (sales["price"] < MONEY_ALONE * _usual_price(sales))
        money &= sales["quantity"] == -1
        if money.any():
            takings = (sales["net"] * sales["quantity"])[~back].sum()
            sales["net"] *= max(1 - sales["net"][money].sum() / takings, 0)
            sales = cleaning.drop(TABLE, sales, money, "a refund of money alone, taken off revenue")
    if "refunded" in sales:
        # An order that is marked refunded may have its own refund row, which is not another.
        both = sales[sales["refunded"] | (sales["quantity"] < 0)]
        gone = sales["refunded"].to_numpy(copy=True)
        if back.any():
            is_refund, units = (both["quantity"] < 0).to_numpy(), both["quantity"].abs().to_numpy()
            left = units_left(both, is_refund, units, ["payer", "product"], "date")
            gone[both.index[is_refund & (left == 0)]] = True
            sales.loc[both.index[is_refund & (left > 0)], "quantity"] = -left[
                is_refund & (left > 0)
            ]
        sales = cleaning.drop(TABLE, sales.drop(columns="refunded"), gone, "a refunded order")
    return settle_refunds(TABLE, sales, ["payer", "product"], rule, cleaning)


def bulk_lines(sales: pd.DataFrame, role: str, multiple: float, review: Review) -> np.ndarray:
    """The lines of those who buy on another scale: a whole class of wholesalers, or a few outliers.

    The shared check extends the tail of the largest buyers, so a class of them would hide in it.
    """
    code, units = sales["customer"].cat.codes.to_numpy(), sales["units"].to_numpy()
    known = code >= 0
    periods = int(sales["period"].max()) + 1
    key, spot = np.unique(
        code[known].astype(np.int64) * periods + sales["period"][known], return_inverse=True
    )
    largest = np.zeros(code.max() + 1)
    np.maximum.at(largest, key // periods, np.bincount(spot, units[known]))
    limit = multiple * np.quantile(largest[largest > 0], 0.9)
    bulk = np.where(known, largest[code], units) > limit
    if bulk.any():
        names = sales["customer"].cat.categories[largest.argsort()[::-1][: (largest > limit).sum()]]
        who = [*map(quote, names), *["guests"] * bool((bulk & ~known).any())]
        finding = (
            f"bulk buyers take over {limit:,.0f} units of the {role} in one period, and "
            f"{units[bulk].sum() / units.sum():.1%} of all: {listed(who)}"
            f"{places(sales[bulk].nlargest(5, 'units'))}."
        )
        remedy = "They may be resellers, or a quantity may be mistyped."
        bulk &= review.repairs(
            Concern("extreme_customers", TABLE, finding, remedy, bulk), SET_ASIDE
        )
    rest = np.flatnonzero(known & ~bulk)
    others = sales.iloc[rest][["customer", "units", "_file", "_line"]].reset_index(drop=True)
    outliers = extreme_customers(TABLE, others, "customer", "units")
    if outliers is not None and review.repairs(outliers, SET_ASIDE):
        bulk[rest[outliers.rows]] = True
    if bulk.any():
        review.cleaning.count(TABLE, "a bulk buyer", bulk.sum(), "set aside")
    return bulk
