"""What plans made from simulated samples earn in the market that the samples came from."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pipeline.pricing.books import Books
from pipeline.pricing.plans import Advice, find_plans, gains


def score_plans(advice: Advice, truth: Books, ideal: Advice | None = None) -> list[dict[str, Any]]:
    """A row for each plan. `ideal` is the advice at the truth, if it has been found already.

    `true_gain` is that of the best change found, which the band is about. `earned` is zero where
    the advice was to keep today's prices.
    """
    ideal = ideal or find_plans(truth, advice.menu)
    rows = []
    for plan, best in zip(advice.plans, ideal.plans, strict=True):
        before, gain = (float(x.mean()) for x in gains(truth, advice.menu, plan.best.levels))
        slack = 1e-9 * abs(before)
        rows.append(
            {
                "plan": plan.name,
                "advice": plan.advice,
                "gain": plan.gain,
                "gain_low": plan.gain_low,
                "gain_high": plan.gain_high,
                "chance_of_gain": plan.chance_of_gain,
                "true_status_quo": before,
                "true_gain": gain,
                "earned": gain if plan.advice == "change" else 0.0,
                "attainable": max(best.gain, gain, 0.0),
                "band_held": bool(plan.gain_low - slack <= gain <= plan.gain_high + slack),
            }
        )
    return rows


def summarise_scores(scores: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """By `keys`: the share of the attainable gain earned, and how often each thing happened."""
    groups = scores.assign(
        lost=scores["earned"] < -1e-9 * scores["true_status_quo"].abs(),
        kept=scores["advice"] == "keep",
    ).groupby(list(keys), sort=False)
    attainable = groups["attainable"].sum()
    summary = {
        "samples": groups.size(),
        "share_of_gain": groups["earned"].sum() / attainable.where(attainable > 0),
        "lost_money": groups["lost"].mean(),
        "band_held": groups["band_held"].mean(),
        "kept": groups["kept"].mean(),
        "note": (attainable > 0).map({True: "", False: "no gain is attainable"}),
    }
    return pd.DataFrame(summary).reset_index()
