"""Each product's cost, the groups of products that move together, and the new price list."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipeline.errors import SettingsError
from pipeline.reporting.money import money
from pipeline.studies.shop.data.reader.catalogue import matching
from pipeline.studies.shop.model import CONSUMABLE, DURABLE
from pipeline.studies.shop.supply.assortment import Assortment
from pipeline.tables.datacheck.review import listed
from pipeline.tables.names import quote, suggest

MOST_GROUPS = 8
GIVEN, FROM_LOG, BY_SIZE, ASSUMED, UNKNOWN = "given", "log", "pack size", "assumed", "none"


def with_costs(
    rows: pd.DataFrame,
    by_role: Mapping[str, float | str],
    by_name: Mapping[str, float],
    unit: str,
    needed: bool,
) -> tuple[pd.DataFrame, list[str]]:
    """The price lists with each row's `cost` and `cost_from`, and what the user should know.

    A cost that the user gave outranks the log's, and the product's other packs follow it.
    Failing both, a product is taken to earn the reference's margin, in percent.
    """
    rows, notes = rows.assign(cost=_given(rows, by_role, by_name), cost_from=""), []

    def fill(values: pd.Series, source: str) -> None:
        empty = (rows["cost_from"] == "") & values.notna()
        rows.loc[empty, "cost"], rows.loc[empty, "cost_from"] = values[empty], source

    def by_size() -> pd.Series:
        each = (rows["cost"] / rows["size"]).where(rows["refills"] == 0)
        usual = each.groupby([rows["role"], rows["family"]]).transform("first")
        return (usual * rows["size"]).where(rows["refills"] == 0)

    fill(rows["cost"], GIVEN)
    logged = rows["log_cost"].fillna(rows.groupby("product")["log_cost"].transform("first"))
    packs = [rows["role"], rows["family"]]
    fill(logged * (rows["cost"] / logged).groupby(packs).transform("first"), BY_SIZE)
    fill(by_size(), BY_SIZE)
    fill(logged, FROM_LOG)
    fill(by_size(), BY_SIZE)
    for role, (first, *_) in rows.groupby("role", sort=False).groups.items():
        name, own = rows["product"][first], rows["role"] == role
        if not rows["cost_from"][first] and needed:
            raise SettingsError(
                f"Say what one {name} costs you, with --{role}-cost (the setting "
                f"price.{role}_cost). The estimates are kept, so the rerun is quick."
            )
        if not rows["cost_from"][first]:
            fill(pd.Series(0.0, rows.index).where(own), UNKNOWN)
            notes.append(f"No cost was given for {name}, so its profit here is revenue.")
        elif rows["cost_from"][first] == FROM_LOG:
            cost = money(rows["cost"][first], unit)
            notes.append(f"{name} costs you {cost}, as in the log's cost column.")
    each = rows.groupby("role")[["cost", "current"]].transform("first")
    refill = rows["cost"][rows["role"] == CONSUMABLE].iloc[0]
    fill((each["cost"] + rows["refills"] * refill).where(rows["refills"] > 0), BY_SIZE)
    main = rows.groupby("product")["current"].transform("first")
    lead = (main / rows["size"]).groupby([rows["role"], rows["family"]]).transform("first")
    fill(each["cost"] / each["current"] * lead * rows["size"], ASSUMED)
    return rows, notes + _cautions(rows, each, unit)


def _given(
    rows: pd.DataFrame, by_role: Mapping[str, float | str], by_name: Mapping[str, float]
) -> pd.Series:
    """The user's own costs. A role's is that of its first product which no pattern names."""
    costs, named = pd.Series(np.nan, rows.index), np.zeros(len(rows), bool)
    hits = {pattern: matching(rows["names"], pattern) for pattern in by_name}
    # The narrower pattern counts, in whatever order they were given.
    for pattern in sorted(hits, key=lambda pattern: -hits[pattern].sum()):
        if not (own := hits[pattern]).any():
            raise SettingsError(
                f"--cost {quote(pattern)}: no durable or consumable has that name or code. "
                + suggest(pattern, rows["product"].unique()[:200])
            )
        # One cost for several packs of a thing is that of the smallest.
        smallest = rows["size"][own].groupby(rows["family"]).transform("min")
        costs[own] = np.where(rows["size"][own] == smallest, by_name[pattern], np.nan)
        named |= own
    for role, cost in by_role.items():
        free = rows[(rows["role"] == role) & ~rows["family"].isin(rows["product"][named])]
        if cost != "log" and len(free):
            costs[rows["product"] == free["product"].iloc[0]] = cost
    return costs


def _cautions(rows: pd.DataFrame, reference: pd.DataFrame, unit: str) -> list[str]:
    notes, shown = [], rows[rows["on_sale"]].drop_duplicates("product")
    differs = ~np.isclose(rows["cost"] / rows["size"], reference["cost"])[shown.index]
    if len(guessed := shown[(shown["cost_from"] == ASSUMED) & differs]):
        costs = [f"{row.product} {money(row.cost, unit)}" for row in guessed.itertuples()]
        notes.append(
            f"These costs are assumed, in proportion to the price: {listed(costs)}. Give the true "
            'ones with --cost "NAME=COST".'
        )
    losing = shown[(break_even(shown) == 1) & (shown["cost"] <= shown["highest"])]
    if len(losing):
        notes.append(f"At today's price, there is no margin on {listed(list(losing['product']))}.")
    # A durable may well be sold at a loss, but hardly at a third of its cost.
    dear = shown[shown["cost"] > shown["highest"] * np.where(shown["role"] == DURABLE, 3, 1)]
    return notes + [
        f"The cost of {row.product}, {money(row.cost, unit)}, is above every price in the log. "
        "Check that it is for one item, and in the log's unit of money."
        for row in dear.head(3).itertuples()
    ]


def with_groups(rows: pd.DataFrame) -> pd.DataFrame:
    """Add `group`, the product that leads those which move by the same percentage.

    Packs of one thing move together, and so do things with one price and one cost, such as
    flavours. If that leaves too many groups, the smaller join those with the nearest margin.
    """
    group = pd.Series("", rows.index)
    for _, own in rows.groupby("role", sort=False):
        leads = own.drop_duplicates("family").set_index("family")
        alike = [(leads[name] / leads["size"]).map("{:.4g}".format) for name in ("current", "cost")]
        first = own["family"].map(leads.groupby(alike)["product"].transform("first"))
        share = own["share"].groupby(first, sort=False).sum()
        share.iloc[0] = np.inf
        kept = share[share > 0].nlargest(MOST_GROUPS).index
        ratio = np.log((leads["cost"] / leads["current"]).clip(1e-6)).set_axis(leads["product"])
        nearest = {
            name: (ratio[kept] - ratio[name]).abs().idxmin() for name in share.index.drop(kept)
        }
        group[own.index] = first.replace(nearest)
    return rows.assign(group=group)


def assortments(rows: pd.DataFrame, own: pd.DataFrame, draws: int) -> dict[str, Assortment]:
    """By role. `own` has the `draws` of each large `family`'s own part of the elasticity.

    The refills in a kit are booked as refills, so they come off the kit's revenue and cost.
    """
    each = pd.DataFrame({"revenue": rows["current"] * rows["realised"], "cost": rows["cost"]})
    refill = (rows["share"] / rows["size"] * (rows["role"] == CONSUMABLE)) @ each
    each = (each - np.outer(rows["refills"], refill)).div(rows["size"], axis=0)
    known, found = dict(zip(own["family"], own["draws"], strict=True)), {}
    for role, part in rows.groupby("role", sort=False):
        names = part["group"].drop_duplicates().to_numpy()
        weights = (part["group"].to_numpy() == names[:, None]) * (part["share"].to_numpy() + 1e-12)
        share = weights.sum(axis=1)
        weights /= share[:, None]
        parts = np.array([known.get(family, np.zeros(draws)) for family in part["family"]])
        current = part.groupby("product")["current"].first()[names].to_numpy()
        revenue, cost = (weights @ each.loc[part.index].to_numpy()).T
        own_part = (weights @ parts).T
        found[role] = Assortment(
            tuple(names), current, share / share.sum(), revenue, cost, own_part
        )
    return found


def break_even(rows: pd.DataFrame) -> pd.Series:
    """By row, the share of today's price below which a refill would sell at a loss; at most one."""
    return (rows["cost"] / (rows["current"] * rows["kept"])).clip(upper=1) * (
        rows["role"] == CONSUMABLE
    )


def new_price_list(rows: pd.DataFrame, changes: Mapping[str, float], floors: bool) -> pd.DataFrame:
    """The table `price_list`, given each group's new price over today's.

    A kit's refills move with the refill. With `floors`, no refill is cut to below its cost.
    """
    change = rows["group"].map(changes).clip(lower=break_even(rows) * floors)
    refill = rows["role"].eq(CONSUMABLE).idxmax()
    inside = (rows["refills"] * rows["current"][refill]).clip(upper=rows["current"])
    price = rows["current"] * change + inside * (change[refill] - change)
    table = rows.assign(
        price=price,
        margin=rows["current"] * rows["kept"] - rows["cost"],
        new_margin=price * rows["kept"] - rows["cost"],
    )
    first = ["product", "price_list", "role", "current", "price", "cost", "margin", "new_margin"]
    return table[[*first, *table.columns.drop([*first, "names", "log_cost"])]]
