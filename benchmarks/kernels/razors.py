"""The razors study's household program: Newton steps beside value iteration."""

import time
import tomllib
from dataclasses import replace

import numpy as np

from pipeline.studies.razors import STUDY
from pipeline.studies.razors.demand.bellman import sweep, weigh_switches
from pipeline.studies.razors.demand.room import room_for
from pipeline.studies.razors.demand.solver import (
    Solution,
    no_choices,
    solve,
    take_update,
    zero_values,
)
from pipeline.studies.razors.model import population_types
from pipeline.studies.razors.paper import paper_world
from pipeline.studies.razors.settings import Model
from pipeline.workflow.settings import load_settings

TYPES = 4


def compare() -> list[dict]:
    """CPU seconds a household type, from a cold start to one Bellman residual, and the errors."""
    settings = load_settings(STUDY.settings, STUDY.specs)
    world = paper_world(tomllib.loads((STUDY.specs / "parameters.toml").read_text("utf-8")))
    market, model, tolerance = world.market, settings.model, settings.estimate.tolerance
    draws = population_types(market.names, world.truth, TYPES, 0)
    references = [solve(market, model, draw, 1e-9) for draw in draws]

    def measure(solve_all, repeats: int) -> tuple[float, float]:
        start = time.process_time()
        for _ in range(repeats):
            solutions = solve_all()
        seconds = (time.process_time() - start) / (repeats * TYPES)
        pairs = zip(solutions, references, strict=True)
        return seconds, max(float(np.abs(a.value - b.value).max()) for a, b in pairs)

    ours = measure(lambda: [solve(market, model, draw, tolerance) for draw in draws], 20)
    theirs = measure(lambda: [value_iteration(one, model, tolerance) for one in references], 1)
    return [
        {
            "kernel": "razors: one household type's value function",
            "paper_method": "value iteration, on our compiled Bellman step",
            "ours_seconds": ours[0],
            "paper_seconds": theirs[0],
            "ours_error": ours[1],
            "paper_error": theirs[1],
            "error_of": "the worst value, in utility, against a Bellman residual of 1e-9",
        }
    ]


def value_iteration(problem: Solution, model: Model, tolerance: float) -> Solution:
    program, market, systems = problem.program, problem.market, len(problem.market.systems)
    value, choices = zero_values(program), no_choices(program)
    (moves, scratch, _), residual = room_for(market, model), np.inf
    while residual > tolerance:
        residual = 0.0
        # Non-owners go first, so that they too see only the last step's values.
        for span in ((systems, len(program.salvage)), (0, systems)):
            weigh_switches(program, *span, value, choices, moves)
            change = sweep(program, market.lines, *span, value, choices, moves, scratch)
            take_update(program, *span, value, moves.updated)
            residual = max(residual, change)
    return replace(problem, cells=value, choices=choices, residual=residual)


if __name__ == "__main__":
    for row in compare():
        print(row)
