"""`dynprice inspect`: how a log is read, in the terminal and as a page of pictures."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.reporting.exhibits import Figure, Table
from pipeline.reporting.figures import render_figure
from pipeline.reporting.money import money
from pipeline.reporting.page import render_account
from pipeline.reporting.tables import table_view
from pipeline.studies.shop.data.prices.index import SETTLED
from pipeline.studies.shop.data.prices.lists import ONE_LIST
from pipeline.studies.shop.data.reader.files import Specs
from pipeline.studies.shop.data.reader.lines import Lines
from pipeline.studies.shop.data.reading import read_log
from pipeline.studies.shop.data.roles import assign_roles, best_sellers, named_products, suggestion
from pipeline.studies.shop.data.states import build_states
from pipeline.studies.shop.model import DURABLE
from pipeline.studies.shop.report.histories import NOTE, price_panel, sparkline
from pipeline.studies.shop.settings import Products, Settings
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.datacheck.review import Review, counted
from pipeline.tables.names import quote
from pipeline.workflow.overview import write_unless_foreign
from pipeline.workflow.run import Run

PRODUCTS, LISTS, PANELS = 10, 5, 2


@dataclass(frozen=True)
class Inspection:
    """What `inspect` found. The tables are those of the same names in `states`."""

    summary: tuple[str, ...]
    price_lists: pd.DataFrame
    price_history: pd.DataFrame
    report: Path


def inspect_log(run: Run, path: Path) -> Inspection:
    """Writes one page, beside the folder of `run`, and leaves that folder as it is."""
    settings = run.settings
    assert isinstance(settings, Settings)
    review, pairs = Review(settings.checks, Cleaning()), []

    def choose(lines: Lines, chosen: Products) -> np.ndarray:
        """The named products, or else each best seller in a role of its own."""
        if chosen.consumable:
            return assign_roles(lines, chosen)
        if chosen.durable:
            return np.where(named_products(lines, DURABLE, chosen.durable), DURABLE, "").astype(
                object
            )
        table = best_sellers(lines)
        pairs.extend(suggestion(lines, table))
        roles = np.full(len(lines.catalogue.labels), "", object)
        for rank, product in enumerate(table.index[:PRODUCTS]):
            roles[product] = f"best seller {rank + 1:02d}"
        return roles

    specs = Specs(run.study.specs.joinpath)
    cleaned, taken = read_log(
        run.raw_folder, specs, settings.input, settings.ingest, settings.products, review, choose
    )
    tables = build_states(cleaned, settings.states)
    rows, history = tables["price_lists"], tables["price_history"]
    unit = settings.plan.currency or cleaned.facts["currency"].iloc[0]
    shown = list(rows["product"][rows["product"].isin(history["product"])].unique()[:PRODUCTS])
    summary = [
        f"Read {path}:",
        *(f"  {line}" for line in taken),
        *(f"  {line}" for line in review.cleaning.lines()),
        *(f"  Warning: {line}" for line in review.lines()),
        "",
        *_histories(tables, shown, unit),
        *[""] * bool(pairs),
        *pairs,
    ]
    panels = [price_panel(history, name, name, unit or "the log's currency") for name in shown]
    figures = [
        Figure("Prices", " and ".join(shown[i : i + PANELS]), panels[i : i + PANELS])
        for i in range(0, len(panels), PANELS)
    ]
    left_out = review.cleaning.summary().query("rows > 0").drop(columns="table")
    sections: dict[str, list[Table | Figure]] = {
        "Columns": [],
        "Price histories": [*figures],
        "Price lists": [_lists_table(rows, unit)],
        "Left out": [Table("Rules", "The rows that each rule touched", left_out)]
        * bool(len(left_out)),
    }
    opening = {
        "Columns": [*taken, *pairs],
        "Price histories": [NOTE],
        "Left out": ["Nothing was."] * left_out.empty,
    }
    views = {
        heading: [_view(e, f"{heading[:7]}-{i}") for i, e in enumerate(found)]
        for heading, found in sections.items()
    }
    page = render_account(f"How {path.name or path} is read", review.lines(), views, opening)
    folder = run.folder.with_name("inspect")
    folder.mkdir(parents=True, exist_ok=True)
    stem = re.sub(r"\W+", "-", path.resolve().name).strip("-")[:80] or "log"
    return Inspection(
        tuple(summary), rows, history, write_unless_foreign(folder / f"{stem}.html", page)
    )


def _histories(tables: dict[str, pd.DataFrame], shown: list[str], unit: str) -> list[str]:
    rows, history = tables["price_lists"], tables["price_history"]
    unsettled = set(tables["roles"]["product"][tables["roles"]["last_lines_agree"] < SETTLED])
    first, last = history["start"].min(), history["end"].max()
    text = [f"Regular prices from {first:%Y-%m-%d} to {last:%Y-%m-%d}, by product and price list:"]
    for name in shown:
        own, spells = (table[table["product"] == name] for table in (rows, history))
        text.append(f"  {quote(name, 80)}{' has no settled price' * (name in unsettled)}")
        for row in own.head(LISTS).itertuples():
            picture = sparkline(spells[spells["price_list"] == row.price_list], first, last)
            lately = spells["end"].max() > last - pd.Timedelta(days=62)
            price = f"{'now' if row.on_sale and lately else 'was'} {money(row.current, unit):>8}"
            span = f"{money(row.lowest, unit)} to {money(row.highest, unit)}"
            span = "never moved" if row.highest < 1.0001 * row.lowest else span
            which = f"  {quote(row.price_list, 70)}" * (row.price_list != ONE_LIST)
            text.append(f"    {picture} {price}  {span:<18} {row.lines:>8,} lines{which}")
        text += [f"    and {counted(len(own) - LISTS, 'more list')}"] * (len(own) > LISTS)
    more = rows["product"].nunique() - len(shown)
    return text + [f"  and {counted(more, 'more product')}"] * (more > 0)


def _lists_table(rows: pd.DataFrame, unit: str) -> Table:
    frame = rows[["product", "price_list", "lines", "current", "lowest", "highest", "on_sale"]]
    frame = frame.set_axis(
        ["product", "list", "lines", "last", "lowest", "highest", "on sale"], axis=1
    )
    return Table(
        "Lists",
        "Regular prices, by product and list",
        frame,
        money=("last", "lowest", "highest"),
        currency=unit,
    )


def _view(exhibit: Table | Figure, stem: str) -> dict[str, object]:
    if isinstance(exhibit, Table):
        return {**vars(exhibit), "stem": stem, **table_view(exhibit)}
    drawn = render_figure(exhibit, ["png"])
    return {**vars(exhibit), "stem": stem, **drawn, "columns": exhibit.shape[1]}
