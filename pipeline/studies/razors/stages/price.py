"""The price plan, and the channel's prices under four regimes. The paper has no supply model."""

from collections.abc import Mapping
from functools import partial
from itertools import repeat

import numpy as np
import pandas as pd

from pipeline.inference.draws import around
from pipeline.pricing.plans import advise
from pipeline.reporting.money import money
from pipeline.studies.razors.data.fitted import load_customers
from pipeline.studies.razors.model import KINDS
from pipeline.studies.razors.settings import Settings
from pipeline.studies.razors.supply.books import Accounts, open_books, own_goods
from pipeline.studies.razors.supply.certificate import trials
from pipeline.studies.razors.supply.channel import Channel
from pipeline.studies.razors.supply.exact import ExactSales, settle
from pipeline.studies.razors.supply.plan import PRICES, Customers, plan_menu, reference_packs
from pipeline.studies.razors.supply.regimes import OBSERVED, Outcome
from pipeline.workflow.context import Context
from pipeline.workflow.plans import currency, price_doubts, write_plan

SLOPE_STEP = 0.02


def run(context: Context[Settings]) -> None:
    """At the chosen parameters alone, since no published figure needs it."""
    customers = load_customers(context)
    accounts = customers.accounts(context.settings.plan.types)
    _regimes(context, customers, accounts)
    _plan(context, customers, accounts)


def _plan(context: Context[Settings], customers: Customers, accounts: Accounts) -> None:
    market, settings, costs = customers.market, context.settings, context.settings.price
    menu = plan_menu(market, customers.panel, settings.plan, settings.states.sale_depth)
    doubts = price_doubts(context, *PRICES)
    advice = advise(open_books(accounts, menu), menu, context.seed("certificate"), doubts)
    say = partial(money, currency=currency(context))
    packs = " and the ".join(
        f"{market.pack_name(market.shelf[place, slot])} at {market.formats[place - 1]}"
        for place, slot in reference_packs(market)
    )
    sisters = "".join(
        f", {say(cost)} a blade of {market.systems[good - 1]}"
        for good, cost in own_goods(market, costs).items()
        if good not in (0, market.tied + 1)
    )
    note = (
        f"These are the regular prices of the {packs}; other packs, formats and promotions move "
        "in proportion. The seller makes and retails its systems, and rivals keep their prices. "
        f"Costs are from the settings: {say(costs.blade_cost)} a blade{sisters} and "
        f"{say(costs.handle_cost)} a handle."
    )
    write_plan(context, advice, f"a household over {costs.weeks} weeks", [note], "households")


def _regimes(context: Context[Settings], customers: Customers, accounts: Accounts) -> None:
    """They are solved on fewer types than the plan's books hold, and then valued on those too."""
    settings, channel = context.settings.price, Channel(customers.market, context.settings.price)
    exact = ExactSales(customers.accounts(settings.types), channel)
    context.write("gradients", _gradients(exact))
    outcomes = settle(exact, context.seed("design"))
    context.write("certificates", _certificates(context, exact, outcomes))
    outcomes = {"observed": Outcome(np.zeros(channel.size), OBSERVED, 0.0), **outcomes}
    prices, results = _prices(channel, outcomes), _results(exact, outcomes)
    points = np.exp([outcome.point for outcome in outcomes.values()])
    parts = accounts.parts(accounts.sales(points.reshape(len(points), -1, 2)))
    gains = parts - parts[0]
    bands = map(
        around,
        gains.sum(axis=1),
        accounts.doubt.changes(accounts.types.draws, gains),
        repeat("full_books_gain"),
    )
    results = results.assign(full_books_profit=parts.sum(axis=1)).join(pd.DataFrame(bands))
    context.write("prices", prices)
    context.write("outcomes", results)
    say, chosen = partial(money, currency=currency(context)), prices.loc[prices["chosen"], "bound"]
    context.say(
        "The channel's regimes are no advice, since they may go far beyond any price seen. On the "
        "plan's books they earn: "
        + ", ".join(f"{r.scenario} {say(r.full_books_profit)}" for r in results.itertuples())
        + f". {(chosen != '').sum()} of their {len(chosen)} prices are at a bound."
    )
    context.record(solved_prices=len(exact.known), regime_types=len(exact.accounts.types.draws))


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
    sales = exact.accounts.sales(np.exp(points).reshape(len(points), -1, 2))
    weights = exact.accounts.types.weights
    profits = exact.channel.profits(points, wholesale, exact.channel.totals(points, sales, weights))
    units, surplus = (
        np.einsum("ptkg,t->pg", sales.units, weights),
        sales.surplus @ weights,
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
