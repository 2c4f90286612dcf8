"""Consumers' histories as arrays. Dates are days since 1970, and plans count from 1."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Days:
    """A row for each subscribed day, by consumer and date. `state` indexes the consumer's loop."""

    consumer: np.ndarray
    day: np.ndarray
    left: np.ndarray
    content: np.ndarray
    plan: np.ndarray
    state: np.ndarray
    films: np.ndarray


@dataclass(frozen=True)
class Months:
    """A row for each payment, and one with plan 0 for an exit.

    `previous` is -1 where the row is not treated as a choice: the first plan, and renewals so late
    that an exit in their place could not have been seen.
    """

    consumer: np.ndarray
    day: np.ndarray
    content: np.ndarray
    previous: np.ndarray
    plan: np.ndarray


@dataclass(frozen=True)
class Panel:
    """`group[consumer]` indexes the service times."""

    group: np.ndarray
    days: Days
    months: Months

    def only(self, consumers: np.ndarray) -> "Panel":
        """The histories of `consumers`, a rising list, numbered afresh."""
        number = np.full(len(self.group), -1)
        number[consumers] = np.arange(len(consumers))

        def rows(table: Days | Months) -> dict[str, np.ndarray]:
            kept = number[table.consumer] >= 0
            columns = {name: column[kept] for name, column in vars(table).items()}
            return columns | {"consumer": number[columns["consumer"]]}

        return Panel(self.group[consumers], Days(**rows(self.days)), Months(**rows(self.months)))


def dates(days: np.ndarray) -> np.ndarray:
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[us]")


def day_numbers(values: object) -> np.ndarray:
    return np.asarray(values, dtype="datetime64[D]").astype(np.int64)
