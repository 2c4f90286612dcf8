"""The general model of Section 2.2: two categories, each with two products, and replacement.

Eq. 2 taken literally has ten continuous states. Here quality is a rung on a ladder, and prices
follow the frontier's rung. Arrays run over [frontier 1, frontier 2, owned 1, owned 2], where an
owned rung of 0 is no product. In each category the choices are to keep, or to buy the frontier or
the non-frontier product.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pipeline.numerics.fixed_point import anderson
from pipeline.numerics.logsum import choice_probabilities, log_sum
from pipeline.studies.adoption.settings import Replacement

KEEP, FRONTIER, OLDER = range(3)
CHOICES = tuple(product(range(3), repeat=2))


@dataclass(frozen=True)
class Ladder:
    """Complementarity is its set level times ((sum of rungs) / top rung) ** `curvature`."""

    settings: Replacement
    curvature: float

    @cached_property
    def frontier(self) -> np.ndarray:
        return np.arange(self.settings.first_rung, self.settings.top_rung + 1)

    @cached_property
    def flow(self) -> np.ndarray:
        """Eq. 1, over [owned 1, owned 2]."""
        settings, rung = self.settings, np.arange(self.settings.top_rung + 1)
        alone = np.where(rung > 0, settings.intercept + settings.quality_value * rung, 0.0)
        shape = (np.add.outer(rung, rung) / settings.top_rung) ** self.curvature
        together = settings.complementarity * shape * np.outer(rung > 0, rung > 0)
        return np.add.outer(alone, alone) + together

    @cached_property
    def innovation(self) -> np.ndarray:
        """[frontier now, frontier next year]."""
        count, rise = len(self.frontier), self.settings.innovation
        matrix = (1 - rise) * np.eye(count) + rise * np.eye(count, k=1)
        matrix[-1, -1] = 1
        return matrix

    @cached_property
    def wear(self) -> np.ndarray:
        """[owned now, owned next year]. A product on the lowest rung stays there."""
        count, slip = self.settings.top_rung + 1, self.settings.depreciation
        matrix = (1 - slip) * np.eye(count) + slip * np.eye(count, k=-1)
        matrix[:2] = np.eye(count)[:2]
        return matrix

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (len(self.frontier),) * 2 + self.flow.shape

    @cached_property
    def outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        """For each of the nine choices in each state, the flat state reached and the price paid."""
        settings, (f1, f2, q1, q2) = self.settings, np.indices(self.shape)
        price = settings.frontier_price * settings.price_decay ** np.arange(len(self.frontier))
        prices = np.stack([0 * price, price, settings.older_price_share * price])
        rungs = [
            (owned, self.frontier[f], self.frontier[f] - settings.lag)
            for f, owned in ((f1, q1), (f2, q2))
        ]
        reached = [
            np.ravel_multi_index((f1, f2, rungs[0][a], rungs[1][b]), self.shape) for a, b in CHOICES
        ]
        paid = [
            (prices[a, f1] + prices[b, f2]) * (1 - settings.bundle_discount * (KEEP not in (a, b)))
            for a, b in CHOICES
        ]
        return np.stack(reached), np.stack(paid)

    def solve(self) -> tuple[np.ndarray, float]:
        """Eq. 6 as [choice 1, choice 2, *state], and the residual of Eqs. 3 and 4."""
        reached, paid = self.outcomes

        def update(after: np.ndarray) -> np.ndarray:
            best = log_sum(after.ravel()[reached] - paid, axis=0)
            return self.flow + self.settings.discount * _step(best, self.innovation, self.wear)

        start = np.broadcast_to(self.flow / (1 - self.settings.discount), self.shape)
        found = anderson(update, start, "The replacement model", 1e-9, 5000)
        probability = choice_probabilities(found.value.ravel()[reached] - paid, axis=0)
        return probability.reshape(3, 3, *self.shape), found.residual

    def simulate(self, probability: np.ndarray) -> np.ndarray:
        """The share of households in each state at the start of each year, [year, *state]."""
        shares = np.zeros((self.settings.years, *self.shape))
        shares[0, 0, 0, 0, 0] = 1
        for year in range(1, len(shares)):
            chosen = (probability * shares[year - 1]).ravel()
            after = np.bincount(self.outcomes[0].ravel(), chosen, shares[0].size)
            shares[year] = _step(after.reshape(self.shape), self.innovation.T, self.wear.T)
        return shares


def compare_cases(settings: Replacement) -> tuple[list[dict], list[dict]]:
    """Section 2.2.1: behaviour with no, constant, concave and convex complementarity.

    Returns a row for each case, and one for each case and year. Probabilities are averaged over the
    states of the case without complementarity, so that only behaviour differs between the rows.
    """
    cases = {
        "none": Ladder(settings.model_copy(update={"complementarity": 0.0}), 0.0),
        "constant": Ladder(settings, 0.0),
        "concave": Ladder(settings, 0.5),
        "convex": Ladder(settings, 2.0),
    }
    _, _, q1, q2 = np.indices(cases["none"].shape)
    first, second = q1 > 0, q2 > 0
    summary, paths = [], []
    for case, ladder in cases.items():
        probability, residual = ladder.solve()
        shares = ladder.simulate(probability)
        if case == "none":
            common = shares.sum(axis=0)
        buys = 1 - probability[KEEP].sum(axis=0)
        groups = {
            "first_adoption": ~first & ~second,
            "second_adoption": ~first & second,
            "replacement_owning_one": first & ~second,
            "replacement_owning_both": first & second,
        }
        yearly = {
            "own_both": first & second,
            "adoptions": buys * ~first,
            "replacements": buys * first,
            "frontier_pairs": probability[FRONTIER, FRONTIER],
        }
        totals = {name: np.tensordot(shares, value, 4) for name, value in yearly.items()}
        summary.append(
            {"case": case}
            | {name: _mean(buys, common * group) for name, group in groups.items()}
            | {"frontier_pairs": totals["frontier_pairs"].sum(), "residual": residual}
        )
        paths += [
            {"case": case, "year": year + 1} | {name: total[year] for name, total in totals.items()}
            for year in range(settings.years)
        ]
    return summary, paths


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float((values * weights).sum() / weights.sum()) if weights.any() else np.nan


def _step(values: np.ndarray, frontier: np.ndarray, owned: np.ndarray) -> np.ndarray:
    """Apply one matrix to both frontier axes and the other to both owned axes."""
    count = len(frontier)
    worn = (owned @ values @ owned.T).reshape(count, count, -1)
    return (frontier @ (frontier @ worn).reshape(count, -1)).reshape(values.shape)
