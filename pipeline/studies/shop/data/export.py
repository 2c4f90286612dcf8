"""A made-up shop's sales export, drawn customer by customer, with the mess of a real one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.world import COLOUR, KINDS, Shop, timing

NAMES = ("Machine X", "Refill", "Refill 3-pack", "Mug", "Descaler", "Gift card", "Refill Colour")
MACHINE, REFILL, PACK, COLOUR_REFILL = 0, 1, 2, 6
NEW_NAMES = {MACHINE: "Machine Ten", REFILL: "Refill Classic"}
OTHER_PRICES = (9.5, 12.0, 25.0)
FIRST_MONTH = np.datetime64("2022-01")
ABSENT, WAITING, ACTIVE, GONE = range(4)
# Shares of lines, and for wholesalers of customers.
GUESTS, REFUNDS, SAMPLES, WHOLESALERS = 0.03, 0.01, 0.003, 0.0003


@dataclass(frozen=True)
class Export:
    """The lines, and how many customers of each kind are waiting and active when they end."""

    sales: pd.DataFrame
    waiting: np.ndarray
    active: np.ndarray


def draw_export(shop: Shop, customers: int, rng: np.random.Generator) -> Export:
    """`customers` is the market when the shop opens; more may arrive."""
    months = len(shop.cut)
    arrivals = rng.poisson(shop.arriving * customers, months)
    outsiders = rng.poisson(shop.outsiders * customers, months)
    everyone = customers + arrivals.sum() + outsiders.sum()
    kind, state = rng.integers(KINDS, size=everyone), np.full(everyone, ABSENT)
    browsing = shop.browsing * rng.gamma(2, 0.5, everyone)
    state[:customers], present, drawn, found = WAITING, customers, timing(shop, shop.cut[:, 1]), []
    for t in range(months):
        paid, lift = shop.regular[t] * (1 - shop.cut[t]), shop.season[t] * shop.shocks[t]
        factors = shop.features.factors(t)
        owner, faced = np.flatnonzero(state == ACTIVE), shop.regular[t, 1] * factors
        quits = rng.random(len(owner)) < shop.quitting(faced)[kind[owner]]
        broken = ~quits & (rng.random(len(owner)) < shop.breakage)
        again = broken & (rng.random(len(owner)) < shop.replacing(paid[0]))
        state[owner[quits | (broken & ~again)]] = GONE
        pool = np.flatnonzero(state == WAITING)
        chance = shop.buying(shop.regular[t, 0], faced, shop.cut[t, :1])[0] * lift[0]
        buyers = pool[rng.random(len(pool)) < chance[kind[pool]]]
        state[pool[rng.random(len(pool)) < shop.leaving]] = GONE
        state[buyers] = state[present : present + outsiders[t]] = ACTIVE
        present += outsiders[t]
        if t >= shop.earlier:
            owner, machines = np.flatnonzero(state == ACTIVE), np.append(buyers, owner[again])
            wanted = shop.refills(paid[1] * factors)[kind[owner]] * lift[1] * drawn[t]
            orders = np.repeat(owner, rng.poisson(wanted / (1 + shop.lumpiness)))
            units = 1 + rng.poisson(shop.lumpiness, len(orders))
            colour = shop.features.colour[kind[orders]]
            packs = (units % 3 == 0) & ~colour
            each = (paid[1] * factors[kind[orders]] * np.where(colour, COLOUR, 1)).round(2)
            single = np.where(colour, COLOUR_REFILL, REFILL)
            around = np.flatnonzero((state == WAITING) | (state == ACTIVE))
            visits = np.repeat(around, rng.poisson(browsing[around]))
            other = rng.integers(len(OTHER_PRICES), size=len(visits))
            for who, product, quantity, price in (
                (machines, MACHINE, 1, np.round(paid[0], 2)),
                (orders[~packs], single[~packs], units[~packs], each[~packs]),
                (orders[packs], PACK, units[packs] // 3, (3 * each[packs]).round(2)),
                (visits, PACK + 1 + other, 1, np.take(OTHER_PRICES, other)),
            ):
                start, stop = (
                    (FIRST_MONTH + (t - shop.earlier + np.arange(2)).astype("timedelta64[M]"))
                    .astype("datetime64[D]")
                    .astype(int)
                )
                day = rng.integers(start, stop, len(who))
                columns = {"who": who, "day": day, "product": product, "quantity": quantity}
                found.append(pd.DataFrame(columns, dtype=np.int32).assign(price=price))
        state[present : present + arrivals[t]] = WAITING
        present += arrivals[t]
    waiting, active = (np.bincount(kind[state == s], minlength=KINDS) for s in (WAITING, ACTIVE))
    lines, traders = pd.concat(found, ignore_index=True), round(WHOLESALERS * customers)
    lines["marketplace"] = shop.features.marketplace[kind[lines["who"]]]
    lines = _with_mess(lines, everyone, traders, rng)
    return Export(_as_exported(shop, lines, everyone + traders, rng), waiting, active)


def _with_mess(
    lines: pd.DataFrame, everyone: int, traders: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Add orders that are returned, free samples and wholesalers, and lose some customers' ids."""

    def some(rows: pd.DataFrame, count: float) -> pd.DataFrame:
        return rows.iloc[rng.integers(len(rows), size=round(count))]

    refills = lines[lines["product"] == REFILL]
    returned = some(refills, REFUNDS * len(refills))
    later = np.minimum(returned["day"] + rng.integers(0, 10, len(returned)), lines["day"].max())
    wholesale = some(refills, 12 * traders).assign(
        who=everyone + np.arange(12 * traders) % max(traders, 1),
        quantity=10 * rng.integers(20, 60, 12 * traders),
        price=lambda rows: (0.8 * rows["price"]).round(2),
    )
    lines.loc[rng.random(len(lines)) < GUESTS, "who"] = -1
    extra = [
        returned,
        returned.assign(day=later, quantity=-returned["quantity"]),
        some(refills, SAMPLES * len(refills)).assign(quantity=1, price=0.0),
        wholesale,
    ]
    return pd.concat([lines, *extra]).sort_values("day", kind="stable")


def _as_exported(
    shop: Shop, lines: pd.DataFrame, people: int, rng: np.random.Generator
) -> pd.DataFrame:
    ids, product = (
        pd.Index(rng.permutation(people) + 100_001).astype(str),
        lines["product"].to_numpy(),
    )
    month = lines["day"].to_numpy().astype("datetime64[D]").astype("datetime64[M]") - FIRST_MONTH
    renamed = np.isin(product, list(NEW_NAMES)) & (
        month.astype(int) + shop.earlier >= shop.features.renamed
    )
    names = pd.Categorical.from_codes(product + len(NAMES) * renamed, [*NAMES, *NEW_NAMES.values()])
    sales = pd.DataFrame(
        {
            "Order date": lines["day"].to_numpy().astype("datetime64[D]"),
            "Customer": pd.Categorical.from_codes(lines["who"], "C" + ids),
            "Product": names.remove_unused_categories(),
            "Quantity": lines["quantity"].to_numpy(),
            "Unit price": lines["price"].to_numpy(),
        }
    )
    if shop.features.marketplace.any():
        sales["Channel"] = pd.Categorical.from_codes(
            lines["marketplace"].astype(np.int8), ["Web shop", "Marketplace"]
        )
    if shop.features.colour.any():
        machine, refill = shop.costs
        costs = [
            machine,
            refill,
            3 * refill,
            *np.multiply(OTHER_PRICES, 0.5),
            shop.features.colour_cost,
        ]
        sales["Cost"] = np.round(costs, 2)[product]
    return sales
