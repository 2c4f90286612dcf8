"""Both sides together: sales from utilities, and the fixed point that inverts sales."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipeline.errors import NonFiniteError, NumericalError
from pipeline.numerics.fixed_point import Secants, anderson
from pipeline.studies.consoles.demand import hardware, software
from pipeline.studies.consoles.demand.waiting import BELIEF, Waiting, fit_beliefs, solve_waiting
from pipeline.studies.consoles.model import Catalogue, Demand, Industry, Market, purchases

GAMMA_FLOOR = 0.1  # Gamma is iterated as ln(floor + Gamma): it runs from zero to thousands
FAR = 1.0  # a start that its first pass changes by more is worse than a cold one
MAX_PASSES, MEMORY = 200, 40
# The inner solutions of a pass may be off by these shares of the change in the pass before.
WAITING_SLACK, SALES_SLACK = 2e-4, 1e-2


@dataclass(frozen=True)
class Library:
    """Games on offer, and what they are worth. None of it depends on console sales."""

    catalogue: Catalogue
    zeta: np.ndarray
    beliefs: np.ndarray
    waiting: Waiting
    gamma: np.ndarray


@dataclass(frozen=True)
class Outcome:
    """`appeal` is delta less alpha^Gamma Gamma: what a counterfactual on games holds fixed."""

    industry: Industry
    demand: Demand
    library: Library
    appeal: np.ndarray
    delta: np.ndarray
    adoption: hardware.Adoption

    @cached_property
    def game_units(self) -> np.ndarray:
        library, heads = self.library, self.adoption.heads
        units = software.game_sales(
            self.industry, self.demand, library.catalogue, library.zeta, library.waiting, heads
        )
        _check_finite(units)
        return units

    def with_games(
        self, catalogue: Catalogue, zeta: np.ndarray, guess: Waiting | None = None
    ) -> "Outcome":
        """`guess` is a value of waiting nearer to the new one than this outcome's."""
        near = replace(self.library, waiting=guess or self.library.waiting)
        library = value_games(self.industry, self.demand, catalogue, zeta, near)
        return sell(self.industry, self.demand, library, self.appeal)

    def with_appeal(self, change: np.ndarray) -> "Outcome":
        return sell(self.industry, self.demand, self.library, self.appeal + change)

    @property
    def games_by_month(self) -> np.ndarray:
        catalogue, shape = self.library.catalogue, self.delta.shape
        cell = catalogue.month * shape[1] + catalogue.row_console
        return np.bincount(cell, self.game_units, self.delta.size).reshape(shape)


@dataclass(frozen=True)
class Inversion:
    """`state` is the iteration's next vector. A nearby problem starts from it and `secants`."""

    outcome: Outcome
    state: np.ndarray
    residual: float
    passes: int
    secants: Secants


def value_games(
    industry: Industry,
    demand: Demand,
    catalogue: Catalogue,
    zeta: np.ndarray,
    near: Library | None = None,
) -> Library:
    """Fit beliefs to `zeta` and value it. A console left without titles keeps those of `near`."""
    beliefs = fit_beliefs(industry, catalogue, zeta, near.beliefs if near else None)
    waiting = solve_waiting(demand, beliefs, near.waiting if near else None)
    gamma = software.software_utility(industry, demand, catalogue, zeta, waiting)
    return Library(catalogue, zeta, beliefs, waiting, gamma)


def sell(industry: Industry, demand: Demand, library: Library, appeal: np.ndarray) -> Outcome:
    """Sales with beliefs fitted to the utilities they result from, which takes a single pass."""
    delta = appeal + _software_part(industry, demand, library.gamma)
    extra = hardware.premium(industry, demand, library.gamma)
    adoption = hardware.adopt(industry, demand, delta, extra)
    _check_finite(adoption.units)
    return Outcome(industry, demand, library, appeal, delta, adoption)


def invert(
    market: Market, demand: Demand, tolerance: float = 1e-9, near: Inversion | None = None
) -> Inversion:
    """The utilities that give the observed sales while beliefs, Gamma and types agree with them.

    The paper nests four loops. This is one accelerated iteration on (delta, Gamma, beliefs about
    games), each pass inverting both sides exactly given the last pass's continuation values.
    """
    step = _Pass(market, demand, tolerance, near)
    start, secants = (near.state, near.secants) if near else (step.cold_start(), None)
    what = "The inversion of console and game sales"
    try:
        with np.errstate(all="ignore"):
            found = anderson(step, start, what, tolerance, MAX_PASSES, MEMORY, secants)
    except NumericalError:
        if near is None:
            raise
        return invert(market, demand, tolerance)  # `near` was too far to be of help
    return Inversion(
        step.outcome, found.next_value(), found.residual, found.iterations, found.secants
    )


def _check_finite(units: np.ndarray) -> None:
    if not np.isfinite(units.sum()):
        raise NonFiniteError("Predicted sales are not finite. Fix a lower discount factor.")


def _software_part(industry: Industry, demand: Demand, gamma: np.ndarray) -> np.ndarray:
    return demand.software_weight * gamma[:, : len(industry.launch), demand.mean_type]


class _Pass:
    """One pass through both sides. It keeps zeta and the value of waiting as warm starts."""

    outcome: Outcome

    def __init__(
        self, market: Market, demand: Demand, tolerance: float, near: Inversion | None
    ) -> None:
        self.market, self.demand, self.tolerance = market, demand, tolerance
        catalogue, industry = market.catalogue, market.industry
        count = len(purchases(len(industry.launch), demand.rules.multihoming)[0])
        self.shape = (industry.months, count, len(demand.mix))
        self.waiting = near.outcome.library.waiting if near else None
        self.change = 1e-3 if near else 1.0
        self.on_trial = near is not None
        if near:
            self.zeta = near.outcome.library.zeta
        else:
            base = market.installed[catalogue.month, catalogue.row_console]
            self.zeta = np.log(market.game_units / base) - 2 * demand.taste_sd

    def cold_start(self) -> np.ndarray:
        market, industry, demand = self.market, self.market.industry, self.demand
        share = np.where(industry.live, market.console_units / industry.households[:, None], 1.0)
        beliefs = fit_beliefs(industry, market.catalogue, self.zeta)
        self.waiting = solve_waiting(demand, beliefs, tolerance=WAITING_SLACK)
        gamma = software.software_utility(
            industry, demand, market.catalogue, self.zeta, self.waiting
        )
        return _pack(np.log(share), gamma, beliefs)

    def __call__(self, state: np.ndarray) -> np.ndarray:
        market, demand, industry = self.market, self.demand, self.market.industry
        failed = np.full(len(state), np.nan)
        cut = market.console_units.size
        delta, logs, beliefs = np.split(state.copy(), [cut, cut + np.prod(self.shape)])
        if not (np.abs(state).max() < 1e4 and logs.max() < 30):
            return failed
        delta = delta.reshape(industry.months, -1)
        extra = hardware.premium(industry, demand, np.exp(logs).reshape(self.shape))
        adoption = hardware.adopt(industry, demand, delta, extra, market.console_units)
        if not np.isfinite(adoption.units.sum() + adoption.heads.sum()):
            return failed
        slack, catalogue = max(self.change, self.tolerance), market.catalogue
        waiting = solve_waiting(demand, beliefs.view(BELIEF), self.waiting, WAITING_SLACK * slack)
        games = software.match_sales(
            industry,
            demand,
            catalogue,
            self.zeta,
            waiting,
            adoption.heads,
            market.game_units,
            SALES_SLACK * slack,
        )
        if games is None:
            return failed
        fitted = fit_beliefs(industry, catalogue, games.zeta)
        library = Library(catalogue, games.zeta, fitted, waiting, games.gamma)
        appeal = delta - _software_part(industry, demand, games.gamma)
        self.outcome = Outcome(industry, demand, library, appeal, delta, adoption)
        image = _pack(delta * industry.live, games.gamma, fitted)
        self.zeta, self.waiting = games.zeta, waiting
        self.change = float(np.abs(image - state).max())
        if self.on_trial and self.change > FAR:
            return failed
        self.on_trial = False
        if self.change <= self.tolerance < min(slack, 10 * max(waiting.residual, games.error)):
            return self(state)  # the last pass must owe nothing to slack in its inner solutions
        return image


def _pack(delta: np.ndarray, gamma: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    return np.concatenate([delta.ravel(), np.log(GAMMA_FLOOR + gamma).ravel(), beliefs.view(float)])
