"""From an export's columns to plain lines: a customer, a day, a product, a quantity and a price."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.studies.shop.data.columns import TABLE
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.names import plain, quote

ONE_PRODUCT = "All sales"
OF_THE_ORDER = ("customer", "date", "status", "cancelled", "currency")
_NO_SALE = re.compile(
    r"(?:wc-)?(?:cancel|void|fail|refunded|returned|revers|declin|expire|trash|(?:checkout-)?draft"
    r"|storn|annul|abandon|chargeback)"
)
_REFUND = re.compile(r"(?:refund|return|credit)(?: note)?$")
_NOT_CANCELLED = ("0", "no", "n", "false", "f", "none")
_GUESTS = {"guest", "anonymous", "unknown", "walkin", "cash", "none", "gast", "nocustomer", "0"}


@dataclass(frozen=True)
class Lines:
    """`frame` has categorical `customer` and `product`; `names` and `codes` follow the latter."""

    frame: pd.DataFrame
    names: pd.Index
    codes: pd.Index
    currency: str
    notes: list[str]


def plain_lines(raw: pd.DataFrame, headers: dict[str, str], cleaning: Cleaning) -> Lines:
    """Takes the columns out of `raw` as it goes, since a large log does not fit in memory twice."""
    if "order" in raw:
        order = pd.factorize(raw.pop("order"))[0]
        order = np.where(order < 0, order.max() + 1 + np.arange(len(order)), order)
        for name in (n for n in OF_THE_ORDER if n in raw and raw[n].isna().any()):
            raw[name] = raw[name].fillna(raw[name].groupby(order).transform("first"))
        if "order_discount" in raw:
            raw["discount"] = _shared_discounts(raw, order)
    notes: list[str] = []
    product, names, codes = _products(raw)
    frame = pd.DataFrame({"customer": _customers(raw.pop("customer")), "date": raw.pop("date")})
    frame["product"] = product
    frame["quantity"], frame["price"] = _amounts(raw, product.codes, headers, notes)
    for name in ("pack", "cost", "randomised", "_file", "_line"):
        if name in raw:
            frame[name] = raw.pop(name)

    currency, rules = "", {"no date": frame["date"].isna().to_numpy()}
    if "currency" in raw and raw["currency"].notna().any():
        currency = str(raw["currency"].mode().iloc[0])
        foreign = (raw["currency"].notna() & (raw["currency"] != currency)).to_numpy()
        cleaning.count(TABLE, "in another currency", foreign.sum(), "left without a price")
        frame.loc[foreign, "price"] = np.nan
    if "status" in raw:
        rules["a cancelled, failed or refunded order"] = _matching(raw["status"], _NO_SALE)
        back = _matching(raw["status"], _REFUND)
        frame.loc[back, "quantity"] = -frame["quantity"][back].abs()
    if "cancelled" in raw:
        marked = raw["cancelled"].notna() & ~raw["cancelled"].isin(_NOT_CANCELLED)
        rules["a cancelled order"] = marked.to_numpy()
    rules["no quantity"] = ~(frame["quantity"].abs() > 0).to_numpy()
    gone = np.zeros(len(frame), bool)
    for rule, rows in rules.items():
        if (rows & ~gone).any():
            cleaning.drop(TABLE, frame[rows & ~gone], np.ones((rows & ~gone).sum(), bool), rule)
            gone |= rows
    if gone.all():
        raise InputError(f"No sale is left in the log. {'; '.join(cleaning.lines())}.")
    frame = frame[~gone].reset_index(drop=True) if gone.any() else frame
    return Lines(frame, names, codes, currency.upper(), notes)


def _matching(column: pd.Series, pattern: re.Pattern[str]) -> np.ndarray:
    codes, values = pd.factorize(column)
    return np.array([*(bool(pattern.match(value)) for value in values), False])[codes]


def _customers(ids: pd.Series) -> pd.Categorical:
    """E-mail addresses ignore case. A word like "guest" is no id if it outsells any real one."""
    codes, found = pd.factorize(ids)
    found = pd.Series(found, dtype="str")
    merged, names = pd.factorize(found.mask(found.str.contains("@"), found.str.lower()), sort=True)
    codes = np.append(merged, -1).astype(np.int32)[codes]
    lines = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
    for code in np.argsort(-lines)[:3]:
        if plain(names[code]) in _GUESTS and lines[code] > 3 * np.quantile(lines, 0.9):
            codes[codes == code] = -1
    return pd.Categorical.from_codes(codes, names)


def _products(raw: pd.DataFrame) -> tuple[pd.Categorical, pd.Index, pd.Index]:
    """A product is its code, under its commonest name, or else its name."""
    parts = {}
    for column in ("product", "code"):
        if column in raw:
            parts[column] = pd.factorize(raw.pop(column))
        else:
            parts[column] = (np.full(len(raw), -1), pd.Index([]))
    (name, names), (code, codes) = parts.values()
    pair, keys = pd.factorize((name + 1) * (len(codes) + 1) + code + 1)
    name, code = np.divmod(keys, len(codes) + 1)
    pairs = pd.DataFrame(
        {
            "name": np.array(["", *names], object)[name],
            "code": np.array(["", *codes], object)[code],
            "lines": np.bincount(pair),
        }
    ).sort_values(["lines", "name", "code"], ascending=[False, True, True])
    whole = pairs[(pairs["name"] != "") & (pairs["code"] != "")]
    usual_code = pairs["name"].map(whole.groupby("name")["code"].first()).astype("str").fillna("")
    pairs["code"] = pairs["code"].mask(pairs["code"] == "", usual_code)
    usual_name = pairs["code"].map(whole.groupby("code")["name"].first()).astype("str")
    unnamed = "(no name)" if len(pairs) > 1 else ONE_PRODUCT
    pairs["name"] = usual_name.fillna(pairs["name"].mask(pairs["name"] == "", pairs["code"]))
    pairs["name"] = pairs["name"].replace("", unnamed)
    shared = pairs.groupby("name")["code"].transform("nunique") > 1
    pairs["label"] = pairs["name"].mask(shared, pairs["name"] + " (" + pairs["code"] + ")")
    number, labels = pd.factorize(pairs["label"].sort_index(), sort=True)
    each = pairs.drop_duplicates("label").set_index("label").loc[labels]
    product = pd.Categorical.from_codes(number.astype(np.int32)[pair], labels)
    return product, pd.Index(each["name"]), pd.Index(each["code"])


def _shared_discounts(raw: pd.DataFrame, order: np.ndarray) -> np.ndarray:
    """Each line's own discount, and its share by value of the rest of the order's."""
    own = raw["discount"].fillna(0).abs().to_numpy() if "discount" in raw else np.zeros(len(raw))
    value = (raw["price"] * raw.get("quantity", 1)).fillna(0).to_numpy() - own
    whole = raw.pop("order_discount").fillna(0).abs().groupby(order).transform("max").to_numpy()
    rest = np.maximum(whole - np.bincount(order, own)[order], 0)
    return own + value * np.minimum(rest / np.maximum(np.bincount(order, value)[order], 1e-300), 1)


def _amounts(
    raw: pd.DataFrame, product: np.ndarray, headers: dict[str, str], notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The quantity, negative for a refund, and the price paid for one item, NaN if unknown."""
    price, total, quantity, discount = (
        raw.pop(name).to_numpy(float, na_value=np.nan) if name in raw else None
        for name in ("price", "total", "quantity", "discount")
    )
    money = [column for column in (price, total) if column is not None]
    if quantity is None:
        quantity = _implied_quantity(price, total, headers, notes)
    back = np.any([column < 0 for column in (quantity, *money)], axis=0)
    quantity = np.abs(quantity)
    count = np.where(quantity > 0, quantity, np.nan)
    if len(money) == 1:
        name, value = "price" if total is None else "total", np.abs(money[0])
        per_line = _grows_with_quantity(value, count, product, name == "total")
        if per_line != (name == "total"):
            meaning = "the line's total: it grows" if per_line else "a unit price: it does not grow"
            notes.append(f"{quote(headers[name])} is read as {meaning} with the quantity.")
        paid = value / count if per_line else value
        net = per_line
    else:
        listed, each = np.abs(money[0]), np.abs(money[1]) / count
        # A total that exceeds price times quantity has tax in it, or is the whole order's.
        net = np.mean(each > 1.02 * listed) < 0.02 and np.mean(each > 0.5 * listed) > 0.5
        paid = np.where(np.isnan(listed) | (net & ~np.isnan(each)), each, listed)
        if not net:
            notes.append(f"{quote(headers['total'])} is not price times quantity, and is not used.")
    if discount is not None and not net:
        paid = np.maximum(paid - np.abs(np.nan_to_num(discount)) / count, 0)
    return np.where(back, -quantity, quantity), paid


def _implied_quantity(
    price: np.ndarray | None, total: np.ndarray | None, headers: dict[str, str], notes: list[str]
) -> np.ndarray:
    if price is None or total is None:
        notes.append("No column gives a quantity, so each line is one item.")
        return np.ones(len(total if price is None else price))  # type: ignore[arg-type]
    with np.errstate(all="ignore"):
        ratio = total / price
    if np.mean(np.abs(ratio - np.round(ratio)) < 0.01 * np.abs(np.round(ratio))) < 0.8:
        raise InputError(
            f"No column gives the quantity, and {quote(headers['total'])} is no multiple of "
            f"{quote(headers['price'])}. Name it with --set input.columns.{TABLE}.quantity=HEADER, "
            f"or make each line one item with --set input.columns.{TABLE}.total=''."
        )
    notes.append("No column gives a quantity, so it is the total over the price.")
    return np.where(np.isfinite(ratio), np.round(ratio), 1.0)


def _grows_with_quantity(
    value: np.ndarray, quantity: np.ndarray, product: np.ndarray, presumed: bool
) -> bool:
    """Whether, within products, the value moves in proportion to the quantity."""
    known = (value > 0) & (quantity > 0)
    x, y, group = np.log(quantity[known]), np.log(value[known]), product[known]
    x -= (np.bincount(group, x) / np.maximum(np.bincount(group), 1))[group]
    if x @ x < 5:
        return presumed
    return bool((x @ y) / (x @ x) > (0.25 if presumed else 0.75))
