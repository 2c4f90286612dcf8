"""The log's products, each with all the names and codes that it goes by."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import translate

import numpy as np
import pandas as pd

from pipeline.tables.names import fold

ONE_PRODUCT, NO_NAME = "All sales", "(no name)"
_NO_VARIANT = {"", "regular", "default", "default title", "standard", "none", "n/a", "-"}
# Names that share a code are different products if both sell at once, this far apart in log price.
OTHER_PRICE = 0.1


@dataclass(frozen=True)
class Catalogue:
    """By product: its `labels`, which are distinct, its `names`, and all that it may be called."""

    labels: pd.Index
    names: pd.Index
    aliases: list[tuple[str, ...]]


def matching(aliases: Sequence[Sequence[str]], pattern: str) -> np.ndarray:
    """The products with an alias that fits `pattern`, in which * and ? stand for characters."""
    form = re.compile(translate(fold(pattern).replace("[", "[[]")))  # a bracket is a bracket
    return np.array([any(form.match(alias) for alias in own) for own in aliases], bool)


def name_key(name: str) -> str:
    """The same for spellings that differ only in case, spaces and dashes."""
    return " ".join(re.sub(r"[-_,\u2010-\u2015]", " ", fold(name)).split()).rstrip(".")


def find_listings(raw: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's listing, and the listings: the distinct sets of a name, a variant and a code."""
    combined, columns = np.zeros(len(raw), np.int64), {}
    for name in ("product", "variant", "code"):
        if name in raw:
            columns[name] = column = raw.pop(name)
            combined = pd.factorize(combined * (len(column.cat.categories) + 1) + column.cat.codes)[
                0
            ]
    first = np.zeros(combined.max() + 1, int)
    first[combined] = np.arange(len(combined))
    table = pd.DataFrame(index=range(len(first)))
    for name in ("product", "variant", "code"):
        own = (
            columns[name].iloc[first].astype("str").fillna("").to_numpy() if name in columns else ""
        )
        table[name] = own
    # What a buyer has engraved makes no other product.
    variant = table["variant"].str.replace(r"(?is),?\s*personali[sz]ation:.*", "", regex=True)
    table["name"] = [
        base if fold(own) in _NO_VARIANT or fold(base).endswith(fold(own)) else f"{base} - {own}"
        for base, own in zip(table["product"], variant, strict=True)
    ]
    return combined.astype(np.int32), table


def make_catalogue(
    listing: np.ndarray, table: pd.DataFrame, dates: pd.Series, prices: np.ndarray
) -> tuple[np.ndarray, Catalogue]:
    """Each row's product. A product is its code, or else its name, under the name last in use."""
    facts = (
        pd.DataFrame({"date": dates.to_numpy(), "price": np.where(prices > 0, prices, np.nan)})
        .groupby(listing)
        .agg(
            lines=("date", "size"),
            first=("date", "min"),
            last=("date", "max"),
            price=("price", "median"),
        )
    )
    table = table.join(facts, how="inner").sort_values(
        ["lines", "name", "code"], ascending=[False, True, True]
    )
    table["key"], table["sku"] = table["name"].map(name_key), table["code"].map(fold)
    whole = table[(table["key"] != "") & (table["sku"] != "")]
    usual = table["key"].map(whole.groupby("key")["sku"].first()).astype("str").fillna("")
    table["sku"] = table["sku"].mask(table["sku"] == "", usual)
    lead = table.groupby("sku")[["lines", "first", "last", "price"]].transform("first")
    overlap = np.minimum(table["last"], lead["last"]) - np.maximum(table["first"], lead["first"])
    beside = (
        (overlap > (table["last"] - table["first"]) / 2)
        & (table["lines"] >= np.maximum(0.05 * lead["lines"], 10))
        & (np.abs(np.log(table["price"] / lead["price"])) > OTHER_PRICE)
        & (table["key"] != table.groupby("sku")["key"].transform("first"))
    )
    by_name = (table["sku"] == "") | beside.groupby([table["sku"], table["key"]]).transform("any")
    table["id"] = table.groupby([table["sku"], table["key"].where(by_name, "")]).ngroup()

    # The latest name that is more than a slip, in its commonest spelling.
    spelling = table.groupby(["id", "key"])
    table["last"], share = spelling["last"].transform("max"), spelling["lines"].transform("sum")
    table["fair"] = (table["key"] != "") * (
        1 + (share >= 0.05 * share.groupby(table["id"]).transform("max"))
    )
    table["last"] = table["last"].dt.to_period("Q")
    each = table.sort_values(["fair", "last"], ascending=False, kind="stable").drop_duplicates("id")
    each = each.set_index("id").sort_index()
    code = table[table["code"] != ""].groupby("id")["code"].first().reindex(each.index).fillna("")
    names = each["name"].mask(each["name"] == "", code)
    names = names.replace("", NO_NAME if len(each) > 1 else ONE_PRODUCT)
    labels = names.mask(names.duplicated(keep=False) & (code != ""), names + " (" + code + ")")
    labels = labels.mask(labels.duplicated(), labels + " (" + labels.index.astype(str) + ")")
    aliases: list[dict[str, None]] = [{fold(label): None} for label in labels]
    for number, *texts in table[["id", "name", "product", "code"]].itertuples(index=False):
        aliases[number] |= {fold(text): None for text in texts if text}
    numbers = table["id"].reindex(range(listing.max() + 1), fill_value=0).to_numpy(np.int32)
    return numbers[listing], Catalogue(pd.Index(labels), pd.Index(names), list(map(tuple, aliases)))
