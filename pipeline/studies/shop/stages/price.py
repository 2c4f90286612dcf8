"""The price plan."""

import pandas as pd

from pipeline.errors import SettingsError
from pipeline.pricing.frames import advice_tables
from pipeline.pricing.wording import Units
from pipeline.reporting.money import money
from pipeline.studies.shop.data import fitted
from pipeline.studies.shop.data.stored import Stored, read_states
from pipeline.studies.shop.model import CONSUMABLE
from pipeline.studies.shop.settings import Settings
from pipeline.studies.shop.supply.books import ShopBooks
from pipeline.studies.shop.supply.plan import plan_prices, shop_menu
from pipeline.workflow.context import Context


def run(context: Context[Settings]) -> None:
    stored, settings = read_states(context), context.settings
    log, names, market = stored.log, stored.names, context.read("estimate", "market").iloc[0]
    unit = settings.plan.currency or stored.roles["currency"].iloc[0] or "$" * context.simulated
    held = fitted.held_prices(context.read("estimate", "estimates"), stored.roles)
    costs, notes = _costs(context, stored, unit, needed=len(held) < len(names))
    demand = fitted.read_demand(context.read("estimate", "demand"))
    books = ShopBooks(demand, log, costs, settings.model.discount, market["active"])
    doubts = fitted.forecast_doubts(context.read("estimate", "held_out"))
    doubts += fitted.withdrawn_doubts(log, names)
    advice = plan_prices(books, shop_menu(log, names, settings.plan), held, doubts, context.seed())

    if len(held) < len(names):
        notes += [f"{why} That price is held." for why in held.values()]
    if market["source"] == "assumed":
        notes.append(
            f"The log does not show who has yet to buy, so about {market['waiting']:,.0f} such "
            "customers are assumed, from the course of sales. Give --market-size if you know it."
        )
    basis = "over all future years, in today's money" + " and the log's currency" * (not unit)
    tables = advice_tables(advice, Units(basis, unit))
    plan, summary = tables["plan"], tables["plan_summary"]
    plan.insert(3, "role", plan["product"].map({name: role for role, name in names.items()}))
    for note in notes:
        summary.loc[len(summary)] = ["note", note]
    steady = plan[plan["plan"] == "steady"].set_index("role")
    products = context.read("states", "products")
    change = products["role"].map(steady["price"] / steady["current"])
    tables["price_list"] = products.assign(price=products["current"] * change)
    tables["prices"] = pd.concat(
        pd.DataFrame({"scenario": name, "period": 1, "product": steady["product"], "price": prices})
        for name, prices in (("status_quo", steady["current"]), ("steady", steady["price"]))
    )
    tables["costs"] = pd.DataFrame([costs])
    for name, table in tables.items():
        context.write(name, table)
    context.say(*summary["text"][summary["topic"] != "path"])
    context.record(plan_certificates=tables["plan_certificates"].to_dict("records"))


def _costs(
    context: Context[Settings], stored: Stored, unit: str, needed: bool
) -> tuple[dict[str, float], list[str]]:
    """By role, with what the user should know of them. If no price may move, none is needed."""
    costs, notes = {}, []
    for role, product in stored.log.products.items():
        cost, name = getattr(context.settings.price, f"{role}_cost"), stored.names[role]
        if cost == "log" and context.simulated:
            cost = context.read("simulate", "costs")[role].iloc[0]
        elif cost == "log" and product.cost.any():
            cost = product.cost[-1]
            notes.append(f"{name} costs you {money(cost, unit)}, as in the log's cost column.")
        elif cost == "log" and not needed:
            cost = 0.0
            notes.append(f"No cost was given for {name}, so its profit here is revenue.")
        elif cost == "log":
            raise SettingsError(
                f"Say what one {name} costs you, with --{role}-cost (the setting "
                f"price.{role}_cost). The estimates are kept, so the rerun is quick."
            )
        # A durable may well be sold at a loss, but hardly at a third of its cost.
        if cost > product.regular.max() * (1 if role == CONSUMABLE else 3):
            notes.append(
                f"The cost of {name}, {money(cost, unit)}, is above every price in the log. Check "
                "that it is for one item, and in the log's unit of money."
            )
        costs[role] = float(cost)
    return costs, notes
