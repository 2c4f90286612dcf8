"""The likelihood of owners' histories: who buys in which period, and who has gone.

An active owner of type k buys in period t with chance logistic(a[k] + g[t]). The g[t] are free, so
that prices, seasons and gaps cannot be mistaken for leaving. The rate of leaving is gamma across
owners, with a mean that depends on the type and the regular price, and some leave at once. With
a logistic link, a history enters only through its start, its last purchase and its number of
periods with a purchase, so the work does not grow with the log.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_softmax, logit

from pipeline.inference.likelihood import finish_fit
from pipeline.inference.optimise import Evaluation, from_scores, try_climb
from pipeline.inference.parameters import Parameter, ParameterSpace
from pipeline.inference.results import Fit
from pipeline.studies.shop.demand.histories import Histories
from pipeline.studies.shop.model import Log

TYPES, BUMPS, KNOTS = 15, 7, 5
ORIGINS = ("bought_here", "from_elsewhere")
# Normal priors, as (mean, standard deviation). Rates are per year.
CHURN = {
    "churn.log_rate.bought_here": (np.log(0.3), 1.5),
    "churn.log_rate.from_elsewhere": (np.log(0.3), 1.5),
    "churn.logit_at_once.bought_here": (-3.0, 1.5),
    "churn.logit_at_once.from_elsewhere": (-3.0, 1.5),
    "churn.log_shape": (0.5, 1.2),
    "churn.use": (0.0, 0.5),
    "churn.price": (0.0, 1.0),
}
MIX = {
    **{f"types.bump.{j}": (0.0, 4.0) for j in range(BUMPS)},
    **{f"types.from_elsewhere.{j}": (0.0, 2.0) for j in range(BUMPS)},
    **{f"types.cohort.{origin}.{j}": (0.0, 1.0) for origin in ORIGINS for j in range(KNOTS)},
}
PRIORS = CHURN | MIX
PERIOD_SD = 3.0


@dataclass(frozen=True)
class Posterior:
    """`types[cell, k]`, and the tables from which follows who is still active.

    `onward[origin, k, start, t]` is the chance of lasting to t and buying nothing after it, and
    `lasting` that of lasting to the end. `quiet[k, t]` is an active owner's chance of not buying.
    """

    types: np.ndarray
    log_likelihood: np.ndarray
    scores: np.ndarray
    onward: np.ndarray
    lasting: np.ndarray
    quiet: np.ndarray


class OwnerModel:
    """The likelihood as a function of one vector: `CHURN`, then `MIX`, then the g[t]."""

    def __init__(self, log: Log, histories: Histories) -> None:
        self.cells, self.end, self.per_year = histories.cells, log.seen, log.per_year
        self.log_price = np.log(log.consumable.relative[: self.end])
        self.buyers = np.bincount(histories.later(histories.refills).period, minlength=self.end)
        # From a purchase in thirty years to one in nearly every period.
        self.levels = np.linspace(logit(1 / 30 / log.per_year), 3.5, TYPES)
        self.heaviness = np.clip((self.levels - logit(min(3 / log.per_year, 0.6))) / 2, -1.5, 1.5)
        centres = np.linspace(0, TYPES - 1, BUMPS)
        self._bumps = np.exp(-0.5 * ((np.arange(TYPES)[:, None] - centres) / centres[1]) ** 2)
        # Heavy users among earlier owners show themselves at once, so those knots crowd early.
        age = np.arange(self.end) / max(self.end - 1, 1)
        places = np.stack([age, np.log1p(age * self.end) / np.log1p(self.end)]) * (KNOTS - 1)
        self._hats = np.maximum(1 - np.abs(places[..., None] - np.arange(KNOTS)), 0)
        cells = self.cells
        spans = np.ravel_multi_index((cells.origin, cells.start, cells.last), (2, *2 * [self.end]))
        self._spans, self._opens, self._span = np.unique(
            spans, return_index=True, return_inverse=True
        )
        priors = [*PRIORS.values(), *[(0.0, PERIOD_SD)] * self.end]
        self.mean, self.spread = np.array(priors).T
        names = [*PRIORS, *(f"period.{t}" for t in range(self.end))]
        self.space = ParameterSpace(
            tuple(
                Parameter(name, scale, mean - 5 * scale, mean + 5 * scale)
                for name, (mean, scale) in zip(names, priors, strict=True)
            )
        )

    def objective(self, point: np.ndarray) -> Evaluation:
        """The log posterior. The information leaves out the terms between g and the rest."""
        found, size = self.posterior(point), len(PRIORS)
        own = from_scores(found.log_likelihood, found.scores, self.cells.count)
        active = self.active(found, self.cells.count[:, None] * found.types).sum(axis=(0, 2))
        expected = active * (1 - found.quiet)
        information = np.diag(1 / self.spread**2)
        information[:size, :size] += own.information
        information[size:, size:] += np.diag((expected * found.quiet).sum(axis=0))
        gradient = np.concatenate([own.gradient, self.buyers - expected.sum(axis=0)])
        # The types' levels and the g[t] share a constant. This holds the mean of g at zero.
        pin = np.concatenate([np.zeros(size), 10 * self.buyers / np.sqrt(self.buyers.sum() + 1)])
        miss = (point - self.mean) / self.spread
        return Evaluation(
            own.value + self.buyers @ point[size:] - (miss @ miss + (pin @ point) ** 2) / 2,
            gradient - miss / self.spread - pin * (pin @ point),
            information + np.outer(pin, pin),
        )

    def posterior(self, point: np.ndarray) -> Posterior:
        cells, effects = self.cells, point[len(PRIORS) :]
        quiet = expit(-self.levels[:, None] - effects)
        tables = self._survival(point)
        lasting = tables[-1, 0].copy()
        tables[:-1] -= tables[1:]
        for t in range(self.end - 2, -1, -1):
            tables[t] += tables[t + 1] * quiet[:, t + 1, None]
        origin, start, last = np.unravel_index(self._spans, (2, self.end, self.end))
        picked = tables[last, :, origin, :, start]
        onward = np.maximum(picked[:, 0], 1e-300)
        silence = np.cumsum(np.log(quiet), axis=1).T
        log_mix = self._log_mix(point)
        by_span = log_mix[origin, start] + np.log(onward) + silence[last] - silence[start]
        types = by_span[self._span] + cells.repeats[:, None] * self.levels
        top = types.max(axis=1)
        types = np.exp(types - top[:, None])
        total = types.sum(axis=1)
        types /= total[:, None]

        slopes = picked[:, 1:] / onward[:, None]
        slopes = np.concatenate([slopes, slopes[:, :1] * self.heaviness], axis=1)
        rate, at_once, shape, price, use = np.einsum("ck,cjk->jc", types, slopes[self._span])
        features = np.column_stack([self._bumps, self.heaviness])
        surprise = types @ features - (np.exp(log_mix) @ features)[cells.origin, cells.start]
        bumps, tilt = surprise[:, :-1], surprise[:, -1:] * self._hats[cells.origin, cells.start]
        here, elsewhere = 1 - cells.origin, cells.origin
        churn = [rate * here, rate * elsewhere, at_once * here, at_once * elsewhere]
        mix = [bumps, bumps * elsewhere[:, None], tilt * here[:, None], tilt * elsewhere[:, None]]
        return Posterior(
            types=types,
            log_likelihood=top + np.log(total),
            scores=np.column_stack([*churn, shape, use, price, *mix]),
            onward=np.maximum(np.moveaxis(tables[:, 0], 0, -1), 1e-300),
            lasting=lasting,
            quiet=quiet,
        )

    def active(self, found: Posterior, weights: np.ndarray) -> np.ndarray:
        """[origin, k, start, t]: the sum of `weights[cell, k]` times the chance of being active."""
        flat = np.zeros((2 * self.end**2, TYPES))
        flat[self._spans] = np.add.reduceat(weights, self._opens)
        mass = np.moveaxis(flat.reshape(2, self.end, self.end, TYPES), -1, 1)
        active = np.cumsum(mass[..., ::-1], axis=-1)[..., ::-1]
        silent = np.zeros(mass.shape[:-1])
        for t in range(1, self.end):
            silent += mass[..., t - 1] / found.onward[..., t - 1]
            silent *= found.quiet[:, t, None]
            active[..., t] += silent * found.onward[..., t]
        return np.triu(active, 1)

    def still_active(self, found: Posterior) -> np.ndarray:
        """[cell, k]: the chance of being of type k and active in the last period."""
        origin, start, last = self.cells.origin, self.cells.start, self.cells.last
        silence = np.cumsum(np.log(found.quiet), axis=1).T
        stayed = found.lasting[origin, :, start] * np.exp(silence[-1] - silence[last])
        return found.types * stayed / found.onward[origin, :, start, last]

    def leaving(self, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The gamma's shape, its mean by [origin, k], the share who leave at once, and the clock.

        The clock counts years, faster while the regular price makes owners leave sooner.
        """
        rate = np.exp(point[:2, None] + point[5] * self.heaviness)
        clock = np.cumsum(np.exp(point[6] * self.log_price)) / self.per_year
        return float(np.exp(point[4])), rate, expit(point[2:4]), clock

    def _survival(self, point: np.ndarray) -> np.ndarray:
        """[t, table, origin, k, start]: the chance of lasting to t, and its four derivatives."""
        shape, rate, at_once, clock = self.leaving(point)
        slope = np.cumsum(self.log_price * np.diff(clock, prepend=0))
        elapsed = np.maximum(clock[:, None] - clock, 0)[:, None, None]
        scale = rate[None, :, :, None] / shape
        growth = 1 + scale * elapsed
        log_growth = np.log(growth)
        leaves = (elapsed > 0) * at_once[:, None, None]
        tables = np.empty((self.end, 5, 2, TYPES, self.end))
        tables[:, 0] = lasting = np.exp(-shape * log_growth) * (1 - leaves)
        by_clock = -shape * scale * lasting / growth
        tables[:, 1] = by_clock * elapsed
        tables[:, 2] = -lasting * leaves
        tables[:, 3] = -shape * log_growth * lasting - tables[:, 1]
        tables[:, 4] = by_clock * (slope[:, None] - slope)[:, None, None]
        return tables

    def _log_mix(self, point: np.ndarray) -> np.ndarray:
        """[origin, start, k]: the log share of each type."""
        common, own, tilts = np.split(point[len(CHURN) : len(PRIORS)], [BUMPS, 2 * BUMPS])
        base = np.stack([self._bumps @ common, self._bumps @ (common + own)])
        tilt = np.einsum("osj,oj->os", self._hats, tilts.reshape(2, KNOTS))
        return log_softmax(base[:, None] + tilt[..., None] * self.heaviness, axis=-1)


def fit_owners(
    model: OwnerModel, fixed: Mapping[str, float], earlier: np.ndarray | None = None
) -> Fit:
    """The posterior mode, from the priors' means or from `earlier`, a fit to fewer periods."""
    space = model.space.fixing({name: fixed[name] for name in fixed if name in PRIORS})
    start = model.mean.copy()
    if earlier is not None:
        start[: len(earlier)] = earlier
    ends = [try_climb(model.objective, space, start, tolerance=0.02, stalled_tolerance=1.0)]
    return finish_fit(model.objective, space, ends, int(model.cells.count.sum()), hessian=False)
