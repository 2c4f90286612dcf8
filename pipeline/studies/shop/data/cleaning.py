"""The rules that turn plain lines into sales of the chosen products, and visits for the rest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.studies.shop.data.calendar import Calendar, day_numbers, make_calendar
from pipeline.studies.shop.data.coverage import Trade
from pipeline.studies.shop.data.packs import describe_packs
from pipeline.studies.shop.data.prices.lists import find_price_lists
from pipeline.studies.shop.data.purchases import believable, bulk_lines, settle
from pipeline.studies.shop.data.reader.columns import TABLE
from pipeline.studies.shop.data.reader.lines import Lines
from pipeline.studies.shop.model import CONSUMABLE, DURABLE
from pipeline.studies.shop.settings import Ingest, Products
from pipeline.tables.datacheck.coverage import stray_dates
from pipeline.tables.datacheck.review import Concern, Review, counted, listed
from pipeline.tables.names import quote

FEWEST_BUYERS, FEWEST_REPEATS = 10, 10
# With ids on a smaller share of the lines, those who have them do not stand for the rest.
FEWEST_KNOWN = 0.05
COLUMNS = [
    "customer",
    "day",
    "period",
    "product",
    "items",
    "units",
    "price",
    "listed",
    "net",
    "bulk",
]


@dataclass(frozen=True)
class Cleaned:
    """The tables of `ingest`. Customers and products are numbered by their rows; a guest is -1.

    `facts` has one row: the `currency`, whether rows are `totals`, whether customers are
    `followed` over time, and the `excess` of our revenue over the export's order totals.
    """

    lines: pd.DataFrame
    visits: pd.DataFrame
    customers: pd.DataFrame
    products: pd.DataFrame
    periods: pd.DataFrame
    facts: pd.DataFrame


def clean(
    lines: Lines, roles: np.ndarray, chosen: Products, settings: Ingest, review: Review
) -> tuple[Cleaned, list[str], set[str]]:
    """The tables for the products that have `roles`; notes; and the columns that gave price lists.

    A role may have any name, so that products can be looked at one by one. Empties `lines.frame`,
    since a large log does not fit in memory twice.
    """
    trade, visits, by_role = _divide(lines, roles, settings.period, review)
    ids, calendar = lines.frame["customer"].cat.categories, trade.calendar
    for name in list(lines.frame):
        del lines.frame[name]
    periods = pd.DataFrame({"period": calendar.labels, "start": calendar.edges[:-1]})
    periods = periods.assign(days=np.diff(calendar.edges), unit=calendar.unit)
    consumables = list(lines.catalogue.names[roles == CONSUMABLE])
    bulk, parts, used = np.zeros(len(ids), bool), {}, set()
    tables: list[pd.DataFrame] = []
    for role in list(by_role):
        sales = settle(by_role.pop(role), review)
        sales = sales.assign(day=day_numbers(sales.pop("date")), product=sales["product"].cat.codes)
        if not (sales["listed"] > 0).any():
            alone = ", or leave it out to price the consumable alone" * (role == DURABLE)
            raise InputError(
                f"The {role} has no sale at a price above zero. Check the columns, widen "
                f"--{role}{alone}."
            )
        packs = describe_packs(sales, role, lines.catalogue, chosen, consumables).assign(role=role)
        number = packs.index.get_indexer(sales["product"]).astype(np.int32)
        sales["units"] = sales["quantity"] * packs["size"].to_numpy()[number]
        buyer = sales["customer"].cat.codes.to_numpy(np.int32)
        sales["bulk"] = False
        if role in (DURABLE, CONSUMABLE) and (buyer >= 0).any():
            sales["bulk"] = bulk_lines(sales, role, settings.wholesale, review)
            bulk[buyer[sales["bulk"] & (buyer >= 0)]] = True
        periods[role] = trade.coverage(sales, role, packs["product"].iloc[0])
        sales = sales.assign(customer=buyer, product=number + sum(len(table) for table in tables))
        sales = sales.drop(columns=["_file", "_line", "payer", "order", "pack"], errors="ignore")
        sales["price_list"], headers = _price_lists(sales, lines)
        kept = [*COLUMNS, *(name for name in ("cost", "randomised") if name in sales), "price_list"]
        parts[role] = sales.rename(columns={"quantity": "items"})[kept]
        used |= headers
        tables.append(packs)
    products = pd.concat(tables, ignore_index=True)
    notes = [*lines.notes, *_open_kits(parts, products, review)]
    names = pd.api.types.union_categoricals([part["price_list"] for part in parts.values()])
    found = pd.concat([p.drop(columns="price_list") for p in parts.values()], ignore_index=True)
    found = found.assign(
        price_list=names, bulk=found["bulk"] | np.append(bulk, False)[found["customer"]]
    )
    facts = {
        "currency": lines.currency,
        "totals": lines.totals,
        "followed": _can_follow(parts, len(ids) > 0, review, notes),
        "excess": lines.excess,
    }
    customers = pd.DataFrame({"customer_id": ids, "bulk": bulk})
    return Cleaned(found, visits, customers, products, periods, pd.DataFrame([facts])), notes, used


def _divide(
    lines: Lines, roles: np.ndarray, unit: str, review: Review
) -> tuple[Trade, pd.DataFrame, dict[str, pd.DataFrame]]:
    """When the shop traded, who bought other products in which period, and each role's lines."""
    frame = review.drop(lines.frame, stray_dates(TABLE, lines.frame))
    days, sold = day_numbers(frame["date"]), (frame["quantity"] > 0).to_numpy()
    calendar = make_calendar(days[sold] if sold.any() else days, unit)
    trade = Trade(
        calendar, frame.loc[sold, ["date", "quantity", *lines.groups]], lines.totals, review
    )
    period = calendar.period_of(np.clip(days, calendar.edges[0], calendar.edges[-1] - 1))
    customer, product = (frame[name].cat.codes.to_numpy() for name in ("customer", "product"))
    other = (roles == "")[product] & (customer >= 0) & sold
    met = np.unique(customer[other].astype(np.int64) * calendar.periods + period[other])
    visits = dict(zip(("customer", "period"), np.divmod(met, calendar.periods), strict=True))
    by_role = {
        role: frame.assign(period=period)[(roles == role)[product]].reset_index(drop=True)
        for role in sorted(set(roles) - {""}, key=lambda role: (role != DURABLE, role))
    }
    return trade, pd.DataFrame(visits), by_role


def _price_lists(sales: pd.DataFrame, lines: Lines) -> tuple[pd.Series, set[str]]:
    """Each line's list, or none if it says nothing of the price; and the columns that gave them."""
    priced = believable(sales)
    # Bulk buyers have terms of their own, and count only where a product has no other buyers.
    retail = priced & ~sales["bulk"]
    priced = retail | (priced & ~sales["product"].isin(sales["product"][retail].unique()))
    own = sales.loc[priced, ["day", "customer", "product", "quantity", "listed", *lines.groups]]
    lists, headers = find_price_lists(own, lines.groups, lines.named, lines.totals)
    return pd.Series(lists, own.index), headers


def read_calendar(periods: pd.DataFrame) -> Calendar:
    last = periods.iloc[-1]
    return Calendar(last["unit"], np.append(periods["start"], last["start"] + last["days"]))


def _open_kits(parts: dict[str, pd.DataFrame], products: pd.DataFrame, review: Review) -> list[str]:
    """Add the refills in each kit to the consumable's lines, with no price of their own."""
    unknown = products["refills"].isna()
    if unknown.any() and not unknown[products["role"] == DURABLE].all():
        names = listed(list(map(quote, products["product"][unknown])))
        finding = f"{names} may be a kit, and counts as a durable with no refills."
        remedy = "If it holds some, say how many: --set 'products.kits.\"NAME\"=3'."
        review.warn(Concern("kits", TABLE, finding, remedy))
    products["refills"] = products["refills"].fillna(0)
    kits = products[products["refills"] > 0]
    if kits.empty:
        return []
    sold = parts[DURABLE][parts[DURABLE]["product"].isin(kits.index)]
    inside = sold["items"] * sold["product"].map(kits["refills"])
    refills = sold[["customer", "day", "period", "bulk"]].assign(
        product=np.int32(products["role"].eq(CONSUMABLE).idxmax()), items=inside, units=inside
    )
    parts[CONSUMABLE] = pd.concat([parts[CONSUMABLE], refills], ignore_index=True)
    held = [f"{quote(kit.product)} with {kit.refills:g}" for kit in kits.itertuples()]
    return [f"Kits count as one durable and their refills: {listed(held)}."]


def _can_follow(
    parts: dict[str, pd.DataFrame], has_ids: bool, review: Review, notes: list[str]
) -> bool:
    """Whether enough of the sales are to known customers who come back."""
    if CONSUMABLE not in parts:
        return has_ids
    lack = ""
    for role, sales in parts.items():
        known = sales.loc[sales["customer"] >= 0, ["customer", "period"]]
        visits = known.groupby("customer")["period"].agg(["min", "max"])
        repeats = (visits["max"] > visits["min"]).sum()
        if len(visits) < FEWEST_BUYERS or len(known) < FEWEST_KNOWN * len(sales):
            share = f"{len(known) / len(sales):.0%} of its lines"
            lack = f"the {role} has only {counted(len(visits), 'customer')} with an id, on {share}"
        elif role == CONSUMABLE and repeats < FEWEST_REPEATS:
            lack = f"only {counted(repeats, 'customer')} came back for the {role} in a later period"
    if not has_ids:
        notes.append("No column names customers, so sales are read as totals by period.")
    elif lack:
        finding = f"{lack}, so sales are read as totals by period."
        remedy = "Check that the customer column names people and not orders."
        review.warn(Concern("customers", TABLE, finding, remedy))
    else:
        guests = sum((sales["customer"] < 0).sum() for sales in parts.values())
        review.cleaning.count(TABLE, "a guest, with no id", guests, "counted in totals only")
    return has_ids and not lack
