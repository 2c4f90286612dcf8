"""The share of each price that is tax, and so no part of the shop's margin."""

import numpy as np

from pipeline.studies.shop.data.reader.columns import MONEY, TABLE, words
from pipeline.studies.shop.data.reader.files import Export
from pipeline.studies.shop.data.reader.meanings import as_rate
from pipeline.studies.shop.data.reader.orders import Orders, free_shipping
from pipeline.tables.datacheck.review import Concern, Review
from pipeline.tables.names import quote

_INSIDE = {"incl", "inc", "including", "inclusive", "brutto", "ttc"}
_ON_TOP = {"excl", "ex", "excluding", "exclusive", "net", "netto", "without", "ht"}
GIVE_IT = "If the prices include tax, give its rate, as in --tax 20%."


def tax_shares(
    export: Export,
    rate: float | str,
    values: np.ndarray,
    orders: Orders,
    review: Review,
    notes: list[str],
) -> np.ndarray | float:
    """By row, for lines whose buyers paid `values`. `rate` is the user's own, or "log"."""
    raw, headers = export.frame, export.headers
    given = {
        name: raw.pop(name).to_numpy(float, na_value=np.nan)
        for name in ("tax", "tax_rate", "tax_included")
        if name in raw
    }
    if "tax" in given and _holds_rates(given["tax"], values):
        given["tax_rate"], headers["tax_rate"] = given.pop("tax"), headers.pop("tax")
    elif "tax" in given and orders.describes_orders(given["tax"], values):
        orders.amounts.setdefault("tax", orders.one(given.pop("tax")))
        headers.setdefault("order_tax", headers.pop("tax"))
    if "tax" in given:
        orders.amounts.setdefault("tax", orders.sum(np.abs(given["tax"]) * (values > 0)))
    if not isinstance(rate, str):
        notes += [f"Prices include tax of {100 * rate:g}%, which is no part of the margin."] * (
            rate > 0
        )
        return rate / (1 + rate)

    said = words(next(headers[name] for name in MONEY if name in headers))
    stated = True if said & _INSIDE else False if said & _ON_TOP else None
    inside = given["tax_included"] == 1 if "tax_included" in given else stated
    name = next((n for n in ("tax", "order_tax", "tax_rate") if n in headers), None)
    if name == "tax_rate" and "tax_rate" in given and as_rate(given[name]).any():
        share = 1 - 1 / (1 + as_rate(given[name]))
        if inside is None:
            finding = f"{quote(headers[name])} gives a tax rate, but not whether prices include it."
            review.warn(Concern("tax", TABLE, f"{finding} They are taken not to.", GIVE_IT))
            return 0.0
    elif name is not None and orders.get("tax").any():
        share, shown = _from_amounts(given.get("tax"), values, orders)
        inside = shown if inside is None else inside
    else:
        if stated:
            finding = "the header of the prices says that they include tax, and no column gives it."
            review.warn(Concern("tax", TABLE, finding, GIVE_IT))
        return 0.0
    share = np.clip(np.nan_to_num(share), 0, 0.5) * inside
    if share.any():
        usual = float(np.median(share[share > 0]))
        notes.append(
            f"Prices include tax, by {quote(headers[name])}, mostly at {usual / (1 - usual):.1%}. "
            "It is no part of the margin."
        )
    else:
        notes.append(f"{quote(headers[name])} is read as tax on top of the prices. {GIVE_IT}")
    return share


def _holds_rates(tax: np.ndarray, values: np.ndarray) -> bool:
    """A few numbers, each on lines of very different values, are rates."""
    taxed = (tax > 0) & (values > 0)
    levels = np.unique(tax[taxed])
    if not 0 < len(levels) <= 6:
        return False
    own = values[taxed & (tax == levels[-1])]
    return bool(own.max() > 1.5 * own.min() and levels[-1] <= 30)


def _from_amounts(
    line_tax: np.ndarray | None, values: np.ndarray, orders: Orders
) -> tuple[np.ndarray, np.ndarray | bool]:
    """By row: the share that the tax would be of a price that includes it, and whether it does."""
    goods, tax = orders.sum(np.maximum(values, 0)), orders.get("tax")
    taxed = (tax > 0) & (goods > tax)
    if not taxed.any():
        return np.zeros(len(values)), False
    shipping = orders.get("shipping") * ~free_shipping(orders, goods)
    # The order's tax may cover its shipping too. The steadier of the two rates says whether.
    bases = [np.maximum(base, 1e-300) for base in (goods, goods + shipping)]
    base = min(bases, key=lambda b: float(np.ptp(np.quantile((tax / b)[taxed], [0.25, 0.75]))))
    share = (tax / base)[orders.number]
    if line_tax is not None:
        share = np.abs(line_tax) / np.where(values != 0, np.abs(values), np.nan)
    if "total" in orders.amounts:
        inside = taxed & (orders.amounts["total"] - goods - shipping < tax / 2)
        return share, inside[orders.number] & (inside[taxed].mean() > 0.2)
    # With no total to go by: a rate is round, of the price without the tax. Sales taxes, which
    # go on top, come in eighths of a percent.
    ratio = (tax / base)[taxed]
    usual = np.abs(ratio - np.quantile(ratio, 0.5, method="higher")) < 0.003
    rate = tax[taxed][usual].sum() / base[taxed][usual].sum()
    on_top, within = (
        abs(one - step * round(one / step))
        for one, step in ((rate, 0.00125), (rate / (1 - rate), 0.005))
    )
    return share, bool(within < min(on_top / 2, 3e-4))
