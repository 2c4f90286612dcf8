"""A fitted model together with the households that it describes."""

from dataclasses import dataclass

import numpy as np

from pipeline.studies.adoption.demand.specification import Specification
from pipeline.studies.adoption.model import Tastes


@dataclass(frozen=True)
class Demand:
    """A model with its parameters, and the sample's expected households of each type."""

    specification: Specification
    theta: np.ndarray
    households: np.ndarray

    @property
    def tastes(self) -> Tastes:
        return self.specification.tastes(self.theta)
