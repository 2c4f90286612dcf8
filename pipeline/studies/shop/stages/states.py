"""Sales by customer and period, and each role's regular price and promotions."""

from dataclasses import fields

from pipeline.reporting.money import money
from pipeline.studies.shop.data.cleaning import Cleaned
from pipeline.studies.shop.data.states import build_states
from pipeline.studies.shop.settings import Settings
from pipeline.workflow.context import Context


def run(context: Context[Settings]) -> None:
    cleaned = Cleaned(*(context.read("ingest", field.name) for field in fields(Cleaned)))
    tables = build_states(cleaned, context.settings.states)
    for name, table in tables.items():
        context.write(name, table)
    for role, name, unit in tables["roles"][["role", "product", "currency"]].to_numpy():
        series = tables["series"][tables["series"]["role"] == role]
        low, high, last = (
            money(p, unit)
            for p in (*series["regular"].agg(["min", "max"]), series["regular"].iloc[-1])
        )
        context.say(
            f"{name}: regular price {low} to {high}, now {last}; on promotion in "
            f"{(series['depth'] > 0.02).sum()} of {len(series)} periods."
        )
