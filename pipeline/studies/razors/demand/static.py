"""The two static comparison models of Section 4. The paper does not print their utilities.

At a visit, a pack gives its system's constant, a term in its size, one for a razor, less its price.
The reduced form adds the size of the last purchase and the weeks since, with random coefficients.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from pipeline.inference.likelihood import maximise
from pipeline.inference.optimise import Evaluation, from_scores
from pipeline.inference.parameters import Parameter, ParameterSpace
from pipeline.inference.results import Fit
from pipeline.numerics.logsum import log_sum
from pipeline.studies.razors.model import Market, Panel

HISTORY = ("last_log_blades", "log_weeks_since")


@dataclass(frozen=True)
class StaticLogit:
    market: Market
    panel: Panel

    @property
    def names(self) -> tuple[str, ...]:
        return (
            *(f"constant.{name}" for name in self.market.systems),
            "log_blades",
            "razor",
            "price",
        )

    @cached_property
    def features(self) -> np.ndarray:
        """[week, place, slot, coefficient], with prices in typical packs and a minus sign."""
        market, prices = self.market, self.panel.prices
        systems = (market.system == r for r in range(len(market.systems)))
        fixed = [market.by_slot(x) for x in (*systems, np.log(market.blades), market.razor)]
        return np.stack(np.broadcast_arrays(*fixed, -prices / market.typical_price), axis=-1)

    def utilities(self, theta: np.ndarray) -> np.ndarray:
        barred = self.market.shelf < 0
        barred[:, 0] = False
        return np.where(barred, -np.inf, self.features @ theta)

    def log_probabilities(self, theta: np.ndarray) -> np.ndarray:
        utility = self.utilities(theta)
        return utility - log_sum(utility)[..., None]

    def tally(self, rows: np.ndarray) -> np.ndarray:
        """The choices of the households `rows`, counted by [week, place, slot]."""
        counts, panel = np.zeros(self.panel.prices.shape), self.panel
        np.add.at(counts, (np.arange(len(counts)), panel.place[rows], panel.slot[rows]), 1)
        return counts

    def fit(self, rows: np.ndarray) -> Fit:
        counts = self.tally(rows)
        seen = counts > 0

        def objective(theta: np.ndarray) -> Evaluation:
            logs = self.log_probabilities(theta)
            mean = (np.exp(logs)[..., None] * self.features).sum(axis=2, keepdims=True)
            return from_scores(logs[seen], (self.features - mean)[seen], counts[seen])

        space = ParameterSpace(tuple(Parameter(name, 1, -30, 30) for name in self.names))
        return maximise(objective, space, [np.zeros(len(self.names))], int(counts[:, 1:].sum()))


@dataclass(frozen=True)
class ReducedForm:
    """Draws hold `names`, and then visit coefficients that play no part."""

    logit: StaticLogit

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.logit.names, *HISTORY)

    def first_guess(self) -> dict[str, tuple[float, float]]:
        plain = self.logit.fit(np.arange(len(self.logit.panel.place))).values
        guess = {name: (value, 1.0) for name, value in plain.items()}
        return guess | dict.fromkeys(HISTORY, (0.0, 0.5))

    def log_likelihood(self, draws: np.ndarray) -> np.ndarray:
        panel, count = self.logit.panel, len(self.logit.names)
        state, history = np.zeros((len(panel.place), 2)), []
        for places, slots in zip(panel.place.T, panel.slot.T, strict=True):
            history.append(np.log1p(state))
            state = self._advance(state, places, slots)
        who, week = np.nonzero(panel.place)
        place, slot, past = (
            panel.place[who, week],
            panel.slot[who, week],
            np.array(history, np.float32)[week, who],
        )
        bought, out = np.flatnonzero(slot), np.empty((len(draws), len(state)), np.float32)
        cell = np.ravel_multi_index((week, place), panel.prices.shape[:2])
        for draw, row in zip(draws, out, strict=True):
            utility = self.logit.utilities(draw[:count]).reshape(-1, panel.prices.shape[2])
            shift = past @ draw[count : count + 2].astype(np.float32)  # enough, and vectorised
            index = log_sum(utility[:, 1:]).astype(np.float32)[cell] + shift
            logs = -np.maximum(index, 0) - np.log1p(np.exp(-np.abs(index)))
            logs[bought] += utility[cell[bought], slot[bought]] + shift[bought]
            row[:] = np.bincount(who, logs, len(row))
        return out

    def choices(self, draws: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """For each draw, the slots picked. Whether to buy is drawn first, and then what."""
        panel, count = self.logit.panel, len(self.logit.names)
        households, weeks = panel.place.shape
        sizes = np.log1p(self.logit.market.by_slot(self.logit.market.blades))
        logs, places = np.log1p(np.arange(weeks + 1)), panel.place.T.astype(np.intp, order="C")
        for draw in draws:
            packs = self.logit.utilities(draw[:count])[..., 1:]
            inclusive = log_sum(packs)
            shares = np.exp(packs[:, 1:] - inclusive[:, 1:, None]).cumsum(axis=2)
            uniform, slot = rng.random((weeks, households)), np.zeros_like(panel.slot)
            with np.errstate(divide="ignore"):
                needed = np.log((1 - uniform) / uniform)  # the index at which it would just buy
            size, since = np.zeros(households), np.zeros(households, np.intp)
            for week, place in enumerate(places):
                index = inclusive[week].take(place) + size + draw[count + 1] * logs.take(since)
                who = (index > needed[week]).nonzero()[0]
                store, left = place[who], 1 - (1 - uniform[week, who]) / expit(index[who])
                ladder = shares[week, store - 1]
                slot[who, week] = bought = 1 + (ladder < left[:, None] * ladder[:, -1:]).sum(axis=1)
                since += since > 0
                size[who], since[who] = draw[count] * sizes[store, bought], 1
            yield slot

    def _advance(self, state: np.ndarray, place: np.ndarray, slot: np.ndarray) -> np.ndarray:
        """Blades last bought and weeks since; both are zero until a purchase is seen."""
        market = self.logit.market
        blades = market.by_slot(market.blades)[place, slot]
        weeks = np.where(slot > 0, 1, state[:, 1] + (state[:, 0] > 0))
        return np.column_stack([np.where(slot > 0, blades, state[:, 0]), weeks])
