"""What an estimator is given beside the log, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.errors import SettingsError
from pipeline.inference.results import Fit
from pipeline.studies.shop.demand.base import Base
from pipeline.studies.shop.demand.histories import Histories
from pipeline.studies.shop.demand.sampling import Sample
from pipeline.studies.shop.demand.series import paired_normals
from pipeline.studies.shop.model import Demand

# The likely yearly trend in what an active owner buys, in logs.
TREND = 0.1
# The log's prices lasted months, and a plan's last years. The effects of the durable's price and
# the consumable's may then differ by about these shares. Calibrated, on the made-up shops 0 to 59,
# so that the plan's 90% band holds the true gain about that often.
LONG_RUN_DOUBT = np.array([0.2, 0.1])


@dataclass(frozen=True)
class Choices:
    discount: float
    market_size: float
    draws: int
    fixed: Mapping[str, float]

    def stretch(self, rng: np.random.Generator) -> np.ndarray:
        return np.exp(LONG_RUN_DOUBT * paired_normals(rng, self.draws, 2))

    def waiting_at_first(self, owners: float, earlier: float) -> float | None:
        """The market less its `earlier` owners, if the user has said how large it is."""
        if not self.market_size:
            return None
        if self.market_size <= owners:
            raise SettingsError(
                f"--market-size {self.market_size:,.0f} is not above the {owners:,.0f} owners in "
                "the log. Count everyone who might buy the durable, owners included."
            )
        return self.market_size - earlier


@dataclass(frozen=True)
class Panel:
    """What was found of each owner, in a log that follows customers."""

    histories: Histories
    base: Base
    fit: Fit


@dataclass(frozen=True)
class Estimate:
    """`draws` is by parameter, `fitted` the units that the model gives each role in each period.

    `owners` counts all who have owned the durable or refilled, and `active` those still buying;
    both are NaN for the totals of a consumable alone. `market_from` is "settings", "other
    products" or "assumed".
    """

    demand: Demand
    draws: dict[str, np.ndarray]
    fitted: dict[str, np.ndarray]
    shocks: dict[str, float]
    owners: float
    active: float
    panel: Panel | None = None
    sample: Sample | None = None
    market_from: str = ""
