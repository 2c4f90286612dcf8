"""Our extension: the channel's prices under four regimes. The paper has no supply model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipeline.numerics.quadrature import sobol_uniform
from pipeline.studies.razors.data.fitted import load_demand
from pipeline.studies.razors.model import KINDS
from pipeline.studies.razors.settings import Settings
from pipeline.studies.razors.supply.certificate import trials
from pipeline.studies.razors.supply.channel import Channel, Interpolant
from pipeline.studies.razors.supply.demand import Demand, Sales
from pipeline.studies.razors.supply.regimes import OBSERVED, Game, Outcome
from pipeline.workflow.context import Context

TOLERANCE, SLOPE_STEP = 1e-4, 0.02


class ExactSales:
    """The channel's totals from solved households, remembered by point."""

    def __init__(
        self, demand: Demand, channel: Channel, draws: np.ndarray, weights: np.ndarray
    ) -> None:
        self.demand, self.channel, self.draws, self.weights = demand, channel, draws, weights
        self.known: dict[tuple[float, ...], np.ndarray] = {}

    def totals(self, points: np.ndarray) -> np.ndarray:
        keys = [tuple(point) for point in points.round(4)]
        if new := [key for key in dict.fromkeys(keys) if key not in self.known]:
            sales = self.demand.at(self.draws, np.exp(new).reshape(len(new), -1, 2))
            totals = self.channel.totals(np.array(new), sales, self.weights)
            self.known |= dict(zip(new, totals, strict=True))
        return np.array([self.known[key] for key in keys])

    def profits(self, points: np.ndarray, wholesale: np.ndarray) -> np.ndarray:
        return self.channel.profits(points, wholesale, self.totals(points))

    def game(self) -> Game:
        points, totals = np.array(list(self.known)), np.array(list(self.known.values()))
        return Game(self.channel, Interpolant(points, totals))


def run(context: Context[Settings]) -> None:
    """At the chosen parameters alone: it is the slowest stage, and no published figure needs it."""
    settings, params = context.settings.price, context.params
    discounts = (context.settings.model.discount or 1.0) ** np.arange(settings.weeks)
    demand, values = load_demand(context, params, discounts, TOLERANCE)
    channel, tied = Channel(demand.market, settings), demand.market.tied + 1

    def spending(sales: Sales) -> np.ndarray:
        revenue = sales.revenue[0].sum(axis=1)
        return np.asarray(revenue.sum(axis=1) + revenue[:, 0] + revenue[:, tied])

    draws, weights, _ = demand.representatives(
        values, settings.candidates, settings.types, context.seed("types"), spending
    )
    exact, size = ExactSales(demand, channel, draws, weights), channel.size
    context.write("gradients", _gradients(exact))
    low, high = np.log([settings.floor, settings.cap])
    design = sobol_uniform(settings.design_points, size, context.seed("design"))
    corners = np.tile([[0, 1], [1, 0], [1, 1]], size // 2)
    exact.totals(low + (high - low) * np.vstack([corners, design]))
    outcomes = exact.game().solve()
    for refinement in range(settings.refinements):
        step = settings.deviation_step * (-1) ** refinement
        exact.totals(
            np.vstack([_around(name, o.point, step, low, high) for name, o in outcomes.items()])
        )
        outcomes = exact.game().solve()

    context.write("certificates", _certificates(context, exact, outcomes))
    outcomes = {"observed": Outcome(np.zeros(size), OBSERVED, 0.0), **outcomes}
    prices, results = _prices(channel, outcomes), _results(exact, outcomes)
    context.write("prices", prices)
    context.write("outcomes", results)
    profit = results.set_index("scenario")["channel_profit"]
    chosen = prices.loc[prices["chosen"], "bound"]
    context.say(
        "Channel profit a household: "
        + ", ".join(f"{n} {p:,.2f}" for n, p in profit.items())
        + ".",
        f"{(chosen != '').sum()} of {len(chosen)} chosen prices are at a bound. Demand was "
        f"solved at {len(exact.known)} sets of prices for {len(draws)} household types.",
    )


def _around(regime: str, point: np.ndarray, step: float, low: float, high: float) -> np.ndarray:
    """The point, and a step along each price that the regime chooses, away from any bound."""
    axes = np.tile(np.eye(2), len(point) // 2) if regime == "integrated" else np.eye(len(point))
    inward = np.where((point + step < low) | (point + step > high), -step, step)
    return np.vstack([point, np.clip(point + axes * inward, low, high)])


def _gradients(exact: ExactSales) -> pd.DataFrame:
    """Each player's gain from a rise of 1% in one retail price, at observed prices."""
    size, formats = exact.channel.size, exact.channel.market.formats
    profits = exact.profits(np.vstack([np.zeros(size), SLOPE_STEP * np.eye(size)]), OBSERVED)
    gain, own = (profits[1:] - profits[0]) / (100 * SLOPE_STEP), np.arange(size)
    return pd.DataFrame(
        {
            "format": np.repeat(formats, 2),
            "product": KINDS * len(formats),
            "own_format": gain[own, own // 2],
            "other_formats": gain[:, :-2].sum(axis=1) - gain[own, own // 2],
            "maker": gain[:, -2],
            "integrated_maker": gain[:, -1],
        }
    )


def _certificates(
    context: Context[Settings], exact: ExactSales, outcomes: Mapping[str, Outcome]
) -> pd.DataFrame:
    game, step, rows = exact.game(), context.settings.price.deviation_step, []
    tried = {name: trials(game, name, o, step, context.seed(name)) for name, o in outcomes.items()}
    points = [trial.points for some in tried.values() for trial in some]
    exact.totals(np.vstack([*points, *(outcome.point for outcome in outcomes.values())]))
    finer = exact.game().solve()
    for name, outcome in outcomes.items():
        here = exact.profits(outcome.point[None], outcome.wholesale)[0]
        for trial in tried[name]:
            claimed = here @ trial.earns
            rivals = (
                exact.profits(trial.points, trial.wholesale) if len(trial.points) else here[None]
            )
            gain = max((rivals @ trial.earns).max() - claimed, 0.0)
            rows.append(
                {
                    "scenario": name,
                    "player": trial.player,
                    "profit": claimed,
                    "deviation_gain": gain,
                    "relative_deviation_gain": gain / max(abs(claimed), 1e-12),
                    "refined_change": np.abs(finer[name].point - outcome.point).max(),
                    "residual": outcome.residual,
                }
            )
    return pd.DataFrame(rows)


def _prices(channel: Channel, outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    """One row a pack and format, for retail prices and for the maker's wholesale prices."""
    market, settings, rows = channel.market, channel.settings, []
    bounds = {"floor": settings.floor, "cap": settings.cap}
    for name, outcome in outcomes.items():
        for place, slot in np.argwhere(np.isin(market.good, (0, market.tied + 1))):
            kind = int(market.good[place, slot] > 0)
            levels = {"retail": (outcome.point[2 * place - 2 + kind], 1.0, name != "observed")}
            if name != "integrated":
                levels["wholesale"] = (
                    outcome.wholesale[kind],
                    settings.wholesale_share,
                    name == "wholesale",
                )
            for level, (log, share, chosen) in levels.items():
                bound = next((b for b, x in bounds.items() if abs(log - np.log(x)) < 1e-4), "")
                rows.append(
                    {
                        "scenario": name,
                        "period": 0,
                        "product": market.pack_name(market.shelf[place, slot]),
                        "price": share * np.exp(log) * market.mean_prices[place, slot],
                        "format": market.formats[place - 1],
                        "kind": KINDS[kind],
                        "level": level,
                        "multiplier": np.exp(log),
                        "chosen": chosen,
                        "bound": bound,
                    }
                )
    return pd.DataFrame(rows)


def _results(exact: ExactSales, outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    """A household's discounted units and profits, and its surplus less that at observed prices."""
    points, wholesale = (
        np.array([getattr(o, n) for o in outcomes.values()]) for n in ("point", "wholesale")
    )
    sales = exact.demand.at(exact.draws, np.exp(points).reshape(len(points), -1, 2))
    profits = exact.channel.profits(
        points, wholesale, exact.channel.totals(points, sales, exact.weights)
    )
    units, surplus = (
        np.einsum("ptkg,t->pg", sales.units, exact.weights),
        sales.surplus @ exact.weights,
    )
    total = profits[:, :-1].sum(axis=1)
    maker = np.where([name == "integrated" for name in outcomes], profits[:, -1], profits[:, -2])
    return pd.DataFrame(
        {
            "scenario": list(outcomes),
            "razor_packs": units[:, 0],
            "refill_blades": units[:, exact.channel.market.tied + 1],
            "maker_profit": maker,
            "retail_profit": total - maker,
            "channel_profit": total,
            "maker_brands_profit": profits[:, -1],
            "consumer_surplus_change": surplus - surplus[0],
        }
    )
