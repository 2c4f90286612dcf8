"""The razors study's household program: Newton steps beside value iteration."""

import time
import tomllib
from dataclasses import replace

import numpy as np

from pipeline.studies.razors import STUDY
from pipeline.studies.razors.demand.bellman import Moves, sweep
from pipeline.studies.razors.demand.solver import Solution, solve
from pipeline.studies.razors.model import population_types
from pipeline.studies.razors.paper import paper_world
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
    theirs = measure(lambda: [value_iteration(one, tolerance) for one in references], 1)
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


def value_iteration(problem: Solution, tolerance: float) -> Solution:
    program, value = problem.program, np.zeros_like(problem.value)
    updated, moves = value + 1, Moves(*np.empty((2, len(program.blades), value.shape[1])))
    while np.abs(updated - value).max() > tolerance:
        for block in range(len(program.salvage)):
            sweep(program, value, block, problem.scratch, updated, moves)
        value, updated = updated, value
    return replace(problem, value=value)


if __name__ == "__main__":
    for row in compare():
        print(row)
