"""Profit and sales at other prices, and what to expect of each customer."""

import numpy as np

from pipeline.reporting.money import amount
from pipeline.studies.shop.data.advice import open_books
from pipeline.studies.shop.data.stored import read_fit, read_states
from pipeline.studies.shop.settings import Settings
from pipeline.studies.shop.supply import outlook
from pipeline.workflow.context import Context


def run(context: Context[Settings]) -> None:
    stored, settings = read_states(context), context.settings
    rows, groups = context.read("price", "price_list"), context.read("price", "price_groups")
    books = open_books(stored, rows, read_fit(context), settings.model.discount)
    plan = groups.iloc[books.references][["lower", "upper", "current", "price"]]
    axes = [outlook.slider(*row) for row in plan.to_numpy()]
    context.write("what_if", outlook.what_if(books, groups["price"].to_numpy(), axes))
    context.write("effects", outlook.price_effects(books))
    context.write(
        "accounts",
        [
            {"prices": name, **outlook.accounts_at(books, groups[name].to_numpy())}
            for name in ("current", "price")
        ],
    )
    if not stored.log.followed:
        names = (
            "customer_id",
            "chance_active",
            "expected_units",
            "lifetime_value",
            "owner",
            "bulk",
        )
        context.write("customers", {name: [] for name in names})
        return

    ahead = settings.counterfactual.forecast_periods
    periods = round(stored.log.per_year) if ahead == "year" else ahead
    owners, customers = context.read("estimate", "owners"), context.read("ingest", "customers")
    use = owners.filter(like="use_").to_numpy(float)
    units, value = outlook.owner_weights(books, periods)
    columns = {
        "chance_active": owners["chance_active"].clip(0, 1),
        "expected_units": use @ units,
        "lifetime_value": use @ value,
        "owner": np.ones(len(owners), bool),
    }
    for name, values in columns.items():
        everyone = np.zeros(len(customers), values.dtype)
        everyone[owners["customer"]] = values
        customers[name] = everyone
    context.write("customers", customers[["customer_id", *columns, "bulk"]])
    context.say(
        f"At today's prices, today's owners buy {amount(customers['expected_units'].sum())} of the "
        f"consumable in the next {periods} {stored.unit}{'s' * (periods > 1)}."
    )
