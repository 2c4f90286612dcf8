"""Which products are the durable and the consumable, and how their packs compare."""

import re
import shlex
from collections.abc import Mapping, Sequence
from fnmatch import translate

import numpy as np
import pandas as pd

from pipeline.errors import SettingsError
from pipeline.studies.shop.data.lines import Lines
from pipeline.studies.shop.model import CONSUMABLE, DURABLE
from pipeline.tables.names import fold, nearest, quote

_PIECES = re.compile(
    r"(?<![\d.,])(\d{1,4})\s*-?\s*(?:packs?|pk|ct|count|pcs?|pieces?|units?|er\b|stk|stück|x\b)"
    r"|(?:(?:pack|box|set|case|bundle) of|\bx|\N{MULTIPLICATION SIGN})\s*(\d{1,4})\b"
)
_WORDS = {"twin": 2, "double": 2, "duo": 2, "triple": 3, "trio": 3, "dozen": 12}
# A stated size is believed if the price of a piece is within this factor of the reference's.
PLAUSIBLE = 1.9
SHOWN, CANDIDATES = 10, 30


def assign_roles(lines: Lines, patterns: Mapping[str, Sequence[str]]) -> np.ndarray:
    """Each product's role, or "" for the other products."""
    if not patterns[CONSUMABLE]:
        if len(lines.names) == 1 and not patterns[DURABLE]:
            return np.array([CONSUMABLE], object)
        raise SettingsError(_what_to_type(lines))
    spellings = [
        [fold(text) for text in column]
        for column in (lines.names, lines.codes, lines.frame["product"].cat.categories)
    ]
    roles = np.full(len(lines.names), "", object)
    for role, wanted in patterns.items():
        chosen = np.zeros(len(roles), bool)
        for pattern in wanted:
            # A bracket in a name is a bracket.
            form = re.compile(translate(fold(pattern).replace("[", "[[]")))
            hits = np.any([[bool(form.match(text)) for text in one] for one in spellings], axis=0)
            if not hits.any():
                close = nearest(pattern, lines.names[:20_000], 0.5)
                hint = f" Did you mean {quote(close)}?" if close else ""
                raise SettingsError(
                    f"No product's name or code matches --{role} {quote(pattern)}.{hint} "
                    f"A * stands for any characters.\n{_best_sellers(_summary(lines))}"
                )
            chosen |= hits
        if (both := chosen & (roles != "")).any():
            raise SettingsError(
                f"{quote(lines.names[both][0])} matches both --durable and --consumable. Narrow "
                "one of the patterns; each option may be given several times."
            )
        roles[chosen] = role
    return roles


def describe_packs(sales: pd.DataFrame, given: Mapping[str, float]) -> pd.DataFrame:
    """One role's products, the reference first, each with its `size` in reference items.

    The reference is the best seller among the smallest packs. A size comes from the settings, a
    column or the name; failing those, from the price, so that all earn the same margin in percent.
    """
    by_product = sales.groupby("product", observed=True)
    table = by_product.agg(items=("quantity", "sum"), last=("date", "max"))
    table["price"] = _relative_prices(sales).reindex(table.index)
    table = table.set_axis(table.index.astype(str)).sort_values(
        "items", ascending=False, kind="stable"
    )
    pieces = pd.Series([_pieces(name) for name in table.index], table.index, dtype=float)
    if "pack" in sales:
        stated = by_product["pack"].median().astype(float).rename(index=str)
        pieces = stated.where(stated > 0).reindex(table.index).fillna(pieces)
    sizes = {fold(name): size for name, size in given.items()}
    own = pd.Series([sizes.get(fold(name)) for name in table.index], table.index, dtype=float)
    pieces = own.fillna(pieces)
    stated_at_all = pieces.notna().any()
    pieces = pieces.fillna(1.0)
    each = table["price"] / pieces
    usual = each.dropna().iloc[0]
    believed = own.notna() | (stated_at_all & each.between(usual / PLAUSIBLE, usual * PLAUSIBLE))
    table["size"] = pieces.where(believed | each.isna(), table["price"] / usual)
    table["size_from"] = np.where(believed, "stated", "price")
    on_sale = table["last"] >= sales["date"].quantile(0.9)
    fit = on_sale & each.notna() & (table["items"] >= 0.05 * table["items"][on_sale].max())
    fit = fit if fit.any() else each.notna()
    smallest = table["size"][fit & believed]
    reference = smallest.idxmin() if len(smallest) else fit.idxmax()
    table["size"] = (table["size"] / table["size"][reference]).round(6)
    order = [reference, *table.index.drop(reference)]
    return table.loc[order, ["items", "size", "size_from"]].rename_axis("product").reset_index()


def _pieces(name: str) -> float:
    text = fold(name)
    if found := _PIECES.search(text):
        return float(found[1] or found[2]) or np.nan
    return next(
        (float(_WORDS[word]) for word in re.findall(r"\w+", text) if word in _WORDS), np.nan
    )


def _relative_prices(sales: pd.DataFrame) -> pd.Series:
    """Each product's price over the best seller's in the same months, or else over all time."""
    priced = sales[sales["price"] > 0]
    month = priced["date"].to_numpy().astype("datetime64[M]").astype(int)
    prices = priced.groupby([month, "product"], observed=True)["price"].median().unstack()
    leader = prices[priced["product"].value_counts().idxmax()]
    return prices.div(leader, axis=0).median().fillna(prices.median() / leader.median())


def _summary(lines: Lines) -> pd.DataFrame:
    frame = lines.frame[lines.frame["quantity"] > 0]
    groups = frame.assign(revenue=frame["quantity"] * frame["price"]).groupby(
        "product", observed=True
    )
    table = groups.agg(
        revenue=("revenue", "sum"),
        lines=("date", "size"),
        buyers=("customer", "nunique"),
        price=("price", "median"),
    )
    return table.sort_values("revenue", ascending=False, kind="stable").head(CANDIDATES)


def _best_sellers(table: pd.DataFrame) -> str:
    rows = [
        f"  {quote(name, 44):<46} {row.price:>10,.2f} {row.lines:>9,.0f} {row.buyers:>9,.0f}"
        for name, row in table.head(SHOWN).iterrows()
    ]
    return "\n".join([f"  {'Best sellers':<46} {'price':>10} {'lines':>9} {'buyers':>9}", *rows])


def _what_to_type(lines: Lines) -> str:
    table = _summary(lines)
    pairs = _likely_pairs(lines.frame, table)
    text = ["Say which products to price.", _best_sellers(table)]
    text += ["Likely pairs:"] * bool(pairs)
    text += [
        f"  {share:.0%} of those who bought {quote(one)} went on to buy {quote(other)}"
        for one, other, share in pairs
    ]
    repeated = (table["lines"] / table["buyers"].clip(lower=1)).head(SHOWN).idxmax()
    durable, consumable = pairs[0][:2] if pairs else (None, repeated)
    words = ["--durable", durable, "--durable-cost", "COST"] if durable else []
    words += ["--consumable", consumable, "--consumable-cost", "COST"]
    text.append(f"Add, with what one item costs you: {shlex.join(map(str, words))}")
    text.append('A * stands for any characters, so "Refill*" takes every pack size.')
    return "\n".join(text)


def _likely_pairs(frame: pd.DataFrame, table: pd.DataFrame) -> list[tuple[str, str, float]]:
    """A product bought once, and one that its buyers then buy again and again, unlike others."""
    chosen = frame[frame["product"].isin(table.index)]
    dates = chosen.groupby(["customer", "product"], observed=True)["date"].agg(["min", "max"])
    first, last = dates["min"].unstack(), dates["max"].unstack()
    again = (last > first).sum() / first.notna().sum()
    pairs = []
    for one in again.index[again < 0.35]:
        owns = first[one].notna()
        for other in again.index[again > 1.5 * again[one]]:
            later = (last[other] > first[one])[owns].mean()
            before = (first[other] < first[one])[owns].mean()
            if later > max(2 * before, 0.1):
                pairs.append(((later - before) * np.sqrt(owns.sum()), one, other, later))
    return [pair[1:] for pair in sorted(pairs, reverse=True)[:3]]
