"""What the plan earns in made-up shops, beside a log-log regression with the markup rule."""

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.pricing.plans import gains
from pipeline.studies.shop import STUDY
from pipeline.studies.shop.data.trial import Trial, run_trial, score_trial
from pipeline.workflow.settings import load_settings

# The model was developed on shops 0 to 59. These had no part in it.
FIRST_SHOP = 1000


def score_shops(customers: int, shops: int) -> pd.DataFrame:
    """A row for each shop and method. A log that is refused as too thin earns nothing."""
    size = {"simulate": {"customers": customers}}
    settings, rows = load_settings(STUDY.settings, STUDY.specs, "paper", size), []
    for number in range(FIRST_SHOP, FIRST_SHOP + shops):
        try:
            trial = run_trial(settings, number, number)
        except InputError as error:
            print(f"Shop {number} is refused, and left out: {error}", flush=True)
            continue
        ours = {"shop": number, "method": "dynprice", **score_trial(trial)}
        earned = float(gains(trial.truth, trial.menu, markup_prices(trial)[None])[1][0])
        rule = {"method": "log-log", "earned": earned, "advice": "change", "band_held": np.nan}
        rows += [ours, ours | rule]
    return pd.DataFrame(rows)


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
        share, possible = (own[n] / own["true_status_quo"].abs() for n in ("earned", "attainable"))
        held = own["band_held"].astype(float).mean()
        rows.append(
            (
                str(method),
                f"{own['earned'].sum() / own['attainable'].sum():.0%}",
                f"{share.sum() / possible.sum():.0%}",
                f"{(share < -0.005).sum()} of {len(own)}",
                f"{min(share.min(), 0):.1%}",
                f"{(own['advice'] == 'keep').mean():.0%}",
                "" if np.isnan(held) else f"{held:.0%}",
            )
        )
    return rows
