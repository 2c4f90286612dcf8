"""The experiments of Tables 2 to 5. Each holds unobserved qualities fixed and refits beliefs."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pipeline.errors import NumericalError
from pipeline.inference.covariance import draw_parameters
from pipeline.inference.results import Z_95
from pipeline.studies.consoles.demand.equilibrium import Outcome
from pipeline.studies.consoles.demand.estimator import SEARCHED
from pipeline.studies.consoles.model import Market
from pipeline.studies.consoles.supply.baseline import Fitted, fit_at

KEYS = ["experiment", "changed", "measure", "console"]
RISE, FIRST_YEAR = 0.01, 13
Results = dict[tuple[str, str, str, str], float]


def run_experiments(fitted: Fitted, welfare_discount: float) -> Results:
    """Results by experiment, the console it changes, the measure and the console measured."""
    market, base, values = fitted.market, fitted.base, fitted.values
    catalogue, zeta, consoles = market.catalogue, base.library.zeta, market.industry.consoles
    outcomes, results = {("compatibility", ""): fitted.compatible()}, {}
    for j, (name, hit) in enumerate(zip(consoles, hit_versions(market), strict=True)):
        dearer = RISE * market.console_price * (np.arange(len(consoles)) == j)
        outcomes["console_price", name] = base.with_appeal(values["hardware.price"] * dearer)
        rows = catalogue.version == hit
        others = catalogue.subset(np.arange(len(catalogue.length)) != hit)
        outcomes["lost_hit", name] = base.with_games(others, zeta[~rows])
        change = values["software.price"] * RISE * market.game_price * rows
        sold = base.with_games(catalogue, zeta + change).game_units[rows].sum()
        results["hit_price", name, "title_sales_percent", name] = _percent(
            sold, base.game_units[rows].sum()
        )
    for key, outcome in outcomes.items():
        results |= {(*key, *measure): value for measure, value in changes(base, outcome).items()}
        results[(*key, "welfare", "")] = fitted.welfare(outcome, welfare_discount)
    return results


def changes(before: Outcome, after: Outcome) -> dict[tuple[str, str], float]:
    """Changes in cumulative sales and in the last month's owners, by measure and console."""
    old, new = (outcome.adoption.units.sum(axis=0) for outcome in (before, after))
    found = {
        ("console_sales_percent", name): _percent(new[j], old[j])
        for j, name in enumerate(before.industry.consoles)
    }
    owners = after.adoption.owners[-1] - before.adoption.owners[-1]
    without = before.industry.households[-1] - before.adoption.owners[-1]
    return found | {
        ("non_owners_percent", ""): float(-100 * owners / without),
        ("all_consoles_percent", ""): _percent(new.sum(), old.sum()),
        ("game_sales_percent", ""): _percent(after.game_units.sum(), before.game_units.sum()),
        ("owners", ""): float(owners),
        ("games", ""): float(after.game_units.sum() - before.game_units.sum()),
    }


def hit_versions(market: Market) -> list[int]:
    """Each console's best-selling exclusive of its first 13 months, or the nearest thing to one."""
    catalogue = market.catalogue
    early = catalogue.first < market.industry.launch[catalogue.console] + FIRST_YEAR
    exclusive = catalogue.platforms == 2**catalogue.console
    order = np.lexsort((catalogue.totals(market.game_units), exclusive, early))
    consoles = range(len(market.industry.launch))
    return [int(order[catalogue.console[order] == j][-1]) for j in consoles]


def parameter_draws(
    values: Mapping[str, float], covariance: np.ndarray, count: int, rng: np.random.Generator
) -> list[dict[str, float]]:
    """Normal draws around the estimates, moved back within the bounds of the search."""
    rows = draw_parameters(np.array(list(values.values())), covariance, count, rng)
    draws = [dict(zip(values, map(float, row), strict=True)) for row in rows if count > 1]
    for draw in draws:
        draw |= {p.name: min(max(draw[p.name], p.lower), p.upper) for p in SEARCHED}
    return draws


def at_draw(
    fitted: Fitted, discount: float | None, values: Mapping[str, float]
) -> np.ndarray | None:
    """The experiments after inverting afresh, or None where that fails."""
    rules = fitted.base.demand.rules
    try:
        drawn = fit_at(fitted.market, values, rules, fitted.grids, fitted.inversion)
        results = run_experiments(drawn, values["discount"] if discount is None else discount)
    except NumericalError:
        return None
    return np.array(list(results.values()))


def with_intervals(results: Results, draws: Sequence[np.ndarray | None]) -> pd.DataFrame:
    """Intervals are the value +- 1.96 standard deviations over draws, too few for percentiles."""
    table = pd.DataFrame(list(results), columns=KEYS).assign(value=list(results.values()))
    solved = [draw for draw in draws if draw is not None]
    width = Z_95 * np.std(solved, axis=0, ddof=1) if len(solved) > 1 else np.nan
    return table.assign(
        low=table["value"] - width,
        high=table["value"] + width,
        draws=len(solved),
        failed_draws=len(draws) - len(solved),
    )


def _percent(new: float, old: float) -> float:
    return float(100 * (new / old - 1))
