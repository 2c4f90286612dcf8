"""From a log's files to the cleaned tables, with an account of how it was read."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.studies.shop.data.cleaning import Cleaned, clean
from pipeline.studies.shop.data.links import link_products
from pipeline.studies.shop.data.prices.lists import ONE_LIST
from pipeline.studies.shop.data.reader.columns import TABLE, words
from pipeline.studies.shop.data.reader.files import OTHER, Export, Specs, read_export
from pipeline.studies.shop.data.reader.lines import Lines, plain_lines
from pipeline.studies.shop.model import CONSUMABLE, DURABLE
from pipeline.studies.shop.settings import Ingest, Products
from pipeline.tables.datacheck.lines import overlapping_parts
from pipeline.tables.datacheck.review import Concern, Review, counted, listed
from pipeline.tables.names import quote
from pipeline.tables.options import InputSettings

TELLING = {
    *("discount", "discounts", "rebate", "promo", "voucher", "tax", "vat", "gst", "void", "test"),
    *("refund", "refunds", "refunded", "return", "returns", "returned", "cancelled", "canceled"),
}
NAMING = {"code", "codes", "name", "id", "reason", "number"}


def read_log(
    folder: Path,
    specs: Specs,
    options: InputSettings,
    settings: Ingest,
    chosen: Products,
    review: Review,
    choose: Callable[[Lines, Products], np.ndarray],
) -> tuple[Cleaned, list[str]]:
    """`choose` gives each product's role."""
    export = read_export(folder, specs, options, settings.price_lists)
    count = len(export.frame)
    ours = export.frame.drop(columns=list(export.others))
    overlap = overlapping_parts(
        TABLE, ours, [name for name in ("date", "customer", "email") if name in ours]
    )
    del ours
    export.frame = review.drop(export.frame, overlap)
    lines = plain_lines(export, specs, settings, review)
    export.frame = pd.DataFrame()
    pa.default_memory_pool().release_unused()
    lines, roles = link_products(lines, choose(lines, chosen), chosen, review)
    cleaned, notes, splitting = clean(lines, roles, chosen, settings, review)
    review.warn(_telling_columns(export, splitting))
    periods, unit = cleaned.periods["period"], cleaned.periods["unit"].iloc[0]
    who = f"{len(cleaned.customers):,} customers, " * bool(len(cleaned.customers))
    return cleaned, [
        f"{count:,} {'rows of totals' if lines.totals else 'lines'}, {who}{len(periods)} {unit}s "
        f"from {periods.iloc[0]} to {periods.iloc[-1]}.",
        *_columns(export, splitting),
        *notes,
        *_products(cleaned),
    ]


def _telling_columns(export: Export, splitting: set[str]) -> Concern | None:
    """Unused columns whose headers suggest that they change what the others mean."""
    unused = [h for n, h in export.headers.items() if n.startswith(OTHER) and h not in splitting]
    telling = [h for h in (*unused, *export.unread) if words(h) & TELLING and not words(h) & NAMING]
    if not telling or export.layout.name:
        return None
    finding = f"{listed(list(map(quote, telling)))} may change what was paid, and is not used."
    remedy = f'If it does, name it, as in --set input.columns.{TABLE}.discount="{telling[0]}".'
    return Concern("unused_columns", TABLE, finding, remedy)


def _columns(export: Export, splitting: set[str]) -> list[str]:
    ours = {n: header for n, header in export.headers.items() if not n.startswith(OTHER)}
    used = [f"{name.replace('_', ' ')} = {quote(header)}" for name, header in ours.items()]
    others = [h for h in export.headers.values() if h not in ours.values()]
    used += [f"price list = {quote(header)}" for header in others if header in splitting]
    unused = [quote(h, 30) for h in (*others, *export.unread) if h not in splitting]
    return [
        *[f"Layout: {export.layout.name}."] * bool(export.layout.name),
        f"Columns: {', '.join(used)}.",
        *[f"Columns not used: {', '.join(unused)}."] * bool(unused),
    ]


def _products(cleaned: Cleaned) -> list[str]:
    text = []
    for role, own in cleaned.products.groupby("role", sort=False):
        if role not in (DURABLE, CONSUMABLE):
            continue
        first, *others = own.itertuples()
        packs = [
            f"{quote(one.product)} as {one.size:.3g}{' by its price' * (one.size_from == 'price')}"
            for one in others
        ]
        counting = (
            f", counting {listed(packs)}. Costs and prices are for one {quote(first.product)}"
        )
        text.append(f"{role.capitalize()}: {quote(first.product)}{counting * bool(packs)}.")
        lines = cleaned.lines.loc[cleaned.lines["product"] == first.Index, ["price_list", "units"]]
        lists = lines.groupby("price_list", observed=True)["units"].agg(["size", "sum"])
        if list(lists.index) != [ONE_LIST]:
            sizes = lists.sort_values(["size", "sum"], ascending=False)["size"]
            found = [f"{quote(name, 80)} ({counted(size, 'line')})" for name, size in sizes.items()]
            text.append(f"Price lists of {quote(first.product)}: {listed(found)}.")
    return text
