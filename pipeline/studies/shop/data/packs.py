"""How one role's products compare: packs of one thing, different things, and kits."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipeline.errors import SettingsError
from pipeline.studies.shop.data.reader.catalogue import Catalogue, name_key
from pipeline.studies.shop.model import DURABLE
from pipeline.studies.shop.settings import Products
from pipeline.tables.datacheck.review import counted
from pipeline.tables.names import fold, quote, suggest

_PIECES = re.compile(
    r"(?<![\d.,])(\d{1,4})\s*-?\s*(?:packs?|pk|ct|count|pcs?|pieces?|units?|er\b|stk|stück|x\b)"
    r"|(?:(?:pack|box|set|case|bundle) of|\bx|\N{MULTIPLICATION SIGN})\s*(\d{1,4})\b"
)
_WORDS = {"twin": 2, "double": 2, "duo": 2, "triple": 3, "trio": 3, "dozen": 12}
_SIZE = re.compile(
    r"\b(?:\d+(?:[.,]\d+)?\s*(?:fl\.? ?oz|oz|lbs?|k?g|[mc]?l|litres?|liters?)|(?:multi)?packs?|box"
    rf"|single|small|medium|large|{'|'.join(_WORDS)})\b"
)
_NUMBERS = {"a": 1, "one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "six": 6, "ten": 10}
_WITH = re.compile(
    rf"(?:\b(?:with|w/|incl\.?|includes|including|plus|and|mit|inkl\.?|avec|con)|[+&(,-])\s*"
    rf"(\d{{1,3}}|{'|'.join(_NUMBERS)})(?:\s*x\s*|\s+)((?:[^\W\d_]+ ?){{1,3}})"
)
_KIT = re.compile(r"\b(?:kit|bundle|starter|combo|set)\b|\+")
_REFILL_WORDS = {"refill", "cartridge", "pod", "capsule", "blade", "filter", "head", "ink", "pad"}
# A stated size is believed if the price of a piece is within this factor of the reference's.
PLAUSIBLE = 1.9


def pieces(name: str) -> float:
    """The size of a pack, by its name; NaN if that gives none."""
    text = fold(name)
    if found := _PIECES.search(text):
        return float(found[1] or found[2]) or np.nan
    return next(
        (float(_WORDS[word]) for word in re.findall(r"\w+", text) if word in _WORDS), np.nan
    )


def family(name: str) -> str:
    """The same for all packs and sizes of one thing."""
    words = re.findall(r"\w+", _SIZE.sub(" ", _PIECES.sub(" ", fold(name))))
    return " ".join(word.removesuffix("s") for word in words)


def refills_in(name: str, consumables: list[str]) -> float:
    """How many refills a durable's name says that it comes with; NaN for a kit that gives none."""
    known = _REFILL_WORDS | {word for other in consumables for word in family(other).split()}
    for found in _WITH.finditer(fold(name)):
        if set(family(found[2]).split()) & known:
            return float(_NUMBERS.get(found[1]) or found[1])
    return np.nan if _KIT.search(fold(name)) else 0.0


def by_name(given: Mapping[str, float], catalogue: Catalogue, setting: str) -> np.ndarray:
    """A table of the settings by product; NaN for those that it does not name."""
    found = np.full(len(catalogue.labels), np.nan)
    for name, value in given.items():
        key = name_key(name)
        rows = [key in map(name_key, own) for own in catalogue.aliases]
        if not any(rows):
            raise SettingsError(
                f"Setting {setting}: there is no product {quote(name)}. "
                + suggest(name, catalogue.labels[:200])
            )
        found[rows] = value
    return found


def describe_packs(
    sales: pd.DataFrame, role: str, catalogue: Catalogue, settings: Products, consumables: list[str]
) -> pd.DataFrame:
    """One role's products, by their number in the catalogue, with the reference first.

    The reference is the best seller among the smallest packs, and a `size` is in its items. A size
    comes from the settings, a column or the name; failing those, from the price. A durable counts
    as one whatever its name and price.
    """
    by_product = sales.groupby("product")
    table = by_product.agg(items=("quantity", "sum"), last=("day", "max"), lines=("day", "size"))
    table = table.assign(price=_relative_prices(sales), product=catalogue.labels[table.index])
    table = table.rename_axis(None).sort_values(["items", "product"], ascending=[False, True])
    names = pd.Series(catalogue.names[table.index], table.index)
    own = pd.Series(by_name(settings.sizes, catalogue, "products.sizes")[table.index], table.index)
    count = names.map(pieces) if role != DURABLE else own
    if "pack" in sales and role != DURABLE:
        stated = by_product["pack"].median().astype(float)
        count = stated.where(stated > 0).reindex(table.index).fillna(count)
    count = own.fillna(count)
    stated_at_all, count = count.notna().any(), count.fillna(1.0)
    each = table["price"] / count
    usual = each.dropna().iloc[0]
    believed = own.notna() | (stated_at_all & each.between(usual / PLAUSIBLE, usual * PLAUSIBLE))
    believed |= role == DURABLE
    table["size"] = count.where(believed | each.isna(), table["price"] / usual)
    table["size_from"] = np.where(believed, "stated", "price")
    kits = pd.Series(by_name(settings.kits, catalogue, "products.kits")[table.index], table.index)
    in_name = names.map(lambda name: refills_in(name, consumables) if role == DURABLE else 0.0)
    table["refills"] = kits.fillna(in_name)

    sizeable = table[["items", "lines"]]
    on_sale = table["last"] >= sales["day"].quantile(0.9)
    fit = on_sale & each.notna() & (sizeable >= 0.05 * sizeable[on_sale].max()).all(axis=1)
    fit = fit if fit.any() else each.notna()
    alone = fit & (table["refills"] == 0)
    fit = alone if alone.any() else fit
    smallest = table["size"][fit & believed]
    reference = smallest.idxmin() if len(smallest) else fit.idxmax()
    table["size"] = (table["size"] / table["size"][reference]).round(6)
    # A kit, or a pack whose size the user gave, is the reference's own unless its name says whose.
    kind = names.map(name_key if role == DURABLE else family)
    unplaced = (own.notna() | (table["refills"] != 0)) & ~kind.duplicated(keep=False)
    kind = kind.mask(unplaced, kind[reference])
    table = table.assign(kind=kind).loc[[reference, *table.index.drop(reference)]]
    table["family"] = table.groupby("kind")["product"].transform("first")
    table["names"] = [list(catalogue.aliases[number]) for number in table.index]
    return table[["product", "items", "size", "size_from", "family", "refills", "names"]]


def role_label(products: pd.DataFrame) -> str:
    """What a role's sales are sales of: the reference, and any products that are not its packs."""
    others = (products["family"] != products["family"].iloc[0]).sum()
    return str(products["product"].iloc[0]) + f" and {counted(others, 'other product')}" * bool(
        others
    )


def _relative_prices(sales: pd.DataFrame) -> pd.Series:
    """Each product's price over the best seller's at the same time, or else over all time."""
    priced = sales[sales["listed"] > 0]
    prices = priced["listed"].groupby([priced["day"] // 7, priced["product"]]).median().unstack()
    leader = priced["product"].value_counts().idxmax()
    relative = (
        prices.div(prices[leader], axis=0)
        .median()
        .fillna(prices.median() / prices[leader].median())
    )
    # Slow sellers seldom share a week with the leader, so all the others stand in for it.
    for _ in range(2):
        relative = prices.div((prices / relative).median(axis=1), axis=0).median()
    relative /= relative[leader]
    return relative.mask(np.abs(relative - 1) < 0.015, 1.0)
