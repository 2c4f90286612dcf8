"""The aggregates as equality constraints, which is how Section 5.1 states the problem."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from pipeline.errors import ConvergenceError, NumericalError
from pipeline.inference.optimise import Climb
from pipeline.studies.ebooks.demand.aggregates import aggregate_residuals
from pipeline.studies.ebooks.demand.criterion import Criterion
from pipeline.studies.ebooks.demand.solution import Demand

# A weight on the moments at which their covariance is that of constraints, to several digits.
STIFFNESS = 1e5
LARGEST_RESIDUAL = 1e-3


def impose_aggregates(criterion: Criterion, start: Climb) -> tuple[Criterion, Climb]:
    """The constrained optimum, and a criterion that has its curvature and is stationary there."""
    space, micro = criterion.space, replace(criterion, stiffness=0.0)
    free, here = space.free, micro(start.point)
    # Steps are in standard errors, where SLSQP's first guess at the curvature is the right one.
    information = here.information[np.ix_(free, free)] + np.diag(space.scale[free] ** -2.0)
    basis = np.eye(len(free))[:, free] @ np.linalg.inv(np.linalg.cholesky(information)).T
    count = len(aggregate_residuals(Demand(criterion.model, start.point), criterion.aggregates))
    bounded = free & np.isfinite(space.lower)

    @lru_cache(maxsize=2)
    def at(step: tuple[float, ...]) -> tuple[float, np.ndarray, np.ndarray]:
        point = space.admit(start.point + basis @ step)
        try:
            with np.errstate(all="ignore"):
                demand = Demand(criterion.model, point)
                value, gradient = micro.with_gradient(demand)
                moments = aggregate_residuals(demand, criterion.aggregates)
            if np.isfinite(value):
                return here.value - value, -gradient, moments
        except NumericalError:
            pass
        return 1e12, np.zeros(len(free)), np.ones((count, 1 + len(free)))

    end = minimize(
        lambda step: (at(tuple(step))[0], at(tuple(step))[1] @ basis),
        np.zeros(free.sum()),
        jac=True,
        method="SLSQP",
        constraints=[
            {
                "type": "eq",
                "fun": lambda s: at(tuple(s))[2][:, 0],
                "jac": lambda s: at(tuple(s))[2][:, 1:] @ basis,
            },
            {
                "type": "ineq",
                "fun": lambda s: ((start.point + basis @ s - space.lower) / space.scale)[bounded],
                "jac": lambda _: (basis / space.scale[:, None])[bounded],
            },
        ],
        options={"maxiter": 500, "ftol": 1e-5},
    )
    loss, slope, moments = at(tuple(end.x))
    worst = float(np.abs(moments[:, 0]).max(initial=0))
    if not end.success or worst > LARGEST_RESIDUAL:
        raise ConvergenceError(
            f"The model cannot meet the aggregates exactly: one is {worst:.2g} standard errors off "
            'after the search. Use estimate.aggregates = "weighted".'
        )
    point = space.admit(start.point + basis @ end.x)
    inside = free & (point > space.lower + 1e-9 * space.scale)
    scale = space.scale[inside]
    multipliers = np.linalg.lstsq((moments[:, 1:][:, inside] * scale).T, -slope[inside] * scale)[0]
    stiff = replace(criterion, stiffness=STIFFNESS, offset=multipliers / STIFFNESS - moments[:, 0])
    return stiff, Climb(point, here.value - loss, worst, end.nit)
