"""Draw consumers from the published estimates, and write the logs that their firm would keep."""

import numpy as np
import pandas as pd

from pipeline.studies.rentals.demand.mailing import legs
from pipeline.studies.rentals.demand.panel import Panel, dates
from pipeline.studies.rentals.paper import World, paper_world
from pipeline.studies.rentals.settings import Settings
from pipeline.workflow.context import Context

NEVER = 10**9


def run(context: Context[Settings]) -> None:
    settings, paper = context.settings.simulate, context.spec("parameters.toml")
    world = paper_world(
        paper, settings, context.settings.cycle.days, context.settings.model.discount
    )
    firm, rng, large = world.environment, context.rng("logs"), paper["large_plan"]
    panel = world.draw(settings.consumers, context.rng("consumers"))
    months, last = panel.months, world.first_day + len(world.content) - 1
    paid = months.plan > 0
    payments = [(months.consumer[paid], months.day[paid], firm.prices[months.plan[paid] - 1])]
    discs = _discs(world, panel)

    # Subscribers to the plan that the paper leaves out: one payment each, for ingest to set aside.
    others = settings.consumers + np.arange(settings.large_plan_consumers)
    joined = rng.integers(world.first_day, last - firm.days, len(others))
    payments.append((others, joined, np.full(len(others), large["price"])))
    for other, start in zip(others.tolist(), joined.tolist(), strict=True):
        discs += [(other, start, start + firm.days, False)] * large["quota"]
    service = np.append(panel.group, others % len(firm.service_times))

    payer, day, amount = map(np.concatenate, zip(*payments, strict=True))
    consumer, sent, returned, watched = map(np.array, zip(*discs, strict=True))
    stocked = firm.titles[world.content[np.maximum(sent - world.first_day, 0)]].astype(int)
    added = world.first_day + np.searchsorted(world.content, np.arange(len(firm.titles)))
    shipments = {
        "consumer_id": consumer + 1,
        "title_id": rng.integers(stocked) + 1,
        "sent": dates(sent),
        "returned": pd.Series(dates(np.minimum(returned, last))).where(returned <= last),
        "watched": pd.Series(np.where(watched, "yes", "no")).where(returned <= last),
    }
    tables = {
        "plans": {
            "quota": [*firm.quotas, large["quota"]],
            "price": [*firm.prices, large["price"]],
        },
        "consumers": {
            "consumer_id": np.arange(len(service)) + 1,
            "service_days": np.array(firm.service_times)[service],
        },
        "titles": {
            "title_id": np.arange(settings.titles[-1]) + 1,
            "added": dates(np.repeat(added, np.diff(settings.titles, prepend=0))),
            "genre": rng.choice(paper["firm"]["genres"], settings.titles[-1]),
        },
        "payments": {"consumer_id": payer + 1, "date": dates(day), "amount": amount},
    }
    for name, table in tables.items():
        context.write_raw(name, table)
    context.write_raw("shipments", pd.DataFrame(shipments).sort_values(["consumer_id", "sent"]))
    truth = vars(world.tastes)
    context.write("truth", {"parameter": list(truth), "value": list(truth.values())})
    context.say(f"{len(service):,} consumers, {len(day):,} payments and {len(sent):,} shipments.")


def _discs(world: World, panel: Panel) -> list[tuple[int, int, int, bool]]:
    """(consumer, sent, returned, watched) of every shipment. The oldest disc is watched first."""
    firm, days, months = world.environment, panel.days, panel.months
    events: list[list[tuple[int, bool, int]]] = [[] for _ in panel.group]
    for consumer, day, plan in zip(months.consumer, months.day, months.plan, strict=True):
        events[consumer].append((day, False, (0, *firm.quotas)[plan]))
    for row in np.flatnonzero(days.films):
        events[days.consumer[row]].append((days.day[row], True, days.films[row]))
    discs, last = [], world.first_day + len(world.content) - 1
    for consumer, history in enumerate(events):
        out, back = map(int, legs(firm.service_times[panel.group[consumer]]))
        held: list[int] = []  # the days on which the consumer's discs were or will be sent
        for day, viewing, count in sorted(history):
            if viewing:
                discs += [(consumer, sent, day + back, True) for sent in held[:count]]
                held = held[count:] + [day + back + 1] * count
                continue
            surplus = [sent for sent in held[count:] if sent < day]
            discs += [(consumer, sent, max(day, sent + out + 1) + back, False) for sent in surplus]
            held = sorted(held[:count] + [day - out - 1] * (count - len(held)))
        discs += [(consumer, sent, NEVER, False) for sent in held if sent <= last]
    return discs
