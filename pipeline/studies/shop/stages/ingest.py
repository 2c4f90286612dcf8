"""Find the export's columns, read it, and apply the rules for an ordinary log."""

from dataclasses import replace

import pandas as pd
import pyarrow as pa

from pipeline.studies.shop.data.cleaning import Cleaned, clean
from pipeline.studies.shop.data.columns import TABLE, Headers
from pipeline.studies.shop.data.lines import OF_THE_ORDER, plain_lines
from pipeline.studies.shop.settings import PATTERNS, Products, Settings
from pipeline.tables.datacheck.activity import activity, price_jumps
from pipeline.tables.datacheck.lines import overlapping_parts
from pipeline.tables.datacheck.review import listed
from pipeline.tables.discover import find_files
from pipeline.tables.names import quote
from pipeline.tables.peek import read_header
from pipeline.tables.read import read_tables
from pipeline.tables.spec import load_specs
from pipeline.workflow.context import Context
from pipeline.workflow.raw import start_review, write_review
from pipeline.workflow.staleness import hash_raw_files


def run(context: Context[Settings]) -> None:
    review, chosen = start_review(context), context.settings.products
    if context.simulated and not chosen.consumable:
        chosen = Products.model_validate({**PATTERNS, "sizes": chosen.sizes})
    raw, headers = _read(context)
    count = len(raw)
    raw = review.drop(raw, overlapping_parts(TABLE, raw, ["date", "customer"]))
    lines = plain_lines(raw, headers, review.cleaning)
    del raw
    pa.default_memory_pool().release_unused()
    cleaned = clean(lines, chosen, context.settings.ingest, review)
    for name, table in vars(cleaned).items():
        context.write(name, table)
    periods, unit = cleaned.periods["period"], cleaned.periods["unit"].iloc[0]
    taken = [
        f"{count:,} lines, {len(cleaned.customers):,} customers, {len(periods)} {unit}s from "
        f"{periods.iloc[0]} to {periods.iloc[-1]}.",
        f"Columns: {', '.join(f'{name} = {quote(header)}' for name, header in headers.items())}.",
        *lines.notes,
        *_products(cleaned.products),
    ]
    context.write("taken", {"text": taken})
    context.write("money", {"currency": [lines.currency]})
    context.say(*taken)
    by_period = _activity(cleaned)
    review.warn(price_jumps(TABLE, by_period))
    write_review(context, review, by_period)


def _read(context: Context[Settings]) -> tuple[pd.DataFrame, dict[str, str]]:
    """The columns that the files have, under our names, and the user's header for each."""
    spec, options = load_specs(context.spec_path("tables.toml"))[TABLE], context.settings.input
    folder = context.run.raw_folder
    paths = find_files({TABLE: spec}, folder, options)[TABLE]
    context.used.raw |= hash_raw_files(context.run, "tables.toml")
    usual = Headers(context.spec("headers.toml"), options.columns.get(TABLE, {}))
    found: dict[str, dict[str, None]] = {}
    for path in paths:
        row = read_header(path, folder, spec, options, usual.recognised)
        for name, header in usual.choose(row, path.name).items():
            found.setdefault(name, {})[header] = None

    def read(names: list[str]) -> pd.DataFrame:
        columns = {name: tuple(found[name]) for name in names}
        narrow = replace(spec, columns=tuple(c for c in spec.columns if c.name in columns))
        mapped = options.model_copy(update={"columns": {TABLE: columns}})
        return read_tables({TABLE: narrow}, folder, mapped)[TABLE]

    # Order numbers are costly to read, and needed only to fill in an order's later lines.
    by_order = {*OF_THE_ORDER[2:], "order_discount"} & set(found) or "order" in usual.given
    frame = read([name for name in found if by_order or name != "order"])
    if "order" in found and not by_order and frame["date"].isna().any():
        frame = read(list(found))
    return frame, {name: next(iter(found[name])) for name in spec.names if name in frame}


def _products(products: pd.DataFrame) -> list[str]:
    lines = []
    for role, own in products.groupby("role", sort=False):
        first, *others = own.itertuples()
        packs = [
            f"{quote(one.product)} as {one.size:.3g}{' by its price' * (one.size_from == 'price')}"
            for one in others
        ]
        counting = (
            f", counting {listed(packs)}. Costs and prices are for one {quote(first.product)}"
        )
        lines.append(f"{role.capitalize()}: {quote(first.product)}{counting * bool(packs)}.")
    return lines


def _activity(cleaned: Cleaned) -> pd.DataFrame:
    """By role, under its reference product's name, without bulk buyers."""
    lines, products = cleaned.lines[~cleaned.lines["bulk"]], cleaned.products
    role, _ = pd.factorize(products["role"])
    each = lines["price"] / products["size"].to_numpy()[lines["product"]]
    periods = cleaned.periods["period"]
    found = activity(
        range(len(periods)), lines["period"], role[lines["product"]], lines["units"], each
    )
    names = products.drop_duplicates("role")["product"].to_numpy()
    return found.assign(period=found["period"].map(periods), product=names[found["product"]])
