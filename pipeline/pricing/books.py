"""What a study supplies: one function from prices to profit, at many draws of the parameters."""

from abc import ABC, abstractmethod

import numpy as np


class Books(ABC):
    """The seller's accounts from today's state, with every unit that the demand buys booked.

    `schedules[schedule, period, product]` are announced prices from the first period after the
    data. They may have any number of periods: the last prices are held, on their trend if the
    study has one.
    """

    @abstractmethod
    def profit(self, schedules: np.ndarray) -> np.ndarray:
        """Discounted profit, as `[schedule, draw]`."""

    @abstractmethod
    def units(self, schedules: np.ndarray, periods: int) -> np.ndarray:
        """What the average customer buys in the first `periods`, as `[schedule, draw, product]`."""

    def dispersion(self, periods: int) -> np.ndarray | float:
        """By product, the variance over the mean of a customer's units. It sizes a price test."""
        return 1.0

    def rough(self) -> "Books":
        """A cheaper version for the search, such as the first few draws."""
        return self

    def finer(self) -> "Books":
        """A more accurate version than `rough`, against which the certificate checks it."""
        return self

    def after(self, schedule: np.ndarray, periods: int) -> "Books":
        """The books once `periods` of `schedule` have passed, in the money of that time.

        Needed only where a path differs from steady prices.
        """
        raise NotImplementedError


def held(schedules: np.ndarray, periods: int) -> np.ndarray:
    """`schedules[..., period, product]` over exactly `periods`, with the last prices held."""
    return schedules[..., np.minimum(np.arange(periods), schedules.shape[-2] - 1), :]
