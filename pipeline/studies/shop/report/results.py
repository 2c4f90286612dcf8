"""The tables of a finished run, with the user's own names and money."""

from dataclasses import dataclass

import pandas as pd

from pipeline.reporting.money import money


@dataclass(frozen=True)
class Results:
    """`plan` is the steady plan by role, `value` its worth, and `said` its sentences by topic.

    `groups` is the plan for every product that has a price of its own, and `price_list` has all
    products and lists. `roles` is that table of `states`, by role.
    """

    plan: pd.DataFrame
    value: pd.Series
    said: pd.DataFrame
    held: dict[str, str]
    groups: pd.DataFrame
    price_list: pd.DataFrame
    checks: pd.DataFrame
    roles: pd.DataFrame
    market: pd.Series
    series: pd.DataFrame
    unit: str
    discount: float

    def money(self, value: float, signed: bool = False) -> str:
        return money(value, self.value["currency"], signed)

    def span(self, low: float, high: float) -> str:
        return f"{self.money(low)} to {self.money(high)}"

    def name(self, role: str) -> str:
        return str(self.plan["product"][role])

    def sold(self, role: str) -> str:
        """The role's products, whose sales are counted in items of the reference."""
        return str(self.roles["label"][role])

    def sentences(self, *topics: str) -> list[str]:
        return list(self.said["text"][self.said["topic"].isin(topics)])

    @property
    def followed(self) -> bool:
        """False if the log gave only totals."""
        return bool(self.roles["followed"].iloc[0])

    @property
    def changes(self) -> bool:
        return bool(self.value["advice"] == "change")

    @property
    def money_label(self) -> str:
        return str(self.value["currency"] or "the log's currency")
