"""The sales log as arrays, and the demand that is estimated from it.

A customer is waiting, active or gone. A waiting customer may buy the durable; an active one buys
the consumable at a rate of their own, their *use*, until they go for good. Arrays named in
`Demand` have one row for each draw of the parameters.
"""

from dataclasses import dataclass, replace

import numpy as np

DURABLE, CONSUMABLE = "durable", "consumable"


@dataclass(frozen=True)
class Sales:
    """One row for each customer and period with a purchase, sorted by both."""

    customer: np.ndarray
    period: np.ndarray
    units: np.ndarray

    def where(self, kept: np.ndarray) -> "Sales":
        return Sales(self.customer[kept], self.period[kept], self.units[kept])

    def first_periods(self, customers: int, never: int) -> np.ndarray:
        first = np.full(customers, never)
        opens = np.diff(self.customer, prepend=-1) > 0
        first[self.customer[opens]] = self.period[opens]
        return first

    def by_period(self, periods: int) -> np.ndarray:
        return np.bincount(self.period, self.units, periods).astype(float)


@dataclass(frozen=True)
class Product:
    """The durable or the consumable, in units of its reference product. Arrays are by period.

    The price on offer is `regular * exp(-depth)`, and `current` is today's regular price. `covered`
    is the share of the period that the log records, 0 where it says nothing about demand. `cost`
    and `randomised` are zero where the log has no such column. `moved` is false if the regular
    price moved too little to learn from.
    """

    sales: Sales
    guest_units: np.ndarray
    regular: np.ndarray
    depth: np.ndarray
    covered: np.ndarray
    cost: np.ndarray
    randomised: np.ndarray
    current: float
    moved: bool

    @property
    def reference(self) -> float:
        """The price at which elasticities are stated: the geometric mean of the regular ones."""
        return float(np.exp(np.log(self.regular).mean()))

    @property
    def relative(self) -> np.ndarray:
        """Regular prices over the reference, without movements that are only noise."""
        return self.regular / self.reference if self.moved else np.ones(len(self.regular))

    @property
    def relative_today(self) -> float:
        return self.current / self.reference if self.moved else 1.0


@dataclass(frozen=True)
class Log:
    """`months[t, m]` is the share of period t in month m, and `visits` are other products' sales.

    Only the first `seen` periods' sales are here; prices may run on, for a forecast. Unless
    customers are `followed`, the log gives only totals, which are all `guest_units`.
    """

    per_year: float
    months: np.ndarray
    seen: int
    bulk: np.ndarray
    consumable: Product
    durable: Product | None
    visits: Sales
    followed: bool

    @property
    def periods(self) -> int:
        return len(self.months)

    @property
    def customers(self) -> int:
        return len(self.bulk)

    @property
    def products(self) -> dict[str, Product]:
        durable = {} if self.durable is None else {DURABLE: self.durable}
        return {**durable, CONSUMABLE: self.consumable}

    def until(self, end: int) -> "Log":
        """The log without the sales of period `end` and later."""

        def cut(product: Product) -> Product:
            return replace(
                product,
                sales=product.sales.where(product.sales.period < end),
                guest_units=product.guest_units[:end],
            )

        return replace(
            self,
            seen=end,
            consumable=cut(self.consumable),
            durable=self.durable and cut(self.durable),
            visits=self.visits.where(self.visits.period < end),
        )


@dataclass(frozen=True)
class Refills:
    """Owners' demand. Stocks and flows are of use, by the rate of leaving in `churn`.

    In a period like the log's period t, a unit of use buys `lift[t] * exp(-elasticity * x)`, where
    x is `box_cox` of the price on offer. Rates of leaving are multiplied by the regular price to
    the power `churn_response`. `joining` is what a unit of a new owner's use adds to the stock,
    `outside` what owners add each period whom the log never saw buy the durable, and `guests` the
    units sold for each one that has a customer id. `stock` and `outside` may be by draw too.
    """

    elasticity: np.ndarray
    curvature: np.ndarray
    lift: np.ndarray
    churn: np.ndarray
    churn_response: np.ndarray
    stock: np.ndarray
    joining: np.ndarray
    outside: np.ndarray
    outside_starter: float
    guests: float

    def response(self, relative: np.ndarray) -> np.ndarray:
        """[draw, price]: purchases at prices `relative` to the reference, over those at it."""
        return np.exp(-self.elasticity[:, None] * box_cox(relative, self.curvature[:, None]))

    def survival(self, relative: np.ndarray | float) -> np.ndarray:
        """[draw, rate]: the chance of staying another period."""
        return np.exp(-self.churn * (relative**self.churn_response)[:, None])


@dataclass(frozen=True)
class Appeal:
    """What buying the durable is worth to each type of waiting customer: see `hazard`."""

    index: np.ndarray
    use: np.ndarray
    price_weight: np.ndarray
    curvature: np.ndarray
    refill_weight: np.ndarray
    refill_elasticity: float
    impatience: np.ndarray

    def hazard(self, durable: np.ndarray | float, consumable: np.ndarray | float) -> np.ndarray:
        """[draw, type]: the rate of buying, per period, while regular prices last.

        Buying is worth x, the index less the price and less the change in a lifetime's outlay on
        refills. With logit shocks, waiting is worth V, where r V = exp(x - V) at impatience r, and
        that is also the rate of buying. So the rate is r w(x - log r), with Wright's omega.
        """
        price = self.price_weight * box_cox(durable, self.curvature)
        # By Roy's identity, the surplus lost is the area under the demand curve for refills.
        outlay = box_cox(consumable, 1 - self.refill_elasticity)
        worth = self.index - self.refill_weight * np.reshape(outlay, (-1, 1))
        worth -= (price + np.log(self.impatience))[:, None]
        return self.impatience[:, None] * omega(worth)

    def promotion(self, durable: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """[draw, period]: the factor on the rate of buying. A promotion passes, so V stays put."""
        bend = self.curvature[:, None]
        saving = box_cox(durable, bend) - box_cox(durable * np.exp(-depth), bend)
        return np.exp(np.minimum(self.price_weight[:, None] * saving, 5))


@dataclass(frozen=True)
class Adoption:
    """Sales of the durable: to the `waiting`, by type, and again to owners.

    `lift[t]` multiplies the rate of buying in a period like the log's period t. A buyer takes
    `units` durables, and `starter` refills for each unit of use. Owners buy `replacement` durables
    a period for each unit of use. `guests` is as in `Refills`, and `guest_use` is the use that
    guests' durables bring for each unit that known buyers do.
    """

    appeal: Appeal
    lift: np.ndarray
    waiting: np.ndarray
    arrivals: np.ndarray
    staying: np.ndarray
    replacement: np.ndarray
    replacement_elasticity: np.ndarray
    units: float
    starter: float
    guests: float
    guest_use: float
    mean_use: float


@dataclass(frozen=True)
class Demand:
    """A change in a role's price that lasts for years acts as that change to the power `stretch`.

    Its columns are the durable's and the consumable's.
    """

    stretch: np.ndarray
    refills: Refills
    adoption: Adoption | None


def box_cox(relative: np.ndarray | float, curvature: np.ndarray | float) -> np.ndarray:
    """(p^c - 1) / c. Curvature 0 gives constant elasticity, 1 an exponential demand curve."""
    bend = np.where(np.abs(curvature) < 1e-8, 1e-8, curvature)
    return np.expm1(bend * np.log(relative)) / bend


def omega(x: np.ndarray) -> np.ndarray:
    """The w with w + log w = x, to five digits: Winitzki's start and one Newton step.

    SciPy's is exact and several times slower, and this is the estimator's inner loop.
    """
    x = np.maximum(x, -40.0)
    soft = np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))
    w = soft * (1 - np.log1p(soft) / (2 + soft))
    return w * (1 + x - np.log(w)) / (1 + w)
