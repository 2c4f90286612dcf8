"""Other specifications, the hold-out comparison, the solvers' errors and Section 4.1's exercise."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipeline.errors import NumericalError
from pipeline.inference.results import Fit
from pipeline.studies.adoption.data.fits import (
    NO_COMPLEMENTARITY,
    NO_TECHNOLOGY,
    fit_summary,
    main_problem,
)
from pipeline.studies.adoption.data.observed import read_observed
from pipeline.studies.adoption.demand.drift_grid import refine
from pipeline.studies.adoption.demand.estimator import Problem
from pipeline.studies.adoption.demand.multigrid import Multigrid
from pipeline.studies.adoption.demand.sample import Sample
from pipeline.studies.adoption.demand.solvers import build_solver
from pipeline.studies.adoption.model import adopters, expected_moves, move_probabilities
from pipeline.studies.adoption.settings import Robustness, Settings
from pipeline.studies.adoption.stages.montecarlo import recovery_experiment
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_estimates, used_priors


@dataclass(frozen=True)
class Task:
    problem: Problem
    starts: list[np.ndarray]
    hessian: bool = False


def run(context: Context[Settings]) -> None:
    settings, observed = context.settings.robustness, read_observed(context)
    main, estimates = main_problem(context, observed), read_estimates(context)
    main = replace(main, thin=used_priors(context))
    variants, tasks = _variants(main, settings), []
    for name, problem in variants.items():
        starts = problem.starts(settings.starts + 1, context.rng(name))
        starts[0] = problem.start_at(estimates, starts[0])
        tasks.append(Task(problem, starts, hessian=name == NO_TECHNOLOGY))

    order = context.rng("split").permutation(observed.sample.households)
    cut = min(max(round(settings.calibration_share * len(order)), 1), len(order) - 1)
    halves = [observed.sample.take(rows).collapsed() for rows in np.split(order, [cut])]
    rivals = {"myopic": main.myopic(), NO_COMPLEMENTARITY: variants.get(NO_COMPLEMENTARITY)}
    held = {
        name: replace(problem, sample=halves[0])
        for name, problem in (rivals | {"main": main}).items()
        if problem is not None
    }
    # No start here comes from the full sample, which holds the households to be predicted.
    for name, problem in held.items():
        tasks.append(Task(problem, problem.starts(settings.starts + 1, context.rng("half", name))))

    fits = context.map(_fit, tasks, "variants", threads=True)
    _write_variants(context, dict(zip(variants, fits, strict=False)))
    context.write(
        "holdout",
        [
            _holdout_row(name, problem, fit, halves)
            for (name, problem), fit in zip(held.items(), fits[len(variants) :], strict=True)
        ],
    )
    _write_solver_errors(context, main, main.specification.vector(estimates))
    if context.simulated:
        design, seed = context.spec("parameters.toml")["recovery"], context.seed("recovery")
        found = recovery_experiment(design, context.settings.estimate, main.solver, seed)
        context.write("recovery", found.columns())


def _variants(main: Problem, settings: Robustness) -> dict[str, Problem]:
    base = main.specification
    changed = {
        f"{count} segment{'s' * (count > 1)}": replace(base, segments=count)
        for count in range(1, settings.max_segments + 1)
    }
    paired = base.complementarity and bool(base.levels.pairs)
    if settings.segment_terms and base.segments > 1:
        changed["segment prices"] = replace(base, segment_prices=True)
        if paired:
            changed["segment complementarity"] = replace(base, segment_complementarity=True)
    changed[NO_TECHNOLOGY] = replace(base, technology=False)
    if paired:
        changed[NO_COMPLEMENTARITY] = replace(base, complementarity=False)
    return {name: replace(main, specification=one) for name, one in changed.items() if one != base}


def _fit(task: Task) -> Fit | str:
    """A variant that fails is a row with its reason, not the end of the run."""
    try:
        return task.problem.fit(task.starts, hessian=task.hessian)
    except NumericalError as error:
        return str(error)


def _write_variants(context: Context[Settings], fits: dict[str, Fit | str]) -> None:
    rows = [
        fit_summary(name, fit) if isinstance(fit, Fit) else {"model": name, "note": fit}
        for name, fit in fits.items()
    ]
    table = pd.DataFrame(context.read("estimate", "fits").to_dict("records") + rows)
    context.write(
        "variants", table.astype(dict.fromkeys(table.filter(regex="^(par|sta)"), "Int64"))
    )
    found = [
        pd.DataFrame({"model": name, **fit.columns()})
        for name, fit in fits.items()
        if isinstance(fit, Fit)
    ]
    main = context.read("estimate", "estimates").assign(model="main")
    context.write("variant_estimates", pd.concat([*found, main]))
    best = table.loc[table["bic"].idxmin(), "model"]
    context.say(f"Of {len(table)} models, BIC prefers: {best}.")
    context.say(*(f"{name} failed: {fit}" for name, fit in fits.items() if isinstance(fit, str)))


def _holdout_row(name: str, problem: Problem, fit: Fit | str, halves: list[Sample]) -> dict:
    """Table 5: squared errors of the adopters of each category in each period."""
    row = {"model": name, "fitted_on": halves[0].households, "held_out": halves[1].households}
    if isinstance(fit, str):
        return row | {"in_sample": np.nan, "out_of_sample": np.nan, "note": fit}
    specification, environment = problem.specification, problem.environment
    tastes, levels = specification.tastes(fit.estimate), environment.levels
    solver = build_solver(environment, tastes, problem.solver)
    probability, errors = move_probabilities(environment, tastes, solver), []
    for half in halves:
        prior = np.exp(specification.log_prior(fit.estimate, half.demographics))
        households = specification.type_counts(prior * half.count[:, None], half.high)
        miss = expected_moves(probability, households).sum(axis=0) - half.moves(levels)
        errors.append(float((adopters(levels, miss) ** 2).sum()))
    return row | {"in_sample": errors[0], "out_of_sample": errors[1], "note": ""}


def _write_solver_errors(context: Context[Settings], main: Problem, theta: np.ndarray) -> None:
    """Both solvers' probabilities at the estimates, against a drift grid with twice the nodes."""
    environment, tastes, settings = main.environment, main.specification.tastes(theta), main.solver
    grid, change = refine(environment, tastes, settings.tolerance)
    random = Multigrid(environment, settings.random_points, seed=0)
    reference = move_probabilities(environment, tastes, grid.doubled())
    nodes = " x ".join(map(str, grid.resolution.nodes))
    rows = []
    for method, solver, size in (
        ("drift_grid", grid, f"{nodes} nodes, {grid.resolution.horizon} periods"),
        ("multigrid", random, f"{settings.random_points} random points"),
    ):
        miss = np.abs(move_probabilities(environment, tastes, solver) - reference)
        rows.append(
            {
                "method": method,
                "grid": size,
                "residual": change if solver is grid else random.residual,
                "largest_error": miss.max(),
                "mean_error": miss[:, :, environment.levels.reachable][..., :-1].mean(),
            }
        )
    context.write("solvers", rows)
    context.say(
        "Largest error in a choice probability: "
        + ", ".join(f"{row['largest_error']:.1e} ({row['method']})" for row in rows)
        + "."
    )
