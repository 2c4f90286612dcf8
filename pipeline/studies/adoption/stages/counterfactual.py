"""What the model implies: segments, complementarity, other price paths, and replacement."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pipeline.errors import SettingsError
from pipeline.inference.draws import band, spread_out
from pipeline.numerics.logsum import log_sum
from pipeline.reporting.money import amount, between
from pipeline.studies.adoption.data.fitted import read_demand, read_draws, sample_demand
from pipeline.studies.adoption.data.observed import Observed, moves_table, read_observed
from pipeline.studies.adoption.demand.estimator import Problem
from pipeline.studies.adoption.demand.likelihood import Likelihood
from pipeline.studies.adoption.demand.population import Demand
from pipeline.studies.adoption.demand.sample import expected_sample
from pipeline.studies.adoption.demand.solvers import build_solver
from pipeline.studies.adoption.model import StayValues, expected_moves, move_probabilities
from pipeline.studies.adoption.settings import Settings, Solver
from pipeline.studies.adoption.supply import scenarios
from pipeline.studies.adoption.supply.replacement import compare_cases
from pipeline.tables.names import fold, suggest
from pipeline.workflow.context import Context
from pipeline.workflow.run import Params


def run(context: Context[Settings]) -> None:
    observed = read_observed(context)
    for params in context.parameter_sets:
        demand = read_demand(context, observed, params)
        draws = [
            sample_demand(observed, demand.specification, theta)
            for theta in read_draws(context, demand, params, context.settings.counterfactual.draws)
        ]
        assigned = _write_segments(context, observed, demand, params)
        if params == "published" and context.simulated:
            sizes = context.spec("parameters.toml")["segment_sizes"]
            assigned = np.repeat(sizes, 2) / 2
        _write_probabilities(context, observed, replace(demand, households=assigned), draws, params)
        _write_trajectories(context, observed, demand, draws, params)
        _write_price_cuts(context, observed, demand, draws, params)
    summary, paths = compare_cases(context.settings.replacement)
    context.write("replacement", summary)
    context.write("replacement_paths", paths)


def _write_segments(
    context: Context[Settings], observed: Observed, demand: Demand, params: Params
) -> np.ndarray:
    """Table 7 and Figures 2-4. Returns the households of each type, by their likeliest segment."""
    environment, sample, specification = observed.environment, observed.sample, demand.specification
    levels, count = environment.levels, specification.segments
    solver = build_solver(environment, demand.tastes, context.settings.solver)
    joint = Likelihood(specification, environment, sample, solver).log_joint(demand.theta)
    member = np.eye(count)[joint.argmax(axis=1)]
    segment = np.arange(1, count + 1)
    expected = demand.households.reshape(count, -1).sum(axis=1)
    context.write(
        "segments",
        {"segment": segment, "households": member.sum(axis=0).astype(int), "expected": expected},
        params,
    )
    owners = (member.T @ levels.owned[sample.history[:, -1]]).astype(int)
    context.write(
        "segment_owners",
        _long("owners", owners, segment=segment, category=levels.categories),
        params,
    )
    context.write("likelihood", {"log_likelihood": [log_sum(joint).sum()]}, params)
    moves = expected_moves(
        move_probabilities(environment, demand.tastes, solver), demand.households
    )
    by_segment = moves.reshape(count, -1, *moves.shape[1:]).sum(axis=1)
    labels = observed.periods(len(environment.log_price))
    tables = [
        moves_table(levels, labels, one).assign(segment=number)
        for number, one in zip(segment, by_segment, strict=True)
    ]
    context.write("expected_moves", pd.concat(tables), params)
    return specification.type_counts(member, sample.high)


def _write_probabilities(
    context: Context[Settings],
    observed: Observed,
    demand: Demand,
    draws: list[Demand],
    params: Params,
) -> None:
    environment, levels = observed.environment, observed.environment.levels
    pairs = levels.pairs if demand.specification.complementarity else ()
    cases = {"": None, **{"/".join(pair): pair for pair in pairs}}

    def chances(demand: Demand, solver: Solver | StayValues) -> list[np.ndarray]:
        changed = [scenarios.without_pair(demand, p) if p else demand for p in cases.values()]
        return [scenarios.mean_adoption(environment, case, solver) for case in changed]

    means, rough = chances(demand, context.settings.solver), scenarios.rough_solver(environment)
    drawn = [chances(replace(one, households=demand.households), rough) for one in draws]
    table = _long(
        "probability", means, without=list(cases), level=levels.numbers, category=levels.categories
    )
    unowned = np.tile(~levels.owned.ravel(), len(cases))
    context.write("adoption_probabilities", table.assign(**band(drawn))[unowned], params)


def _write_trajectories(
    context: Context[Settings],
    observed: Observed,
    demand: Demand,
    draws: list[Demand],
    params: Params,
) -> None:
    """Table 12 and Figure 5, on the drift after the sample, with a band over random paths."""
    settings, names = context.settings.counterfactual, observed.environment.levels.categories
    flatter = fold(settings.flatter_category) or names[0]
    if flatter not in names:
        raise SettingsError(
            f"Setting counterfactual.flatter_category: there is no '{flatter}'. "
            f"{suggest(flatter, names)}"
        )
    shape = (settings.random_paths + 1, _further_periods(context, observed), len(names))
    shocks = context.rng("paths").standard_normal(shape)
    shocks[0] = 0
    paths = [scenarios.extended(observed.environment, one) for one in shocks]
    myopic = _myopic_demand(context, observed, demand, params)
    myopic_draws = _myopic_draws(context, observed, myopic) if params == "estimated" else []
    tables = []
    for scenario, changes in (scenarios.FORWARD | scenarios.MYOPIC).items():
        changed = [
            scenarios.flattened(path, names.index(flatter), settings.flatter_drift, *changes)
            for path in paths
        ]
        if scenario in scenarios.MYOPIC:
            changed = [replace(path, discount=0.0) for path in changed]
        who = myopic if scenario in scenarios.MYOPIC else demand
        bought = scenarios.forecast(changed, who, context.settings.solver)
        owners, labels = bought.cumsum(axis=1), observed.periods(bought.shape[1])
        low, high = np.quantile(owners[1:], [0.05, 0.95], axis=0).reshape(2, -1)
        table = _long("adopters", bought[0], scenario=[scenario], period=labels, category=names)
        table = table.assign(owners=owners[0].ravel(), owners_low=low, owners_high=high)
        drawn = myopic_draws if scenario in scenarios.MYOPIC else draws
        solver = scenarios.rough_solver(changed[0])
        totals = [scenarios.bought(changed[0], one, solver).cumsum(axis=0) for one in drawn]
        tables.append(table.assign(**band(totals)))
    context.write("trajectories", pd.concat(tables).assign(flatter_category=flatter), params)
    if params == context.params:
        last = pd.concat(tables[:2]).query("category == @flatter").groupby("scenario").last()
        context.say(
            f"{flatter} owners by {labels[-1]}: "
            + "; ".join(
                f"{row.owners:,.0f} ({row.Index}{between(row.low, row.high, amount)})"
                for row in last.itertuples()
            )
            + "."
        )


def _myopic_demand(
    context: Context[Settings], observed: Observed, demand: Demand, params: Params
) -> Demand:
    """The paper prints no myopic estimates: fit them to what its own estimates would produce."""
    settings, solver = context.settings.estimate, context.settings.solver
    if params == "estimated" or not context.simulated:
        specification = observed.specification(settings)
        theta = context.read("estimate", "myopic")["estimate"].to_numpy()
        return sample_demand(observed, specification, theta)
    environment, specification = observed.environment, demand.specification
    probability = scenarios.solved_probabilities(environment, demand, solver)
    cells = expected_sample(specification, demand.theta, probability, observed.sample)
    problem = Problem(specification, environment, cells, solver, settings.bound, {}, False).myopic()
    fit = problem.fit(problem.starts(settings.starts, context.rng("myopic")), hessian=False)
    return sample_demand(observed, specification, fit.estimate)


def _myopic_draws(context: Context[Settings], observed: Observed, myopic: Demand) -> list[Demand]:
    draws = context.read("estimate", "myopic_draws")[list(myopic.specification.names)].to_numpy()
    some = spread_out(draws, context.settings.counterfactual.draws)
    return [sample_demand(observed, myopic.specification, theta) for theta in some]


def _write_price_cuts(
    context: Context[Settings],
    observed: Observed,
    demand: Demand,
    draws: list[Demand],
    params: Params,
) -> None:
    settings, names = context.settings.counterfactual, observed.environment.levels.categories
    no_shocks = np.zeros((_further_periods(context, observed), len(names)))
    path = scenarios.extended(observed.environment, no_shocks)
    labels = observed.periods(len(path.log_price))
    if settings.cut_period > len(labels):
        raise SettingsError(
            f"Setting counterfactual.cut_period = {settings.cut_period}: only {len(labels)} "
            "periods are simulated. Lower it, or raise counterfactual.years."
        )
    cut = partial(scenarios.price_cut_effects, path, settings.cut_period - 1, settings.price_cut)
    effects, rough = cut(demand, context.settings.solver), scenarios.rough_solver(path)
    drawn = band([cut(one, rough) for one in draws])
    table = _long("extra_adopters", effects, cut=names, period=labels, category=names)
    context.write(
        "price_cuts", table.assign(cut_period=labels[settings.cut_period - 1], **drawn), params
    )


def _further_periods(context: Context[Settings], observed: Observed) -> int:
    wanted = context.settings.counterfactual.years * observed.per_year
    return max(0, wanted - len(observed.environment.log_price))


def _long(name: str, values: object, **axes: object) -> pd.DataFrame:
    """An array as a table with a column for each of its axes."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return index.to_frame(index=False).assign(**{name: np.asarray(values).ravel()})
