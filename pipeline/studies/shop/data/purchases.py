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
PREPAID, FEWEST_DELIVERIES = 1.6, 10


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
    known = (
        sales["customer"].notna() & (sales["quantity"] > 0) & (sales["listed"] >= 0)
    ).to_numpy()
    if (known & (sales["listed"] == 0)).sum() < max(FEWEST_DELIVERIES, 0.01 * known.sum()):
        return sales
    order = ["customer", "product", "date", "listed"]
    rows = sales[known].sort_values(order, ascending=[True, True, True, False])
    owner = rows.groupby(["customer", "product"], observed=True).ngroup()
    paid = rows["listed"] > 0
    bill = (paid | (owner != owner.shift())).cumsum()
    items = rows["quantity"].groupby(bill)
    deliveries = items.transform("sum") / items.transform("first")
    # A single delivery's price is one of the lower ones at the time.
    usual = rows["listed"].where(paid).groupby([rows["product"], rows["period"]], observed=True)
    times = rows["listed"] / usual.transform("quantile", 0.1)
    followed = paid & (deliveries > 1)
    if followed.sum() > paid.sum() / 2 and not (times[followed] > PREPAID).mean() > 0.5:
        bills, count = paid, pd.Series(deliveries[followed].mode().iloc[0], rows.index)
    else:
        # Not by the zeros that follow it, since some may still be due when the log ends.
        bills = times > PREPAID
        count = deliveries.where((times / deliveries).between(0.8, 1.3), times.round())
    # Free samples follow any purchase, and deliveries follow most bills.
    if (bills & followed).sum() < max(FEWEST_DELIVERIES / 2, bills.sum() / 2):
        return sales
    spread = rows.index[bills.groupby(bill).transform("first")]
    sales = sales.copy()
    for name in PRICES:
        each = (rows[name] / count).groupby(bill).transform("first")
        sales.loc[spread, name] = each[spread].round(6)
    # A delivery's price was set on the day of its bill, and says nothing of its own day.
    sales.loc[spread[~paid[spread]], "listed"] = np.nan
    review.cleaning.count(TABLE, "a prepaid delivery", len(spread), "given a share of its bill")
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
