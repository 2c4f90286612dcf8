"""What later stages read back from `states` and `estimate`."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from pipeline.errors import SettingsError
from pipeline.studies.shop.data.states import TABLES, to_log
from pipeline.studies.shop.model import Log
from pipeline.studies.shop.settings import Settings
from pipeline.workflow.context import Context

FIT = ("estimates", "demand", "families", "held_out", "fitted", "market")


@dataclass(frozen=True)
class Stored:
    log: Log
    roles: pd.DataFrame
    periods: pd.DataFrame
    series: pd.DataFrame
    price_lists: pd.DataFrame
    families: pd.DataFrame

    @classmethod
    def of(cls, tables: Mapping[str, pd.DataFrame]) -> "Stored":
        names = ("roles", "periods", "series", "price_lists", "families")
        return cls(to_log(tables), *(tables[name] for name in names))

    @property
    def names(self) -> dict[str, str]:
        """The reference products, by role."""
        return dict(zip(self.roles["role"], self.roles["product"], strict=True))

    @property
    def unit(self) -> str:
        return str(self.periods["unit"].iloc[0])


def read_states(context: Context[Settings]) -> Stored:
    if context.params != "estimated":
        raise SettingsError("The study shop has no paper, so no published parameters to price at.")
    return Stored.of({name: context.read("states", name) for name in TABLES})


def read_fit(context: Context[Settings]) -> dict[str, pd.DataFrame]:
    return {name: context.read("estimate", name) for name in FIT}
