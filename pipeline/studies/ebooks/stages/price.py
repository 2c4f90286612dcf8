"""Stage: the seller's equilibrium prices under static, device-only and joint pricing."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.studies.ebooks.data.fitted import read_baseline, read_demand, write_solutions
from pipeline.studies.ebooks.data.observed import read_market
from pipeline.studies.ebooks.model import Market
from pipeline.studies.ebooks.settings import Economics, Settings
from pipeline.studies.ebooks.supply.equilibrium import Equilibrium
from pipeline.studies.ebooks.supply.problem import REGIMES, pose
from pipeline.studies.ebooks.supply.scenarios import Solution, Task, solve_scenario
from pipeline.studies.ebooks.supply.terms import assumed_wholesale, calibrate_spillover
from pipeline.workflow.context import Context
from pipeline.workflow.run import Params


def run(context: Context[Settings]) -> None:
    market, grid = read_market(context), context.settings.price.grid
    amounts = _settle_amounts(context, market)
    terms = read_baseline(context, market, amounts).terms()
    problems = {
        params: pose(read_demand(context, market, params), terms)
        for params in context.parameter_sets
    }
    tasks = {
        (params, regime): Task(problem, regime, grid)
        for params, problem in problems.items()
        for regime in REGIMES
    }
    solved = dict(
        zip(
            tasks,
            context.map(solve_scenario, tasks.values(), "equilibria", threads=True),
            strict=True,
        )
    )

    joint = solved[context.params, "joint"].prices[: len(market.periods)]
    context.say(
        f"Joint pricing at the {context.params} parameters: the device from {joint[0, 0]:.2f} to "
        f"{joint[-1, 0]:.2f}, e-books from {joint[0, 1]:.2f} to {joint[-1, 1]:.2f}."
    )
    for params in problems:
        solutions = {regime: solved[params, regime] for regime in REGIMES}
        write_solutions(context, market, solutions, params)
        _write_details(context, market, solutions, params)


def _settle_amounts(context: Context[Settings], market: Market) -> dict[str, float]:
    """The wholesale prices and the spillover. They are costs, so both parameter sets share them."""
    settings, target = context.settings.price, context.settings.price.first_ebook_price
    amounts = assumed_wholesale(market) | {"spillover": 0.0}
    sources = dict.fromkeys(amounts, "assumed")
    if context.simulated:
        printed = context.spec("parameters.toml")["supply"]
        target = printed["first_ebook_price"] if target == "auto" else target
        for name in assumed_wholesale(market):
            amounts[name], sources[name] = float(printed[name]), "published"
    given = {name: getattr(settings, name) for name in amounts if getattr(settings, name) != "auto"}
    if "spillover" not in given and target != "auto":
        baseline = read_baseline(context, market, amounts)
        if context.simulated:
            # In the paper's own game, or the spillover would offset any change of cost.
            baseline = replace(baseline, settings=Economics(**printed["game"]))
        demand = read_demand(context, market, "published" if context.simulated else context.params)
        amounts["spillover"] = calibrate_spillover(
            pose(demand, baseline.terms()), target, settings.grid
        )
        sources["spillover"] = "calibrated"
    amounts, sources = amounts | given, sources | dict.fromkeys(given, "settings")
    context.write(
        "assumptions", [{"name": n, "value": v, "source": sources[n]} for n, v in amounts.items()]
    )
    context.say(
        ", ".join(f"{name} {value:.2f} ({sources[name]})" for name, value in amounts.items()) + "."
    )
    return amounts


def _write_details(
    context: Context[Settings], market: Market, solutions: Mapping[str, Solution], params: Params
) -> None:
    """The paths for the market's whole life, and the policy functions on the grid."""
    paths = [
        pd.DataFrame(
            {
                "scenario": name,
                "step": np.arange(len(s.prices)),
                "device": s.prices[:, 0],
                "ebook": s.prices[:, 1],
            }
        )
        for name, s in solutions.items()
    ]
    policies = [
        _policy(solution.equilibrium, time).assign(scenario=name, period=period)
        for name, solution in solutions.items()
        if solution.equilibrium is not None
        for time, period in enumerate(market.periods)
    ]
    context.write("paths", pd.concat(paths), params)
    context.write("policies", pd.concat(policies), params)


def _policy(equilibrium: Equilibrium, time: int) -> pd.DataFrame:
    columns = [
        *np.meshgrid(*equilibrium.knots, indexing="ij"),
        *equilibrium.policies[time],
        equilibrium.values[time, 0],
    ]
    names = ("avid_owners", "general_owners", "device", "ebook", "value")
    return pd.DataFrame({name: column.ravel() for name, column in zip(names, columns, strict=True)})
