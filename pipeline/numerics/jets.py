"""Values that carry their derivatives: the last axis holds the value, then one slope a parameter.

Sums and constant multiples of jets are plain array operations. The nonlinear ones are here.
"""

import numpy as np
from scipy.special import expit

from pipeline.numerics import logsum


def jet(value: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return np.concatenate([np.asarray(value)[..., None], slopes], axis=-1)


def linear(design: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """The jet of `design @ parameters`."""
    return jet(design @ parameters, design)


def times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    product = left * right[..., :1]
    value = product[..., 0].copy()
    product += left[..., :1] * right
    product[..., 0] = value
    return product


def reciprocal(values: np.ndarray) -> np.ndarray:
    return _chain(values, 1 / values[..., 0], -1 / values[..., 0] ** 2)


def logistic(values: np.ndarray) -> np.ndarray:
    probability = expit(values[..., 0])
    return _chain(values, probability, probability * expit(-values[..., 0]))


def soft_plus(values: np.ndarray) -> np.ndarray:
    """ln(1 + exp(values)): what the option of a logit alternative adds."""
    return _chain(values, logsum.soft_plus(values[..., 0]), expit(values[..., 0]))


def _chain(inner: np.ndarray, value: np.ndarray, slope: np.ndarray) -> np.ndarray:
    outer = inner * slope[..., None]
    outer[..., 0] = value
    return outer
