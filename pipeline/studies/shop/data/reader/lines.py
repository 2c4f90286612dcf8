"""From an export's columns to plain lines: a customer, a day, a product, a quantity and prices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.studies.shop.data.reader.amounts import grows_with_quantity, read_amounts
from pipeline.studies.shop.data.reader.catalogue import Catalogue, find_listings, make_catalogue
from pipeline.studies.shop.data.reader.columns import TABLE, words
from pipeline.studies.shop.data.reader.currencies import exchange_rates
from pipeline.studies.shop.data.reader.customers import identify
from pipeline.studies.shop.data.reader.files import Export, Specs
from pipeline.studies.shop.data.reader.orders import Orders, group_orders, reconcile
from pipeline.studies.shop.data.reader.statuses import Kind, row_kinds
from pipeline.studies.shop.data.reader.tax import tax_shares
from pipeline.studies.shop.settings import Ingest
from pipeline.tables.datacheck.review import Concern, Review
from pipeline.tables.names import quote

PRICES = ("listed", "price", "net")
# A column with more values than this names no price lists.
MOST_LISTS = 500


@dataclass(frozen=True)
class Lines:
    """The sales and refunds, with `customer` and `product` categorical.

    For one item, `listed` is the price before discounts, `price` what the buyer paid, and `net`
    what the shop kept. `groups` has the header of each column that may name price lists, and
    `named` those that the user says do. If `totals`, a row sums many sales. `excess` is the share
    by which our revenue exceeds the export's order totals.
    """

    frame: pd.DataFrame
    catalogue: Catalogue
    groups: dict[str, str]
    named: tuple[str, ...]
    totals: bool
    currency: str
    excess: float
    notes: list[str]


def plain_lines(export: Export, specs: Specs, settings: Ingest, review: Review) -> Lines:
    """Takes the columns out of the export as it goes: a large log does not fit in memory twice."""
    raw, headers, numbered = export.frame, export.headers, "order" in export.frame
    for warning in export.warnings:
        review.warn(Concern("reading", TABLE, warning, ""))
    orders = group_orders(raw)
    kinds, notes = row_kinds(export, specs.statuses, review)
    customer, about_customers = identify(raw, headers)
    notes += about_customers
    listing, listings = find_listings(raw)
    amounts = read_amounts(export, listing, kinds, orders, notes)
    frame = pd.DataFrame(
        {"customer": customer, "date": raw.pop("date"), "product": listing, **vars(amounts)},
        copy=False,
    ).rename(columns={"paid": "price"})
    del amounts
    for name in ("pack", "cost", "randomised", "_file", "_line"):
        if name in raw:
            frame[name] = raw.pop(name)
    values = np.where(kinds < Kind.DISCOUNT, frame["price"] * frame["quantity"], 0)
    frame["net"] = frame["price"] * (
        1 - tax_shares(export, settings.tax, values, orders, review, notes)
    )
    excess = 0.0
    if orders.amounts:
        sold = np.maximum(values, 0)
        before = np.where(sold > 0, frame["listed"] * frame["quantity"], 0)
        revenues = [
            orders.sum(one) for one in (sold, values, *[before] * ("total" not in orders.amounts))
        ]
        stands = orders.sum((kinds == Kind.UNPAID) | (kinds == Kind.CANCELLED)) == 0
        excess, concern, agreed = reconcile(orders, revenues, stands, frame, headers)
        review.warn(concern)
        notes += agreed
    del values
    _mark_refunds(frame, export, kinds, orders, numbered, review)
    _settle_costs(frame, listing, headers, notes)

    currency = ""
    if "currency" in raw:
        given = settings.exchange_rates
        currency, factor = exchange_rates(
            raw["currency"], frame, given, specs.euro_rates, review, notes
        )
        for name in (*PRICES, *["cost"] * ("cost" in frame)):
            frame[name] *= factor
        frame["listed"] = frame["listed"].where(factor == 1, frame["listed"].round(2))
    named = [
        name for name in raw if name in export.named or _may_name_lists(raw[name], headers[name])
    ]
    frame[named] = raw[named]
    frame = _without_others(frame, kinds, listings, review)
    codes, catalogue = make_catalogue(
        frame["product"].to_numpy(), listings, frame["date"], frame["listed"].to_numpy()
    )
    frame["product"] = pd.Categorical.from_codes(codes, catalogue.labels)
    totals = not numbered and _are_totals(frame, named)
    groups = {name: headers[name] for name in named}
    return Lines(frame, catalogue, groups, export.named, totals, currency, excess, notes)


def _mark_refunds(
    frame: pd.DataFrame,
    export: Export,
    kinds: np.ndarray,
    orders: Orders,
    numbered: bool,
    review: Review,
) -> None:
    """Add `refunded`, for purchases that were all given back, and `order`, where refunds name it.

    Refunds that a column gives are taken off here, unless the order has rows for them too.
    """
    quantity, number = frame["quantity"].to_numpy(copy=True), orders.number
    refunded, back = (kinds == Kind.REFUNDED) & (quantity > 0), quantity < 0
    if numbered and refunded.any():
        # Beside a sale of the same product that stands, a row marked refunded is the refund.
        line = pd.factorize(number * (frame["product"].max() + 1) + frame["product"].to_numpy())[0]
        stands = np.bincount(line, (kinds == Kind.SALE) & (quantity > 0)) > 0
        turned = refunded & (stands & (np.bincount(line, back) == 0))[line]
        quantity[turned], refunded = -quantity[turned], refunded & ~turned
        back |= turned
    header = words(export.headers.get("quantity", ""))
    has_rows = (orders.sum(back) > 0)[number] if numbered and back.any() else np.False_
    open_rows = (kinds == Kind.SALE) & (quantity > 0) & ~has_rows & (not header & {"net", "refund"})
    returned = np.zeros(len(frame))
    if "refunded_quantity" in export.frame:
        returned = export.frame.pop("refunded_quantity").abs().fillna(0).to_numpy() * open_rows
    elif "refund" in orders.amounts:
        returned, kept = _returned_items(frame, orders, open_rows)
        review.cleaning.count(TABLE, "a refund of money alone", (kept < 1).sum(), "booked lower")
        frame["net"] *= kept
    whole = (returned > 0) & (returned >= quantity)
    review.cleaning.count(TABLE, "partly refunded", ((returned > 0) & ~whole).sum(), "reduced")
    frame["quantity"] = quantity - returned * ~whole
    if (refunded | whole).any():
        frame["refunded"] = refunded | whole
    if numbered and back.any():
        found = (orders.sum(quantity > 0) > 0)[number]
        if found[back].mean() > 0.8:
            frame["order"] = number


def _returned_items(
    frame: pd.DataFrame, orders: Orders, open_rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By row, the items that an order's refund pays for, or else the share of its money kept."""
    number, quantity, price = orders.number, frame["quantity"].to_numpy(), frame["price"].to_numpy()
    refund, goods = orders.get("refund"), orders.sum(price * quantity * open_rows)
    share = (refund / np.maximum(goods, 1e-300))[number] * open_rows
    with np.errstate(all="ignore"):
        items = refund[number] / price
    fits = (share > 0) & (np.abs(items - items.round()) < 0.005) & (items.round() <= quantity)
    fits[fits] = ~pd.Series(number[fits]).duplicated()
    returned = np.where(share > 0.99, quantity, np.where(fits, items.round(), 0))
    return returned, np.where((orders.sum(returned) > 0)[number], 1, 1 - share)


def _settle_costs(
    frame: pd.DataFrame, listing: np.ndarray, headers: dict[str, str], notes: list[str]
) -> None:
    """The cost of one item. A column that only repeats the price is no cost."""
    if "cost" not in frame:
        return
    cost, count, header = frame["cost"].abs(), frame["quantity"].abs(), quote(headers["cost"])
    presumed = bool(words(headers["cost"]) & {"total", "cogs", "sold"})
    if grows_with_quantity(cost.to_numpy(), count.to_numpy(), listing, presumed):
        cost = cost / count.where(count > 0)
        notes.append(f"{header} is read as the cost of the whole line.")
    frame["cost"] = cost
    same = np.isclose(cost, frame["price"], 0.002) | np.isclose(cost, frame["listed"], 0.002)
    if same.mean() > 0.8:
        del frame["cost"]
        notes.append(f"{header} repeats the price, so it is not taken as your cost.")


def _may_name_lists(column: pd.Series, header: str) -> bool:
    """Amounts of money follow the price, and explain nothing."""
    values = column.cat.categories
    if not 1 < len(values) + column.hasnans <= MOST_LISTS:
        return False
    amounts = {"price", "total", "amount", "cost", "margin", "profit", "fee", "value", "subtotal"}
    numeric = values.str.fullmatch(r"\D{0,4}[\d.,]+\D{0,4}").mean() > 0.9
    decimals = values.str.contains(r"\d[.,]\d").mean() > 0.2
    return not (numeric and (decimals or (words(header) & amounts and len(values) > 12)))


def _without_others(
    frame: pd.DataFrame, kinds: np.ndarray, listings: pd.DataFrame, review: Review
) -> pd.DataFrame:
    rules = {
        "not a sale, by its line type": kinds >= Kind.DISCOUNT,
        "no date": frame["date"].isna().to_numpy(),
        "a cancelled or failed order": kinds == Kind.CANCELLED,
        "an unpaid order": kinds == Kind.UNPAID,
        "no quantity": ~(frame["quantity"].abs() > 0).to_numpy(),
    }
    gone, names = (
        np.zeros(len(frame), bool),
        listings["name"].mask(listings["name"] == "", listings["code"]),
    )
    for rule, rows in rules.items():
        if (rows := rows & ~gone).any():
            dropped = frame[rows].assign(product=lambda some: names.to_numpy()[some["product"]])
            review.cleaning.drop(TABLE, dropped, np.ones(len(dropped), bool), rule)
            gone |= rows
    if gone.all():
        raise InputError(f"No sale is left in the log. {'; '.join(review.cleaning.lines())}.")
    return frame[~gone].reset_index(drop=True) if gone.any() else frame


def _are_totals(frame: pd.DataFrame, groups: list[str]) -> bool:
    """Rows without customers that seldom share a date, a product and the other columns."""
    if frame["customer"].notna().any():
        return False
    return bool(frame.duplicated(["date", "product", "listed", *groups]).mean() < 0.02)
