"""The two prices that a plan may choose, and the households on which it is made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.numerics.tasks import Mapper
from pipeline.pricing.bounds import Menu
from pipeline.studies.razors.demand.doubt import Doubt
from pipeline.studies.razors.demand.likelihood import Structural
from pipeline.studies.razors.model import KINDS, Market, Panel
from pipeline.studies.razors.settings import Model, Price
from pipeline.studies.razors.supply.books import Accounts, own_goods
from pipeline.studies.razors.supply.demand import Demand
from pipeline.studies.razors.supply.today import Candidates, candidates
from pipeline.workflow.plans import menu_from
from pipeline.workflow.settings import PlanSettings

PRICES = ("mean.price", "sd.price")
TOLERANCE = 1e-3
WEEKS_A_YEAR = 52


def reference_packs(market: Market) -> list[tuple[int, int]]:
    """The (place, slot) of the smallest razor and refill packs at the first format with each."""
    found = []
    for good in (0, market.tied + 1):
        place = int((market.good == good).any(axis=1).argmax())
        blades = np.where(market.good == good, market.by_slot(market.blades), np.inf)
        found.append((place, int(blades[place].argmin())))
    return found


def plan_menu(market: Market, panel: Panel, settings: PlanSettings, sale_depth: float) -> Menu:
    """Today's price is the regular one that households expect. Sales do not widen the bounds."""
    seen, current = {}, []
    for kind, (place, slot) in zip(KINDS, reference_packs(market), strict=True):
        regular = market.prices[place, :, slot].max()
        weekly = panel.prices[panel.present.any(axis=0), place, slot]
        usual = weekly[np.abs(weekly / regular - 1) <= sale_depth]
        seen[f"{market.systems[market.tied]} {kind}"] = np.append(usual, regular)
        current.append(regular)
    return menu_from(settings, seen, current, WEEKS_A_YEAR)


@dataclass(frozen=True)
class Customers:
    """The population in `doubt`, in the states that the histories of `panel` leave it in."""

    market: Market
    model: Model
    panel: Panel
    doubt: Doubt
    settings: Price
    seed: int
    spread: Mapper

    def accounts(self, types: int) -> Accounts:
        discounts = (self.model.discount or 1.0) ** np.arange(self.settings.weeks)
        demand = Demand(
            self.market, self.model, self.panel.starts, discounts, TOLERANCE, self.spread
        )
        kept = self._candidates.types(types, self.seed, self.spread)
        return Accounts(demand, self.settings, kept, self.doubt)

    @cached_property
    def _candidates(self) -> Candidates:
        history = Structural(self.market, self.model, self.panel, TOLERANCE)
        own = np.isin(self.market.good, list(own_goods(self.market, self.settings)))
        count = self.settings.candidates
        return candidates(history, self.doubt.values, own, count, self.seed, self.spread)
