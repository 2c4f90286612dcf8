"""The price plan."""

import pandas as pd

from pipeline.pricing.frames import advice_tables
from pipeline.pricing.wording import Units
from pipeline.studies.shop.data.advice import advise_prices
from pipeline.studies.shop.data.stored import read_fit, read_states
from pipeline.studies.shop.settings import Settings
from pipeline.workflow.context import Context


def run(context: Context[Settings]) -> None:
    stored, settings = read_states(context), context.settings
    unit = settings.plan.currency or stored.roles["currency"].iloc[0] or "$" * context.simulated
    price, fit, discount = settings.price, read_fit(context), settings.model.discount
    if context.simulated:
        costs = context.read("simulate", "costs").iloc[0].add_suffix("_cost")
        price = price.model_copy(
            update={n: c for n, c in costs.items() if getattr(price, n) == "log"}
        )
    priced = advise_prices(stored, fit, price, settings.plan, discount, unit, context.seed())

    basis = "over all future years, in today's money" + " and the log's currency" * (not unit)
    tables = advice_tables(priced.advice, Units(basis, unit))
    roles = dict(zip(priced.books.names, priced.books.roles, strict=True))
    groups, summary = tables["plan"], tables["plan_summary"]
    groups.insert(3, "role", groups["product"].map(roles))
    for note in priced.notes:
        summary.loc[len(summary)] = ["note", note]
    steady, references = groups[groups["plan"] == "steady"], list(stored.names.values())
    costs = priced.price_list.groupby("role", sort=False)["cost"].first()
    tables |= {
        "plan": groups[groups["product"].isin(references)],
        "price_groups": steady.drop(columns=["plan", "step"]),
        "price_list": priced.price_list,
        "prices": pd.concat(
            pd.DataFrame(
                {"scenario": name, "period": 1, "product": steady["product"], "price": prices}
            )
            for name, prices in (("status_quo", steady["current"]), ("steady", steady["price"]))
        ),
        "costs": pd.DataFrame([costs.to_dict()]),
        "checks": pd.DataFrame(map(vars, priced.checks)),
    }
    for name, table in tables.items():
        context.write(name, table)
    context.say(*summary["text"][summary["topic"] != "path"])
    context.record(plan_certificates=tables["plan_certificates"].to_dict("records"))
