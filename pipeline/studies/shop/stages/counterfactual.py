"""Profit and sales at other prices, and what to expect of each customer."""

import numpy as np

from pipeline.reporting.money import amount
from pipeline.studies.shop.data.fitted import read_demand
from pipeline.studies.shop.data.stored import read_states
from pipeline.studies.shop.settings import Settings
from pipeline.studies.shop.supply import outlook
from pipeline.studies.shop.supply.books import ShopBooks
from pipeline.workflow.context import Context


def run(context: Context[Settings]) -> None:
    stored, settings = read_states(context), context.settings
    books = ShopBooks(
        read_demand(context.read("estimate", "demand")),
        stored.log,
        context.read("price", "costs").iloc[0].to_dict(),
        settings.model.discount,
        context.read("estimate", "market")["active"].iloc[0],
    )
    plan = context.read("price", "plan").query("plan == 'steady'")
    today = plan["current"].to_numpy()
    axes = [outlook.slider(*row) for row in plan[["lower", "upper", "current", "price"]].to_numpy()]
    context.write("what_if", outlook.what_if(books, today, axes))
    context.write("effects", outlook.price_effects(books, today))
    context.write(
        "accounts",
        [
            {"prices": name, **outlook.accounts_at(books, plan[name].to_numpy())}
            for name in ("current", "price")
        ],
    )

    ahead = settings.counterfactual.forecast_periods
    periods = round(stored.log.per_year) if ahead == "year" else ahead
    owners, customers = context.read("estimate", "owners"), context.read("ingest", "customers")
    use = owners.filter(like="use_").to_numpy(float)
    units, value = outlook.owner_weights(books, today, periods)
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
