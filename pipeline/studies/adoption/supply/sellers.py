"""Our extension: sellers commit to price paths that households then know for certain.

A plan holds `multiple[year, category]` of the baseline price, and its last year is held to the
horizon. The log of the multiple adds to the log quality-adjusted price.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pipeline.numerics.box_games import BoxSolution, best_responses, maximise_in_box
from pipeline.studies.adoption.model import Environment, Tastes, adopters


@dataclass(frozen=True)
class Sellers:
    """`environment.log_price` and `baseline[period, category]`, in currency, run to the horizon.

    `households` is by type, all owning nothing, or by `[level, type]`. `cost_share` may be by
    category.
    """

    environment: Environment
    tastes: Tastes
    households: np.ndarray
    baseline: np.ndarray
    cost_share: np.ndarray | float
    discount: float
    years: int
    per_year: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.years, self.baseline.shape[1]

    @cached_property
    def year(self) -> np.ndarray:
        """The row of a plan that applies in each period."""
        return np.minimum(np.arange(len(self.baseline)) // self.per_year, self.years - 1)

    @cached_property
    def weight(self) -> np.ndarray:
        return self.discount ** np.arange(len(self.baseline))[:, None]

    def sales(self, plans: np.ndarray) -> np.ndarray:
        """Units [plan, period, category] under each of `plans[plan, year, category]`."""
        moves = self._moves(self._probabilities(plans)).sum(axis=-1)
        return adopters(self.environment.levels, moves.transpose(3, 0, 1, 2))

    def sales_by_type(self, plans: np.ndarray) -> np.ndarray:
        """Units [plan, type, period, category]."""
        moves = self._moves(self._probabilities(plans))
        return adopters(self.environment.levels, moves.transpose(3, 4, 0, 1, 2))

    def holdings_after(self, plan: np.ndarray, periods: int) -> np.ndarray:
        """Households by [level, type]."""
        return self._moves(self._probabilities(plan[None]))[periods - 1, :, :, 0].sum(axis=0)

    def profits(self, plans: np.ndarray) -> np.ndarray:
        """Discounted profit [plan, category]."""
        return (self.margins(plans) * self.sales(plans)).sum(axis=1)

    def profit_and_gradient(self, plan: np.ndarray, sold: np.ndarray) -> tuple[float, np.ndarray]:
        """The profit on the categories flagged in `sold`, and its slope in each multiple.

        A price changes choices in its own period and, through the value of waiting, in all earlier
        ones. One pass forwards carries that second effect for every price at once.
        """
        environment, levels = self.environment, self.environment.levels
        probability = self._probabilities(plan[None])
        moves, probability = self._moves(probability)[..., 0, :], probability[..., 0, :]
        earned = (levels.adds @ (self.margins(plan[None])[0] * sold).T).transpose(2, 0, 1)
        advantage, ahead = np.empty_like(moves), np.zeros(moves.shape[2:])
        for t in reversed(range(len(moves))):
            total = earned[t, ..., None] + ahead
            ahead = (probability[t] * total).sum(axis=1)
            advantage[t] = total - ahead[:, None]
        # The slope of profit in the value of each move.
        slope = moves * advantage
        for t in range(1, len(moves)):
            slope[t] += environment.discount * slope[t - 1].sum(axis=0)[:, None] * probability[t]
        through_choice = np.einsum("tlmk,lmc->tkc", slope, levels.adds) * self.tastes.sensitivity
        term_slope = 1 / plan[self.year] if environment.in_logs else np.exp(environment.log_price)
        direct = self.weight * self.baseline * sold * adopters(levels, moves.sum(axis=-1))
        gradient = np.zeros(self.shape)
        np.add.at(gradient, self.year, direct - through_choice.sum(axis=1) * term_slope)
        return float(ahead[0] @ self.households), gradient

    def elasticities(self, step: float = 1e-4) -> np.ndarray:
        """[price, sales]: of discounted units to a permanent change in a baseline price."""
        count = self.shape[1]
        shifts = np.concatenate([np.eye(count), -np.eye(count)]) * step
        sales = self.sales(np.exp(shifts)[:, None] * np.ones(self.shape))
        units = np.log(np.maximum((sales * self.weight).sum(axis=1), 1e-300))
        return (units[:count] - units[count:]) / (2 * step)

    def joint_plan(self, floor: float, cap: float, starts: list[np.ndarray]) -> BoxSolution:
        """The best plan of one seller of everything."""
        unit, payoff = self._unit, partial(self._scaled, np.ones(self.shape[1]))
        found = maximise_in_box(
            payoff, [start.ravel() * unit for start in starts], floor * unit, cap * unit
        )
        return self._unscaled(found, floor, cap)

    def separate_plan(self, floor: float, cap: float, start: np.ndarray) -> BoxSolution:
        """A Nash equilibrium of one seller for each category."""
        unit, sellers = self._unit, np.eye(self.shape[1])
        payoffs = [partial(self._scaled, sold) for sold in sellers]
        controls = [np.flatnonzero(np.tile(sold, self.years)) for sold in sellers]
        found = best_responses(payoffs, controls, start.ravel() * unit, floor * unit, cap * unit)
        return self._unscaled(found, floor, cap)

    @cached_property
    def _revenue(self) -> np.ndarray:
        """Discounted baseline revenue [year, category]."""
        revenue = np.zeros(self.shape)
        sales = self.sales(np.ones((1, *self.shape)))[0]
        np.add.at(revenue, self.year, self.weight * self.baseline * sales)
        return revenue

    @cached_property
    def _unit(self) -> np.ndarray:
        """Profit curves in each multiple as its revenue does; these units even that out."""
        return np.sqrt(self._revenue / self._revenue.sum() + 1e-4).ravel()

    def _scaled(self, sold: np.ndarray, point: np.ndarray) -> tuple[float, np.ndarray]:
        profit, gradient = self.profit_and_gradient((point / self._unit).reshape(self.shape), sold)
        return profit / self._revenue.sum(), gradient.ravel() / self._unit / self._revenue.sum()

    def _unscaled(self, found: BoxSolution, floor: float, cap: float) -> BoxSolution:
        plan = np.clip(found.point / self._unit, floor, cap).reshape(self.shape)
        return BoxSolution(plan, found.residual)

    def margins(self, plans: np.ndarray) -> np.ndarray:
        """Discounted, on a unit [plan, period, category]."""
        return self.weight * self.baseline * (plans[:, self.year] - self.cost_share)

    def _probabilities(self, plans: np.ndarray) -> np.ndarray:
        """[period, from, to, plan, type]; after the horizon everyone keeps their level."""
        environment, levels = self.environment, self.environment.levels
        terms = environment.price_term(environment.log_price + np.log(plans)[:, self.year])
        paid = np.einsum("ptc,kc,lc->tlpk", terms, self.tastes.sensitivity, levels.owned)
        flow = self.tastes.flow.T[:, None]
        closed = np.where(levels.reachable, 0.0, -np.inf)[..., None, None]
        probability = np.empty((len(paid), len(levels), *paid.shape[1:]))
        value = flow / (1 - environment.discount)
        for t in reversed(range(len(paid))):
            net = flow + environment.discount * value - paid[t] + closed
            top = net.max(axis=1)
            odds = np.exp(net - top[:, None])
            total = odds.sum(axis=1)
            probability[t] = odds / total[:, None]
            value = top + np.log(total) + paid[t]
        return probability

    def _moves(self, probability: np.ndarray) -> np.ndarray:
        moves, at_level = np.empty_like(probability), np.zeros(probability.shape[2:])
        if self.households.ndim == 1:
            at_level[0] = self.households
        else:
            at_level[:] = self.households[:, None]
        for t in range(len(moves)):
            moves[t] = at_level[:, None] * probability[t]
            at_level = moves[t].sum(axis=0)
        return moves
