"""Simulated consumers, who draw their shocks and take the best option each day and month."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pipeline.numerics.machine_code import cached_njit
from pipeline.studies.rentals.demand.daily import SATURDAY, solve_values
from pipeline.studies.rentals.demand.mailing import service_loops
from pipeline.studies.rentals.demand.panel import Days, Months, Panel
from pipeline.studies.rentals.demand.plans import solve_plans
from pipeline.studies.rentals.model import Environment, Tastes, quadratic_viewers, weekday_of


@dataclass(frozen=True)
class Cohort:
    """Each consumer's service group, first day and first plan; the content state on each day."""

    group: np.ndarray
    entry: np.ndarray
    plan: np.ndarray
    first_day: int
    content: np.ndarray


def live(
    environment: Environment,
    tastes: Tastes,
    cohort: Cohort,
    rng: np.random.Generator,
    hold_plans: bool = False,
) -> Panel:
    """Follow each consumer until the first exit or the last day. `hold_plans` forbids changes."""
    linear, slope = tastes.consumers(rng.random((len(cohort.group), 2)))
    terms, length = environment.terms(tastes.price, tastes.switching), environment.days
    end, loops = cohort.first_day + len(cohort.content), service_loops(environment)
    plans, disutility = np.arange(len(environment.quotas) + 1), np.append(0, terms.disutility)
    months, states, films = [], [], []
    levels = linear[:, None] + tastes.content * np.log(environment.titles)
    contents, most = levels.shape[1], max(environment.quotas)
    viewers = quadratic_viewers(levels.ravel(), slope.repeat(contents), tastes.weekend, most)
    utility = viewers.utility.reshape(*levels.shape, -1)
    solved = []
    for group, loop in enumerate(loops):
        own = np.repeat(cohort.group == group, contents)
        some = replace(viewers, utility=viewers.utility[own], slope=viewers.slope[own])
        solved.append(solve_values(loop, some, length, environment.discount))
    for i, group in enumerate(cohort.group):
        loop, values = loops[group], list(islice(solved[group], contents))
        worth = np.array([value[length][:, loop.full].sum(axis=0) / 7 for value in values])
        later = solve_plans(worth[None], terms).value[0]
        grown = np.vstack([later[1:], later[-1:]])
        later = terms.discount * (grown + environment.stay[:, None] * (later - grown))
        later[:, 1:] += worth
        previous, plan = -1, cohort.plan[i]
        state = loop.full[plan - 1]
        for day in range(cohort.entry[i], end, length):
            content = cohort.content[day - cohort.first_day]
            if previous > 0 and not hold_plans:
                costs = disutility * rng.lognormal() - tastes.switching * (plans != previous)
                plan = int(np.argmax(later[content] - costs))
            months.append((i, day, content, previous, plan))
            if plan == 0:
                break
            if plan != previous:
                state = loop.resized(state, environment.quotas[plan - 1])
            gains = slope[i] * rng.lognormal(size=length)
            weekdays = weekday_of(day + np.arange(length + 1))
            gains += tastes.weekend * (weekdays[:-1] >= SATURDAY)
            ahead = environment.discount * values[content][np.arange(length)[::-1], weekdays[1:]]
            path, watched = _watch(loop.successor, utility[i, content], gains, ahead, state)
            states.append(path[:-1])
            films.append(watched)
            previous, state = plan, path[-1]
    table = Months(*np.array(months).T)
    paid = np.repeat(np.flatnonzero(table.plan > 0), length)
    offset = np.arange(len(paid)) % length
    day = table.day[paid] + offset
    columns = (
        *(table.consumer[paid], day, length - offset, table.content[paid], table.plan[paid]),
        *(np.concatenate(states), np.concatenate(films)),
    )
    return Panel(cohort.group, Days(*(column[day < end] for column in columns)), table)


@cached_njit()
def _watch(
    successor: np.ndarray, utility: np.ndarray, gains: np.ndarray, ahead: np.ndarray, state: int
) -> tuple[np.ndarray, np.ndarray]:
    path, watched = np.empty(len(gains) + 1, np.int64), np.empty(len(gains), np.int64)
    path[0] = state
    for day in range(len(gains)):
        best = -np.inf
        for c in range(len(utility)):
            following = successor[path[day], c]
            if following >= 0 and utility[c] + c * gains[day] + ahead[day, following] > best:
                best = utility[c] + c * gains[day] + ahead[day, following]
                watched[day], path[day + 1] = c, following
    return path, watched
