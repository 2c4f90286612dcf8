"""A made-up shop's sales export, and the settings that it needs."""

from pipeline.studies.shop.data.export import draw_export
from pipeline.studies.shop.data.world import draw_shop, true_values
from pipeline.studies.shop.model import CONSUMABLE, DURABLE
from pipeline.studies.shop.settings import PATTERNS, Settings
from pipeline.workflow.context import Context


def run(context: Context[Settings]) -> None:
    size = context.settings.simulate
    shop = draw_shop(size.shop, size.months, size.features)
    sales = draw_export(shop, size.customers, context.rng()).sales
    context.write_raw("sales", sales)
    truth = true_values(shop)
    context.write("truth", {"parameter": list(truth), "value": list(truth.values())})
    costs = dict(zip((DURABLE, CONSUMABLE), shop.costs.tolist(), strict=True))
    context.write("costs", [costs])
    example = {
        **{f"products.{role}": [pattern] for role, pattern in PATTERNS.items()},
        **{f"price.{role}_cost": cost for role, cost in costs.items()},
        "plan.currency": "$",
    }
    context.record(example=example)
    context.say(f"{len(sales):,} lines of a made-up shop, over {size.months} months.")
