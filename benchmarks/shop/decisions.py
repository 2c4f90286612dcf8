"""What the plan earns in made-up shops, beside a log-log regression with the markup rule."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from pipeline.errors import InputError
from pipeline.pricing.plans import gains
from pipeline.studies.shop import STUDY
from pipeline.studies.shop.data.trial import Trial, run_trial, score_trial
from pipeline.workflow.settings import load_settings

# The model was developed on shops 0 to 59. These had no part in it.
FIRST_SHOP = 1000
FEATURES = ("price_lists", "subscribers", "renames", "costs")
# By name: the customers in the market, the shop's features, and whether its log names customers.
LOGS = {
    "30,000 customers": (30_000, (), True),
    "3,000 customers": (3_000, (), True),
    "30,000, all features": (30_000, FEATURES, True),
    "30,000, no customer column": (30_000, (), False),
}


def score_shops(log: str, shops: int) -> pd.DataFrame:
    """A row for each shop and method."""
    numbers = range(FIRST_SHOP, FIRST_SHOP + shops)
    found = Parallel(-1)(delayed(score_shop)(number, *LOGS[log]) for number in numbers)
    return pd.DataFrame([row for rows in found for row in rows])


def score_shop(number: int, size: int, features: tuple[str, ...], customers: bool) -> list[dict]:
    changes = {"simulate": {"customers": size, "features": features}}
    settings = load_settings(STUDY.settings, STUDY.specs, "paper", changes)
    try:
        trial = run_trial(settings, number, number, customers)
    except InputError as error:
        print(f"Shop {number} is refused, and left out: {error}", flush=True)
        return []
    ours = {"shop": number, "method": "dynprice", **score_trial(trial)}
    ours["too_good"] = any(one.check == "gain" and not one.passed for one in trial.priced.checks)
    ours["waived"] = ours["earned"]
    if ours["too_good"]:
        changes["price"] = {"waive": ["gain"]}
        settings = load_settings(STUDY.settings, STUDY.specs, "paper", changes)
        ours["waived"] = score_trial(run_trial(settings, number, number, customers))["earned"]
    if features or not customers:
        return [ours]
    earned = float(gains(trial.truth, trial.menu, markup_prices(trial)[None])[1][0])
    rule = {"method": "log-log", "earned": earned, "advice": "change", "band_held": np.nan}
    rule |= {"too_good": False, "waived": earned}
    return [ours, ours | rule]


def markup_prices(trial: Trial) -> np.ndarray:
    """Each product's log sales on its log price, a trend and a season, then cost x e / (e - 1)."""
    log, prices = trial.stored.log, []
    angle = 2 * np.pi * np.arange(log.periods) / log.per_year
    controls = np.column_stack([np.ones(log.periods), angle, np.sin(angle), np.cos(angle)])
    for product, cost in zip(log.products.values(), trial.shop.costs, strict=True):
        units = product.sales.where(~log.bulk[product.sales.customer]).by_period(log.periods)
        design = np.column_stack([np.log(product.regular) - product.depth, controls])
        elasticity = -np.linalg.lstsq(design, np.log(units + product.guest_units + 0.5))[0][0]
        prices.append(cost * elasticity / (elasticity - 1) if elasticity > 1 else np.inf)
    return np.clip(prices, trial.menu.lower, trial.menu.upper)


def summarise(scores: pd.DataFrame) -> list[tuple[str, ...]]:
    rows = []
    for method, own in scores.groupby("method", sort=False):
        share = own["earned"] / own["true_status_quo"].abs()
        # A plan that a check stopped has no band.
        held = own["band_held"][own["gain_high"] > own["gain_low"]].astype(float).mean()
        rows.append(
            (
                str(method),
                f"{own['earned'].sum() / own['attainable'].sum():.0%}",
                str(own["too_good"].sum()),
                f"{own['waived'].sum() / own['attainable'].sum():.0%}",
                f"{(share < -0.005).sum()} of {len(own)}",
                f"{min(share.min(), 0):.1%}",
                f"{(own['advice'] == 'keep').mean():.0%}",
                "" if np.isnan(held) else f"{held:.0%}",
            )
        )
    return rows
