"""The fees that a plan may choose from, and the opening of the books on which it is made."""

from collections.abc import Sequence

import numpy as np

from pipeline.numerics.logsum import choice_probabilities
from pipeline.numerics.quadrature import sobol_uniform
from pipeline.numerics.tensor_splines import surface
from pipeline.pricing.bounds import Menu
from pipeline.studies.rentals.demand.daily import SATURDAY, running_cycles
from pipeline.studies.rentals.demand.mailing import service_loops
from pipeline.studies.rentals.demand.panel import Panel
from pipeline.studies.rentals.demand.plans import solve_plans
from pipeline.studies.rentals.demand.sample import count_choices
from pipeline.studies.rentals.demand.variants import BASELINE
from pipeline.studies.rentals.model import Environment, Tastes, quadratic_viewers
from pipeline.studies.rentals.supply.books import SEARCH_DRAWS, FirmBooks, Subscribers
from pipeline.workflow.plans import menu_from
from pipeline.workflow.settings import PlanSettings

BASIS, PRICES = "a consumer, for life", "price"
POINTS, LEVEL_KNOTS, SLOPE_KNOTS = 128, 28, 7
FLOOR = 1e-6  # on the chance of a choice, as in the likelihood


def plan_names(quotas: Sequence[int]) -> list[str]:
    return [f"quota {quota}" for quota in quotas]


def plan_menu(firm: Environment, settings: PlanSettings) -> Menu:
    """The data hold one fee for each plan. A period is a billing cycle."""
    seen = dict(zip(plan_names(firm.quotas), firm.prices[:, None], strict=True))
    return menu_from(settings, seen, firm.prices, 12)


def plan_books(
    firm: Environment, panel: Panel, draws: Sequence[Tastes], film_cost: float
) -> FirmBooks:
    """A consumer has each taste point by the odds that her own choices of plan give it.

    Every draw has its own points, so that their error averages out of the expected gain.
    """
    draws = list(draws) * -(-SEARCH_DRAWS // len(draws))  # known parameters need the points too
    uniforms = sobol_uniform(POINTS * len(draws), 2, 0).reshape(len(draws), POINTS, 2)
    # One table serves all draws: the weekend effect acts as a level, on two days of seven.
    weekend = float(np.mean([tastes.weekend for tastes in draws]))
    points = []
    for tastes, uniform in zip(draws, uniforms, strict=True):
        linear, slope = tastes.consumers(uniform)
        linear = linear + (tastes.weekend - weekend) * (7 - SATURDAY) / 7
        level = linear[:, None] + tastes.content * np.log(firm.titles)
        points.append(np.stack(np.broadcast_arrays(level, slope[:, None]), axis=-1))
    cycles = _cycles(firm, np.array(points), weekend)
    choices, last = _histories(firm, panel)
    people = []
    for tastes, by_group in zip(draws, cycles.swapaxes(0, 1), strict=True):
        worth = by_group[..., 0, :].reshape(-1, *by_group.shape[2:3], len(firm.quotas))
        chance = solve_plans(worth, firm.terms(tastes.price, tastes.switching)).probability
        logs = np.log(chance.reshape(len(by_group), POINTS, -1) + FLOOR)
        holding = [
            choice_probabilities(choices[mine] @ logs[g].T).T @ last[mine]
            for g in range(len(by_group))
            for mine in [panel.group == g]
        ]
        value, films, first = by_group[:, :, -1].reshape(-1, 3, len(firm.quotas)).swapaxes(0, 1)
        people.append(
            Subscribers(np.vstack(holding), value, films, first, tastes.price, tastes.switching)
        )
    return FirmBooks(tuple(people), film_cost, firm.discount**firm.days)


def _cycles(firm: Environment, points: np.ndarray, weekend: float) -> np.ndarray:
    """`running_cycles` by service group at `points[..., (level, slope)]`, through splines."""
    low, high = points.reshape(-1, 2).min(axis=0), points.reshape(-1, 2).max(axis=0)
    rows = BASELINE.level_knots(low[0], high[0], LEVEL_KNOTS)
    columns = np.linspace(np.sqrt(low[1]), np.sqrt(high[1]), SLOPE_KNOTS) ** 2
    level, slope = (axis.ravel() for axis in np.meshgrid(rows, columns, indexing="ij"))
    viewers = quadratic_viewers(level, slope, weekend, max(firm.quotas))
    tables = [
        running_cycles(loop, viewers, firm.days, firm.discount).reshape(
            len(rows), len(columns), 3, -1
        )
        for loop in service_loops(firm)
    ]
    return np.maximum([surface(rows, columns, table)(points) for table in tables], 0)


def _histories(firm: Environment, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Each consumer's counts of choices, and her share of all consumers at the plan last held."""
    months, size, options = panel.months, len(panel.group), len(firm.quotas) + 1
    last = np.searchsorted(months.consumer, np.arange(size), side="right") - 1
    return count_choices(firm, panel), np.eye(options)[months.plan[last]] / size
