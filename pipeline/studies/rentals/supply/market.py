"""What consumers would pay for each plan and how much they would watch, at any price a film.

As in Section 7 the catalogue is at its largest and there are no switching costs, so each month's
choice is static and the sum over months in eq. 7 is a constant multiple of one month.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import NdBSpline

from pipeline.numerics.lanes import LANES, in_lanes
from pipeline.numerics.quadrature import sobol_uniform
from pipeline.numerics.tensor_splines import surface
from pipeline.studies.rentals.demand.daily import solve_cycles
from pipeline.studies.rentals.demand.mailing import Loop, mail_loop
from pipeline.studies.rentals.demand.variants import BASELINE
from pipeline.studies.rentals.model import Environment, Tastes, quadratic_viewers

# The dearest film considered takes a shock this much larger to be worth watching.
LARGEST_SHOCK = 12


@dataclass(frozen=True)
class Market:
    """`value` (in money, net of charges a film) and `films` are `[film price, consumer, plan]`.

    Consumers cycle through the service groups, so that any leading block is a smaller market.
    """

    film_prices: np.ndarray
    value: np.ndarray
    films: np.ndarray
    weight: np.ndarray
    slow: np.ndarray

    @cached_property
    def lanes(self) -> tuple[np.ndarray, ...]:
        """`value`, `films`, `weight` and `slow` with consumers last. Any filling has no weight."""
        tables = (in_lanes(table.swapaxes(0, 1)) for table in (self.value, self.films))
        return *tables, np.pad(self.weight, (0, -len(self.weight) % LANES)), in_lanes(self.slow)

    def leading(self, count: int) -> "Market":
        value, films, weight = self.value[:, :count], self.films[:, :count], self.weight[:count]
        return Market(self.film_prices, value, films, weight / weight.sum(), self.slow[:count])


@dataclass(frozen=True)
class Demand:
    """A population: its tastes, the firm that it faces, and its share at each service time."""

    environment: Environment
    tastes: Tastes
    shares: np.ndarray

    def service_times(self, saved: int) -> list[int]:
        return [max(days - saved, 1) for days in self.environment.service_times]

    def loops(self, saved: int = 0) -> list[Loop]:
        return [mail_loop(self.environment.quotas, days) for days in self.service_times(saved)]

    def solve(
        self, loop: Loop, linear: np.ndarray, slope: np.ndarray, content: int = -1
    ) -> np.ndarray:
        """`[consumer, 0, plan]` is V0 in money and `[consumer, 1, plan]` the films, exactly."""
        firm, tastes = self.environment, self.tastes
        level = linear + tastes.content * np.log(firm.titles[content])
        viewers = quadratic_viewers(level, slope, tastes.weekend, int(loop.inventory.max()))
        cycles = solve_cycles(loop, viewers, firm.days, firm.discount, count_films=True)
        return np.stack([cycles.value / tastes.utils_per_dollar, cycles.films], axis=1)

    def film_prices(self, costs: tuple[float, ...], count: int) -> np.ndarray:
        """From zero to well past any optimum, closest near zero, and including each cost."""
        slope = self.tastes.stochastic + self.tastes.stochastic_sd / 2
        most = max(costs) + LARGEST_SHOCK * slope / self.tastes.utils_per_dollar
        return np.union1d(most * np.linspace(0, 1, count) ** 1.5, costs)

    def market(
        self, loops: list[Loop], consumers: int, knots: int, film_prices: np.ndarray
    ) -> Market:
        """The same quasi-random `consumers` at each of `loops`, by interpolation in their tastes.

        A price a film lowers alpha_1 by its worth in utils, so one table serves every price.
        """
        linear, slope = self.tastes.consumers(sobol_uniform(consumers, 2, 0))
        net = linear - self.tastes.utils_per_dollar * film_prices[:, None]
        points = np.stack(np.broadcast_arrays(net, slope), axis=-1)
        splines = self.tabulate(loops, points, 3 * knots // 2, max(knots // 3, 6))
        return self.market_at(splines, points, film_prices)

    def tabulate(
        self, loops: list[Loop], points: np.ndarray, level_knots: int, slope_knots: int
    ) -> list[NdBSpline]:
        """`solve` at each loop, as splines that span `points[..., (alpha_1, alpha_3)]`."""
        low, high = points.reshape(-1, 2).min(axis=0), points.reshape(-1, 2).max(axis=0)
        catalogue = self.tastes.content * np.log(self.environment.titles[-1])
        rows = (
            BASELINE.level_knots(low[0] + catalogue, high[0] + catalogue, level_knots) - catalogue
        )
        columns = np.linspace(np.sqrt(low[1]), np.sqrt(high[1]), slope_knots) ** 2
        linear, slope = (axis.ravel() for axis in np.meshgrid(rows, columns, indexing="ij"))
        shape = (len(rows), len(columns), 2, -1)
        return [
            surface(rows, columns, self.solve(loop, linear, slope).reshape(shape)) for loop in loops
        ]

    def market_at(
        self, splines: list[NdBSpline], points: np.ndarray, film_prices: np.ndarray
    ) -> Market:
        """The consumers `points[film price, consumer]` at the loop of each of `splines`."""
        consumers, found = points.shape[1], [np.maximum(spline(points), 0) for spline in splines]
        both = np.stack(found, axis=2).reshape(len(film_prices), consumers * len(splines), 2, -1)
        times = np.array(self.environment.service_times)
        alike = len(splines) != len(times)  # one loop for all, as in streaming
        shares = np.ones(1) if alike else self.shares
        slow = np.zeros(1, dtype=bool) if alike else times > times @ shares + 1e-9
        return Market(
            film_prices,
            np.ascontiguousarray(both[:, :, 0]),
            np.ascontiguousarray(both[:, :, 1]),
            np.tile(shares / consumers, consumers),
            np.tile(slow, consumers),
        )
