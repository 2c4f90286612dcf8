"""The experiments of Tables 2 to 5. Each holds unobserved qualities fixed and refits beliefs."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from pipeline.errors import NumericalError
from pipeline.inference.draws import draw_between
from pipeline.inference.results import Z_95
from pipeline.studies.consoles.demand.equilibrium import Outcome
from pipeline.studies.consoles.demand.estimator import SEARCHED
from pipeline.studies.consoles.model import Market
from pipeline.studies.consoles.settings import Price
from pipeline.studies.consoles.supply import porting
from pipeline.studies.consoles.supply.baseline import Fitted, fit_at

KEYS = ["experiment", "changed", "measure", "console"]
LEAST_RATIO = 0.01  # sales that vanish in a draw count as this share, which has a logarithm
BAN = "exclusivity"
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


def ban_exclusivity(fitted: Fitted, settings: Price, cost: np.ndarray) -> Results:
    """Free every title released once there is a rival, against the equilibrium with the ties."""
    industry, titles, observed = (
        fitted.market.industry,
        fitted.market.titles,
        fitted.versions.observed,
    )
    expected, discount = fitted.prospects(settings), fitted.values["discount"]
    solve = partial(porting.solve_porting, fitted.base, fitted.versions, expected, cost)
    contested = titles.release >= np.sort(industry.launch)[1]
    freed = fitted.choices | porting.open_choices(industry, titles.release, contested)
    made = ~(contested & titles.first_party)[:, None]
    ends = {
        "baseline": solve(fitted.choices, observed),
        "ban": solve(freed, observed),
        "ban_without_first_party": solve(freed & made, observed & made),
    }
    before = ends["baseline"].outcome
    results: Results = {}
    for scenario, end in ends.items():
        found = changes(before, end.outcome)
        found["welfare", ""] = fitted.welfare(end.outcome, discount) - fitted.welfare(
            before, discount
        )
        for name, count in zip(industry.consoles, end.chosen.sum(axis=0), strict=True):
            found["titles", name] = float(count)
        found["titles_still_moving", ""] = float(end.restless)
        results |= {(BAN, scenario, *key): value for key, value in found.items()}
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
    values: Mapping[str, float],
    covariance: np.ndarray,
    ends: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> list[dict[str, float]]:
    """Draws that fill the intervals `ends`, moved back within the bounds of the search."""
    if count < 2:
        return []
    rows = draw_between(np.array(list(values.values())), covariance, ends, count, rng)
    draws = [dict(zip(values, map(float, row), strict=True)) for row in rows]
    for draw in draws:
        draw |= {p.name: min(max(draw[p.name], p.lower), p.upper) for p in SEARCHED}
        draw["hardware.price"] = min(draw["hardware.price"], values["hardware.price"] / 10)
    return draws


def at_draw(
    fitted: Fitted, run: Callable[[Fitted], Results], values: Mapping[str, float]
) -> np.ndarray | None:
    """What `run` finds after inverting afresh, or None where that fails."""
    rules = fitted.base.demand.rules
    try:
        drawn = fit_at(fitted.market, values, rules, fitted.grids, fitted.inversion)
        results = run(drawn)
    except NumericalError:
        return None
    return np.array(list(results.values()))


def with_intervals(results: Results, draws: Sequence[np.ndarray | None]) -> pd.DataFrame:
    """Draws are too few for percentiles, so an interval is their mean +- 1.96 standard deviations.

    A change in percent is taken on the log scale, so that no fall exceeds 100%, and no count of
    titles is negative. The interval is widened to hold the value, since the draws may lean to one
    side of the estimates.
    """
    table = pd.DataFrame(list(results), columns=KEYS).assign(value=list(results.values()))
    solved = [draw for draw in draws if draw is not None]
    ends = np.full((2, len(table)), np.nan)
    if len(solved) > 1:
        percent = table["measure"].str.endswith("_percent").to_numpy()
        titles = table["measure"].str.startswith("titles").to_numpy()
        scaled = np.array(solved, dtype=float)
        scaled[:, percent] = np.log(np.maximum(1 + scaled[:, percent] / 100, LEAST_RATIO))
        ends = scaled.mean(axis=0) + np.outer([-Z_95, Z_95], scaled.std(axis=0, ddof=1))
        ends[:, percent] = 100 * np.expm1(ends[:, percent])
        ends[:, titles] = np.maximum(ends[:, titles], 0)
    return table.assign(
        low=np.minimum(ends[0], table["value"]),
        high=np.maximum(ends[1], table["value"]),
        draws=len(solved),
        failed_draws=len(draws) - len(solved),
    )


def _percent(new: float, old: float) -> float:
    return float(100 * (new / old - 1))
