"""From settings to the seller's terms, and the calibration of the spillover."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from pipeline.errors import ConvergenceError, SettingsError
from pipeline.studies.ebooks.model import Market
from pipeline.studies.ebooks.settings import Economics, Scenario
from pipeline.studies.ebooks.supply.equilibrium import solve_equilibrium
from pipeline.studies.ebooks.supply.path import held
from pipeline.studies.ebooks.supply.problem import PRODUCTS, Problem, Terms

# Footnote 15: books sell at 60% of their list price and cost the retailer 50% of it.
WHOLESALE_SHARE = 5 / 6
# Years in the finite game that stands in where best prices jump with the state.
LONG_HORIZON = 150


@dataclass(frozen=True)
class Baseline:
    """The `[price]` settings, and what their "auto" stands for in this run."""

    settings: Economics
    market: Market
    device_cost: np.ndarray
    automatic: Mapping[str, float]

    def terms(self, scenario: Scenario | None = None) -> Terms:
        scenario = scenario or Scenario()
        chosen, market = self.settings.overlaid(scenario), self.market
        cost = (
            self.device_cost
            if chosen.device_cost == "auto"
            else np.array(chosen.device_cost, ndmin=1)
        )
        imposed = [getattr(scenario, f"{product}_price") for product in PRODUCTS]
        length = max(len(market.periods), len(cost), *map(np.size, imposed))
        horizon = chosen.horizon
        if horizon == "auto":
            horizon = max(LONG_HORIZON * market.periods_per_year, length) * bool(
                chosen.upgrade_revenue
            )
        if horizon and horizon < length:
            raise SettingsError(f"Setting horizon = {horizon}: it must cover all {length} periods.")

        dearest = (
            max(market.device_price.max(), cost.max()),
            max(market.print_price.mean(), market.ebook_price.mean()),
        )
        bounds = np.empty((length, 2, 2))
        for index, (product, reach) in enumerate(zip(PRODUCTS, ((-2, 4), (-0.5, 3)), strict=True)):
            given = getattr(chosen, f"{product}_bounds")
            lowest, highest = dearest[index] * np.array(reach) if given == "auto" else given
            floor, cap = getattr(scenario, f"{product}_floor"), getattr(scenario, f"{product}_cap")
            if floor is not None:
                lowest, highest = floor, max(highest, floor)
            if cap is not None:
                if floor is not None and cap < floor:
                    raise SettingsError(
                        f"A scenario's {product}_cap of {cap} is below its floor of {floor}."
                    )
                lowest, highest = min(lowest, cap), cap
            bounds[:, index] = lowest, highest
            if imposed[index] is not None:
                bounds[:, index] = held(np.array(imposed[index], ndmin=1), length)[:, None]
        amounts = {
            name: value if getattr(chosen, name) == "auto" else getattr(chosen, name)
            for name, value in self.automatic.items()
        }
        return Terms(
            device_cost=held(cost, length),
            bounds=bounds,
            commission=scenario.commission,
            horizon=horizon or None,
            **amounts,  # type: ignore[arg-type]
            **chosen.model_dump(
                include={
                    "spillover_on_print",
                    "upgrades",
                    "upgrade_revenue",
                    "beliefs_follow_deviations",
                }
            ),
        )


def assumed_wholesale(market: Market) -> dict[str, float]:
    return {
        "print_wholesale": WHOLESALE_SHARE * float(market.print_price.mean()),
        "ebook_wholesale": WHOLESALE_SHARE * float(market.ebook_price.mean()),
    }


def calibrate_spillover(problem: Problem, first_price: float, points: int) -> float:
    """The spillover at which joint pricing opens with this e-book price (footnote 30)."""

    def miss(spillover: float) -> float:
        trial = Problem(problem.readers, replace(problem.terms, spillover=spillover))
        return float(solve_equilibrium(trial, "joint", points, 1).prices[0, 1]) - first_price

    step = problem.readers.typical_prices[1] / 2
    low, below = 2 * step, miss(2 * step)
    for _ in range(12):
        high = low + np.sign(below) * step
        above = miss(high)
        if above * below <= 0:
            found = float(brentq(miss, min(low, high), max(low, high), xtol=1e-4 * step))
            if abs(miss(found)) < 0.01 * step:
                return found
            break
        low, below = high, above
    raise ConvergenceError(
        f"No spillover makes the first e-book price {first_price:.4g}. Set price.spillover to a "
        "number."
    )
