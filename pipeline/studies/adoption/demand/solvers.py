"""The solver that the settings ask for."""

from pipeline.studies.adoption.demand.drift_grid import refine
from pipeline.studies.adoption.demand.multigrid import Multigrid
from pipeline.studies.adoption.model import Environment, StayValues, Tastes
from pipeline.studies.adoption.settings import Solver

# For drawing samples: an error far below any that a sample could reveal.
EXACT = Solver(method="drift_grid", tolerance=1e-5, random_points=32)


def build_solver(environment: Environment, tastes: Tastes, settings: Solver) -> StayValues:
    """A solver that is accurate near `tastes`. Every stage draws the same random grid."""
    if settings.method == "multigrid":
        return Multigrid(environment, settings.random_points, seed=0)
    return refine(environment, tastes, settings.tolerance)[0]
