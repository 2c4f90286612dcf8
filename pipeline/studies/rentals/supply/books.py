"""The firm's full books, from the plans that the sample's consumers hold at its end.

Unlike Section 7's market, this is the estimated model itself: changing plan is costly, the plan
shock is random, consumers look ahead, and discs still in the post carry over into the next cycle.
The catalogue stays at its largest. Those who left may return, and nobody new arrives.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.pricing.books import Books
from pipeline.studies.rentals.demand.plans import solve_plans
from pipeline.studies.rentals.model import PlanTerms

SEARCH_DRAWS = 8


@dataclass(frozen=True)
class Subscribers:
    """One draw of the parameters. Rows are taste points in each service group.

    `holding[row, option]` is the share of all consumers; option 0 is no plan. By plan, `worth` is
    V0, and `films` and `first_films` are watched in a running cycle and in one begun with all
    discs at home.
    """

    holding: np.ndarray
    worth: np.ndarray
    films: np.ndarray
    first_films: np.ndarray
    price: float
    switching: float


@dataclass(frozen=True)
class FirmBooks(Books):
    """Discounted profit a consumer. Fees are lasting, so only a schedule's last ones count."""

    draws: tuple[Subscribers, ...]
    film_cost: float
    discount: float  # over a cycle

    def profit(self, schedules: np.ndarray) -> np.ndarray:
        return np.array([[self._worth(d, fees) for d in self.draws] for fees in schedules[:, -1]])

    def units(self, schedules: np.ndarray, periods: int) -> np.ndarray:
        """Cycles paid for, by plan."""
        units = np.zeros((len(schedules), len(self.draws), schedules.shape[-1]))
        for s, d in np.ndindex(units.shape[:2]):
            holding, moves = self.draws[d].holding, self._moves(self.draws[d], schedules[s, -1])
            for _ in range(periods):
                holding = np.einsum("nq,nqr->nr", holding, moves)
                units[s, d] += holding.sum(axis=0)[1:]
        return units

    def dispersion(self, periods: int) -> float:
        """A plan once chosen tends to be kept, so its cycles come together."""
        return float(periods)

    def rough(self) -> "FirmBooks":
        return replace(self, draws=self.draws[:SEARCH_DRAWS])

    def finer(self) -> "FirmBooks":
        return replace(self, draws=self.draws[: 4 * SEARCH_DRAWS])

    def _moves(self, people: Subscribers, fees: np.ndarray) -> np.ndarray:
        """`[row, option held, option chosen]`. The solver wants fees that strictly rise."""
        order = np.argsort(fees, kind="stable")
        rising = fees[order] + 1e-9 * (fees.max() + 1e-9) * np.arange(1, len(fees) + 1)
        terms = PlanTerms(-people.price * rising, people.switching, np.ones(1), self.discount)
        chance = solve_plans(people.worth[:, None, order], terms).probability[:, 0]
        back = np.append(0, 1 + np.argsort(order))
        return chance[:, back][:, :, back]

    def _worth(self, people: Subscribers, fees: np.ndarray) -> float:
        moves = self._moves(people, fees)
        earned = np.einsum("nqr,nr->nq", moves[..., 1:], fees - self.film_cost * people.films)
        extra = self.film_cost * (people.first_films - people.films)
        earned[:, 0] -= (moves[:, 0, 1:] * extra).sum(axis=1)
        system = np.eye(moves.shape[1]) - self.discount * moves
        return float((people.holding * np.linalg.solve(system, earned[..., None])[..., 0]).sum())
