"""The rentals study's value of holding a plan: Newton steps beside the paper's IJC averages."""

import time
import tomllib
from collections.abc import Callable

import numpy as np

from pipeline.numerics.quadrature import sobol_uniform
from pipeline.studies.rentals import STUDY
from pipeline.studies.rentals.demand.ijc import learn
from pipeline.studies.rentals.demand.mailing import service_loops
from pipeline.studies.rentals.demand.plans import PlanPolicy, bellman_step, solve_plans
from pipeline.studies.rentals.model import PlanTerms
from pipeline.studies.rentals.paper import paper_world
from pipeline.studies.rentals.supply.market import Demand
from pipeline.workflow.settings import load_settings

CONSUMERS, HISTORY, ITERATIONS = 200, 2400, 4800
SPREAD = np.array([0.011, 0.34])  # of alpha_p and alpha_sw: a quarter of Table 3's intervals


def compare() -> list[dict]:
    """CPU seconds for 200 consumers' plan probabilities at one draw, and the errors.

    IJC is flattered: its history opens at the exact solution, and only two parameters move.
    """
    settings = load_settings(STUDY.settings, STUDY.specs)
    paper = tomllib.loads((STUDY.specs / "parameters.toml").read_text(encoding="utf-8"))
    world = paper_world(paper, settings.simulate, settings.cycle.days, settings.model.discount)
    firm, tastes, rng = world.environment, world.tastes, np.random.default_rng(0)
    demand, people = (
        Demand(firm, tastes, np.ones(1)),
        tastes.consumers(sobol_uniform(CONSUMERS, 2, 0)),
    )
    worth = tastes.utils_per_dollar * np.stack(
        [demand.solve(service_loops(firm)[0], *people, k)[:, 0] for k in range(len(firm.titles))],
        axis=1,
    )

    def programme(draw: np.ndarray) -> tuple[np.ndarray, PlanTerms]:
        return worth, firm.terms(*draw)

    def iterated(draw: np.ndarray) -> np.ndarray:
        value = np.zeros((CONSUMERS, len(firm.titles), len(firm.quotas) + 1))
        for _ in range(1200):
            policy = bellman_step(*programme(draw), value)
            value = policy.value
        return policy.probability

    centre = np.array([tastes.price, tastes.switching])
    history = learn(programme, centre, rng.normal(centre, SPREAD, (ITERATIONS, 2)), HISTORY)
    draws = rng.normal(centre, SPREAD, (10, 2))
    reference = np.array([iterated(draw) for draw in draws])

    def measure(method: Callable[[np.ndarray], PlanPolicy]) -> tuple[float, float]:
        start = time.process_time()
        for _ in range(10):
            found = np.array([method(draw).probability for draw in draws])
        seconds = (time.process_time() - start) / (10 * len(draws))
        return seconds, float(np.abs(found - reference).max())

    ours = measure(lambda draw: solve_plans(*programme(draw)))
    theirs = measure(lambda draw: bellman_step(*programme(draw), history.average(draw)))
    return [
        {
            "kernel": "rentals: plan choice probabilities of 200 consumers",
            "paper_method": f"IJC kernel average over {HISTORY:,} pseudo-values",
            "ours_seconds": ours[0],
            "paper_seconds": theirs[0],
            "ours_error": ours[1],
            "paper_error": theirs[1],
            "error_of": "the worst choice probability, against 1,200 value iterations",
        }
    ]


if __name__ == "__main__":
    for row in compare():
        print(row)
