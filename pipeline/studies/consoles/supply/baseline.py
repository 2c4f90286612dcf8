"""The model at a set of parameters, inverted on the data: where pricing and experiments begin."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.studies.consoles.demand.equilibrium import Inversion, Outcome, invert
from pipeline.studies.consoles.model import Market, Rules, demand_at
from pipeline.studies.consoles.settings import Price
from pipeline.studies.consoles.supply import porting
from pipeline.studies.consoles.supply.versions import Versions, possible_versions

TOLERANCE = 1e-7


@dataclass(frozen=True)
class Fitted:
    """`base` is recomputed forwards, so that a scenario that changes nothing equals it."""

    market: Market
    values: Mapping[str, float]
    grids: Mapping[str, int]
    inversion: Inversion
    base: Outcome

    @cached_property
    def versions(self) -> Versions:
        return possible_versions(self.market, self.base, self.values)

    @property
    def choices(self) -> np.ndarray:
        titles = self.market.titles
        free = (titles.tied < 0) & ~titles.first_party
        return porting.open_choices(self.market.industry, titles.release, free)

    def prospects(self, settings: Price) -> porting.Prospects:
        terms = porting.Terms(
            settings.lead_months, settings.sales_months, settings.retail_markup, settings.unit_cost
        )
        rule = porting.fit_price_rule(self.market)
        return porting.prospects(self.market.industry, self.versions, self.values, rule, terms)

    def compatible(self) -> Outcome:
        """Every title on every console, older ones joining an entrant at its launch."""
        return self.base.with_games(*self.versions.offer(np.ones_like(self.versions.observed)))

    def welfare(self, outcome: Outcome, discount: float) -> float:
        """Households' gain over the base, in money of the first month."""
        gain = outcome.adoption.surplus - self.base.adoption.surplus
        scale = abs(self.values["hardware.price"]) or np.nan
        return float(discount ** np.arange(len(gain)) @ gain) / scale


def fit_at(
    market: Market,
    values: Mapping[str, float],
    rules: Rules,
    grids: Mapping[str, int],
    near: Inversion | None = None,
) -> Fitted:
    inversion = invert(market, demand_at(values, rules, grids), TOLERANCE, near)
    base = inversion.outcome.with_games(market.catalogue, inversion.outcome.library.zeta)
    return Fitted(market, values, grids, inversion, base)
