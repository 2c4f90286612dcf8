"""From an export's columns to plain lines: a customer, a day, a product, a quantity and prices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.studies.shop.data.reader.amounts import read_amounts
from pipeline.studies.shop.data.reader.catalogue import Catalogue, find_listings, make_catalogue
from pipeline.studies.shop.data.reader.columns import TABLE, words
from pipeline.studies.shop.data.reader.currencies import exchange_rates
from pipeline.studies.shop.data.reader.customers import identify
from pipeline.studies.shop.data.reader.files import OTHER, Export, Specs
from pipeline.studies.shop.data.reader.meanings import grows_with_quantity
from pipeline.studies.shop.data.reader.orders import Orders, group_orders, reconcile
from pipeline.studies.shop.data.reader.refunds import mark_refunds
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
        excess = _check_totals(frame, values, kinds, orders, headers, review, notes)
    del values
    mark_refunds(frame, export, kinds, orders, numbered, review)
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
        name
        for name in raw
        if name.startswith(OTHER)
        and (name in export.named or _may_name_lists(raw[name], headers[name]))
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


def _check_totals(
    frame: pd.DataFrame,
    values: np.ndarray,
    kinds: np.ndarray,
    orders: Orders,
    headers: dict[str, str],
    review: Review,
    notes: list[str],
) -> float:
    """A total may be before or after refunds, and a subtotal before or after discounts."""
    revenues = [orders.sum(np.maximum(values, 0)), orders.sum(values)]
    if "total" not in orders.amounts:
        revenues.append(orders.sum(np.where(values > 0, frame["listed"] * frame["quantity"], 0)))
    stands = orders.sum((kinds == Kind.UNPAID) | (kinds == Kind.CANCELLED)) == 0
    excess, concern, agreed = reconcile(orders, revenues, stands, frame, headers)
    review.warn(concern)
    notes += agreed
    return excess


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
    gone = np.zeros(len(frame), bool)
    names = listings["name"].mask(listings["name"] == "", listings["code"])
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
