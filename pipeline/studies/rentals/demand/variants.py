"""The four models of Table 3: their parameters, and the daily utility that each implies."""

from dataclasses import dataclass

import numpy as np

from pipeline.inference.parameters import Parameter
from pipeline.studies.rentals.model import Viewers, quadratic_viewers

SMALLEST_SLOPE = 1e-3


@dataclass(frozen=True)
class Variant:
    """Each has two tastes that may vary by consumer: a level, which content shifts, and a shape.

    In M4 (endnote 4) they are theta_1 and theta_2 - 2 theta_1, and the third difference
    theta_3 - 3 theta_2 + 3 theta_1 is common to all.
    """

    name: str
    title: str
    varying: bool = True
    switching: bool = True
    quadratic: bool = True

    @property
    def tastes(self) -> tuple[str, str]:
        return ("linear", "stochastic") if self.quadratic else ("theta_1", "second_difference")

    @property
    def spread(self) -> tuple[str, ...]:
        return (*(f"{name}_sd" for name in self.tastes), "correlation") if self.varying else ()

    @property
    def daily(self) -> tuple[str, ...]:
        """The common parameters of the daily problem, content apart."""
        return ("weekend",) if self.quadratic else ("weekend", "third_difference")

    @property
    def common(self) -> tuple[str, ...]:
        """The parameters that the choice of plan depends on, given a consumer's tastes."""
        return (*self.daily, "content", "price", "switching")

    @property
    def lowest_shape(self) -> float:
        return 0.0 if self.quadratic else -np.inf

    def parameters(self, typical_price: float) -> tuple[Parameter, ...]:
        size = 1.0 if self.quadratic else 3.0
        spread = [Parameter(name, size, 0.01) for name in self.spread[:2]]
        spread += [Parameter(name, 1.0, -0.98, 0.98) for name in self.spread[2:]]
        return (
            Parameter(self.tastes[0], 5 * size),
            Parameter(self.tastes[1], size, self.lowest_shape + SMALLEST_SLOPE),
            *spread,
            *(Parameter(name, size) for name in (*self.daily, "content")),
            Parameter("price", 5 / typical_price, upper=-1e-4 / typical_price),
            Parameter("switching", 10.0),
        )

    def viewers(
        self, level: np.ndarray, shape: np.ndarray, daily: np.ndarray, most: int
    ) -> Viewers:
        if self.quadratic:
            return quadratic_viewers(level, shape, daily[0], most)
        films = np.arange(most + 1)
        pairs = films * (films - 1) / 2
        utility = np.outer(level, films) + np.outer(shape, pairs)
        return Viewers(utility + daily[1] * pairs * (films - 2) / 3, np.ones(len(level)), daily[0])

    def level_knots(self, low: float, high: float, count: int) -> np.ndarray:
        """Densest where a first film is worth watching at any shock, so that waiting stops."""
        cliff, width = (1.0, 0.3) if self.quadratic else (0.0, 1.0)
        ends = np.arcsinh((np.array([low, high]) - cliff) / width)
        return cliff + width * np.sinh(np.linspace(ends[0], ends[1], count))

    def derived(self, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """What Tables 3 and 4 print in place of our parameters."""
        found = {}
        if not self.quadratic:
            first, second = (draws[name] for name in self.tastes)
            found["theta_2"] = 2 * first + second
            found["theta_3"] = 3 * first + 3 * second + draws["third_difference"]
        elif self.varying:
            first, second, correlation = (draws[name] for name in self.spread)
            found["linear_variance"], found["stochastic_variance"] = first**2, second**2
            found["covariance"] = first * second * correlation
        return found


VARIANTS = {
    "M1": Variant("M1", "homogeneous", varying=False),
    "M2": Variant("M2", "no switching cost", switching=False),
    "M3": Variant("M3", "linear-quadratic"),
    "M4": Variant("M4", "semiparametric", quadratic=False),
}
BASELINE = VARIANTS["M3"]
