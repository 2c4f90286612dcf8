"""The adoption study's value function: the drift grid beside the paper's random grids."""

import time
import tomllib

import numpy as np

from pipeline.studies.adoption import STUDY
from pipeline.studies.adoption.demand.drift_grid import DriftGrid, Resolution, refine
from pipeline.studies.adoption.demand.multigrid import Multigrid
from pipeline.studies.adoption.model import StayValues, move_probabilities
from pipeline.studies.adoption.paper import paper_world
from pipeline.workflow.settings import load_settings

REFERENCE = Resolution((11, 15, 7), 120)


def compare() -> list[dict]:
    """CPU seconds to solve for all six household types at Table 6, and the errors."""
    settings = load_settings(STUDY.settings, STUDY.specs)
    paper = tomllib.loads((STUDY.specs / "parameters.toml").read_text(encoding="utf-8"))
    world = paper_world(paper, settings.model, settings.simulate.households, {})
    environment, tastes = world.environment, world.specification.tastes(world.theta)
    reference = move_probabilities(environment, tastes, DriftGrid(environment, REFERENCE))

    def measure(solver: StayValues, repeats: int) -> tuple[float, float]:
        start = time.process_time()
        for _ in range(repeats):
            probability = move_probabilities(environment, tastes, solver)
        return (time.process_time() - start) / repeats, float(np.abs(probability - reference).max())

    ours_seconds, ours_error = measure(
        refine(environment, tastes, settings.solver.tolerance)[0], 200
    )
    rows = []
    for points in (settings.solver.random_points, 2 * settings.solver.random_points):
        runs = [measure(Multigrid(environment, points, seed), 1) for seed in range(3)]
        paper_seconds, paper_error = map(float, np.median(runs, axis=0))
        rows.append(
            {
                "kernel": "adoption: value functions of six household types",
                "paper_method": f"randomized multigrid, {points:,} points (median of 3 grids)",
                "ours_seconds": ours_seconds,
                "paper_seconds": paper_seconds,
                "ours_error": ours_error,
                "paper_error": paper_error,
                "error_of": "the worst choice probability, against an 11 x 15 x 7 drift grid",
            }
        )
    return rows


if __name__ == "__main__":
    for row in compare():
        print(row)
