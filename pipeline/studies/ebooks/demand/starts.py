"""Segments, scales and starting values, all read off the data."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logit, ndtri

from pipeline.inference.parameters import Parameter, ParameterSpace
from pipeline.inference.results import UNIDENTIFIED
from pipeline.numerics.logsum import choice_probabilities, log_sum, soft_plus
from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand.panel import Panel, distinct_rows
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.model import Model

CANDIDATE_SEGMENTS = 12
BOUNDS = {
    "taste_sd": (books.SMALLEST_SD, np.inf),
    "book_weight": (0.0, np.inf),
    "segment_share": (0.0, 1.0),
    "initial_owners": (1e-9, 1.0),
}


@dataclass(frozen=True)
class Sketch:
    """A mixture of zero-inflated counts: a rough picture of who buys how much.

    `buys[genre, level]` is the chance of any purchase and `extra` the mean beyond the first book.
    """

    shares: np.ndarray
    buys: np.ndarray
    extra: np.ndarray
    log_likelihood: float


def choose_segments(
    panel: Panel, genres: tuple[str, ...], count: int
) -> tuple[tuple[str, ...], ...]:
    """Up to `count - 1` avid segments, added one at a time by how much each improves the sketch."""
    rows, weights = _patterns(panel)
    heavy, pattern = distinct_rows((rows > _heavy_threshold(rows, weights)).astype(np.int64))
    common = heavy[np.argsort(-np.bincount(pattern, weights), kind="stable")][:CANDIDATE_SEGMENTS]
    candidates = list(dict.fromkeys([*(tuple(c) for c in common if c.any()), (1,) * len(genres)]))
    chosen: list[tuple[int, ...]] = []
    while candidates and len(chosen) < count - 1:
        trials = [np.array([*chosen, candidate, (0,) * len(genres)]) for candidate in candidates]
        fits = [_fit_sketch(rows, weights, likes).log_likelihood for likes in trials]
        chosen.append(candidates.pop(int(np.argmax(fits))))
    return tuple(
        tuple(g for g, high in zip(genres, likes, strict=True) if high) for likes in chosen
    )


def parameter_space(model: Model, panel: Panel, estimate_initial_owners: bool) -> ParameterSpace:
    """Scales in the data's own units, and zeros for the terms whose covariate never varies."""
    market, quantity = model.market, float(panel.occasions[:, 3].mean())
    per_book, per_device = quantity / market.print_price.mean(), 1 / market.device_price.mean()
    scales = {
        "book_price": 0.5 * per_book,
        "device_price": 0.5 * per_device,
        "book_weight": 0.1 * per_device * model.surplus_unit,
        "quality": 0.25,
        "quality_trend": 0.25,
        "retailer": 1.0,
        "owner_loyalty": 1.0,
        "retailer_trend": 1 / len(market.periods),
        "segment_share": 0.1,
        "initial_owners": 0.1,
    }
    families = [name.partition(".")[0] for name in model.names]
    space = ParameterSpace(
        tuple(
            Parameter(
                name, scales.get(family, 0.5 * quantity), *BOUNDS.get(family, (-np.inf, np.inf))
            )
            for name, family in zip(model.names, families, strict=True)
        )
    )
    for covariate, values, names in (
        ("age_group", market.age, ("age_taste", "ebook_age_taste")),
        ("income_group", market.income, ("book_price.income", "device_price.income")),
        ("ebook_titles", market.log_titles, ("ebook_titles_taste",)),
    ):
        if np.ptp(values) == 0:
            space = space.fixing(
                dict.fromkeys(names, 0.0), f"{UNIDENTIFIED}: {covariate} never varies, so held at 0"
            )
    if not (estimate_initial_owners or panel.shows_initial_owners):
        space = space.fixing(
            {"initial_owners": 0.0}, "held at 0: the data show no owner from before they begin"
        )
    return space


def starting_points(
    model: Model, panel: Panel, space: ParameterSpace, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Tastes that match the sketch and qualities that match device sales, at scattered prices.

    The first start is unscattered.
    """
    market = model.market
    sketch = _fit_sketch(*_patterns(panel), model.likes)
    starts = []
    for index in range(count):
        factor = np.exp(rng.normal(0, 0.6, 4)) if index else np.ones(4)
        sd = max((0.5 + sketch.extra[:, 0].mean()) * factor[0] ** 0.5, 2 * books.SMALLEST_SD)
        values = dict.fromkeys(model.names, 0.0) | {
            "taste_sd": sd,
            "book_price.base": factor[1] * sd / market.print_price.mean(),
            "device_price.base": factor[2] / market.device_price.mean(),
            "book_weight": factor[3] * 0.1 * model.surplus_unit / market.device_price.mean(),
            "initial_owners": 0.02,
        }
        values |= {name: value for name, (value, _) in space.fixed.items()}
        slope = values["book_price.base"] + values["book_price.income"] * market.income.mean()
        spending = slope * market.print_price.mean(axis=0)
        # A light buyer's mean shows in how often she buys, a heavy buyer's in how much.
        sometimes = 1 + values["taste_sd"] * ndtri(sketch.buys[:, 0])
        low = np.where(sketch.buys[:, 0] < 0.8, sometimes, 1.5 + sketch.extra[:, 0])
        for genre, light, heavy, cost in zip(
            market.genres, low, 1.5 + sketch.extra[:, 1], spending, strict=True
        ):
            values[f"taste_low.{genre}"], values[f"taste_high.{genre}"] = light + cost, heavy + cost
        values |= {
            f"segment_share.{k}": max(share, 1e-3)
            for k, share in enumerate(sketch.shares[:-1] * 0.9, 1)
        }
        starts.append(match_device_sales(model, panel, space, space.admit(space.vector(values))))
    return starts


def match_device_sales(
    model: Model, panel: Panel, space: ParameterSpace, start: np.ndarray
) -> np.ndarray:
    """Set each type's quality so that, in a steady market, it would buy at the observed rate."""
    demand, discount = Demand(model, start), model.discount
    odds = logit((panel.bought_device.sum() + 1) / (len(panel.period) + 2))
    cost = (model.design.device_price @ start).mean() * model.market.device_price.mean()
    flow = (1 - discount) * (odds + cost) + discount * (soft_plus(odds) - soft_plus(-cost))
    squares = (demand.expected(books.OWNER_SQUARE) - demand.expected(books.NONOWNER_SQUARE))[..., 0]
    gain = squares.sum(axis=3).mean(axis=(0, 2, 3)) / (2 * demand.book_price.mean())
    gain *= demand.value("book_weight") / model.surplus_unit
    values = space.named(start) | {
        "quality.general": flow - gain[-1],
        "quality.avid": flow - gain[0],
    }
    return space.admit(space.vector(values))


def _patterns(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    rows, inverse = distinct_rows(panel.quantities())
    return rows, np.bincount(inverse).astype(float)


def _heavy_threshold(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By genre, the quantity of the household that buys the average book."""
    return (weights @ rows**2) / np.maximum(weights @ rows, 1)


def _fit_sketch(rows: np.ndarray, weights: np.ndarray, likes: np.ndarray) -> Sketch:
    """A fixed number of EM steps: a start needs no convergence."""
    bought, beyond = (rows > 0).astype(float), np.maximum(rows - 1.0, 0)
    level = np.eye(2)[likes]
    threshold = _heavy_threshold(rows, weights)
    buys = np.column_stack(
        [(weights @ bought + 1) / (weights.sum() + 2), np.full(len(threshold), 0.7)]
    )
    extra = np.column_stack([0.3 * threshold, 1.5 * threshold]) + 0.01
    shares = np.append(np.full(len(likes) - 1, 0.1 / len(likes)), 0.9)
    for _ in range(25):
        chance, mean = (level * buys).sum(axis=2), (level * extra).sum(axis=2)
        joint = (
            np.log(shares + 1e-300)
            + bought @ (np.log(chance) - mean).T
            + (1 - bought) @ np.log1p(-chance).T
            + beyond @ np.log(mean).T
        )
        posterior = choice_probabilities(joint) * weights[:, None]
        shares = posterior.sum(axis=0) / weights.sum()
        people, buyers, more = (
            np.einsum("kg,kgl->gl", posterior.T @ counts, level)
            for counts in (np.ones_like(bought), bought, beyond)
        )
        buys, extra = (buyers + 0.5) / (people + 1), (more + 0.01) / (buyers + 0.01)
    return Sketch(
        shares, buys, extra, float(weights @ (log_sum(joint) - gammaln(beyond + 1).sum(axis=1)))
    )
