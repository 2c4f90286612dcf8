"""Tables 1, 2 and D.1 of any panel, real or simulated, as (exhibit, row, column, value) cells."""

import numpy as np

from pipeline.studies.rentals.demand.mailing import service_loops
from pipeline.studies.rentals.demand.panel import Panel
from pipeline.studies.rentals.model import Environment

Cell = tuple[str, str, str, float]
COLUMNS = ["exhibit", "row", "column", "value"]


def describe(environment: Environment, panel: Panel) -> list[Cell]:
    days, months, quotas = panel.days, panel.months, np.array(environment.quotas)
    group, inventory = panel.group[days.consumer], np.zeros_like(days.films)
    for index, loop in enumerate(service_loops(environment)):
        inventory[group == index] = loop.inventory[days.state[group == index]]
    quota, names = quotas[days.plan - 1], ["no plan", *(f"quota {q}" for q in quotas)]
    series = {
        "quota": quota,
        "discs at home": inventory,
        "discs in the mail": quota - inventory,
        "films a day": days.films,
        "service time, days": np.array(environment.service_times)[panel.group],
        "tenure, days": np.bincount(days.consumer, minlength=len(panel.group)),
    }
    cells = [cell for name, x in series.items() for cell in spread("Table 1", name, x)]
    paid = months.plan[months.plan > 0]
    cells += [
        ("Table 1", f"share of {names[plan]}", "mean", float(np.mean(paid == plan)))
        for plan in range(1, len(names))
    ]
    for index, time in enumerate(environment.service_times):
        for held in np.unique(inventory[(group == index) & (inventory > 0)]):
            films = days.films[(group == index) & (inventory == held)]
            cells += [
                ("Table 2", f"{time}-day service, {held} at home", f"{c} watched", 100 * share)
                for c, share in enumerate(np.bincount(films, minlength=held + 1) / len(films))
            ]
    for previous in np.unique(months.previous[months.previous > 0]):
        chosen = months.plan[months.previous == previous]
        cells += [
            ("Table D.1", f"from {names[previous]}", names[plan], 100 * np.mean(chosen == plan))
            for plan in (*range(1, len(names)), 0)
        ]
    return cells


def spread(exhibit: str, row: str, values: np.ndarray) -> list[Cell]:
    measures = {
        "mean": values.mean(),
        "std dev": values.std(),
        "min": values.min(),
        "max": values.max(),
    }
    return [(exhibit, row, name, float(value)) for name, value in measures.items()]
