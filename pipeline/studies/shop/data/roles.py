"""Which products are the durable and the consumable, and what to tell a user who has not said."""

import shlex

import numpy as np
import pandas as pd

from pipeline.errors import SettingsError
from pipeline.studies.shop.data.packs import by_name, refills_in
from pipeline.studies.shop.data.reader.catalogue import matching
from pipeline.studies.shop.data.reader.lines import Lines
from pipeline.studies.shop.model import CONSUMABLE, DURABLE
from pipeline.studies.shop.settings import Products
from pipeline.tables.names import nearest, quote

SHOWN, CANDIDATES = 10, 60
# In a pair, few buy the durable twice, and many of its buyers come back twice for the consumable.
AT_MOST_TWICE, AT_LEAST_REFILL, FEWEST_OWNERS = 0.3, 0.25, 20
# Beforehand few of them bought it, even of those who were customers already. Purchases within a
# month of each other may be one decision.
AT_MOST_BEFORE, TOGETHER = 0.3, pd.Timedelta(days=31)


def assign_roles(lines: Lines, chosen: Products) -> np.ndarray:
    """Each product's role, or "" for the other products."""
    catalogue = lines.catalogue
    if not chosen.consumable:
        if len(catalogue.labels) == 1 and not chosen.durable:
            return np.array([CONSUMABLE], object)
        raise SettingsError(_what_to_type(lines))
    durable, consumable = (
        named_products(lines, role, getattr(chosen, role)) for role in (DURABLE, CONSUMABLE)
    )
    kits = ~np.isnan(by_name(chosen.kits, catalogue, "products.kits"))
    refills = list(catalogue.names[consumable & ~durable])
    for both in np.flatnonzero(durable & consumable & ~kits):
        if refills_in(catalogue.names[both], refills) == 0:
            raise SettingsError(
                f"{quote(catalogue.labels[both])} matches both --durable and --consumable. Narrow "
                "one of the patterns; each option may be given several times. If it is a kit, give "
                "its number of refills in the setting products.kits."
            )
    roles = np.select([durable | kits, consumable], [DURABLE, CONSUMABLE], "").astype(object)
    if CONSUMABLE not in roles:
        raise SettingsError("Every product that matches --consumable is a kit. Name the refill.")
    return roles


def best_sellers(lines: Lines) -> pd.DataFrame:
    """By number in the catalogue, the products with most revenue net of refunds."""
    frame = lines.frame
    product, sold = frame["product"].cat.codes.to_numpy(), (frame["quantity"] > 0).to_numpy()
    revenue = pd.Series(np.bincount(product, np.nan_to_num(frame["quantity"] * frame["price"])))
    priced = np.bincount(product, sold & (frame["listed"] > 0))
    # A product that sold once or twice has no history.
    top = revenue[priced >= min(10, priced.max())].nlargest(CANDIDATES).index
    own = frame.loc[np.isin(product, top) & sold, ["customer", "date", "listed"]]
    groups = own.groupby(product[own.index])
    late = own[own["date"] >= groups["date"].transform("max") - pd.Timedelta(days=60)]
    usual = late["listed"].groupby(product[late.index]).agg(lambda prices: prices.mode().max())
    table = groups.agg(lines=("date", "size"), buyers=("customer", "nunique")).loc[top]
    return table.assign(product=lines.catalogue.labels[top], price=usual)


def likely_pairs(lines: Lines, table: pd.DataFrame) -> list[tuple[str, str, float]]:
    """Products of `table` of which buying the first clearly precedes repeated buying of the second.

    With each pair goes the share of the first's buyers who came back twice for the second.
    """
    frame = lines.frame
    customer = frame["customer"].cat.codes.to_numpy()
    some = (customer >= 0) & (customer % (1 + len(frame) // 1_000_000) == 0)
    some &= (frame["quantity"] > 0).to_numpy()
    columns = {"who": customer, "what": frame["product"].cat.codes, "date": frame["date"]}
    bought = pd.DataFrame(columns)[some].drop_duplicates()
    pairs = []
    for one, own in bought[bought["what"].isin(table.index)].groupby("what"):
        owners = own.groupby("who")["date"].agg(["min", "size"])
        if len(owners) < FEWEST_OWNERS or (owners["size"] > 1).mean() > AT_MOST_TWICE:
            continue
        theirs = bought[bought["who"].isin(owners.index) & (bought["what"] != one)]
        since = theirs["date"] - theirs["who"].map(owners["min"])
        before, after = theirs[since < -TOGETHER], theirs[since > pd.Timedelta(0)]
        times = after[after["what"].isin(table.index)].groupby(["what", "who"]).size()
        for other, refilled in (times > 1).groupby("what").sum().items():
            earlier = before["who"][before["what"] == other].nunique()
            seen = before["who"].nunique() * (before["what"] != other).any()
            if (
                refilled >= AT_LEAST_REFILL * len(owners)
                and earlier <= AT_MOST_BEFORE * refilled
                and (seen < FEWEST_OWNERS or earlier / seen < 0.5 * refilled / len(owners))
                and owners["size"].mean() < times[other].mean() / 1.5
            ):
                names = table["product"][[one, other]]
                pairs.append((refilled, *names, refilled / len(owners)))
    return [pair[1:] for pair in sorted(pairs, reverse=True)[:3]]


def suggestion(lines: Lines, table: pd.DataFrame) -> list[str]:
    """The likely pairs, and the options to add."""
    pairs = likely_pairs(lines, table)
    text = [
        f"Likely pair: {share:.0%} of those who bought {quote(one)} went on to buy {quote(other)} "
        "twice or more."
        for one, other, share in pairs
    ]
    words = ["--consumable", "NAME", "--consumable-cost", "COST"]
    if pairs:
        words = ["--durable", pairs[0][0], "--durable-cost", "COST", *words]
        words[5] = pairs[0][1]
    elif table["buyers"].any():
        text = ["No product clearly leads to repeated buying of another. One can be priced alone."]
    return [*text, f"For advice, add, with what one item costs you: {shlex.join(words)}"]


def named_products(lines: Lines, role: str, patterns: tuple[str, ...]) -> np.ndarray:
    chosen = np.zeros(len(lines.catalogue.labels), bool)
    for pattern in patterns:
        hits = matching(lines.catalogue.aliases, pattern)
        if not hits.any():
            close = nearest(pattern, lines.catalogue.names[:20_000], 0.5)
            hint = f" Did you mean {quote(close)}?" if close else ""
            raise SettingsError(
                f"No product's name or code matches --{role} {quote(pattern)}.{hint} "
                f"A * stands for any characters.\n{_listing(best_sellers(lines))}"
            )
        chosen |= hits
    return chosen


def _listing(table: pd.DataFrame) -> str:
    rows = [
        f"  {quote(row.product, 44):<46} {row.price:>11,.2f} {row.lines:>9,.0f} {row.buyers:>9,.0f}"
        for row in table.head(SHOWN).itertuples()
    ]
    return "\n".join([f"  {'Best sellers':<46} usual price {'lines':>9} {'buyers':>9}", *rows])


def _what_to_type(lines: Lines) -> str:
    table = best_sellers(lines)
    text = ["Say which products to price.", _listing(table), *suggestion(lines, table)]
    text.append('A * stands for any characters, so "Refill*" takes every pack size.')
    return "\n".join([*text, "`dynprice inspect` shows how the log is read."])
