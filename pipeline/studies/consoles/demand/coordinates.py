"""The four searched parameters, and coordinates in which the model is nearly linear in them.

Gamma grows as 1 / (1 - beta), and the data pin down its product with the software weight. That
ridge is a curve in the parameters, and nearly a line in -ln(1 - beta) and the weight's logarithm.
"""

import numpy as np

from pipeline.inference.parameters import Parameter, ParameterSpace

SEARCHED = (
    Parameter("discount", 0.2, 0.0, 0.99),
    Parameter("taste_sd", 1.0, 0.0, 6.0),
    Parameter("software_weight", 1.0, 0.0, 50.0),
    Parameter("complementarity", 2.0, -10.0, 10.0),
)
WEIGHT_SHIFT = 0.05  # added before the logarithm, since the weight may be zero


def straighten(theta: np.ndarray) -> np.ndarray:
    return np.array([-np.log1p(-theta[0]), theta[1], np.log1p(theta[2] / WEIGHT_SHIFT), theta[3]])


def bend(place: np.ndarray) -> np.ndarray:
    return np.array([-np.expm1(-place[0]), place[1], WEIGHT_SHIFT * np.expm1(place[2]), place[3]])


def stretch(theta: np.ndarray) -> np.ndarray:
    """The slope of each parameter in its coordinate."""
    return np.array([1 - theta[0], 1.0, theta[2] + WEIGHT_SHIFT, 1.0])


def straightened(space: ParameterSpace) -> ParameterSpace:
    """The bounds and fixed values of the searched parameters, as coordinates of scale one."""
    lower, upper = straighten(space.lower), straighten(space.upper)
    held = space.named(straighten(space.admit(space.lower)))
    return ParameterSpace(
        tuple(map(Parameter, space.names, np.ones(len(lower)), lower, upper)),
        {name: (held[name], why) for name, (_, why) in space.fixed.items()},
    )
