"""What the data leave open: weak priors for a thin sample, and draws of the parameters."""

import numpy as np
from scipy.special import logit

from pipeline.errors import ConvergenceError
from pipeline.inference.draws import bend_within, normal_pairs
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.priors import Prior, Priors, is_thin, near, share, times
from pipeline.inference.results import Fit
from pipeline.numerics import jets
from pipeline.studies.ebooks.demand.at_draws import closing_holdings, observed_flows
from pipeline.studies.ebooks.demand.panel import Panel
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.demand.starts import BOUNDS
from pipeline.studies.ebooks.model import TYPES, Model

PRICES = ("book_price", "device_price")
BOOK_ELASTICITY, DEVICE_ELASTICITY = 1.5, 2.0
LARGEST_ODDS, MAX_STEPS = 12.0, 100


def thin(model: Model, space: ParameterSpace, fit: Fit) -> bool:
    income = float(model.market.group_share @ model.market.income)
    prices = [{f"{family}.base": 1.0, f"{family}.income": income} for family in PRICES]
    return is_thin(fit, space, prices, may_rest=("segment_share", "initial_owners"))


def weak_priors(model: Model, panel: Panel, space: ParameterSpace) -> Priors:
    """In units of the usual purchase and the usual prices."""
    market, usual = model.market, float(panel.occasions[:, 3].mean())
    # A buyer's latent quantity exceeds one by about `usual` less a half, and sales fall by the
    # inverse of that for each unit by which it drops.
    per_book = BOOK_ELASTICITY * (usual - 0.5) / market.print_price.mean()
    per_device = DEVICE_ELASTICITY / market.device_price.mean()
    terms = [
        Prior(
            {f"{family}.base": 1.0, f"{family}.income": income},
            centre,
            1.0,
            f"a price elasticity within a factor of five of {elasticity:g}",
            "log",
        )
        for family, centre, elasticity in zip(
            PRICES, (per_book, per_device), (BOOK_ELASTICITY, DEVICE_ELASTICITY), strict=True
        )
        for income in np.unique([market.income.min(), market.income.max()])
    ]
    terms += [
        times(
            "book_weight",
            per_device * model.surplus_unit,
            "surplus weighs within a factor of twelve of the device's price",
            1.5,
        ),
        times("taste_sd", usual, "a spread of about one usual purchase"),
        share("initial_owners", 0.05, "about one household in twenty", 1.0),
    ]
    small, level = "a small effect", "within ten usual purchases of zero"
    spreads = {
        "taste_high": (5 * usual, level),
        "taste_low": (5 * usual, level),
        "ebook_taste": (2 * usual, "the formats are about equally liked"),
        "retailer": (3.0, "retailers have comparable shares"),
        "retailer_trend": (1 / len(market.periods), small),
        "owner_loyalty": (1.0, small),
        "quality": (1.0, "within two logit shocks of zero"),
        "quality_trend": (0.5 / market.periods_per_year, small),
    }
    stated = {name for term in terms for name in term.weights}
    for name in (name for name in model.names if name not in stated):
        family = name.partition(".")[0]
        if family == "segment_share":
            terms.append(share(name, 0.3 / len(model.likes), "a minority of households", 1.0))
        else:
            terms.append(near(name, 0.0, *spreads.get(family, (0.5 * usual, small))))
    return Priors(space, terms)


def parameter_draws(
    model: Model, estimate: np.ndarray, covariance: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws in which every group's price coefficients are positive.

    They are made in terms of the poorest and richest groups' coefficients, and of tastes net of
    spending at the usual prices, which the data pin down whatever those coefficients are.
    """
    names, market, free = model.names, model.market, np.diag(covariance) > 0
    families = [name.partition(".")[0] for name in names]
    lower, upper = np.transpose([BOUNDS.get(family, (-np.inf, np.inf)) for family in families])
    change, spread = np.eye(len(names)), (market.income.min(), market.income.max())
    slope = market.group_share @ model.design.book_price
    for index in np.flatnonzero(free):
        genre = names[index].partition(".")[2]
        if families[index] in ("taste_high", "taste_low", "ebook_taste"):
            prices = market.print_price
            if families[index] == "ebook_taste":
                prices = market.ebook_price - prices
            change[index] -= prices[:, market.genres.index(genre)].mean() * slope
    for family in PRICES:
        pair = [names.index(f"{family}.{part}") for part in ("base", "income")]
        if free[pair].all():
            change[np.ix_(pair, pair)], lower[pair] = np.vander(spread, increasing=True), 0
        elif free[pair[0]]:
            lower[pair[0]] = -min(estimate[pair[1]] * income for income in spread)
        elif free[pair[1]] and spread[1] > 0:
            lower[pair[1]] = -estimate[pair[0]] / spread[1]
    moved = change @ estimate
    plain = normal_pairs(moved, change @ covariance @ change.T, count, rng)
    bent = bend_within(plain, moved, np.diag(change @ covariance @ change.T), lower, upper)
    plain, bent = (np.linalg.solve(change, draws.T).T for draws in (plain, bent))
    return _anchored(Demand(model, estimate), bent, plain - estimate, free)


def _anchored(
    fitted: Demand, draws: np.ndarray, shifts: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The draws, with each type's quality set so that it adopts as the data allow.

    The data pin down how many bought, and patient households turn a small error in the flow of
    owning into a large one in that. Left alone, the draws of a weakly identified fit sell several
    times too much or too little. So the log odds of having adopted follow their linear
    approximation in the normal `shifts`.
    """
    model = fitted.model
    kinds = [
        k for k in np.unique(model.segment_type) if free[model.names.index(f"quality.{TYPES[k]}")]
    ]
    if not kinds:
        return draws
    member = np.tile(model.segment_type, len(model.market.age))[:, None] == kinds
    mass = np.outer(model.market.group_share, fitted.segment_share[:, 0] + 1e-12).reshape(-1, 1)
    weights = member * mass / (member * mass).sum(axis=0)
    start = model.design.unit("initial_owners")
    without = weights.T @ fitted.adoption.kept[:, :, -1, 0].reshape(len(weights), -1)
    waiting = jets.times(without, jets.reciprocal(jets.jet(1 - start @ fitted.parameters, -start)))
    odds, slopes = _log_odds(waiting)
    target = np.clip(odds + shifts @ slopes.T, -LARGEST_ODDS, LARGEST_ODDS)

    flows = observed_flows(model, draws)
    moves, reach, last = np.zeros_like(target), np.ones_like(target), np.zeros_like(target)
    for _ in range(MAX_STEPS):
        shifted = flows + (moves @ member.T)[..., None, None]
        closing = closing_holdings(model, draws, np.stack([shifted, np.ones_like(flows)], axis=-1))
        waiting = weights.T @ closing[:, :, 0] / (1 - draws @ start)[:, None, None]
        odds, slope = _log_odds(waiting)
        if np.abs(target - odds).max() < 0.01:
            break
        step = (target - odds) / np.maximum(slope[..., 0], 1e-3)
        reach = np.where(step * last < 0, np.minimum(reach, np.abs(last)) / 2, 1.5 * reach)
        last = np.clip(step, -reach, reach)
        moves += last
    else:
        raise ConvergenceError(
            "The draws of the parameters cannot be made to fit the observed adoption. Fix "
            "book_weight under [estimate.fixed]."
        )
    return draws + moves @ np.array([model.design.unit(f"quality.{TYPES[k]}") for k in kinds])


def _log_odds(waiting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of adopting, with their slopes, from the jet of the share that still waits."""
    share = np.clip(waiting[..., 0], 1e-12, 1 - 1e-12)
    return -logit(share), -waiting[..., 1:] / (share * (1 - share))[..., None]
