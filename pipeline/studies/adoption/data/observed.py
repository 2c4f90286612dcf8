"""The tables of `states` as the arrays that the model takes, and back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.studies.adoption.demand.sample import Sample
from pipeline.studies.adoption.demand.specification import Specification
from pipeline.studies.adoption.model import Environment, Levels
from pipeline.studies.adoption.settings import Estimate, Settings
from pipeline.tables import periods
from pipeline.workflow.context import Context


@dataclass(frozen=True)
class Observed:
    """The sample, with a row for each household, and its market. `start` is the first ordinal."""

    environment: Environment
    sample: Sample
    demographics: tuple[str, ...]
    frequency: str
    start: int

    @property
    def per_year(self) -> int:
        return periods.PER_YEAR[self.frequency]

    def periods(self, count: int) -> list[int] | list[str]:
        """The names of the first `count` periods, which may run past the sample."""
        positions = range(self.start, self.start + count)
        if self.frequency == "year":
            return list(positions)
        return [periods.label(position, self.frequency) for position in positions]

    def specification(self, settings: Estimate) -> Specification:
        return choose_specification(
            settings, self.environment.levels, self.demographics, bool(self.sample.high.any())
        )


def choose_specification(
    settings: Estimate, levels: Levels, demographics: tuple[str, ...], has_technology: bool
) -> Specification:
    return Specification(
        levels,
        settings.segments,
        demographics,
        settings.technology and has_technology,
        settings.complementarity,
        settings.segment_prices,
        settings.segment_complementarity,
    )


def read_levels(context: Context[Settings], stage: str = "states") -> Levels:
    rules = context.read(stage, "prerequisites").itertuples(index=False, name=None)
    return Levels(tuple(context.read(stage, "categories")["category"]), tuple(rules))


def read_observed(context: Context[Settings]) -> Observed:
    model, levels = context.settings.model, read_levels(context)
    market, process = context.read("states", "market"), context.read("states", "categories")
    log_price = market.pivot(index="period", columns="category", values="log_price")
    frequency = periods.frequency(market["period"])
    environment = Environment(
        levels,
        log_price[list(levels.categories)].to_numpy(),
        process["drift"].to_numpy(),
        process["volatility"].to_numpy(),
        model.discount ** (1 / periods.PER_YEAR[frequency]),
        model.price_form == "log",
    )
    households = context.read("states", "households")
    demographics = (
        context.read("states", "demographics")
        .pivot(index="household_id", columns="variable", values="value")
        .reindex(households["household_id"])
    )
    history = np.searchsorted(levels.numbers, context.read("states", "panel")["to_level"])
    weight = households["weight"].to_numpy()
    sample = Sample(
        history.reshape(len(households), -1),
        households["high_technology"].to_numpy(),
        demographics.to_numpy(float),
        weight,
        weight**2 if np.ptp(weight) else None,
    )
    start = int(periods.ordinal(market["period"]).min())
    return Observed(environment, sample, tuple(demographics.columns), frequency, start)


def moves_table(levels: Levels, labels: Sequence[int | str], moves: np.ndarray) -> pd.DataFrame:
    """`moves[period, from, to]` with a row for each feasible move."""
    period, origin, target = np.nonzero(np.broadcast_to(levels.reachable, moves.shape))
    return pd.DataFrame(
        {
            "period": np.array(labels)[period],
            "from_level": levels.numbers[origin],
            "to_level": levels.numbers[target],
            "households": moves[period, origin, target],
        }
    )


def moves_array(levels: Levels, table: pd.DataFrame) -> np.ndarray:
    """The inverse of `moves_table`, summed over any other columns."""
    period, labels = pd.factorize(table["period"], sort=True)
    origin, target = (np.searchsorted(levels.numbers, table[c]) for c in ("from_level", "to_level"))
    moves = np.zeros((len(labels), len(levels), len(levels)))
    np.add.at(moves, (period, origin, target), table["households"].to_numpy())
    return moves
