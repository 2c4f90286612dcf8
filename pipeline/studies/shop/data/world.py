"""Made-up shops, whose customers do not follow the estimated model, and their true profit.

Nothing here is shared with the estimator. Each shop draws its own demand curve, mix of customers,
way of leaving, stockpiling, way of choosing the durable, turnover, promotions and costs. Time runs
in months, and the shop may have traded for years before its log begins.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaincinv, ndtr, ndtri
from scipy.stats import qmc

from pipeline.pricing.books import Books

KINDS, SPELL, HORIZON = 512, 6, 600
# Over the refill's price: that on a marketplace, that for subscribers, and the colour refill's.
MARKETPLACE, SUBSCRIPTION, COLOUR = 1.12, 0.85, 1.4


@dataclass(frozen=True)
class Features:
    """What sets a real shop apart from one product at one price.

    By kind of customer: who buys on the `marketplace`, the month from which they subscribe, and who
    uses the `colour` refill. `renamed` is the month in which the products get new names.
    """

    marketplace: np.ndarray
    subscribes: np.ndarray
    colour: np.ndarray
    colour_cost: float
    renamed: float

    def factors(self, month: int) -> np.ndarray:
        """By kind, the price that its list charges for a refill, over the standard list's."""
        subscribed = np.where(self.subscribes <= month, SUBSCRIPTION, 1)
        return np.where(self.marketplace, MARKETPLACE, subscribed)


@dataclass(frozen=True)
class Shop:
    """Arrays of `KINDS` describe equally common kinds of customer; pairs are (durable, refill).

    `regular`, `cut`, `season` and `shocks` are [month, product], with `earlier` months before the
    log. A promotion takes the share `cut` off, and draws forward the share `stockpiling * cut` of
    each of the next two months' refills.
    """

    usual: np.ndarray
    costs: np.ndarray
    earlier: int
    regular: np.ndarray
    cut: np.ndarray
    season: np.ndarray
    shocks: np.ndarray
    curve: str
    use: np.ndarray
    elasticity: np.ndarray
    churn: np.ndarray
    churn_response: float
    stockpiling: float
    lumpiness: float
    rule: str
    keenness: np.ndarray
    price_weight: np.ndarray
    foresight: float
    patience: float
    breakage: float
    arriving: float
    leaving: float
    outsiders: float
    browsing: float
    features: Features

    def refills(self, price: np.ndarray | float) -> np.ndarray:
        """What an active owner of each kind uses in an average month at `price`."""
        x, e = price / self.usual[1], self.elasticity
        shapes = {
            "straight": lambda: np.maximum(1 - e * (x - 1), 0),
            "constant elasticity": lambda: x**-e,
            "logistic": lambda: 2 * expit(-2 * e * (x - 1)),
        }
        return self.use * shapes[self.curve]()

    def quitting(self, regular: np.ndarray) -> np.ndarray:
        return 1 - np.exp(-self.churn * (regular / self.usual[1]) ** self.churn_response)

    def buying(self, durable: float, refill: np.ndarray | float, cuts: np.ndarray) -> np.ndarray:
        """[cut, kind]: the chance that a waiting customer buys, at each of the promotions."""
        grid = np.linspace(self.usual[1], refill, 9)
        lost = np.trapezoid([self.refills(price) for price in grid], grid, axis=0)
        surplus = self.use * self.usual[1] / np.maximum(self.elasticity, 1) - lost
        surplus = self.foresight * surplus / (0.02 + self.churn) / self.usual[0]

        def worth(cut: np.ndarray) -> np.ndarray:
            paid = durable * (1 - cut[:, None]) / self.usual[0]
            return self.keenness + self.price_weight * (surplus - paid)

        if self.rule == "probit, no waiting":
            return ndtr(worth(cuts) / 2.4)
        offers, times = np.unique(self.cut[:, 0], return_counts=True)
        usual, wait, chance = worth(offers), np.zeros(KINDS), times / times.sum()
        for _ in range(40):
            excess = chance @ np.logaddexp(usual, self.patience * wait) - wait
            wait += excess / (1 - self.patience * chance @ expit(self.patience * wait - usual))
            if np.abs(excess).max() < 1e-9:
                break
        return expit(worth(cuts) - self.patience * wait)

    def replacing(self, price: float) -> float:
        """The chance that an owner whose durable breaks buys another, and does not leave."""
        return float(expit(1 - 2.5 * (price / self.usual[0] - 1)))


def draw_shop(number: int, months: int, features: Collection[str] = ()) -> Shop:
    """`features` are those of the setting `simulate.features`. They change nothing else."""
    rng = np.random.default_rng([number, 0x5409])
    quantiles = qmc.Sobol(4, seed=rng).random(KINDS).T.clip(1e-4, 1 - 1e-4)
    normal = ndtri(quantiles)
    use = [
        np.exp(rng.uniform(0.5, 1.0) * normal[0]),
        gammaincinv(rng.uniform(1, 3), quantiles[0]),
        np.where(quantiles[0] > 0.75, 3.5, 1) * np.exp(0.3 * normal[0]),
    ][rng.integers(3)]
    use = use / use.mean() * rng.uniform(0.4, 1.3)
    churn = [np.exp(0.8 * normal[1]), np.where(quantiles[1] > 0.7, 5.0, 1.0), np.ones(KINDS)]
    leaving = churn[rng.integers(3)] * np.exp(-rng.uniform(0, 0.3) * normal[0])
    usual = np.array([rng.uniform(90, 320), rng.uniform(12, 36)])
    earlier = int(rng.choice([0, 12, 24]))
    month = np.arange(-earlier, months)
    peak = np.cos(2 * np.pi * (month - 10.5) / 12)[:, None] * rng.uniform(0.03, [0.3, 0.12])
    season = np.exp(peak + (month % 12 == 11)[:, None] * rng.uniform(0, [0.4, 0.1]))
    # Promotions come more often when demand is high.
    often = rng.uniform(0.08, 0.22) * (1 + rng.choice([0, 2.5]) * (month % 12 >= 10))
    cut = (rng.random((len(month), 2)) < often[:, None]) * rng.choice([0.1, 0.15, 0.2], 2)
    spells = usual * np.exp(rng.uniform(-0.18, 0.18, (-(-months // SPELL), 2)))
    regular = (np.round(spells * [1, 2]) / [1, 2] - 0.01)[np.maximum(month, 0) // SPELL]
    shocks, size = np.zeros((len(month), 2)), rng.uniform(0, [0.08, 0.04])
    for t in range(1, len(month)):
        shocks[t] = 0.5 * shocks[t - 1] + size * rng.standard_normal(2)
    elasticity, turnover = rng.uniform(0.9, 2.8), rng.choice([0, 0.01, 0.02])
    shop = Shop(
        usual=usual,
        costs=np.round(usual * rng.uniform([0.45, 0.25], [0.95, 0.65]), 1),
        earlier=earlier,
        regular=regular,
        cut=cut,
        season=season / season[:12].mean(axis=0),
        shocks=np.exp(shocks),
        curve=str(rng.choice(["straight", "constant elasticity", "logistic"])),
        use=use,
        elasticity=elasticity * np.exp(0.25 * normal[2] + rng.uniform(-0.1, 0.1) * normal[0]),
        churn=leaving / leaving.mean() * rng.uniform(0.015, 0.05),
        churn_response=float(rng.choice([0, 0, 0.5, 1.0])),
        stockpiling=float(rng.choice([0, 1.0, 2.0])),
        lumpiness=rng.uniform(0, 1.5),
        rule=str(rng.choice(["logit, with waiting", "probit, no waiting"], p=[0.65, 0.35])),
        keenness=rng.uniform(0.3, 1.2) * normal[3],
        price_weight=rng.uniform(1.5, 5) * np.exp(0.2 * normal[2]),
        foresight=float(rng.choice([0.1, 0.3, 0.6])),
        patience=float(rng.choice([0.9, 0.97, 0.99])),
        breakage=float(rng.choice([0, 0.004, 0.01])),
        arriving=turnover,
        leaving=turnover * rng.choice([0, 0.7]),
        outsiders=float(rng.choice([0, 0.0005])),
        browsing=rng.uniform(0.05, 0.25),
        features=_draw_features(number, earlier, months, usual[1], features),
    )
    # Shift everyone's keenness until the first month sells to the intended share of the market.
    wanted, step = rng.uniform(0.008, 0.025), 32.0
    for _ in range(16):
        shop.keenness[:] += step * np.sign(
            wanted - shop.buying(usual[0], usual[1], np.zeros(1)).mean()
        )
        step /= 2
    return shop


def _draw_features(
    number: int, earlier: int, months: int, price: float, wanted: Collection[str]
) -> Features:
    rng = np.random.default_rng([number, 0xFEA7])
    channel, loyalty, ink = rng.random((3, KINDS))
    # A tenth subscribe from the start, and then ever more.
    joining = earlier + months * (loyalty - 0.1) / rng.uniform(0.2, 0.7)
    joining = np.where(loyalty < 0.1, 0, np.where(joining < earlier + months - 1, joining, np.inf))
    renamed = earlier + SPELL * int(rng.integers(1, max(months // SPELL, 2)))
    return Features(
        marketplace=(channel < rng.uniform(0.1, 0.35)) & ("price_lists" in wanted),
        subscribes=np.where("subscribers" in wanted, joining, np.inf),
        colour=(ink < 0.3) & ("costs" in wanted),
        colour_cost=round(COLOUR * price * rng.uniform(0.2, 0.7), 1),
        renamed=renamed if "renames" in wanted else np.inf,
    )


class TrueBooks(Books):
    """Expected profit in the made-up market, month by month, from the customers that it has today.

    The log's seasons and promotions repeat, without shocks. Its products are the durable, the
    refill and any colour refill, at the prices of the standard list.
    """

    def __init__(
        self, shop: Shop, customers: int, waiting: np.ndarray, active: np.ndarray, discount: float
    ) -> None:
        self.shop, self.customers, self.discount = shop, customers, discount ** (1 / 12)
        self.waiting, self.active = waiting, active

    def profit(self, schedules: np.ndarray) -> np.ndarray:
        return np.array([[self._run(schedule[-1], HORIZON)[0]] for schedule in schedules])

    def units(self, schedules: np.ndarray, periods: int) -> np.ndarray:
        found = [[self._run(schedule[-1], periods)[1]] for schedule in schedules]
        return np.array(found) / self.customers

    def _run(self, regular: np.ndarray, months: int) -> tuple[float, np.ndarray]:
        shop, months_seen = self.shop, len(self.shop.cut)
        cycle = (months_seen - shop.earlier) // 12 * 12
        cut, season = shop.cut[-cycle:], shop.season[-cycle:]
        colour, factors = shop.features.colour, shop.features.factors(months_seen)
        # A colour refill is to its buyers what a plain one at a lower price is to the others.
        faced = np.where(colour, regular[-1] / COLOUR, regular[1]) * factors
        paid, machine = np.outer(1 - cut[:, 1], faced), regular[0] * (1 - cut[:, 0])
        margin = np.where(colour, COLOUR * paid - shop.features.colour_cost, paid - shop.costs[1])
        buying = np.minimum(shop.buying(regular[0], faced, cut[:, 0]) * season[:, :1], 1)
        wanted = shop.refills(paid) * season[:, 1:]
        wanted *= timing(shop, cut[:, 1])[:, None]
        again = np.array([shop.replacing(price) for price in machine])
        staying, each = 1 - shop.quitting(faced), self.customers / KINDS
        waiting, active, sold = self.waiting, self.active, np.zeros((months, 2))
        earned, profit = wanted * margin, 0.0
        for month in range(months):
            t = month % cycle
            active = active * staying
            broken = shop.breakage * active
            buyers = waiting * buying[t]
            active = active - broken * (1 - again[t]) + buyers + shop.outsiders * each
            sold[month] = buyers.sum() + again[t] * broken.sum(), active @ wanted[t]
            month_profit = sold[month, 0] * (machine[t] - shop.costs[0]) + active @ earned[t]
            profit += self.discount**month * month_profit
            waiting = (waiting - buyers) * (1 - shop.leaving) + shop.arriving * each
        return float(profit), sold.sum(axis=0)


def timing(shop: Shop, cut: np.ndarray) -> np.ndarray:
    """Each month's purchases over its use, once promotions have drawn some forward."""
    drawn = shop.stockpiling * cut
    return np.maximum(1 + 2 * drawn - np.roll(drawn, 1) - np.roll(drawn, 2), 0)


def true_values(shop: Shop) -> dict[str, float]:
    """The two facts of a made-up shop that are also parameters of the estimated model."""
    middle = np.exp(np.log(shop.regular[shop.earlier :, 1]).mean())
    lower, higher = (shop.refills(middle * np.exp(step)).sum() for step in (-0.01, 0.01))
    return {
        "consumable.elasticity": np.log(lower / higher) / 0.02,
        "churn.price": shop.churn_response,
    }
