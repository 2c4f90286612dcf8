"""Find the export's columns, read it, and apply the rules for an ordinary log."""

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.cleaning import Cleaned
from pipeline.studies.shop.data.packs import role_label
from pipeline.studies.shop.data.reader.columns import TABLE
from pipeline.studies.shop.data.reader.files import Specs
from pipeline.studies.shop.data.reading import read_log
from pipeline.studies.shop.data.roles import assign_roles
from pipeline.studies.shop.settings import PATTERNS, Settings
from pipeline.tables.datacheck.activity import activity, price_jumps
from pipeline.workflow.context import Context
from pipeline.workflow.raw import start_review, write_review
from pipeline.workflow.staleness import hash_raw_files


def run(context: Context[Settings]) -> None:
    settings, review = context.settings, start_review(context)
    chosen = settings.products
    if context.simulated and not chosen.consumable:
        chosen = chosen.model_copy(update={role: (name,) for role, name in PATTERNS.items()})
    specs, folder = Specs(context.spec_path), context.run.raw_folder
    context.used.raw |= hash_raw_files(context.run, "tables.toml")
    cleaned, taken = read_log(
        folder, specs, settings.input, settings.ingest, chosen, review, assign_roles
    )
    for name, table in vars(cleaned).items():
        context.write(name, table)
    context.write("taken", {"text": taken})
    context.write("money", cleaned.facts[["currency"]])
    context.say(*taken)
    by_period = _activity(cleaned)
    review.warn(price_jumps(TABLE, by_period))
    write_review(context, review, by_period)


def _activity(cleaned: Cleaned) -> pd.DataFrame:
    """By role, without bulk buyers."""
    lines, products = cleaned.lines[~cleaned.lines["bulk"]], cleaned.products
    role, _ = pd.factorize(products["role"])
    each = lines["price"] / products["size"].to_numpy()[lines["product"]]
    periods = cleaned.periods["period"]
    found = activity(
        range(len(periods)), lines["period"], role[lines["product"]], lines["units"], each
    )
    names = np.array([role_label(own) for _, own in products.groupby("role", sort=False)])
    return found.assign(period=found["period"].map(periods), product=names[found["product"]])
