"""A made-up shop's sales export, drawn customer by customer, with the mess of a real one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.world import KINDS, Shop, timing

NAMES = ("Machine X", "Refill", "Refill 3-pack", "Mug", "Descaler", "Gift card")
MACHINE, REFILL, PACK = 0, 1, 2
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
        owner = np.flatnonzero(state == ACTIVE)
        quits = rng.random(len(owner)) < shop.quitting(shop.regular[t, 1])[kind[owner]]
        broken = ~quits & (rng.random(len(owner)) < shop.breakage)
        again = broken & (rng.random(len(owner)) < shop.replacing(paid[0]))
        state[owner[quits | (broken & ~again)]] = GONE
        pool = np.flatnonzero(state == WAITING)
        chance = shop.buying(shop.regular[t], shop.cut[t, :1])[0] * lift[0]
        buyers = pool[rng.random(len(pool)) < chance[kind[pool]]]
        state[pool[rng.random(len(pool)) < shop.leaving]] = GONE
        state[buyers] = state[present : present + outsiders[t]] = ACTIVE
        present += outsiders[t]
        if t >= shop.earlier:
            owner, machines = np.flatnonzero(state == ACTIVE), np.append(buyers, owner[again])
            wanted = shop.refills(paid[1])[kind[owner]] * lift[1] * drawn[t]
            orders = np.repeat(owner, rng.poisson(wanted / (1 + shop.lumpiness)))
            units = 1 + rng.poisson(shop.lumpiness, len(orders))
            packs = units % 3 == 0
            around = np.flatnonzero((state == WAITING) | (state == ACTIVE))
            visits = np.repeat(around, rng.poisson(browsing[around]))
            other = rng.integers(len(OTHER_PRICES), size=len(visits))
            each = np.round(paid, 2)
            for who, product, quantity, price in (
                (machines, MACHINE, 1, each[0]),
                (orders[~packs], REFILL, units[~packs], each[1]),
                (orders[packs], PACK, units[packs] // 3, round(3 * each[1], 2)),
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
    lines = _with_mess(pd.concat(found, ignore_index=True), everyone, customers, rng)
    return Export(lines, waiting, active)


def _with_mess(
    lines: pd.DataFrame, everyone: int, customers: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Add orders that are returned, free samples and wholesalers, and lose some customers' ids."""

    def some(rows: pd.DataFrame, count: float) -> pd.DataFrame:
        return rows.iloc[rng.integers(len(rows), size=round(count))]

    refills = lines[lines["product"] == REFILL]
    returned = some(refills, REFUNDS * len(refills))
    later = np.minimum(returned["day"] + rng.integers(0, 10, len(returned)), lines["day"].max())
    traders = round(WHOLESALERS * customers)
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
    lines = pd.concat([lines, *extra]).sort_values("day", kind="stable")
    ids = pd.Index(rng.permutation(everyone + traders) + 100_001).astype(str)
    return pd.DataFrame(
        {
            "Order date": lines["day"].to_numpy().astype("datetime64[D]"),
            "Customer": pd.Categorical.from_codes(lines["who"], "C" + ids),
            "Product": pd.Categorical.from_codes(lines["product"], NAMES),
            "Quantity": lines["quantity"].to_numpy(),
            "Unit price": lines["price"].to_numpy(),
        }
    )
