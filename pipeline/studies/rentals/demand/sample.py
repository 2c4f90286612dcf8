"""A panel reduced to the counts on which the likelihood depends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pipeline.studies.rentals.demand.mailing import service_loops
from pipeline.studies.rentals.demand.panel import Panel
from pipeline.studies.rentals.model import Environment, weekday_of


@dataclass(frozen=True)
class Group:
    """The consumers of one service time.

    `cells` lists the distinct (left, weekday, state, films) of days with a disc at home, and
    `counts[spell, cell]` how often each of `spells` had them.
    """

    members: np.ndarray
    spells: np.ndarray
    cells: np.ndarray
    counts: sparse.csr_array


@dataclass(frozen=True)
class Sample:
    """A spell is one consumer's days in one content state; spells are in order of content.

    `spells[consumer, content]` is the spell, or -1. `choices[consumer]` counts plan choices by
    (content, previous plan, plan), flattened.
    """

    groups: tuple[Group, ...]
    group: np.ndarray
    spells: np.ndarray
    spell_consumer: np.ndarray
    spell_content: np.ndarray
    choices: np.ndarray
    days: int

    @property
    def size(self) -> int:
        return len(self.choices)

    @cached_property
    def made(self) -> tuple[np.ndarray, np.ndarray]:
        """The choices that anyone made, and their columns of `choices`."""
        which = np.flatnonzero(self.choices.any(axis=0))
        return which, self.choices.take(which, axis=1)

    @property
    def observations(self) -> int:
        return self.days + int(self.choices.sum())


def count_sample(environment: Environment, panel: Panel) -> Sample:
    days, size = panel.days, len(panel.group)
    keys, spell = np.unique(days.content * size + days.consumer, return_inverse=True)
    content, consumer = np.divmod(keys, size)
    groups = []
    for index, loop in enumerate(service_loops(environment)):
        rows = np.flatnonzero(panel.group[days.consumer] == index)
        rows = rows[loop.inventory[days.state[rows]] > 0]
        shape = (environment.days + 1, 7, *loop.successor.shape)
        seen = (days.left[rows], weekday_of(days.day[rows]), days.state[rows], days.films[rows])
        codes, cell = np.unique(np.ravel_multi_index(seen, shape), return_inverse=True)
        spells = np.flatnonzero(panel.group[consumer] == index)
        entries = (np.ones(len(rows)), (np.searchsorted(spells, spell[rows]), cell))
        counts = sparse.csr_array(entries, shape=(len(spells), len(codes)))
        cells = np.column_stack(np.unravel_index(codes, shape))
        groups.append(Group(np.flatnonzero(panel.group == index), spells, cells, counts))
    informative = int(sum(group.counts.sum() for group in groups))
    index_of = np.full((size, len(environment.titles)), -1)
    index_of[consumer, content] = np.arange(len(keys))
    return Sample(
        tuple(groups),
        panel.group.astype(np.int64),
        index_of,
        consumer,
        content,
        count_choices(environment, panel),
        informative,
    )


def count_choices(environment: Environment, panel: Panel) -> np.ndarray:
    """Each consumer's plan choices, counted by (content, previous plan, plan) and flattened."""
    months, size = panel.months, len(panel.group)
    options, chosen = len(environment.quotas) + 1, months.previous >= 0
    choices = np.zeros((size, len(environment.titles), options, options))
    columns = (months.consumer, months.content, months.previous, months.plan)
    np.add.at(choices, tuple(column[chosen] for column in columns), 1)
    return choices.reshape(size, -1)


def choose_consumers(available: int, wanted: int, rng: np.random.Generator) -> np.ndarray:
    """A random `wanted` of them in rising order, or all if that is 0 or more than there are."""
    return np.sort(rng.permutation(available)[: wanted or available])
